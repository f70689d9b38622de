import type { Db, Document } from 'mongodb';
import { getPath } from '../bson/edit.js';
import { equalityKey, idOf, showValue, valuesAt } from '../bson/identity.js';
import { BsonType, type RawValue } from '../bson/walker.js';
import { Refusal } from '../errors.js';
import type { TenantDatabase, TenantRecord } from './database.js';
import {
  isCapped,
  listCollections,
  requireCollections,
  type ListedCollection,
} from './mongo/catalog.js';
import { COMMITTED, find, findAmong, firstOf } from './mongo/cursor.js';
import { hasIdRanges, queryOf, surveyIds, type IdRange } from './mongo/id-ranges.js';
import { withRetries } from './mongo/retries.js';
import type { Snapshot } from './mongo/snapshot.js';
import { checkCode } from './ownership/codes.js';
import { Ownership, WHOLE_DATABASE, type Claim } from './ownership/ownership.js';
import type { Standing } from './ownership/scope.js';
import { partDocumentsOf, wholeOf, type Part } from './parts.js';
import type { Work } from './work.js';

export interface Holding extends ListedCollection {
  claim: Claim;
}

export interface ReadOptions {
  snapshot?: Snapshot;
  /** Only this part of the collection, as `cut` gave it. */
  range?: IdRange;
  /** Only what a majority of the replica set has. */
  committed?: boolean;
  /** Only `_id` and the fields that decide ownership are needed. */
  keysOnly?: boolean;
  /** Only documents whose `_id` is not an ObjectId are needed. */
  unusualIdsOnly?: boolean;
  /** Also search GridFS chunks for scope fields, which reads every tenant's files. */
  thorough?: boolean;
  /** Trust the server's filter, which may match too much. Only for a caller that would notice. */
  unchecked?: boolean;
  /** In full batches, whatever the job's limit, for work that must finish in time. */
  ignoresLimit?: boolean;
  /** The caller wants one document at most. */
  probe?: boolean;
  /** Which parents' children count. The default is all of the tenant's parents. */
  followsParent?: (claim: Claim, parent: Buffer) => boolean;
}

/** Two ranges of the `_id` index, where `$not` would read every document. */
const UNUSUAL_IDS = {
  _id: { $type: ['number', 'string', 'object', 'binData', 'bool', 'date', 'null', 'timestamp'] },
};

/** What one tenant holds in one database. */
export class Holdings {
  private readonly byName: Map<string, Holding>;

  private constructor(
    readonly db: Db,
    readonly ownership: Ownership,
    collections: readonly Holding[],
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
  ): Promise<Holdings> {
    checkCode(code, database.profile);
    return Holdings.openTenantOrWhole(database, code, work, expected);
  }

  /** Also takes `WHOLE_DATABASE`, so `code` must never come straight from a user. */
  static async openTenantOrWhole(
    database: TenantDatabase,
    code: string,
    work: Work,
    expected: readonly string[] = [],
  ): Promise<Holdings> {
    if (code !== WHOLE_DATABASE) checkCode(code, database.profile);
    return withRetries(work, async () => {
      const listed = await listCollections(database.db);
      const records = await database.tenantRecords();
      const ownership = new Ownership(
        database.profile,
        code,
        [...database.knownCodes, ...records.map((record) => record.code)],
        [...listed.map(({ name }) => name), ...expected],
      );
      const collections = listed.map((entry) => ({ ...entry, claim: ownership.claimOn(entry) }));
      return new Holdings(database.db, ownership, collections, records, work);
    });
  }

  get(name: string): Holding | undefined {
    return this.byName.get(name);
  }

  /** Every collection and view of the database, with the tenant's claim on it. */
  get collections(): Holding[] {
    return [...this.byName.values()];
  }

  /** Notes a collection that the caller has made. */
  add(collection: Holding): void {
    this.byName.set(collection.name, collection);
  }

