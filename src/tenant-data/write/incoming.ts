// Would the target refuse the tenant's documents for what they are among themselves: two with one
// unique key, one of a shape that an index or a validator refuses, or too many for its cap? An import
// and a move both ask.
import type { Db } from 'mongodb';
import { firstOf, totalBytes } from '../../bson/batches.js';
import { getField, getPath, itemsOf, setField } from '../../bson/edit.js';
import { equalityKey, idOf, numberOf, showValue, valuesAt } from '../../bson/identity.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { hashedKey, SpillMap } from '../ids/spill-map.js';
import { indexName, isCapped } from '../mongo/catalog.js';
import { readCursor } from '../mongo/cursor.js';
import { queryCollationOf } from '../mongo/collation.js';
import { toBson, toDriverValue } from '../mongo/driver-values.js';
import { collationOf, isSet } from '../mongo/index-specs.js';
import { listOnPath } from '../ownership/membership.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import { demandsOf, refusedBy } from './index-demands.js';
import { looksOf } from './look-alikes.js';
import { indexedAmong, UniqueIndex } from './unique.js';
import { checkPassesValidator } from './validator.js';

const NULL: RawValue = { type: BsonType.null, bytes: Buffer.alloc(0) };
const ID_INDEX = toBson({ key: { _id: 1 }, name: '_id_', unique: true });
const MOST_KEYS_IN_QUERY = 5000;

export interface Incoming {
  to: ClaimedCollection;
  /** The source collection's options, which show a tighter cap or another collation. */
  heldUnder: Buffer;
  /** The indexes that the documents have not yet been seen to fit, in a source that has the same. */
  specs: readonly Buffer[];
  /** Those of them that do not exist yet. If one of these cannot take a shape, it is not built. */
  toBuild?: readonly Buffer[];
  /** The documents as they will be written. It may be called twice. */
  read(): AsyncIterable<Buffer[]>;
}

type Key = RawValue[];

export async function checkIncoming(db: Db, incoming: Incoming): Promise<void> {
  const { to, specs, toBuild = [] } = incoming;
  await checkPassesValidator(db, to, () => incoming.read());
  await checkFitsCap(incoming);
  const scalarKeys = to.claim.scope.fields.filter(({ shape }) => shape === 'scalar');
  const keyPaths = scalarKeys.map(({ path }) => path);
  const demanding = specs
    .map((spec) => ({ spec, demands: demandsOf(spec, keyPaths) }))
    .filter(({ demands }) => demands.length > 0);
  const unique = UniqueIndex.among(to, [...specs, ...toBuild, ...collatedIdIndex(incoming)]);
  if (to.type !== 'collection' || demanding.length + unique.length === 0) return;

  await using seen = new SpillMap();
  const undecided = new Set<UniqueIndex>();
  for await (const batch of incoming.read()) {
    for (const { spec, demands } of demanding) {
      const refusals = refusedBy(spec, demands, batch);
      const [first] = await indexedAmong(db, spec, [...refusals.keys()]);
      if (first) throw refusals.get(first)!;
    }
    for (const index of unique) {
      for (const key of await keysIn(db, index, batch)) {
        const bucket = bucketOf(index, key);
        if (seen.has(bucket) && !collationOf(index.spec)) throw collision(index, key);
        if (seen.has(bucket)) undecided.add(index);
        seen.set(bucket, seen.has(bucket) ? bucket : undefined);
      }
    }
  }
  for (const index of undecided) await checkUnderCollation(db, index, incoming, seen);
}

/** The last documents would push the first ones out. */
async function checkFitsCap(incoming: Incoming): Promise<void> {
  const { to, heldUnder } = incoming;
  if (!isCapped(to)) return;
  const limitOf = (options: Buffer, name: string): number =>
    Number(numberOf(getField(options, name))) || Infinity;
  const [size, max] = [limitOf(to.options, 'size'), limitOf(to.options, 'max')];
  if (limitOf(heldUnder, 'size') <= size && limitOf(heldUnder, 'max') <= max) return;

  let [bytes, documents] = [0, 0];
  for await (const batch of incoming.read()) {
    bytes += totalBytes(batch);
    documents += batch.length;
    if (bytes <= size && documents <= max) continue;
    throw new Refusal(
      'capped_collection',
      "It is capped in the target, and too small for the tenant's documents. Enlarge it, or leave it out with excludeCollections (--exclude).",
    );
  }
}

