// The source's copy is purged after a move, so the target may expire nothing sooner than it does.
import { EMPTY_DOCUMENT } from '../../bson/edit.js';
import { indexName, listIndexes } from '../mongo/catalog.js';
import { Expiry, refuseShorterLifetime } from '../write/expiry.js';
import type { Pair } from '../write/pair.js';
import { UNLIMITED, type MoveDatabases } from './databases.js';

export type LifetimeCheck = (documents: Buffer[]) => Promise<void>;

/** A check that refuses documents which the target would cut short. None where it could cut none. */
export async function lifetimeCheckFor(
  databases: MoveDatabases,
  { name, from, to }: Pair,
): Promise<LifetimeCheck | undefined> {
  if (from.claim.kind !== 'scoped' || !databases.target.get(name)) return undefined;
  // What the move has made itself follows the source.
  const written = databases.record?.written.get(name);
  const indexes = (await listIndexes(databases.target.db, to)).filter(
    (spec) => !written?.builtIndexes.includes(indexName(spec)),
  );
  const { db } = databases.source;
  const target = Expiry.of(db, written?.isNew ? EMPTY_DOCUMENT : to.options, indexes);
  if (target.isNone) return undefined;
  const source = Expiry.of(db, from.options, await listIndexes(db, from));
  const stricter = target.beyond(source);
  if (stricter.isNone) return undefined;
  return async (documents) => refuseShorterLifetime(await stricter.cutsShort(source, documents));
}

/** For when a lifetime may have changed since the documents were written. */
export async function checkLifetimes(databases: MoveDatabases, pair: Pair): Promise<void> {
  const check = await lifetimeCheckFor(databases, pair);
  if (check) for await (const batch of databases.readMoving(pair, UNLIMITED)) await check(batch);
}