  /** Notes that the caller has dropped a collection. */
  remove(name: string): void {
    this.byName.delete(name);
  }

  /** The collections in which the tenant can own something. */
  get claimable(): Holding[] {
    return this.collections.filter(
      ({ claim, type }) =>
        claim.kind === 'namespaced' || (claim.kind === 'scoped' && type !== 'view'),
    );
  }

  requireDatabase(): void {
    requireCollections(this.db, this.collections);
  }

  /** The tenant's documents in a collection, sole and shared, as they are stored. */
  async *read(collection: Holding, options: ReadOptions = {}): AsyncGenerator<Buffer[]> {
    const { claim, name } = collection;
    if (collection.type === 'view' || claim.kind === 'neighbour' || claim.kind === 'internal')
      return;
    const isWhole = claim.kind === 'namespaced';
    const searches = isWhole || options.thorough || !(await this.isPlainGridFs(collection));
    if (searches) {
      const filter = { ...filterOf(claim), ...(options.unusualIdsOnly ? UNUSUAL_IDS : {}) };
      // The order of a capped collection's rows is part of its data.
      const order = isCapped(collection) ? { hint: { $natural: 1 } } : {};
      const range = options.range && queryOf(options.range);
      const batches = this.query(collection, options, (query) =>
        find(
          this.db,
          name,
          { ...query, filter, ...order, ...range },
          this.work.signal,
          this.limitOf(options),
        ),
      );
      for await (const batch of batches) {
        const owned =
          isWhole || options.unchecked
            ? batch
            : batch.filter((document) => claim.scope.includes(document));
        if (owned.length > 0) yield owned;
      }
    }
    if (claim.parent) yield* this.readChildren(collection, claim.parent, options, !searches);
  }

  /** The tenant's documents as ranges of ids, or as one part. `stored` counts every owner's. */
  async cut(collection: Holding, work: Work, stored?: number): Promise<Part[]> {
    const { name, claim } = collection;
    stored ??= await this.db.collection(name).estimatedDocumentCount();
    if (!canBeCut(collection)) return [wholeOf(stored, work)];
    const sample = { filter: filterOf(claim), stored, inRange: partDocumentsOf(work) };
    const { documents, ranges } = await surveyIds(this.db, name, sample);
    if (ranges.length === 0) return [wholeOf(documents, work)];
    const each = wholeOf(Math.round(documents / ranges.length), work);
    return ranges.map((range) => ({ ...each, range }));
  }

  /** What erasing the tenant removes or changes: not the children of a parent that stays. */
  readErasable(collection: Holding, options: ReadOptions = {}): AsyncGenerator<Buffer[]> {
    const followsParent = (claim: Claim, parent: Buffer): boolean =>
      this.ownership.isRemovedWithTenant(claim, parent);
    return this.read(collection, { followsParent, thorough: true, ...options });
  }

  async holdsAnythingIn(collection: Holding, options: ReadOptions = {}): Promise<boolean> {
    if (collection.claim.kind === 'namespaced') return true;
    return (
      (await firstOf(this.read(collection, { ...options, keysOnly: true, probe: true }))) !==
      undefined
    );
  }

  /** Whose each document is or would be here, which for a child depends on its parent. */
  async standingsOf(collection: Holding, documents: readonly Buffer[]): Promise<Standing[]> {
    const { claim } = collection;
    if (claim.kind === 'namespaced') return documents.map(() => 'sole');
    const parentIds = documents.map((document) => parentIdOf(collection, document));
    const parent = claim.parent && this.get(claim.parent.collection);
    const ofParents = new Map<string, Standing>();
    const wanted = parentIds.filter((id) => id !== undefined);
    for await (const parents of parent
      ? findAmong(this.db, parent.name, '_id', wanted, {}, this.work.signal)
      : []) {
      const standings = await this.standingsOf(parent!, parents);
      parents.forEach((one, index) => ofParents.set(equalityKey(idOf(one)), standings[index]!));
    }
    return documents.map((document, index) => {
      const parentId = parentIds[index];
      if (parentId) return ofParents.get(equalityKey(parentId)) ?? 'unowned';
      return claim.scope.standing(document);
    });
  }

