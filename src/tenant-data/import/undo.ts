// Takes back what an import did. The plan is stored only after the code was seen to own nothing,
// so whatever the tenant owns in the planned collections is the import's. With no plan, nothing
// was written and nothing is touched.
import type { Db } from 'mongodb';
import { getField, setField } from '../../bson/edit.js';
import { equalityKey, idOf } from '../../bson/identity.js';
import { Unavailable } from '../../errors.js';
import type { TenantDatabase } from '../database.js';
import { eachCollection } from '../each-collection.js';
import { ERASE_ORDER, eraseDocuments } from '../erase/erase-documents.js';
import { Holdings, type Holding } from '../holdings.js';
import { Meter } from '../meter.js';
import { dropCollection, indexName, listIndexes } from '../mongo/catalog.js';
import { changeExactly, type Change } from '../mongo/changes.js';
import { find, findAmong, firstOf } from '../mongo/cursor.js';
import { isTransient } from '../mongo/retries.js';
import { DURABLE } from '../mongo/write-command.js';
import { joined } from '../ownership/membership.js';
import type { Scope } from '../ownership/scope.js';
import type { Work } from '../work.js';
import type { Plan } from './plan.js';

const MOST_ROUNDS = 10;

export interface Undo {
  target: TenantDatabase;
  code: string;
  plan: Plan;
  builtIndexes: ReadonlyMap<string, readonly string[]>;
  /** Awaited before each write. It throws if the tenant is no longer ours to undo. */
  guard: () => Promise<void>;
}

export async function undoPlan(
  { target, code, plan, builtIndexes, guard }: Undo,
  work: Work,
): Promise<void> {
  const { db } = target;
  const holdings = await Holdings.open(target, code, work);
  const made = new Set(
    plan.collections.filter(({ isNew }) => isNew).map(({ targetName }) => targetName),
  );
  const written = plan.collections.flatMap(({ targetName }) => holdings.get(targetName) ?? []);
  const meter = new Meter(work, 'undo', []);

  const undoCollection = async (collection: Holding): Promise<void> => {
    const { name, type, claim } = collection;
    if (type !== 'view' && claim.kind !== 'namespaced') {
      if (claim.role === 'users') await detachReusedUsers(db, collection, plan, guard);
      let erased = 0;
      await eraseDocuments(holdings, collection, {
        guard,
        keepsNobody: plan.mode !== 'restore',
        onBatch: (documents) => meter.reached(name, (erased += documents)),
      });
    }
    await guard();
    if (!made.has(name)) return dropIndexes(db, collection, builtIndexes.get(name) ?? []);
    // A collection that others have begun to use stays, with the indexes that they now rely on.
    if (type === 'view' || claim.kind === 'namespaced' || (await isEmpty(db, name))) {
      await dropCollection(db, name);
    }
  };
  await eachCollection(written, work, undoCollection, ERASE_ORDER);

  if (!plan.hadViews && holdings.get('system.views')) await dropEmptyViewCatalog(db);
}

/** A reused user is never removed, not even one who had no tenant before and so has no other now. */
async function detachReusedUsers(
  db: Db,
  users: Holding,
  plan: Plan,
  guard: () => Promise<void>,
): Promise<void> {
  const { scope } = users.claim;
  const originals = plan.users.flatMap(({ existing }) =>
    existing ? Buffer.from(existing, 'base64') : [],
  );
  const byId = new Map(originals.map((user) => [equalityKey(idOf(user)), user]));

  for (let round = 0; round < MOST_ROUNDS; round++) {
    let missed = 0;
    for await (const batch of findAmong(db, users.name, '_id', originals.map(idOf))) {
      const changes = batch
        .filter((user) => scope.includes(user))
        .map((before): Change => ({
          before,
          after: asBefore(scope, before, byId.get(equalityKey(idOf(before)))!),
        }));
      await guard();
      missed += changes.length - (await changeExactly(db, users, changes));
    }
    if (missed === 0) return;
  }
  throw new Unavailable('document_busy', "A reused user's owners keep changing. Try again.");
}

/** Also takes away the arrays and maps that were made to hold the tenant, where they are as made. */
function asBefore(scope: Scope, user: Buffer, original: Buffer): Buffer {
  let detached = scope.without(user);
  const untouched = scope.without(joined(scope, original, user));
  for (const root of scope.roots) {
    const now = getField(detached, root);
    if (!now || !getField(untouched, root)?.bytes.equals(now.bytes)) continue;
    detached = setField(detached, root, getField(original, root) ?? null);
  }
  return detached;
}

async function dropIndexes(db: Db, collection: Holding, names: readonly string[]): Promise<void> {
  if (names.length === 0) return;
  const index = (await listIndexes(db, collection))
    .map(indexName)
    .filter((name) => names.includes(name));
  if (index.length > 0)
    await db.command({ dropIndexes: collection.name, index, writeConcern: DURABLE });
}

async function isEmpty(db: Db, name: string): Promise<boolean> {
  return !(await firstOf(find(db, name, { limit: 1, projection: { _id: 1 } })));
}

/** Only tidiness, and many database users may not touch a system collection. */
async function dropEmptyViewCatalog(db: Db): Promise<void> {
  try {
    if (await isEmpty(db, 'system.views')) await dropCollection(db, 'system.views');
  } catch (error) {
    if (isTransient(error)) throw error;
  }
}
