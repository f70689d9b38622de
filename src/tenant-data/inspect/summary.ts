// What a sample shows of a collection's fields. Its size is bounded, whatever the documents hold.
import { fieldsOf, getField, itemsOf, textOf } from '../../bson/edit.js';
import { equalityKey, numberOf } from '../../bson/identity.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { listIndexes, type ListedCollection } from '../mongo/catalog.js';
import { isCode } from '../ownership/codes.js';
import { indexKeyOf } from '../target/index-specs.js';
import { tenantLikeness } from './names.js';
import type { Sampler } from './sampler.js';

const MOST_FIELDS = 400;
/** A subdocument with more is a map, whose keys are data. */
const MOST_SUBFIELDS = 30;
const MOST_DEPTH = 4;
const MOST_ITEMS = 20;
const MOST_IDS = 20;
const MOST_TENANT_IDS = 500;
const FIELD_NAME = /^([\p{L}_][\p{L}\p{N}_-]{0,63}|\$id)$/u;
const ADDRESS = /^[^\s@]+@[^\s@]+\.[^\s@]+$/;
const UUID_SUBTYPE = 4;

export interface FieldSummary {
  path: string;
  /** Sampled documents in which it has a value. */
  documents: number;
  /** Whether it is an array, or inside one. */
  repeats: boolean;
  /** Some of its values that could be ids, by their equality key. */
  ids: Map<string, RawValue>;
  /** Where it is a subdocument, some of its keys that could be tenant codes. */
  keys: Set<string>;
  /** Values that look like e-mail addresses. */
  addresses: number;
  /** The value by which it seems to say "switched on". */
  onValue?: true | 1 | string;
  /** A top-level field in which every sampled document has a code of its own. */
  isUniqueCode: boolean;
}

export interface CollectionSummary extends ListedCollection {
  documents: number;
  sampled: number;
  fields: Map<string, FieldSummary>;
  /** The fields with which an index begins. */
  indexed: Set<string>;
  hasExpiry: boolean;
}

export async function summarise(
  sampler: Sampler,
  collection: ListedCollection,
  documents: number,
): Promise<CollectionSummary> {
  const tally = new FieldTally();
  for await (const batch of sampler.sample(collection.name, documents)) {
    for (const document of batch) tally.add(document);
  }
  const indexes = await listIndexes(sampler.db, collection);
  return {
    ...collection,
    documents,
    sampled: tally.documents,
    fields: tally.finish(),
    indexed: new Set(indexes.map((spec) => indexKeyOf(spec)[0]![0])),
    hasExpiry: indexes.some((spec) => getField(spec, 'expireAfterSeconds')),
  };
}

export function shareOf(collection: CollectionSummary, field: FieldSummary): number {
  return field.documents / collection.sampled;
}

class FieldTally {
  documents = 0;
  private readonly fields = new Map<string, FieldSummary>();
  private readonly subfields = new Map<string, number>();
  private readonly topLevelCodes = new Map<FieldSummary, Set<string>>();
  private readonly inDocument = new Set<FieldSummary>();

  add(document: Buffer): void {
    this.documents++;
    this.inDocument.clear();
    this.addFields(document, undefined, 1, false);
    for (const field of this.inDocument) field.documents++;
  }

  finish(): Map<string, FieldSummary> {
    for (const [field, codes] of this.topLevelCodes) {
      field.isUniqueCode = codes.size === field.documents && codes.size >= 0.9 * this.documents;
    }
    return this.fields;
  }

  private addFields(
    document: Buffer,
    parent: FieldSummary | undefined,
    depth: number,
    inArray: boolean,
  ): void {
    for (const [key, value] of fieldsOf(document)) {
      if (parent && parent.keys.size < MOST_IDS && isCode(key)) parent.keys.add(key);
      const field = depth <= MOST_DEPTH ? this.fieldAt(parent, key) : undefined;
      if (!field) continue;
      const isArray = value.type === BsonType.array;
      field.repeats ||= inArray || isArray;
      for (const item of isArray ? itemsOf(value.bytes).slice(0, MOST_ITEMS) : [value]) {
        if (item.type === BsonType.null) continue;
        this.inDocument.add(field);
        if (item.type !== BsonType.document) this.addValue(field, item, depth);
        else this.addFields(item.bytes, field, depth + 1, inArray || isArray);
      }
    }
  }

  private fieldAt(parent: FieldSummary | undefined, key: string): FieldSummary | undefined {
    const path = parent ? `${parent.path}.${key}` : key;
    if (!FIELD_NAME.test(key)) return undefined;
    if (this.fields.has(path)) return this.fields.get(path);
    const siblings = parent ? (this.subfields.get(parent.path) ?? 0) : 0;
    // Half of the room is kept for top-level fields, which may first appear late in the sample.
    const room = parent ? MOST_FIELDS / 2 : MOST_FIELDS;
    if (this.fields.size >= room || siblings >= MOST_SUBFIELDS) return undefined;
    if (parent) this.subfields.set(parent.path, siblings + 1);
    const counts = { documents: 0, addresses: 0, repeats: false, isUniqueCode: false };
    this.fields.set(path, { path, ids: new Map(), keys: new Set(), ...counts });
    return this.fields.get(path);
  }

  private addValue(field: FieldSummary, value: RawValue, depth: number): void {
    const text = value.bytes.length <= 400 ? textOf(value) : undefined;
    if (text && ADDRESS.test(text)) field.addresses++;
    if (text && /^(active|enabled)$/i.test(text)) field.onValue = text;
    if (value.type === BsonType.boolean && value.bytes[0] === 1) field.onValue = true;
    if (numberOf(value) === 1) field.onValue = 1;

    const code = text && isCode(text) ? text : undefined;
    if (code && depth === 1 && !field.repeats) {
      this.topLevelCodes.set(field, (this.topLevelCodes.get(field) ?? new Set()).add(code));
    }
    if (!code && !isOtherId(value)) return;
    if (field.ids.size >= MOST_TENANT_IDS) return;
    const key = equalityKey(value);
    if (field.ids.has(key) || (field.ids.size >= MOST_IDS && !tenantLikeness(field.path))) return;
    // A copy, or the value would keep its whole batch in memory.
    field.ids.set(key, { type: value.type, bytes: Buffer.from(value.bytes) });
  }
}

function isOtherId(value: RawValue): boolean {
  const { type, bytes } = value;
  if (type === BsonType.binary) return bytes[4] === UUID_SUBTYPE && bytes.length === 21;
  return type === BsonType.objectId || type === BsonType.int64 || Number.isInteger(numberOf(value));
}
