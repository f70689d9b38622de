// Takes back what an import or a move wrote. A footprint is recorded only after the code was seen
// to own nothing, so whatever the tenant owns in its collections is the job's.
import type { Db } from 'mongodb';
import { equalityKey, idKeyOf, idOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { ERASE_ORDER, eraseDocuments } from '../erase/erase-documents.js';
import { dropCollection, isEmpty } from '../mongo/catalog.js';
import { removeExactly, type Change } from '../mongo/changes.js';
import { findAmong } from '../mongo/cursor.js';
import { LeaseLost, type Lease } from '../mongo/lease.js';
import { isTransient } from '../mongo/retries.js';
import { sparingSecondaries } from '../mongo/spare-secondaries.js';
import { unjoined } from '../ownership/membership.js';
import { TenantData, type ClaimedCollection } from '../ownership/tenant-data.js';
import type { Profile } from '../profile/profile.js';
import { eachCollection } from '../work/each-collection.js';
import { Meter } from '../work/meter.js';
import type { Work } from '../work/work.js';
import { changeShared } from './change-shared.js';
import { dropIfEmpty, finishDrops } from './drop-if-empty.js';
import { abortIndexBuilds, dropIndexes } from './indexes.js';

/** Where a job may have written. Each part is recorded before the write that it describes. */
export interface Footprint {
  /** Whether the target had a `system.views`, which the server makes with the first view. */
  hadViews: boolean;
  /** The users that the profile's `keep` matches are the job's own copies. */
  keepsNobody: boolean;
  /** The profile by which the job wrote, where that may not be the database's. */
  profile?: Profile;
  /** Documents that were there before, beside `joined`. They and their children stay. */
  keeps?: (collection: ClaimedCollection, documents: readonly Buffer[]) => boolean[];
  /** Those of them that named the tenant before, and are not detached either. */
  spares?: (collection: ClaimedCollection, document: Buffer) => boolean;
  collections: {
    name: string;
    isNew: boolean;
    builtIndexes: readonly string[];
    /** Documents that were there before and gained the tenant: their `_id` and scope fields then. */
    joined: readonly Buffer[];
    /** The job's documents under a parent that others share. Nothing else says that they are its own. */
    inserted?: readonly RawValue[];
  }[];
}

/** Awaited before each write. It throws if the tenant is no longer ours to undo. */
type Guard = () => Promise<void>;

export async function takeBack(
  lease: Lease,
  footprint: Footprint,
  work: Work,
  guard: Guard = () => lease.check(),
): Promise<void> {
  const { db } = lease.database;
  const made = footprint.collections.filter(({ isNew }) => isNew).map(({ name }) => name);
  await finishDrops(db, made, lease.holder, work);
  const database = lease.database.under(footprint.profile ?? lease.database.profile);
  const tenantData = await TenantData.openTenantOrWhole(database, lease.code, work);
  const keeps = wasThereBefore(footprint);
  const traces = new Map(footprint.collections.map((trace) => [trace.name, trace]));
  const meter = new Meter(sparingSecondaries(db, work), 'undo', []);

  const undoCollection = async (collection: ClaimedCollection): Promise<void> => {
    const { name, type, claim } = collection;
    const { isNew, builtIndexes, joined, inserted = [] } = traces.get(name)!;
    if (builtIndexes.length > 0) await guard();
    await abortIndexBuilds(db, collection, builtIndexes);
    if (type !== 'view' && claim.kind !== 'namespaced') {
      await detachJoined(db, collection, joined, guard);
      await removeInserted(db, collection, inserted, guard);
      await eraseDocuments(tenantData, collection, {
        guard,
        keepsNobody: footprint.keepsNobody,
        keeps,
        spares: (document) => !!footprint.spares?.(collection, document),
        onBatch: meter.counter(name),
      });
    }
    await guard();
    if (!isNew) return dropIndexes(db, collection, builtIndexes);
    if (type === 'view' || claim.kind === 'namespaced') return dropCollection(db, name);
    // A collection that others have begun to use stays, with the indexes that they now rely on.
    await dropIfEmpty(db, collection, lease.holder, work);
  };
  const written = tenantData.collections.filter(({ name }) => traces.has(name));
  await eachCollection(written, work, undoCollection, ERASE_ORDER);

  if (!footprint.hadViews && tenantData.get('system.views')) await dropEmptyViewCatalog(db);
}

/** A stale attempt may have written after the undo had passed, and only it can know. */
export async function takeBackIfUndone(
  lease: Lease,
  footprint: Footprint,
  work: Work,
  undo: (...given: Required<Parameters<typeof takeBack>>) => Promise<unknown> = takeBack,
): Promise<void> {
  if (!(await lease.isUndone().catch(() => false))) return;
  work.log('warn', 'The job was undone while this attempt was writing. Removing what it wrote.');
  const unstoppable = { signal: new AbortController().signal, progress: () => {}, log: work.log };
  await undo(lease, footprint, unstoppable, async () => {
    if (!(await lease.isUndone())) throw new LeaseLost(lease.code);
  });
}

/** A joined document may have no other owner, and its children are erased before it is detached. */
function wasThereBefore({ collections, keeps }: Footprint): NonNullable<Footprint['keeps']> {
  const joined = new Map(collections.map((one) => [one.name, new Set(one.joined.map(idKeyOf))]));
  return (collection, documents) => {
    const [ids, kept] = [joined.get(collection.name), keeps?.(collection, documents)];
    return documents.map((one, index) => kept?.[index] || (!!ids?.size && ids.has(idKeyOf(one))));
  };
}

/** Such a document is never removed, not even one that had no owner before and so has no other now. */
async function detachJoined(
  db: Db,
  collection: ClaimedCollection,
  originals: readonly Buffer[],
  guard: Guard,
): Promise<void> {
  const { scope } = collection.claim;
  const detach = (before: Buffer, original: Buffer): Change | undefined =>
    scope.includes(before) ? { before, after: unjoined(scope, before, original) } : undefined;
  await changeShared(db, collection, originals, detach, guard);
}

/** One that has come to name another tenant stays. */
async function removeInserted(
  db: Db,
  collection: ClaimedCollection,
  ids: readonly RawValue[],
  guard: Guard,
): Promise<void> {
  const keys = new Set(ids.map(equalityKey));
  const isOurs = (document: Buffer): boolean =>
    keys.has(idKeyOf(document)) &&
    ['sole', 'unowned'].includes(collection.claim.scope.standing(document));
  for await (const batch of findAmong(db, collection.name, '_id', ids)) {
    const ours = batch.filter(isOurs);
    await guard();
    if ((await removeExactly(db, collection, ours)) < ours.length)
      await removeInserted(db, collection, ours.map(idOf), guard);
  }
}

/** Only tidiness, and many database users may not touch a system collection. */
async function dropEmptyViewCatalog(db: Db): Promise<void> {
  try {
    if (await isEmpty(db, 'system.views')) await dropCollection(db, 'system.views');
  } catch (error) {
    if (isTransient(error)) throw error;
  }
}
