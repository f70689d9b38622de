import type { Db } from 'mongodb';
import { firstOf } from '../../bson/batches.js';
import { EMPTY_DOCUMENT, getField } from '../../bson/edit.js';
import type { RawValue } from '../../bson/walker.js';
import { listCollections, requireCollections } from '../mongo/catalog.js';
import { COMMITTED, filtersAmong, find } from '../mongo/cursor.js';
import type { TenantDatabase, TenantRecord } from '../mongo/database.js';
import { hasIdRanges, surveyIds } from '../mongo/id-ranges.js';
import { withRetries } from '../mongo/retries.js';
import type { Snapshot } from '../mongo/snapshot.js';
import { partDocumentsOf, wholeOf, type Part } from '../work/parts.js';
import type { Work } from '../work/work.js';
import { checkCode } from './codes.js';
import { DatabaseJudge, type Find } from './database-judge.js';
import type { Judging } from './judge.js';
import { relationsOf } from './links.js';
import { filterOf, OwnedDocuments, type Search } from './owned-documents.js';
import { Ownership, WHOLE_DATABASE, type ClaimedCollection } from './ownership.js';
import { TenantKey } from './tenant-key.js';
import { documentsOf, isRemoved, type Judged } from './verdict.js';

export type { ClaimedCollection };

export interface ReadOptions extends Search, Judging {
  snapshot?: Snapshot;
  /** Only what a majority of the replica set has. */
  committed?: boolean;
  /** In full batches, whatever the job's limit, for work that must finish in time. */
  ignoresLimit?: boolean;
}

/** What one tenant holds in one database. */
export class TenantData {
  private readonly byName: Map<string, ClaimedCollection>;

  private constructor(
    readonly db: Db,
    readonly ownership: Ownership,
    collections: readonly ClaimedCollection[],
    /** Every tenant's record. */
    readonly records: readonly TenantRecord[],
    private readonly work: Work,
  ) {
    this.byName = new Map(collections.map((collection) => [collection.name, collection]));
  }

  /** `expected` names collections that are about to be made. */
  static async open(
    database: TenantDatabase,
    code: string,
    work: Work,
    expected: readonly string[] = [],
  ): Promise<TenantData> {
    checkCode(code, database.profile);
    return TenantData.openTenantOrWhole(database, code, work, expected);
  }

  /** Also takes `WHOLE_DATABASE`, so `code` must never come straight from a user. */
  static async openTenantOrWhole(
    database: TenantDatabase,
    code: string,
    work: Work,
    expected: readonly string[] = [],
  ): Promise<TenantData> {
    if (code !== WHOLE_DATABASE) checkCode(code, database.profile);
    return withRetries(work, async () => {
      const listed = await listCollections(database.db);
      // A binary UUID can be read as several codes, and the one that was asked for is meant.
      const key = new TenantKey(code, database.profile);
      const records = (await database.tenantRecords()).map((record) =>
        key.matches(record.key) ? { ...record, code } : record,
      );
      const ownership = new Ownership(
        database.profile,
        code,
        [...database.knownCodes, ...records.map((record) => record.code)],
        [...listed.map(({ name }) => name), ...expected],
      );
      const collections = listed.map((entry) => ({ ...entry, claim: ownership.claimOn(entry) }));
      return new TenantData(database.db, ownership, collections, records, work);
    });
  }

  get(name: string): ClaimedCollection | undefined {
    return this.byName.get(name);
  }

  /** Every collection and view of the database, with the tenant's claim on it. */
  get collections(): ClaimedCollection[] {
    return [...this.byName.values()];
  }

  /** Notes a collection that the caller has made. */
  add(collection: ClaimedCollection): void {
    this.byName.set(collection.name, collection);
  }

  /** Notes that the caller has dropped a collection. */
  remove(name: string): void {
    this.byName.delete(name);
  }

  /** The collections in which the tenant can own something. */
  get claimable(): ClaimedCollection[] {
    return this.collections.filter(
      ({ claim, type }) =>
        claim.kind === 'namespaced' || (claim.kind === 'scoped' && type !== 'view'),
    );
  }

  requireDatabase(): void {
    requireCollections(this.db, this.collections);
  }

  /** The collections whose documents may be owned through those of this one. */
  childrenOf(name: string): ClaimedCollection[] {
    return this.collections.filter(({ claim }) => claim.parents.includes(name));
  }

  /**
   * The tenant's documents in a collection, sole and shared, as they are stored. With `travel`,
   * without those that are left behind.
   */
  async *read(collection: ClaimedCollection, options: ReadOptions = {}): AsyncGenerator<Buffer[]> {
    if (collection.claim.parents.length === 0) {
      yield* this.owned(options).byKey(collection, options);
      return;
    }
    for await (const batch of this.readJudged(collection, options)) {
      const travelling = batch.filter(({ leftBehind }) => !leftBehind);
      if (travelling.length > 0) yield documentsOf(travelling);
    }
  }

