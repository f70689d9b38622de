// Which fields point to which collections? A few values of each field are looked for among the
// keys of each collection.
import { getField, stringValue, textOf } from '../../bson/edit.js';
import { equalityKey, numberOf } from '../../bson/identity.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { isNamedAfter, tenantLikeness } from './names.js';
import type { Sampler } from './sampler.js';
import type { CollectionSummary, FieldSummary } from './summary.js';

/** Short strings meet by chance, so most of a field's values must be found. */
export const LEAST_FOUND_SHARE = 0.6;
/** A key other than `_id` may have no index, so it is only looked for in small collections. */
const MOST_SCANNED = 10_000;
const MOST_SCANNED_IF_TENANT_LIKE = 1_000_000;

/** How a field holds a key: as it is, as an ObjectId's hex digits, or as the key of a map. */
export type Form = 'value' | 'hex' | 'mapKey';

export interface Link {
  from: CollectionSummary;
  field: FieldSummary;
  form: Form;
  target: CollectionSummary;
  key: string;
  /** The BSON type of the target's key. */
  keyType: number;
  tried: number;
  found: number;
}

type Source = Pick<Link, 'from' | 'field' | 'form' | 'tried'>;
/** By equality key: a value to look for, and the fields that hold it. */
type Probes = Map<string, { value: RawValue; sources: Source[] }>;

export async function findLinks(
  sampler: Sampler,
  collections: readonly CollectionSummary[],
): Promise<Link[]> {
  const probes = probesOf(collections);
  const links: Link[] = [];
  for (const target of collections) {
    for (const key of keysOf(target)) {
      const found = await sampler.attempt(target.name, () => linksTo(sampler, target, key, probes));
      links.push(...(found ?? []).filter(isConvincing));
    }
  }
  return links;
}

export function objectIdOf(text: string | undefined): RawValue | undefined {
  if (!text || !/^[0-9a-f]{24}$/.test(text)) return undefined;
  return { type: BsonType.objectId, bytes: Buffer.from(text, 'hex') };
}

function probesOf(collections: readonly CollectionSummary[]): Probes {
  const probes: Probes = new Map();
  const add = (source: Source, values: readonly (RawValue | undefined)[]): void => {
    for (const value of values.filter((one) => one !== undefined)) {
      const key = equalityKey(value);
      if (!probes.has(key)) probes.set(key, { value, sources: [] });
      probes.get(key)!.sources.push(source);
    }
  };
  for (const from of collections) {
    for (const field of from.fields.values()) {
      const [ids, keys] = [[...field.ids.values()], [...field.keys]];
      const asHex = ids.map((id) => objectIdOf(textOf(id)));
      const asKeys = keys.flatMap((key) => [stringValue(key), objectIdOf(key)]);
      add({ from, field, form: 'value', tried: ids.length }, ids);
      add({ from, field, form: 'hex', tried: ids.length }, asHex);
      add({ from, field, form: 'mapKey', tried: keys.length }, asKeys);
    }
  }
  return probes;
}

function keysOf({ name, type, documents, fields }: CollectionSummary): FieldSummary[] {
  if (type === 'timeseries') return [];
  const mayScan = documents <= (tenantLikeness(name) ? MOST_SCANNED_IF_TENANT_LIKE : MOST_SCANNED);
  return [...fields.values()].filter((field) =>
    field.path === '_id' ? field.ids.size > 0 : field.isUniqueCode && mayScan,
  );
}

async function linksTo(
  sampler: Sampler,
  target: CollectionSummary,
  { path: key, ids }: FieldSummary,
  probes: Probes,
): Promise<Link[]> {
  const kinds = new Set([...ids.values()].map(kindOf));
  const wanted = [...probes.values()]
    .map(({ value }) => value)
    .filter((value) => kinds.has(kindOf(value)));
  const batches =
    target.documents <= wanted.length
      ? sampler.first(target.name, wanted.length, [key])
      : sampler.among(target.name, key, wanted, []);

  const links = new Map<Source, Link>();
  for await (const batch of batches) {
    for (const value of batch.flatMap((document) => getField(document, key) ?? [])) {
      for (const source of probes.get(equalityKey(value))?.sources ?? []) {
        const link = links.get(source) ?? { ...source, target, key, keyType: value.type, found: 0 };
        links.set(source, { ...link, found: Math.min(link.found + 1, link.tried) });
      }
    }
  }
  return [...links.values()];
}

function kindOf(value: RawValue): number {
  return numberOf(value) === undefined ? value.type : BsonType.double;
}

function isConvincing({ from, field, target, key, keyType, tried, found }: Link): boolean {
  if (from === target && field.path === key) return false;
  if (keyType === BsonType.objectId || keyType === BsonType.binary) return true;
  // Any small number is some counter's id, so there the name must agree too.
  const isPlausible = keyType === BsonType.string || isNamedAfter(field.path, target.name);
  return isPlausible && found >= LEAST_FOUND_SHARE * tried;
}
