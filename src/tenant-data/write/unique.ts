// Would a unique index of the target refuse one of these documents?
import type { Db, Document } from 'mongodb';
import { collect, firstOf, inGroups } from '../../bson/batches.js';
import { fieldsOf, getField, getPath } from '../../bson/edit.js';
import { idOf, numberOf, showValue, valuesAt } from '../../bson/identity.js';
import { isContainer, type RawValue } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { indexName, listIndexes } from '../mongo/catalog.js';
import { find, readCursor } from '../mongo/cursor.js';
import { queryCollationOf } from '../mongo/collation.js';
import { toDriverDocument, toDriverValue } from '../mongo/driver-values.js';
import { indexKeyOf, isEquivalent, isSet, normalised, pathsOf } from '../mongo/index-specs.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';

const QUERY_LIMITS = { items: 500, bytes: 4 * 1024 * 1024 };

/** A function is shown some of the documents, among them one that would be refused. */
type Remedy = string | ((documents: readonly Buffer[]) => string | undefined);

export class UniqueIndex {
  readonly paths: string[];

  private constructor(
    private readonly collection: ClaimedCollection,
    readonly spec: Buffer,
  ) {
    this.paths = pathsOf(spec);
  }

  static among(collection: ClaimedCollection, specs: readonly Buffer[]): UniqueIndex[] {
    const isPlain = (spec: Buffer): boolean =>
      indexKeyOf(spec).every(([, kind]) => numberOf(kind) !== undefined);
    // An index that is on its way to being unique already refuses a new duplicate.
    return specs
      .filter((spec) => (isSet(spec, 'unique') || isSet(spec, 'prepareUnique')) && isPlain(spec))
      .map((spec) => new UniqueIndex(collection, spec));
  }

  /** Its keys differ between tenants wherever the scope field is filled. */
  get isPerTenant(): boolean {
    return this.collection.claim.scope.fields.some(({ path }) => this.paths.includes(path));
  }

  valuesOf(document: Buffer): RawValue[] {
    return this.paths.flatMap((path) => valuesAt(document, path));
  }

  /** Throws a refusal that names the index and the value. `isLeaving` excuses a document that holds one. */
  async check(
    db: Db,
    documents: readonly Buffer[],
    remedy?: Remedy,
    isLeaving?: (holder: Buffer) => Promise<boolean>,
  ): Promise<void> {
    const candidates = documents.filter((document) => this.mayCollide(document));
    const options = { collation: queryCollationOf(this.spec) };

    for (const group of inGroups(candidates, QUERY_LIMITS, (document) => document.length)) {
      const indexed = await indexedAmong(db, this.spec, group);
      if (indexed.length === 0) continue;
      const conditions: unknown[] = [{ $or: indexed.map((document) => this.sameKeyAs(document)) }];
      // Neither the document's own copy, nor a stale copy of the tenant, stands in its way.
      const ids = indexed.map((document) => toDriverValue(idOf(document)));
      conditions.push({ _id: { $nin: ids } }, { $nor: [this.collection.claim.scope.filter()] });
      conditions.push(coverageOf(this.spec));
      const query = { filter: { $and: conditions }, ...(!isLeaving && { limit: 1 }), ...options };
      for await (const holders of find(db, this.collection.name, query)) {
        for (const holder of holders) {
          if (await isLeaving?.(holder)) continue;
          throw this.refusal(holder, typeof remedy === 'function' ? remedy(indexed) : remedy);
        }
      }
    }
  }

  private mayCollide(document: Buffer): boolean {
    const { scope } = this.collection.claim;
    const scopePaths = [...scope.fields.map(({ path }) => path), scope.recordField];
    let present = 0;
    for (const path of this.paths) {
      const values = valuesAt(document, path);
      const isNewCode = values.length === 1 && scope.key.matches(values[0]!);
      if (isNewCode && scopePaths.includes(path)) return false;
      // An empty array has a key that no query can ask for. The write itself is the check.
      if (values.length === 0 && getPath(document, path)) return false;
      present += values.length;
    }
    return present > 0 || !isSet(this.spec, 'sparse');
  }

