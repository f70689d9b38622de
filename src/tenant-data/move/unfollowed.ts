// Collections that a change stream cannot keep in step, and that are copied whole under the freeze.
// A time series has no stream. A capped collection evicts by the order of its inserts.
// No limit slows the copy, since the tenant waits for it.
import { isDeepStrictEqual } from 'node:util';
import { idOf } from '../../bson/identity.js';
import { digestOfAll } from '../compare/digest.js';
import { verificationFailure } from '../compare/findings.js';
import { eraseDocuments } from '../erase/erase-documents.js';
import { isFollowed } from '../follow/change-stream.js';
import { insertDocuments } from '../mongo/insert.js';
import { checkOwnerIsInMetaField } from '../mongo/time-series.js';
import type { Pair } from '../write/pair.js';
import type { Move } from './context.js';
import { READ_COMMITTED, UNLIMITED } from './databases.js';
import { noteExisting } from './existing.js';
import { mirrorCollection, prepareTarget } from './structure.js';

export async function copyUnfollowed(move: Move, pair: Pair): Promise<void> {
  const { databases, leases, record } = move;
  await mirrorCollection(move, pair);
  const guard = (): Promise<void> => leases.target.check();
  if (record.written.has(pair.name)) {
    await eraseDocuments(databases.target, pair.to, {
      guard,
      ...databases.inTarget,
      beforeErasing: (batch) => move.keepBeforeErasing(pair.to, batch),
    });
  }

  const startedAt = Date.now();
  if ((await countDifferences(move, pair, copying(move, pair), startedAt)) === 0) return;

  // Rows may have expired during the copy. Reading both databases again takes less time than it did,
  // so rows that last that long once more are there to the end.
  const until = Date.now() + (Date.now() - startedAt);
  const count = await countDifferences(move, pair, wantedRows(move, pair), until);
  if (count === 0) return;
  throw verificationFailure('The target differs from the source', [
    { collection: pair.name, kind: 'different', count, sampleIds: [] },
  ]);
}

function wantedRows({ databases }: Move, pair: Pair): AsyncIterable<Buffer[]> {
  return databases.readWanted(pair, { ...READ_COMMITTED, ...UNLIMITED });
}

/** Gives each batch once it is written. */
async function* copying(move: Move, pair: Pair): AsyncGenerator<Buffer[]> {
  for await (const rows of wantedRows(move, pair)) {
    checkOwnerIsInMetaField(pair.to, rows);
    await move.checkLifetimesOf(pair, rows);
    await prepareTarget(move, pair);
    await noteExisting(move, pair, rows);
    // It has been capped during a move back, in the source only.
    if (isFollowed(pair.to))
      await move.keepOriginals(
        pair,
        rows.map((row) => ({ id: idOf(row) })),
      );
    await move.leases.target.check();
    await insertDocuments(move.databases.target.db, pair.to, rows, move.work);
    yield rows;
  }
}

/** At least how many rows differ in the target, among those that do not expire by `until`. */
async function countDifferences(
  move: Move,
  pair: Pair,
  wanted: AsyncIterable<Buffer[]>,
  until: number,
): Promise<number> {
  const expiry = await move.expiryIn(pair);
  const lasting = (rows: Buffer[]): Promise<Buffer[]> => expiry.lasting(rows, until);
  const expected = await digestOfAll(pair.to, wanted, lasting);
  const stored = await digestOfAll(
    pair.to,
    move.databases.target.read(pair.to, UNLIMITED),
    lasting,
  );
  if (isDeepStrictEqual(stored, expected)) return 0;
  return Math.abs(expected.documents - stored.documents) || 1;
}
