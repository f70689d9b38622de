// A delete leaves a shared parent's children alone, and a user whom others list too. Its safety dump
// holds them all the same: their other owners may have removed them by the time of a restore.
import type { Db } from 'mongodb';
import { equalityKey, idOf } from '../../bson/identity.js';
import { collect, findAmong } from '../mongo/cursor.js';
import { withRetries } from '../mongo/retries.js';
import { DumpJudge, type Readable } from '../ownership/dump-judge.js';
import type { Judging } from '../ownership/judge.js';
import type { ClaimedCollection, Ownership } from '../ownership/ownership.js';
import type { Judged } from '../ownership/verdict.js';
import type { Work } from '../work/work.js';

/**
 * Lends a reader of the saved documents that a delete removes or detaches. `stays` picks those that
 * are still in the database. Their children are too.
 */
export function judgeSaved<T>(
  saved: { ownership: Ownership; collections: readonly Readable[] },
  stays: Judging['keeps'],
  work: Work,
  use: (read: (collection: Readable) => AsyncGenerator<Judged[]>) => Promise<T>,
): Promise<T> {
  return DumpJudge.lend(saved, { keeps: stays, keepsNobody: true }, work, (judge) =>
    use(async function* read(collection) {
      for await (const batch of collection.read()) {
        const verdicts = await judge.verdictsOn(collection, batch);
        yield verdicts
          .map((verdict, index) => ({
            ...verdict,
            standing: 'sole' as const,
            document: batch[index]!,
          }))
          .filter(({ isKept, document }) => !isKept || collection.claim.scope.includes(document));
      }
    }),
  );
}

/** What the database holds under the id of each of these documents. */
export async function storedAmong(
  db: Db,
  { name }: ClaimedCollection,
  documents: readonly Buffer[],
  work: Work,
): Promise<Map<Buffer, Buffer>> {
  const ids = documents.map(idOf);
  const found = await withRetries(work, () => collect(findAmong(db, name, '_id', ids)));
  const byId = new Map(found.map((one) => [equalityKey(idOf(one)), one]));
  return new Map(
    documents.flatMap((document, index) => {
      const stored = byId.get(equalityKey(ids[index]!));
      return stored ? [[document, stored]] : [];
    }),
  );
}