/** A collection's collation holds for its ids too, so there "a" and "A" may be one. */
function collatedIdIndex({ to, heldUnder }: Incoming): Buffer[] {
  const collation = getField(to.options, 'collation');
  if (!collation || collationOf(heldUnder)?.equals(collation.bytes)) return [];
  return [setField(ID_INDEX, 'collation', collation)];
}

/** Shows the server the keys that look alike. */
async function checkUnderCollation(
  db: Db,
  index: UniqueIndex,
  incoming: Incoming,
  seen: SpillMap,
): Promise<void> {
  const alike = new Map<string, Key[]>();
  const found = Buffer.alloc(16);
  for await (const batch of incoming.read()) {
    for (const key of await keysIn(db, index, batch)) {
      const bucket = bucketOf(index, key);
      if (!seen.get(bucket, found)) continue;
      const copy = key.map(({ type, bytes }) => ({ type, bytes: Buffer.from(bytes) }));
      const name = bucket.toString('hex');
      alike.set(name, [...(alike.get(name) ?? []), copy]);
    }
  }
  const collation = queryCollationOf(index.spec);
  const groups = [...alike.values()];
  while (groups.length > 0) {
    const keys: Key[] = [];
    while (groups.length > 0 && keys.length < MOST_KEYS_IN_QUERY) keys.push(...groups.pop()!);
    const pipeline = [
      { $documents: { $literal: keys.map((key) => ({ key: key.map(toDriverValue) })) } },
      { $group: { _id: '$key', count: { $sum: 1 } } },
      { $match: { count: { $gt: 1 } } },
    ];
    const twice = await firstOf(readCursor(db, { aggregate: 1, pipeline, cursor: {}, collation }));
    if (twice) throw collision(index, itemsOf(idOf(twice).bytes));
  }
}

/** A document that has one key several times, in a list, does not collide with itself. */
async function keysIn(db: Db, index: UniqueIndex, batch: readonly Buffer[]): Promise<Key[]> {
  const isIndexed = (document: Buffer): boolean =>
    !isSet(index.spec, 'sparse') || index.valuesOf(document).length > 0;
  const documents = await indexedAmong(db, index.spec, batch.filter(isIndexed));
  return documents.flatMap((document) => {
    const keys = keysOf(document, index.paths);
    if (keys.length === 1) return keys;
    return [...new Map(keys.map((key) => [bucketOf(index, key).toString('hex'), key])).values()];
  });
}

/** Paths that go through the same list take their values from the same row. */
function keysOf(document: Buffer, paths: readonly string[]): Key[] {
  const [list] = paths.flatMap((path) => listOnPath(document, path) ?? []);
  if (list === undefined) return [paths.map((path) => getPath(document, path) ?? NULL)];

  const items = itemsOf(getPath(document, list)!.bytes);
  const emptyList = { type: BsonType.undefined, bytes: NULL.bytes };
  return (items.length > 0 ? items : [undefined]).flatMap((item) => {
    const choices = paths.map((path): RawValue[] => {
      if (path === list) return [item ?? emptyList];
      if (!path.startsWith(`${list}.`)) return [getPath(document, path) ?? NULL];
      const values =
        item?.type === BsonType.document ? valuesAt(item.bytes, path.slice(list.length + 1)) : [];
      return values.length > 0 ? values : [NULL];
    });
    const longest = Math.max(...choices.map(({ length }) => length));
    return Array.from({ length: longest }, (_, at) =>
      choices.map((values) => values[at] ?? values[0]!),
    );
  });
}

/** Equal for equal keys. Under a collation, also for many that only look alike. */
function bucketOf(index: UniqueIndex, key: Key): Buffer {
  const names = key.map(collationOf(index.spec) ? looksOf : equalityKey);
  return hashedKey(JSON.stringify([indexName(index.spec), names]));
}

function collision({ spec, paths }: UniqueIndex, key: Key): Refusal {
  const shown = paths.map((path, at) => `${path} = ${showValue(key[at])}`);
  return new Refusal(
    'unique_collision',
    `Two of the tenant's own documents have the same key in the unique index "${indexName(spec)}". ` +
      'Change one of the two in the source, change the index, or leave the collection out.',
    { details: `The key is ${shown.join(', ')}.` },
  );
}
