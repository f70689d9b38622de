// Undoes a move back. What the move has written goes, what it has overwritten comes back, and the
// rest of the retained copy is never touched.
import { documentValue } from '../../bson/edit.js';
import { idOf, withSortedFields } from '../../bson/identity.js';
import type { Warning } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { eraseDocuments } from '../erase/erase-documents.js';
import { isFollowed } from '../follow/change-stream.js';
import { localKey } from '../ids/id-map.js';
import { KEY_BYTES } from '../ids/key-table.js';
import { hashedKey, SpillMap } from '../ids/spill-map.js';
import { createCollection, indexName, isCapped, listIndexes } from '../mongo/catalog.js';
import type { Change } from '../mongo/changes.js';
import { findByIds } from '../mongo/cursor.js';
import { isEquivalent } from '../mongo/index-specs.js';
import { insertDocuments } from '../mongo/insert.js';
import type { Lease } from '../mongo/lease.js';
import { isMadeForSharing, isSameOne } from '../ownership/membership.js';
import { TenantData, type ClaimedCollection } from '../ownership/tenant-data.js';
import { documentsOf, isOwn } from '../ownership/verdict.js';
import { eachCollection, type Order } from '../work/each-collection.js';
import type { Work } from '../work/work.js';
import { changeShared } from '../write/change-shared.js';
import { buildIndexes, dropIndexes, planIndexes } from '../write/indexes.js';
import { holdsOthers } from '../write/preconditions.js';
import { takeBack, type Footprint } from '../write/take-back.js';
import { Overwritten, type Original } from './overwritten.js';
import type { TakenOver } from './record.js';
import { contentOf, withEntriesOf } from './shared-documents.js';
import { isRefused } from './write.js';

const PARENTS_FIRST: Order<ClaimedCollection> = {
  level: ({ claim }) => claim.level,
  isBlocked: ({ claim }, unfinished) => unfinished.some(({ name }) => claim.parents.includes(name)),
};

export class PutBack {
  private readonly overwritten: Overwritten;

  constructor(
    private readonly lease: Lease,
    private readonly takenOver: TakenOver,
    private readonly work: Work,
    private readonly guard: () => Promise<void>,
  ) {
    this.overwritten = new Overwritten(lease.database.db, takenOver.copyId, lease.holder);
  }

  /** Its warnings are of documents whose place a neighbour's has taken meanwhile. */
  async run(ofMove: Footprint): Promise<Warning[]> {
    const { lease, work, guard } = this;
    const { reused, emptied, definitions } = this.takenOver;
    await using touched = new SpillMap();
    const footprint = await this.withoutCopy(ofMove, touched);
    await takeBack(lease, footprint, work, guard);
    for (const { name, type, options } of definitions) {
      if ((await lease.database.db.listCollections({ name }).toArray()).length > 0) continue;
      await guard();
      await createCollection(lease.database.db, { name, type, options: bytesOf(options) });
    }
    const data = await TenantData.open(lease.database, lease.code, work);
    const held = [...reused, ...emptied].flatMap((name) => data.get(name) ?? []);
    const task = (one: ClaimedCollection): Promise<Warning[]> => this.refill(data, one, footprint);
    return (await eachCollection(held, work, task, PARENTS_FIRST)).flat();
  }

  /** The footprint, without what is still, or already again, as the copy had it. */
  private async withoutCopy(footprint: Footprint, touched: SpillMap): Promise<Footprint> {
    const { reused, emptied, isKeptWhole } = this.takenOver;
    for (const name of [...reused, ...emptied]) {
      for await (const batch of this.overwritten.originalsIn(name))
        for (const { key, document } of batch) touched.set(key, document && hashedKey(document));
    }
    const original = Buffer.alloc(KEY_BYTES);
    const isOfCopy = (collection: ClaimedCollection, document: Buffer): boolean => {
      if (!isFollowed(collection)) return false;
      const presence = touched.lookUp(localKey(collection.name, idOf(document)), original);
      if (presence === 'absent') return !isKeptWhole && reused.includes(collection.name);
      return presence === 'withValue' && original.equals(hashedKey(document));
    };
    return {
      ...footprint,
      spares: (collection, document) =>
        !!footprint.spares?.(collection, document) || isOfCopy(collection, document),
      collections: footprint.collections.map((trace) => {
        const own = this.indexesOf(trace.name)?.map(indexName) ?? [];
        return { ...trace, builtIndexes: trace.builtIndexes.filter((one) => !own.includes(one)) };
      }),
    };
  }

