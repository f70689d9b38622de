// A value is the same in every form. An ObjectId equals its hex text, a UUID its text and both
// binary subtypes, and either may be wrapped in a DBRef or in `Class$id` text. All forms of one
// value have a name in common.
import { documentValue, getField, setField, stringValue, textOf } from '../../bson/edit.js';
import { equalityKey, isSameValue } from '../../bson/identity.js';
import { BsonType, int32At, type RawValue } from '../../bson/walker.js';

const OBJECT_ID_TEXT = /^[0-9a-f]{24}$/i;
const UUID_TEXT = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const UUID = 4;
const LEGACY_UUID = 3;

/** How drivers laid a UUID out in subtype 3: plain, C# and Java. Each is its own inverse. */
export const BYTE_ORDERS: readonly (readonly number[])[] = [
  [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15],
  [3, 2, 1, 0, 5, 4, 7, 6, 8, 9, 10, 11, 12, 13, 14, 15],
  [7, 6, 5, 4, 3, 2, 1, 0, 15, 14, 13, 12, 11, 10, 9, 8],
];

export function isObjectIdText(text: string): boolean {
  return text.length === 24 && OBJECT_ID_TEXT.test(text);
}

export function isUuidText(text: string): boolean {
  return text.length === 36 && UUID_TEXT.test(text);
}

/**
 * An ObjectId's or a UUID's name is its text in lower case, and any other text is its own name.
 * Subtype 3 does not say its byte order, so it has three names, the likeliest first.
 */
export function namesOf(value: RawValue): string[] {
  if (value.type === BsonType.objectId) return [value.bytes.toString('hex')];
  const text = textOf(value);
  if (text !== undefined) return [nameOfText(text)];
  const subtype = uuidSubtypeOf(value);
  if (!subtype) return [`\0${equalityKey(value)}`];
  const bytes = value.bytes.subarray(5);
  if (subtype === UUID) return [uuidText(bytes)];
  const readings = BYTE_ORDERS.map((order) => reordered(bytes, order));
  return readings.sort((a, b) => likelihoodOf(b) - likelihoodOf(a)).map(uuidText);
}

export function nameOfText(text: string): string {
  return isObjectIdText(text) || isUuidText(text) ? text.toLowerCase() : text;
}

/** Each once, in whichever case an id among them is written. */
export function distinctCodes(codes: readonly string[]): string[] {
  return [...new Map(codes.map((code) => [nameOfText(code), code])).values()];
}

/** A UUID's 32 digits as its text. Anything else stays as it is. */
export function withHyphens(digits: string): string {
  return digits.replace(/^(\w{8})(\w{4})(\w{4})(\w{4})(\w{12})$/, '$1-$2-$3-$4-$5');
}

/** The value in each form that has no wrapping, its own first. */
export function formsOf(value: RawValue): RawValue[] {
  const forms = namesOf(value).flatMap(formsOfId);
  return [value, ...forms.filter((form) => !isSameValue(form, value))];
}

/** The forms of the ObjectId or UUID that has this name. Any other name has none. */
export function formsOfId(name: string): RawValue[] {
  const isUuid = isUuidText(name);
  if (!isUuid && !isObjectIdText(name)) return [];
  const bytes = Buffer.from(name.replaceAll('-', ''), 'hex');
  const texts = [...new Set([name, name.toUpperCase()])].map(stringValue);
  if (!isUuid) return [{ type: BsonType.objectId, bytes }, ...texts];
  const legacy = BYTE_ORDERS.map((order) => binaryValue(reordered(bytes, order), LEGACY_UUID));
  return [binaryValue(bytes, UUID), ...texts, ...legacy];
}

export interface Wrapped {
  /** The DBRef's collection, or the text before the `$`. */
  label: string;
  id: RawValue;
}

/** What a DBRef or `Class$id` text points to. */
export function unwrapped(value: RawValue): Wrapped | undefined {
  if (value.type === BsonType.document) {
    const id = getField(value.bytes, '$id');
    return id && { label: textOf(getField(value.bytes, '$ref')) ?? '', id };
  }
  const [, label, id] = /^([\w.]+)\$([^$\s]+)$/.exec(textOf(value) ?? '') ?? [];
  return label && id ? { label, id: stringValue(id) } : undefined;
}

/** The class of `Class$id` text. */
export function classOf(value: RawValue): string | undefined {
  return value.type === BsonType.string ? unwrapped(value)?.label : undefined;
}

/** The same DBRef or `Class$id` text around another id. */
export function rewrapped(value: RawValue, id: RawValue): RawValue {
  return value.type === BsonType.document
    ? documentValue(setField(value.bytes, '$id', id))
    : stringValue(`${unwrapped(value)!.label}$${textOf(id)}`);
}

/** The classes by which `Class$id` text usually names a collection, such as `Team` for `teams`. */
export function classesOf(collection: string): string[] {
  const capitalised = collection.replace(/(?:^|[_-])([a-z])/g, (_, letter: string) =>
    letter.toUpperCase(),
  );
  return [...new Set([collection, capitalised.replace(/ies$/, 'y').replace(/(?<!s)s$/, '')])];
}

/** The ObjectId or UUID `name` in the form in which `found` holds `foundName`, if it has that form. */
export function idInFormOf(found: RawValue, foundName: string, name: string): RawValue | undefined {
  const isFound = (form: RawValue): boolean => isSameValue(form, found);
  const text = textOf(found);
  if (text !== undefined) return stringValue(text === foundName ? name : name.toUpperCase());
  if (isUuidText(foundName) !== isUuidText(name)) return undefined;
  const binaryFormsOf = (one: string): RawValue[] =>
    formsOfId(one).filter(({ type }) => type !== BsonType.string);
  return binaryFormsOf(name)[binaryFormsOf(foundName).findIndex(isFound)];
}

/** In that type if it fits, and otherwise as a long. */
export function numberAs(type: number, number: bigint): RawValue {
  const bytes = Buffer.alloc(8);
  if (type === BsonType.double && Number.isSafeInteger(Number(number))) {
    bytes.writeDoubleLE(Number(number));
    return { type, bytes };
  }
  bytes.writeBigInt64LE(BigInt.asIntN(64, number));
  const isSmall = type === BsonType.int32 && number === BigInt.asIntN(32, number);
  return isSmall ? { type, bytes: bytes.subarray(0, 4) } : { type: BsonType.int64, bytes };
}

function uuidSubtypeOf({ type, bytes }: RawValue): number | undefined {
  if (type !== BsonType.binary || int32At(bytes, 0) !== 16) return undefined;
  return bytes[4] === UUID || bytes[4] === LEGACY_UUID ? bytes[4] : undefined;
}

/** Read in the right order, a UUID has a valid variant and version, and most often version 4. */
function likelihoodOf(uuid: Buffer): number {
  const version = uuid[6]! >> 4;
  if (uuid[8]! >> 6 !== 0b10 || version < 1 || version > 8) return 0;
  return version === 4 ? 2 : 1;
}

export function reordered(bytes: Buffer, order: readonly number[]): Buffer {
  return Buffer.from(order.map((at) => bytes[at]!));
}

function uuidText(bytes: Buffer): string {
  return withHyphens(bytes.toString('hex'));
}

function binaryValue(bytes: Buffer, subtype: number): RawValue {
  return { type: BsonType.binary, bytes: Buffer.concat([Buffer.of(16, 0, 0, 0, subtype), bytes]) };
}
