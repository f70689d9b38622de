// A delete leaves a shared parent's children alone, and a user whom others list too. Its safety dump
// holds them all the same: their other owners may have removed them by the time of a restore.
import type { Db } from 'mongodb';
import { mapBatches } from '../../bson/batches.js';
import { idKeyOf, idOf } from '../../bson/identity.js';
import { findByIds } from '../mongo/cursor.js';
import { withRetries } from '../mongo/retries.js';
import type { Readable } from '../ownership/dump-judge.js';
import type { Judge } from '../ownership/judge.js';
import type { ClaimedCollection } from '../ownership/ownership.js';
import type { Judged } from '../ownership/verdict.js';
import type { Work } from '../work/work.js';

/** The saved documents that a delete removes or detaches. The judge `keeps` those that stay. */
export function readErased(judge: Judge, collection: Readable): AsyncGenerator<Judged[]> {
  return mapBatches(collection.read(), async (batch) =>
    (await judge.judged(collection, batch))
      .filter(({ isKept, document }) => !isKept || collection.claim.scope.includes(document))
      .map((judged) => ({ ...judged, standing: 'sole' as const })),
  );
}

/** What the database holds under the id of each of these documents. */
export async function storedAmong(
  db: Db,
  { name }: ClaimedCollection,
  documents: readonly Buffer[],
  work: Work,
): Promise<Map<Buffer, Buffer>> {
  const found = await withRetries(work, () => findByIds(db, name, documents.map(idOf)));
  const stored = documents.filter((document) => found.has(idKeyOf(document)));
  return new Map(stored.map((document) => [document, found.get(idKeyOf(document))!]));
}
