// As everywhere in the engine, the server's filter only narrows the search, since under a collation
// it matches a neighbour too. A document's own bytes say whose it is.
import { BSON, type Db, type Document, type Filter, type UpdateFilter, type WithId } from 'mongodb';
import { collect } from '../../bson/batches.js';
import { getField } from '../../bson/edit.js';
import { decodeId, encodeId, idOf, showValue } from '../../bson/identity.js';
import { Refusal } from '../../runtime/errors.js';
import { find } from '../../tenant-data/mongo/cursor.js';
import { toDriverValue } from '../../tenant-data/mongo/driver-values.js';
import { DURABLE } from '../../tenant-data/mongo/write-command.js';
import { hasOwners } from '../../tenant-data/ownership/advice.js';
import type { TenantData } from '../../tenant-data/ownership/tenant-data.js';
import type { Batch, BatchResult } from '../batch.js';

type Position = Pick<Batch, 'checkpoint' | 'size'>;

export interface DocumentUpdate<Shape> {
  update: UpdateFilter<Shape>;
  /** What must still be true of the document when it is changed. */
  onlyIf?: Filter<Shape>;
}

interface Owned {
  filter: Document;
  includes(document: Buffer): boolean;
  /** The fields that `includes` reads, where `filter` alone is not exact. */
  decidedBy?: string[];
}

const ALL: Owned = { filter: {}, includes: () => true };
const NONE: Owned = { filter: { _id: { $in: [] } }, includes: () => false };

/** One tenant's documents in a collection, those that it shares with others included. */
export class OwnedCollection<Shape extends Document = Document> {
  constructor(
    private readonly db: Db,
    private readonly name: string,
    private readonly tenantData: (() => Promise<TenantData>) | undefined,
    private readonly signal: AbortSignal,
    private readonly unsharedOnly = false,
  ) {}

  async count(filter: Filter<Shape> = {}): Promise<number> {
    const { db, name, signal } = this;
    const owned = await this.owned();
    const query = { $and: [owned.filter, filter as Document] };
    if (!owned.decidedBy) return db.collection(name).countDocuments(query, { signal });
    const projection = new Map(owned.decidedBy.map((field) => [field, 1]));
    let count = 0;
    for await (const batch of find(db, name, { filter: query, projection }, signal)) {
      count += batch.filter((document) => owned.includes(document)).length;
    }
    return count;
  }

  /** The documents that match, as bytes, with the given paths and `_id`. */
  async *scan(filter: Filter<Shape>, paths: string[]): AsyncGenerator<Buffer> {
    const owned = await this.owned();
    const query = {
      filter: { $and: [owned.filter, filter as Document] },
      // One tenant's documents are read whole, since any field may say whose they are.
      ...(owned === ALL && { projection: new Map(paths.map((path) => [path, 1])) }),
    };
    for await (const batch of find(this.db, this.name, query, this.signal)) {
      yield* batch.filter((document) => owned.includes(document));
    }
  }

  /**
   * One batch: updates the next documents that match, in `_id` order, and gives the checkpoint.
   * A document that has been deleted, or has stopped matching, since it was read is left alone.
   */
  async updateNext(
    position: Position,
    filter: Filter<Shape>,
    change: (document: WithId<Shape>, bytes: Buffer) => DocumentUpdate<Shape> | undefined,
  ): Promise<BatchResult> {
    const owned = await this.owned();
    const matching = [owned.filter, filter as Document];
    const page = await this.page(matching, position);
    const updates = page
      .filter((bytes) => owned.includes(bytes))
      .flatMap((bytes) => {
        const wanted = namingDocument(bytes, () =>
          change(BSON.deserialize(bytes) as WithId<Shape>, bytes),
        );
        if (!wanted) return [];
        const guards = [{ _id: { $eq: toDriverValue(idOf(bytes)) } }, wanted.onlyIf ?? {}];
        const update = wanted.update as Document;
        return { updateOne: { filter: { $and: [...guards, ...matching] as Document[] }, update } };
      });
    this.signal.throwIfAborted();
    if (updates.length > 0) {
      const options = { ordered: false, writeConcern: DURABLE };
      await this.db.collection(this.name).bulkWrite(updates, options);
    }
    const last = page[position.size - 1];
    return { checkpoint: last && encodeId(idOf(last)) };
  }

  private page(filters: Document[], { checkpoint, size }: Position): Promise<Buffer[]> {
    const after = typeof checkpoint === 'string' && decodeId(checkpoint);
    // A plain $gt would see only ids of the checkpoint's own type.
    const range = after ? { $expr: { $gt: ['$_id', { $literal: toDriverValue(after) }] } } : {};
    const query = { filter: { $and: [...filters, range] }, sort: { _id: 1 }, limit: size };
    return collect(find(this.db, this.name, query, this.signal));
  }

  private async owned(): Promise<Owned> {
    if (!this.tenantData) return ALL;
    const tenantData = await this.tenantData();
    const collection = tenantData.get(this.name);
    if (collection?.claim.kind === 'namespaced') return ALL;
    if (collection?.claim.kind === 'global') {
      throw new Refusal(
        'collection_has_no_tenant',
        `"${this.name}" is global by the tenancy profile. Migrate it with global: true.`,
      );
    }
    if (collection?.claim.kind !== 'scoped') return NONE;
    const { scope, parents } = collection.claim;
    if (parents.length > 0) {
      throw new Refusal(
        'collection_has_no_tenant',
        `The documents of "${this.name}" belong to a tenant only through "${parents[0]}". ` +
          'Migrate them with global: true.',
      );
    }
    if (
      !(await hasOwners(tenantData, collection)) &&
      (await this.db.collection(this.name).findOne())
    ) {
      throw new Refusal(
        'collection_has_no_tenant',
        `No document of "${this.name}" has an owner by the tenancy profile. Add its scope field there, or use global: true.`,
      );
    }
    if (this.unsharedOnly) {
      const includes = (document: Buffer): boolean => scope.standing(document) === 'sole';
      return { filter: scope.filter(), includes, decidedBy: scope.roots };
    }
    return {
      filter: scope.filter(),
      includes: (document) => scope.includes(document),
      decidedBy: getField(collection.options, 'collation') && scope.roots,
    };
  }
}

function namingDocument<Result>(document: Buffer, convert: () => Result): Result {
  try {
    return convert();
  } catch (error) {
    if (error instanceof Error) error.message += ` (at _id ${showValue(idOf(document))})`;
    throw error;
  }
}
