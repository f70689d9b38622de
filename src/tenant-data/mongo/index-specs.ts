// What an index spec means, apart from how a server or an old tool happened to write it.
import {
  documentValue,
  editDocument,
  fieldsOf,
  getField,
  setField,
  stringValue,
  textOf,
  type Field,
} from '../../bson/edit.js';
import { equalityKey, numberOf, showValue, withSortedFields } from '../../bson/identity.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { toRawValue } from './driver-values.js';

/** Beside ascending and descending. */
const KINDS = ['text', '2d', '2dsphere', 'hashed'];
const FLAGS = ['unique', 'sparse', 'hidden'];
const MEANINGFUL = [
  'partialFilterExpression',
  'expireAfterSeconds',
  'wildcardProjection',
  'bits',
  'min',
  'max',
];
const TEXT_DEFAULTS = { default_language: 'english', language_override: 'language' };
const ACCEPTED = new Set([
  ...['key', 'name', 'collation', 'weights', 'textIndexVersion', '2dsphereIndexVersion'],
  ...['coarsestIndexedLevel', 'finestIndexedLevel', 'storageEngine'],
  ...FLAGS,
  ...MEANINGFUL,
  ...Object.keys(TEXT_DEFAULTS),
]);
/** Servers write these, and leaving them out changes nothing. */
const HARMLESS = new Set(['v', 'ns', 'background']);

export function isSet(spec: Buffer, flag: string): boolean {
  const value = getField(spec, flag);
  return value?.type === BsonType.boolean ? value.bytes[0] === 1 : !!numberOf(value);
}

export function lifetimeOf(spec: Buffer): number | undefined {
  const seconds = numberOf(getField(spec, 'expireAfterSeconds'));
  // Servers that stored a NaN there read it as zero.
  return seconds === undefined ? undefined : Number(seconds) || 0;
}

/** The spec as today's servers take it, and what had to be changed or dropped for that. */
export function normalised(original: Buffer): { spec: Buffer; legacy: string[] } {
  const legacy: string[] = [];
  const spec = editDocument(original, (field) => {
    const option = field.key();
    if (!ACCEPTED.has(option) || field.type === BsonType.null) {
      if (!HARMLESS.has(option)) legacy.push(option);
      return null;
    }
    if (FLAGS.includes(option)) return isSet(original, option) ? toRawValue(true) : null;
    if (option !== 'key') return undefined;
    const key = editDocument(field.value().bytes, (part) => {
      // Old servers read anything else as ascending.
      if (textOf(part.value()) || numberOf(part.value())) return undefined;
      legacy.push(`key ${part.key()}`);
      return toRawValue(1);
    });
    return documentValue(key);
  });
  if (getField(spec, 'name')) return { spec, legacy };
  const name = indexKeyOf(spec).map(([path, kind]) => `${path}_${showValue(kind)}`);
  return { spec: setField(spec, 'name', stringValue(name.join('_'))), legacy };
}

/** Whether `existing` does all that `wanted` does, under whatever name. */
export function isEquivalent(wanted: Buffer, existing: Buffer): boolean {
  return meaningOf(wanted) === meaningOf(existing) && hasCollationOf(wanted, existing);
}

/** Whether two partial indexes hold the same documents. */
export function selectsTheSame(one: Buffer, other: Buffer): boolean {
  const filterOf = (spec: Buffer): unknown => comparable(getField(spec, 'partialFilterExpression'));
  return filterOf(one) === filterOf(other) && hasCollationOf(one, other);
}

export function unknownKindIn(spec: Buffer): string | undefined {
  const kinds = indexKeyOf(spec).flatMap(([, kind]) => textOf(kind) ?? []);
  return kinds.find((kind) => !KINDS.includes(kind));
}

export function indexKeyOf(spec: Buffer): Field[] {
  const key = getField(spec, 'key');
  return key?.type === BsonType.document ? fieldsOf(key.bytes) : [];
}

export function pathsOf(spec: Buffer): string[] {
  return indexKeyOf(spec).map(([path]) => path);
}

function meaningOf(spec: Buffer): string {
  const isText = ([path, kind]: Field): boolean => textOf(kind) === 'text' || path === '_ftsx';
  const key = indexKeyOf(spec);
  const parts = key
    .filter((part) => !isText(part))
    .map(([path, kind]) => [path, textOf(kind) ?? Math.sign(Number(numberOf(kind)))]);
  const options = MEANINGFUL.map((option) => comparable(getField(spec, option)));
  const flags = [isSet(spec, 'unique'), isSet(spec, 'sparse')];
  return JSON.stringify([parts, flags, options, key.some(isText) && textMeaningOf(spec)]);
}

/** A text index is asked for as `{title: "text"}`, and listed with its fields under `weights`. */
function textMeaningOf(spec: Buffer): unknown {
  const weights = new Map<string, number>();
  for (const [path, kind] of indexKeyOf(spec)) {
    if (textOf(kind) === 'text' && path !== '_fts') weights.set(path, 1);
  }
  const stated = getField(spec, 'weights');
  for (const [path, weight] of stated?.type === BsonType.document ? fieldsOf(stated.bytes) : []) {
    weights.set(path, Number(numberOf(weight)));
  }
  const languages = Object.entries(TEXT_DEFAULTS).map(
    ([option, fallback]) => textOf(getField(spec, option)) ?? fallback,
  );
  return [[...weights].sort(), languages];
}

/** The server fills a collation up with defaults and a version, so only what was asked for counts. */
function hasCollationOf(wanted: Buffer, existing: Buffer): boolean {
  const [asked, actual] = [collationOf(wanted), collationOf(existing)];
  if (!asked || !actual) return asked === actual;
  const settings: Field[] = [['strength', toRawValue(3)], ...fieldsOf(asked)];
  return [...new Map(settings)].every(
    ([name, value]) =>
      name === 'version' || comparable(value) === comparable(getField(actual, name)),
  );
}

export function collationOf(spec: Buffer): Buffer | undefined {
  const collation = getField(spec, 'collation')?.bytes;
  return collation && textOf(getField(collation, 'locale')) !== 'simple' ? collation : undefined;
}

function comparable(value: RawValue | undefined): string | undefined {
  return value && equalityKey(withSortedFields(value));
}