  private sameKeyAs(document: Buffer): Map<string, Document> {
    return new Map(
      this.paths.map((path) => {
        const values = valuesAt(document, path).map(toDriverValue);
        return [path, values.length > 1 ? { $in: values } : { $eq: values[0] ?? null }];
      }),
    );
  }

  private usualRemedy(): string {
    return this.collection.claim.role === 'users'
      ? 'Reuse the existing users (reuseExistingUsers, or --reuse-existing-users), or map them to other addresses.'
      : 'Add the scope field to the index, change one of the two values, or leave the collection out.';
  }

  private refusal(holder: Buffer, remedy = this.usualRemedy()): Refusal {
    const key = this.paths.map((path) => `${path} = ${showValue(valuesAt(holder, path)[0])}`);
    return new Refusal(
      'unique_collision',
      `The unique index "${indexName(this.spec)}" would refuse a document. ${remedy}`,
      { details: `The database already has ${key.join(', ')}.` },
    );
  }
}

/** Refuses a unique index that is to be built where the documents already have a key twice. */
export async function checkCanBeUnique(
  db: Db,
  collection: ClaimedCollection,
  specs: readonly Buffer[],
): Promise<void> {
  const existing = await listIndexes(db, collection);
  for (const { spec } of specs.map(normalised)) {
    if (!isSet(spec, 'unique') || existing.some((one) => isEquivalent(spec, one))) continue;
    const paths = pathsOf(spec);
    const pipeline = [
      { $match: coverageOf(spec) },
      { $group: { _id: paths.map((path) => `$${path}`), count: { $sum: 1 } } },
      { $match: { count: { $gt: 1 } } },
      { $limit: 1 },
    ];
    const options = { allowDiskUse: true, collation: queryCollationOf(spec) };
    const twice = await firstOf(
      readCursor(db, { aggregate: collection.name, pipeline, cursor: {}, ...options }),
    );
    if (!twice) continue;
    throw new Refusal(
      'unique_index_failed',
      `The unique index "${indexName(spec)}" cannot be built, since the target has a key twice. Resolve that, or do without applySharedIndexes.`,
      { details: `The key is ${showValue(idOf(twice))}.` },
    );
  }
}

/** Those of the documents that an index's partial filter, if it has one, lets in. */
export async function indexedAmong(db: Db, spec: Buffer, documents: Buffer[]): Promise<Buffer[]> {
  const partial = getField(spec, 'partialFilterExpression')?.bytes;
  if (!partial) return documents;
  const indexed: Buffer[] = [];
  for (const group of inGroups(documents, QUERY_LIMITS, ({ length }) => length))
    indexed.push(...(await matching(db, group, partial, { collation: queryCollationOf(spec) })));
  return indexed;
}

/** The filter for the stored documents that an index holds. */
function coverageOf(spec: Buffer): Document {
  const partial = getField(spec, 'partialFilterExpression');
  const present = pathsOf(spec).map((path) => ({ [path]: { $exists: true } }));
  return {
    $and: [partial ? toDriverValue(partial) : {}, isSet(spec, 'sparse') ? { $or: present } : {}],
  };
}

/** The server alone knows what a filter matches, so it is shown the fields that the filter names. */
async function matching(
  db: Db,
  documents: readonly Buffer[],
  filter: Buffer,
  options: Document,
): Promise<Buffer[]> {
  const named = new Set(fieldsNamedIn(filter));
  const rows = documents.map((document, position) => {
    const fields = fieldsOf(document).filter(([key]) => named.has(key));
    return new Map([
      ...fields.map(([key, value]) => [key, toDriverValue(value)] as const),
      ['_position', position],
    ]);
  });
  const pipeline = [
    { $documents: { $literal: rows } },
    { $match: toDriverDocument(filter) },
    { $project: { _position: 1 } },
  ];
  const matches = await collect(readCursor(db, { aggregate: 1, pipeline, cursor: {}, ...options }));
  return matches.map((match) => documents[Number(numberOf(getField(match, '_position')))]!);
}

function fieldsNamedIn(filter: Buffer): string[] {
  return fieldsOf(filter).flatMap(([key, value]) => [
    key.split('.')[0]!,
    ...(isContainer(value.type) ? fieldsNamedIn(value.bytes) : []),
  ]);
}
