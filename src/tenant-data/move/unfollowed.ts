// Collections that a change stream cannot keep in step, and that are copied whole under the freeze.
// A time series has no stream. A capped collection evicts by the order of its inserts.
// No limit slows the copy, since rows that expire during it would count as differences.
import { eraseDocuments } from '../erase/erase-documents.js';
import { verificationFailure } from '../findings.js';
import { insertDocuments } from '../mongo/insert.js';
import { addToDigest, emptyDigest } from '../target/digest.js';
import { checkOwnerIsInMetaField } from '../time-series.js';
import type { Move } from './move-context.js';
import { READ_COMMITTED, type Pair } from './sides.js';
import { mirrorCollection, prepareTarget } from './structure.js';

export async function copyUnfollowed(move: Move, pair: Pair): Promise<void> {
  const { sides, ends, work } = move;
  const { name, from, to } = pair;
  await mirrorCollection(move, pair);
  const guard = (): Promise<void> => ends.target.check();
  if (move.record.written.has(name)) await eraseDocuments(sides.target, to, { guard });

  const isExpired = await move.expiryIn(pair);
  const now = Date.now();
  const lasting = (rows: Buffer[]): Buffer[] => rows.filter((row) => !isExpired(row, now));
  let written = emptyDigest();
  for await (const batch of sides.source.read(from, READ_COMMITTED)) {
    const rows = batch.map((row) => sides.source.ownership.withoutNeighbours(from.claim, row));
    checkOwnerIsInMetaField(to, rows);
    await prepareTarget(move, pair);
    await guard();
    await insertDocuments(sides.target.db, to, rows, work);
    written = addToDigest(written, to, lasting(rows));
  }

  let stored = emptyDigest();
  for await (const batch of sides.target.read(to)) stored = addToDigest(stored, to, lasting(batch));
  if (JSON.stringify(stored) === JSON.stringify(written)) return;
  const count = Math.abs(written.documents - stored.documents) || 1;
  throw verificationFailure('The target differs from the source', [
    { collection: name, kind: 'different', count, sampleIds: [] },
  ]);
}