  private async refill(
    data: TenantData,
    collection: ClaimedCollection,
    { keeps, spares }: Footprint,
  ): Promise<Warning[]> {
    const { work, guard } = this;
    const { name, type, claim } = collection;
    if (type === 'view') return [];
    const indexes = this.indexesOf(name);
    const present = indexes ? await listIndexes(data.db, collection) : [];
    const foreign = present.filter((spec) => !indexes!.some((one) => isEquivalent(one, spec)));
    await guard();
    await dropIndexes(data.db, collection, foreign.map(indexName));

    const list = await this.overwritten.readList(name);
    if (list || (claim.kind === 'namespaced' && this.takenOver.reused.includes(name))) {
      const isSpared = (document: Buffer): boolean => spares!(collection, document);
      await eraseDocuments(data, collection, { guard, keeps, spares: isSpared });
    }
    const wouldEvict =
      isCapped(collection) && claim.kind === 'scoped' && (await holdsOthers(data.db, collection));
    let lost = 0;
    for await (const batch of list ?? [])
      lost += wouldEvict ? batch.length : await this.insert(data, collection, batch);
    for await (const batch of this.overwritten.originalsIn(name))
      lost += await this.restore(data, collection, batch);

    if (indexes) {
      const isUsedByOthers = (): Promise<boolean> => Promise.resolve(false);
      const plan = await planIndexes(data.db, { to: collection, indexes, isUsedByOthers });
      await buildIndexes(data.db, collection, plan, work);
    }
    const message = `In "${name}", ${lost} documents of the retained copy could not be put back, since other tenants' documents have taken their place. They are kept beside it until its purge.`;
    return lost > 0 ? [{ code: 'retained_copy_incomplete', message }] : [];
  }

  /** Returns how many found no place. A shared document that its other owners have removed stays so. */
  private async restore(
    data: TenantData,
    collection: ClaimedCollection,
    batch: readonly Original[],
  ): Promise<number> {
    const originals = batch.flatMap(({ document }) => document ?? []);
    const shared = new Set(batch.map(({ document, isShared }) => isShared && document));
    const lost = new Set<Buffer>();
    const rejoin = (before: Buffer, original: Buffer): Change | undefined => {
      const after = rejoined(data, collection, before, original);
      if (!after) lost.add(original);
      return after && !after.equals(before) ? { before, after, keepOrder: true } : undefined;
    };
    const absent = await changeShared(data.db, collection, originals, rejoin, this.guard);
    const own = absent.filter((document) => !shared.has(document));
    return lost.size + (await this.insert(data, collection, own));
  }

  /** Without its parent, a document would be nobody's, or a stranger's. */
  private async insert(
    data: TenantData,
    collection: ClaimedCollection,
    documents: readonly Buffer[],
  ): Promise<number> {
    const own = documentsOf((await data.judge(collection, documents)).filter(isOwn));
    await this.guard();
    await this.work.pace?.(0);
    if (!(await isRefused(insertDocuments(data.db, collection, own, this.work))))
      return documents.length - own.length;
    const stored = await findByIds(data.db, collection.name, own.map(idOf));
    return documents.length - stored.size;
  }

  private indexesOf(collection: string): Buffer[] | undefined {
    return this.takenOver.definitions.find(({ name }) => name === collection)?.indexes.map(bytesOf);
  }
}

/** The stored document with the tenant's entries as they were, unless it only has the same id. */
function rejoined(
  { ownership }: TenantData,
  { claim }: ClaimedCollection,
  stored: Buffer,
  original: Buffer,
): Buffer | undefined {
  const { scope } = claim;
  const withoutTenant = (document: Buffer): Buffer =>
    withSortedFields(documentValue(scope.without(document))).bytes;
  if (withoutTenant(stored).equals(withoutTenant(original))) return original;
  const isSame =
    isSameOne(claim, original, stored, ownership.profile) ||
    contentOf(scope, stored) === contentOf(scope, original);
  if (!isSame || !isMadeForSharing(claim, original)) return undefined;
  try {
    return withEntriesOf(scope, stored, original);
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}

function bytesOf(base64: string): Buffer {
  return Buffer.from(base64, 'base64');
}
