import { BSON, type Document } from 'mongodb';
import { buildDocument, fieldsOf, itemsOf } from '../../bson/edit.js';
import { BsonType, type RawValue } from '../../bson/walker.js';

const KEEP_TYPES = {
  promoteValues: false,
  promoteLongs: false,
  bsonRegExp: true,
  validation: { utf8: false },
} as const;

/**
 * A raw value in the form that the driver writes back with the same types and key order. It is
 * for ids, filters and definitions inside commands. Tenants' documents never go through it.
 */
export function toDriverValue(value: RawValue): unknown {
  switch (value.type) {
    case BsonType.objectId:
      return new BSON.ObjectId(value.bytes);
    case BsonType.document:
      return toDriverDocument(value.bytes);
    case BsonType.array:
      return itemsOf(value.bytes).map(toDriverValue);
    case BsonType.binary:
      return new BSON.Binary(value.bytes.subarray(5), value.bytes[4]);
    default:
      return BSON.deserialize(buildDocument([['value', value]]), KEEP_TYPES).value;
  }
}

/** A Map, because an object would move integer-like keys to the front. */
export function toDriverDocument(document: Buffer): Map<string, unknown> {
  return new Map(fieldsOf(document).map(([key, value]) => [key, toDriverValue(value)]));
}

export function toBson(document: Document): Buffer {
  const bytes = BSON.serialize(document);
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function toRawValue(value: unknown): RawValue {
  return fieldsOf(toBson({ value }))[0]![1];
}
