// The ids that can be recognised by value wherever they stand: ObjectIds and UUIDs, as BSON or
// as text. All forms of one id have the same 16-byte key, so they are replaced together.
import { copyBytes } from '../../bson/edit.js';
import { BsonType, int32At, type RawValue } from '../../bson/walker.js';
import { KEY_BYTES } from './key-table.js';

export type IdForm = 'objectId' | 'hex' | 'uuid' | 'uuidText' | 'legacyUuid';

export interface RecognisedId {
  form: IdForm;
  key: Buffer;
}

const OBJECT_ID_BYTES = 12;
/** Fills an ObjectId's key, and tells it from a UUID that begins with the same bytes. */
const OBJECT_ID_PADDING = Buffer.from('oid!');
const HYPHEN = 0x2d;
const UUID_HYPHENS = [8, 13, 18, 23];
const LOWER_DIGITS = Buffer.from('0123456789abcdef');
const UPPER_DIGITS = Buffer.from('0123456789ABCDEF');

const DIGIT_VALUES = new Int8Array(256).fill(-1);
for (const digits of [LOWER_DIGITS, UPPER_DIGITS]) {
  digits.forEach((digit, value) => (DIGIT_VALUES[digit] = value));
}

/** Fills `key` from the value at `at`, and returns its form, if it is a recognisable id. */
export function readId(type: number, bytes: Buffer, at: number, key: Buffer): IdForm | undefined {
  if (type === BsonType.objectId) {
    copyBytes(bytes, at, at + OBJECT_ID_BYTES, key, 0);
    copyBytes(OBJECT_ID_PADDING, 0, OBJECT_ID_PADDING.length, key, OBJECT_ID_BYTES);
    return 'objectId';
  }
  if (type === BsonType.string) {
    const length = int32At(bytes, at) - 1;
    if (length === 24 && readDigits(bytes, at + 4, length, key) === 24) {
      copyBytes(OBJECT_ID_PADDING, 0, OBJECT_ID_PADDING.length, key, OBJECT_ID_BYTES);
      return 'hex';
    }
    const isUuidShaped =
      length === 36 && UUID_HYPHENS.every((offset) => bytes[at + 4 + offset] === HYPHEN);
    return isUuidShaped && readDigits(bytes, at + 4, length, key) === 32 ? 'uuidText' : undefined;
  }
  const subtype = bytes[at + 4];
  if (type !== BsonType.binary || int32At(bytes, at) !== KEY_BYTES) return undefined;
  if (subtype !== 3 && subtype !== 4) return undefined;
  copyBytes(bytes, at + 5, at + 5 + KEY_BYTES, key, 0);
  if (subtype === 4) return 'uuid';
  // Plans of release 0.1.1 hold subtype 3 under this key. Newer ones hold the UUIDs that it may be.
  key[0]! ^= 0xff;
  return 'legacyUuid';
}

/** Overwrites the id at `at` with the one that `key` stands for, in the same form. */
export function writeId(form: IdForm, bytes: Buffer, at: number, key: Buffer): void {
  if (form === 'objectId') return void copyBytes(key, 0, OBJECT_ID_BYTES, bytes, at);
  if (form === 'hex' || form === 'uuidText') {
    return writeDigits(bytes, at + 4, int32At(bytes, at) - 1, key);
  }
  copyBytes(key, 0, KEY_BYTES, bytes, at + 5);
  if (form === 'legacyUuid') bytes[at + 5]! ^= 0xff;
}

export function isObjectIdForm(form: IdForm): boolean {
  return form === 'objectId' || form === 'hex';
}

/** Fills `key` from an ObjectId's or a UUID's digits inside a text. */
export function readDigitsKey(bytes: Buffer, start: number, length: number, key: Buffer): void {
  if (readDigits(bytes, start, length, key) === 2 * OBJECT_ID_BYTES)
    copyBytes(OBJECT_ID_PADDING, 0, OBJECT_ID_PADDING.length, key, OBJECT_ID_BYTES);
}

/** The digits of `key`, in the case and with the hyphens of `old`. */
export function withDigitsOf(old: Buffer, key: Buffer): string {
  const text = Buffer.from(old);
  writeDigits(text, 0, text.length, key);
  return text.toString('latin1');
}

export function recognise(id: RawValue): RecognisedId | undefined {
  const key = Buffer.allocUnsafe(KEY_BYTES);
  const form = readId(id.type, id.bytes, 0, key);
  return form && { form, key };
}

/** Returns the number of hex digits, or -1 at anything that is neither a digit nor a hyphen. */
function readDigits(bytes: Buffer, start: number, length: number, key: Buffer): number {
  let count = 0;
  for (let at = start; at < start + length; at++) {
    if (bytes[at] === HYPHEN) continue;
    const value = DIGIT_VALUES[bytes[at]!]!;
    if (value < 0) return -1;
    key[count >> 1] = count % 2 === 0 ? value << 4 : key[count >> 1]! | value;
    count++;
  }
  return count;
}

function writeDigits(bytes: Buffer, start: number, length: number, key: Buffer): void {
  const isUpperCase = /[A-F]/.test(bytes.toString('latin1', start, start + length));
  const digits = isUpperCase ? UPPER_DIGITS : LOWER_DIGITS;
  let count = 0;
  for (let at = start; at < start + length; at++) {
    if (bytes[at] === HYPHEN) continue;
    const byte = key[count >> 1]!;
    bytes[at] = digits[count % 2 === 0 ? byte >> 4 : byte & 0xf]!;
    count++;
  }
}
