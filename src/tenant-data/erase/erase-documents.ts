// Takes one tenant out of one collection. Undo and delete both erase through here.
import { Unavailable } from '../../runtime/errors.js';
import { changeExactly, removeExactly, type Change } from '../mongo/changes.js';
import type { IdRange } from '../mongo/id-ranges.js';
import { checkOwnerIsInMetaField, metaFieldFilter } from '../mongo/time-series.js';
import { DURABLE } from '../mongo/write-command.js';
import type { Judging } from '../ownership/judge.js';
import type { ClaimedCollection, TenantData } from '../ownership/tenant-data.js';
import { isRemoved, type Judged } from '../ownership/verdict.js';
import type { Order } from '../work/each-collection.js';

const MOST_PASSES = 10;

export interface EraseOptions extends Pick<Judging, 'keepsNobody' | 'keeps'> {
  /** Awaited before each write. It throws if the caller may no longer write. */
  guard(): Promise<void>;
  /** A document that must not be touched now. */
  spares?(document: Buffer, isRemoved: boolean): boolean;
  /** Awaited before these are removed or detached. A time series' rows are not given. */
  beforeErasing?(batch: readonly Judged[]): Promise<void>;
  /** Only the documents with these ids. */
  range?: IdRange;
  onBatch?(documents: number): Promise<void>;
}

/** Children go before their parents and the tenant record last, so that a crash orphans nothing. */
export const ERASE_ORDER: Order<ClaimedCollection> = {
  level: ({ claim }) => (claim.role === 'tenantRecord' ? 1 : -claim.level),
  isBlocked: ({ name, claim }, unfinished) =>
    unfinished.some((other) => claim.role === 'tenantRecord' || other.claim.parents.includes(name)),
};

/**
 * Removes the documents of which the tenant is the last owner, and takes it out of the others.
 * Returns how many it spared.
 */
export async function eraseDocuments(
  tenantData: TenantData,
  collection: ClaimedCollection,
  options: EraseOptions,
): Promise<number> {
  if (collection.type === 'timeseries') return eraseTimeSeries(tenantData, collection, options);
  const { db } = tenantData;
  const { claim } = collection;
  const { keepsNobody, keeps, range } = options;

  // A write that finds its document changed does nothing, and the next pass sees the new state.
  for (let pass = 0; pass < MOST_PASSES; pass++) {
    let spared = 0;
    let missed = 0;
    for await (const batch of tenantData.readErasable(collection, { keepsNobody, keeps, range })) {
      const removals: Buffer[] = [];
      const detachments: Change[] = [];
      const erased = batch.filter((one) => !options.spares?.(one.document, isRemoved(one)));
      spared += batch.length - erased.length;
      await options.beforeErasing?.(erased);
      for (const judged of erased) {
        const { document } = judged;
        if (isRemoved(judged)) removals.push(document);
        else detachments.push({ before: document, after: claim.scope.without(document) });
      }
      await options.guard();
      const done =
        (await removeExactly(db, collection, removals)) +
        (await changeExactly(db, collection, detachments));
      missed += removals.length + detachments.length - done;
      await options.onBatch?.(done);
    }
    if (missed === 0) return spared;
  }
  throw new Unavailable(
    'still_being_written',
    "The tenant's documents keep changing. Stop whatever writes them, and try again.",
  );
}

/** Rows cannot be removed one by one, so they all go or all stay. */
async function eraseTimeSeries(
  tenantData: TenantData,
  collection: ClaimedCollection,
  options: EraseOptions,
): Promise<number> {
  let rows = 0;
  let spared = 0;
  for await (const batch of tenantData.read(collection)) {
    checkOwnerIsInMetaField(collection, batch);
    rows += batch.length;
    spared += batch.filter((row) => options.spares?.(row, true)).length;
  }
  if (spared > 0 || rows === 0) return spared;

  await options.guard();
  const filter = collection.claim.kind === 'namespaced' ? {} : metaFieldFilter(collection);
  await tenantData.db
    .collection(collection.name)
    .deleteMany(filter, { collation: { locale: 'simple' }, writeConcern: DURABLE });
  await options.onBatch?.(rows);
  return 0;
}
