// A database's stored JavaScript, in `system.js`. It is no tenant's, so only a replacement takes it.
// No change stream tells of it, so it is copied under the freeze.
import type { Db } from 'mongodb';
import { collect, totalBytes } from '../../bson/batches.js';
import { EMPTY_DOCUMENT } from '../../bson/edit.js';
import { byIdKey, idKeyOf, idOf } from '../../bson/identity.js';
import type { Report } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { verificationFailure } from '../compare/findings.js';
import { dropCollection, isEmpty, type ListedCollection } from '../mongo/catalog.js';
import { removeExactly } from '../mongo/changes.js';
import { find, findByIds } from '../mongo/cursor.js';
import { insertDocuments } from '../mongo/insert.js';
import type { Lease } from '../mongo/lease.js';
import { isTransient } from '../mongo/retries.js';
import { WHOLE_DATABASE } from '../ownership/ownership.js';
import type { Move } from './context.js';
import type { MoveDatabases } from './databases.js';
import type { MoveRecord } from './record.js';

const NAME = 'system.js';
const FUNCTIONS: ListedCollection = { name: NAME, type: 'collection', options: EMPTY_DOCUMENT };

/** The server makes these by itself, for the views, time series and profiler of each database. */
const SERVERS_OWN = /^system\.(views|profile|buckets\..*)$/;

/** For the preflight. A function that the target has already must be the same. */
export async function checkStoredFunctions(databases: MoveDatabases): Promise<void> {
  const missing = await missingInTarget(databases);
  if ((await storedIn(databases.target.db, missing)).length === 0) return;
  throw new Refusal(
    'target_not_empty',
    `The target database must be empty, and its "${NAME}" has another function under a name that the source uses.`,
  );
}

export async function copyStoredFunctions(move: Move): Promise<void> {
  const { databases, record, leases, work } = move;
  const missing = await missingInTarget(databases);
  if (missing.length === 0) return;
  const { db } = databases.target;
  await removeStoredFunctions(leases.target, record, missing);
  await checkStoredFunctions(databases);
  await record.note('inserted', NAME, missing.map(idOf));
  await leases.target.check();
  await insertDocuments(db, FUNCTIONS, missing, work);
  const { length: count } = await missingInTarget(databases);
  if (count === 0) return;
  throw verificationFailure('The target differs from the source', [
    { collection: NAME, kind: 'different', count, sampleIds: [] },
  ]);
}

export async function discardStoredFunctions(
  lease: Lease,
  record: MoveRecord,
  guard: () => Promise<void>,
): Promise<void> {
  if (record.notedIn('inserted', NAME).length === 0) return;
  const { db } = lease.database;
  await guard();
  await removeStoredFunctions(lease, record, await collect(find(db, NAME, {})));
  if (!(await isEmpty(db, NAME))) return;
  // Only tidiness, and some servers let nobody drop a system collection.
  await dropCollection(db, NAME).catch((error: unknown) => {
    if (isTransient(error)) throw error;
  });
}

/** Counts them, and names every system collection that does not move. */
export async function reportSystemCollections(
  databases: MoveDatabases,
  report: Report,
): Promise<void> {
  const functions = await functionsOf(databases);
  const lacking = report.dryRun ? 0 : (await missingInTarget(databases)).length;
  if (functions.length > lacking) {
    const documents = functions.length - lacking;
    report.collections.push({ name: NAME, documents, bytes: totalBytes(functions) });
  }
  const { collections, ownership } = databases.source;
  for (const { name } of ownership.code === WHOLE_DATABASE ? collections : []) {
    const isLeft =
      name === NAME ? lacking > 0 : name.startsWith('system.') && !SERVERS_OWN.test(name);
    const message = `The target does not get all of "${name}". Copy by hand what you need of it.`;
    if (isLeft) report.warnings.push({ code: 'system_collection_left', message });
  }
}

/** Those of the target's functions with these names that the move has written. */
async function removeStoredFunctions(
  lease: Lease,
  record: MoveRecord,
  named: readonly Buffer[],
): Promise<void> {
  const { db } = lease.database;
  const ours = named.filter((one) => record.isNoted('inserted', NAME, idOf(one)));
  await removeExactly(db, FUNCTIONS, await storedIn(db, ours));
}

async function functionsOf({ source }: MoveDatabases): Promise<Buffer[]> {
  return source.ownership.code === WHOLE_DATABASE ? collect(find(source.db, NAME, {})) : [];
}

async function missingInTarget(databases: MoveDatabases): Promise<Buffer[]> {
  const wanted = await functionsOf(databases);
  const stored = await storedIn(databases.target.db, wanted);
  const byId = byIdKey(stored);
  return wanted.filter((one) => !byId.get(idKeyOf(one))?.equals(one));
}

async function storedIn(db: Db, named: readonly Buffer[]): Promise<Buffer[]> {
  return [...(await findByIds(db, NAME, named.map(idOf))).values()];
}
