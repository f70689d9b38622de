import { BSON } from 'mongodb';
import { buildDocument, fieldsOf, getField, itemsOf, textOf } from './edit.js';
import { BsonType, isContainer, MalformedBson, Walker, type RawValue } from './walker.js';

const ID_KEY = Buffer.from('_id');
const LONGEST_SHOWN_VALUE = 200;

/** How a document begins, after its length, if its first field is an `_id` that is an ObjectId. */
const OBJECT_ID_HEAD = Buffer.from('\x07_id\0', 'latin1');
export const OBJECT_ID_AT = 4 + OBJECT_ID_HEAD.length;

export function beginsWithObjectId(document: Buffer): boolean {
  for (let at = 4; at < OBJECT_ID_AT; at++)
    if (document[at] !== OBJECT_ID_HEAD[at - 4]) return false;
  return true;
}

export function idOf(document: Buffer): RawValue {
  const walker = new Walker(document);
  while (walker.next()) if (walker.keyIs(ID_KEY)) return walker.value();
  throw new MalformedBson('a document has no _id');
}

/** An id as text that can be stored: the document `{_id}` in base64. */
export function encodeId(id: RawValue): string {
  return buildDocument([['_id', id]]).toString('base64');
}

/** The `_id` of a document in base64. */
export function decodeId(base64: string): RawValue {
  return idOf(Buffer.from(base64, 'base64'));
}

export function numberOf(value: RawValue | undefined): number | bigint | undefined {
  switch (value?.type) {
    case BsonType.int32:
      return value.bytes.readInt32LE();
    case BsonType.int64:
      return value.bytes.readBigInt64LE();
    case BsonType.double:
      return value.bytes.readDoubleLE();
    case BsonType.decimal128:
      return Number(new BSON.Decimal128(value.bytes).toString());
    default:
      return undefined;
  }
}

export function isSameValue(a: RawValue, b: RawValue): boolean {
  return a.type === b.type && a.bytes.equals(b.bytes);
}

/** Equal for values that an index holds equal: 1, Long 1 and 1.0 are one id. */
export function equalityKey(value: RawValue): string {
  const number = numberOf(value);
  if (number !== undefined) return `n${Number.isInteger(number) ? BigInt(number) : number}`;
  if (!isContainer(value.type)) return `${value.type}:${value.bytes.toString('latin1')}`;
  const fields = fieldsOf(value.bytes).map(([key, inner]) => [key, equalityKey(inner)]);
  return `${value.type}:${JSON.stringify(fields)}`;
}

/** Equal for two documents with one `_id`. */
export function idKeyOf(document: Buffer): string {
  return equalityKey(idOf(document));
}

export function byIdKey(documents: readonly Buffer[]): Map<string, Buffer> {
  return new Map(documents.map((document) => [idKeyOf(document), document]));
}

/** The values that a query on a dotted path would see, arrays opened on the way and at the end. */
export function valuesAt(document: Buffer, path: string): RawValue[] {
  const [key = '', ...rest] = path.split('.');
  const value = getField(document, key);
  if (!value) return [];
  const values = value.type === BsonType.array ? itemsOf(value.bytes) : [value];
  if (rest.length === 0) return values;
  return values
    .filter((inner) => inner.type === BsonType.document)
    .flatMap((inner) => valuesAt(inner.bytes, rest.join('.')));
}

/** `valuesAt`, which also opens arrays that stand directly inside arrays. No query does that. */
export function valuesAtAnyDepth(document: Buffer, path: string): RawValue[] {
  const opened = (value: RawValue | undefined): RawValue[] =>
    value?.type === BsonType.array ? itemsOf(value.bytes).flatMap(opened) : value ? [value] : [];
  let values: RawValue[] = [{ type: BsonType.document, bytes: document }];
  for (const key of path.split('.')) {
    values = values.flatMap(({ type, bytes }) =>
      type === BsonType.document ? opened(getField(bytes, key)) : [],
    );
  }
  return values;
}

/** The same value with the fields of every document in alphabetical order. */
export function withSortedFields(value: RawValue): RawValue {
  if (!isContainer(value.type)) return value;
  const fields = fieldsOf(value.bytes).map(
    ([key, inner]) => [key, withSortedFields(inner)] as const,
  );
  if (value.type === BsonType.document) fields.sort(([a], [b]) => (a < b ? -1 : Number(a > b)));
  return { type: value.type, bytes: buildDocument(fields) };
}

/** A value as an operator would look for it, for reports and error details. */
export function showValue(value: RawValue | undefined): string {
  if (!value) return '(missing)';
  if (value.type === BsonType.objectId) return value.bytes.toString('hex');
  const shown = textOf(value) ?? numberOf(value)?.toString() ?? asExtendedJson(value);
  return shown.slice(0, LONGEST_SHOWN_VALUE);
}

function asExtendedJson(value: RawValue): string {
  try {
    return BSON.EJSON.stringify(BSON.deserialize(buildDocument([['value', value]])).value);
  } catch {
    // The driver cannot decode everything that the server stores.
    return value.bytes.toString('hex');
  }
}