  /** Chunks as a driver writes them have no scope field, and are found through their files. */
  private async isPlainGridFs({ name, claim }: Holding): Promise<boolean> {
    if (!claim.parent?.isGridFs) return false;
    const first = await firstOf(find(this.db, name, { limit: 1 }, this.work.signal));
    return (
      !!first && !!getPath(first, claim.parent.field) && claim.scope.standing(first) === 'unowned'
    );
  }

  private async *readChildren(
    collection: Holding,
    link: NonNullable<Claim['parent']>,
    options: ReadOptions,
    takesMarked: boolean,
  ): AsyncGenerator<Buffer[]> {
    const parent = this.get(link.collection);
    if (!parent) return;
    const { snapshot, committed, followsParent, ignoresLimit } = options;
    for await (const parents of this.read(parent, {
      snapshot,
      committed,
      followsParent,
      ignoresLimit,
      keysOnly: true,
    })) {
      const ids = parents.filter((one) => followsParent?.(parent.claim, one) ?? true).map(idOf);
      const keys = new Set(ids.map(equalityKey));
      const batches = this.query(collection, options, (query) =>
        findAmong(
          this.db,
          collection.name,
          link.field,
          ids,
          query,
          this.work.signal,
          this.limitOf(options),
        ),
      );
      for await (const batch of batches) {
        const children = batch.filter((child) => {
          const parentId = parentIdOf(collection, child);
          if (parentId) return keys.has(equalityKey(parentId));
          return takesMarked && collection.claim.scope.includes(child);
        });
        if (children.length > 0) yield children;
      }
    }
  }

  private limitOf({ ignoresLimit }: ReadOptions): Pick<Work, 'largestBatch'> {
    return ignoresLimit ? {} : this.work;
  }

  private query(
    { name, claim }: Holding,
    options: ReadOptions,
    read: (query: Document) => AsyncIterable<Buffer[]>,
  ): AsyncIterable<Buffer[]> {
    const query: Document = options.probe ? { batchSize: 1 } : {};
    if (options.keysOnly) {
      const kept = claim.role === 'users' ? Object.keys(this.ownership.profile.users!.keep) : [];
      const paths = [...claim.scope.roots, ...kept, claim.parent?.field ?? '_id'];
      query.projection = new Map(paths.map((path) => [path.split('.')[0], 1]));
    }
    if (options.committed) Object.assign(query, COMMITTED);
    if (!options.snapshot) return read(query);
    return options.snapshot.read(name, (atSnapshot) => read({ ...query, ...atSnapshot }));
  }
}

/** Children are found through their parents, and not by their own ids. */
export function canBeCut(collection: Holding): boolean {
  return hasIdRanges(collection) && !collection.claim.parent;
}

function filterOf({ kind, scope }: Claim): Document {
  return kind === 'namespaced' ? {} : scope.filter();
}

/** The parent that decides whose this document is. A document's own scope fields come first. */
export function parentIdOf({ name, claim }: Holding, child: Buffer): RawValue | undefined {
  if (!claim.parent) return undefined;
  if (claim.scope.standing(child) !== 'unowned') return undefined;
  const { field } = claim.parent;
  const parentId = getPath(child, field);
  if (parentId && parentId.type !== BsonType.array) return parentId;
  const [only, second] = valuesAt(child, field);
  if (!second) return only;
  throw new Refusal(
    'child_has_many_parents',
    `A document in "${name}" lists several parents in "${field}", so its owner is not certain. ` +
      'Give such documents a scope field of their own.',
    { details: `Its _id is ${showValue(idOf(child))}.` },
  );
}