  /** All of the tenant's documents in a collection, each with the verdict on it. */
  readJudged(collection: ClaimedCollection, options: ReadOptions = {}): AsyncGenerator<Judged[]> {
    return this.owned(options).judged(collection, options);
  }

  /** What erasing the tenant removes or changes: not what stays and does not name the tenant. */
  async *readErasable(
    collection: ClaimedCollection,
    options: ReadOptions = {},
  ): AsyncGenerator<Judged[]> {
    for await (const batch of this.readJudged(collection, { thorough: true, ...options })) {
      const erasable = batch.filter(
        (one) => isRemoved(one) || collection.claim.scope.includes(one.document),
      );
      if (erasable.length > 0) yield erasable;
    }
  }

  /** The documents of `child` that these documents of `parent` lead to, whoever owns them. */
  async *readChildren(
    child: ClaimedCollection,
    parent: string,
    documents: readonly Buffer[],
    options: ReadOptions = {},
  ): AsyncGenerator<Buffer[]> {
    const owned = this.owned(options);
    for (const relation of relationsOf(child)) {
      if (relation.parent.collection === parent) yield* owned.childrenOf(relation, documents);
    }
  }

  /** The documents with these ids, whoever owns them. */
  async *readByIds(
    { name }: ClaimedCollection,
    ids: readonly RawValue[],
    options: ReadOptions = {},
  ): AsyncGenerator<Buffer[]> {
    for (const filter of filtersAmong('_id', ids))
      yield* this.finder({ ignoresLimit: true, ...options })(name, { filter });
  }

  /** Whose each document is, or would be if it were stored here. */
  judge(
    collection: ClaimedCollection,
    documents: readonly Buffer[],
    options: ReadOptions = {},
  ): Promise<Judged[]> {
    return this.judgeFor(options).judged(collection, documents);
  }

  judgeFor(options: ReadOptions = {}): DatabaseJudge {
    return new DatabaseJudge(this.ownership, this.byName, this.finder(options), options);
  }

  /** Runs any query as `options` say. */
  finder({ snapshot, committed, ignoresLimit }: ReadOptions = {}): Find {
    const { db, work } = this;
    return (name, query) => {
      const read = (concern: object): AsyncIterable<Buffer[]> =>
        find(db, name, { ...query, ...concern }, work.signal, ignoresLimit ? {} : work);
      return snapshot
        ? snapshot.read(this.get(name) ?? { name, options: EMPTY_DOCUMENT }, read)
        : read(committed ? COMMITTED : {});
    };
  }

  /** The tenant's documents as ranges of ids, or as one part. `stored` counts every owner's. */
  async cut(collection: ClaimedCollection, work: Work, stored?: number): Promise<Part[]> {
    const { name } = collection;
    stored ??= await this.db.collection(name).estimatedDocumentCount();
    if (!canBeCut(collection)) return [wholeOf(stored, work)];
    const sample = { filter: filterOf(collection), stored, inRange: partDocumentsOf(work) };
    const { documents, ranges } = await surveyIds(this.db, name, sample);
    if (ranges.length === 0) return [wholeOf(documents, work)];
    const each = wholeOf(Math.round(documents / ranges.length), work);
    return ranges.map((range) => ({ ...each, range }));
  }

  /** Counted by the server, where its filter can be trusted and the job's limit need not be kept. */
  async sizeOf(
    collection: ClaimedCollection,
  ): Promise<{ documents: number; bytes: number } | undefined> {
    const { db, work } = this;
    const isLimited = (work.largestBatch?.() ?? Infinity) < Infinity;
    if (isLimited || getField(collection.options, 'collation')) return undefined;
    const sums = { _id: null, documents: { $sum: 1 }, bytes: { $sum: { $bsonSize: '$$ROOT' } } };
    const pipeline = [{ $match: filterOf(collection) }, { $group: sums }];
    const cursor = db.collection(collection.name).aggregate(pipeline, { signal: work.signal });
    const [{ documents, bytes } = { documents: 0, bytes: 0 }] = await cursor.toArray();
    return { documents: Number(documents), bytes: Number(bytes) };
  }

  async holdsAnythingIn(
    collection: ClaimedCollection,
    options: ReadOptions = {},
  ): Promise<boolean> {
    if (collection.claim.kind === 'namespaced') return true;
    const found = this.read(collection, { ...options, keysOnly: true, probe: true });
    return (await firstOf(found)) !== undefined;
  }

  private owned(options: ReadOptions): OwnedDocuments {
    return new OwnedDocuments(this.judgeFor(options));
  }
}

/** Children are found through their parents, and not by their own ids. */
export function canBeCut(collection: ClaimedCollection): boolean {
  return hasIdRanges(collection) && collection.claim.parents.length === 0;
}
