// Extended JSON writes a typed value as an object with reserved keys: a wrapper. The parser reads
// every object as a document, and asks here whether that document stands for something else.
import { fieldsOf, textOf } from '../edit.js';
import { BsonType, type RawValue } from '../walker.js';
import { decimalBytes } from './decimal.js';

export const OLD_BINARY_SUBTYPE = 2;
/** The one NaN that the text "NaN" stands for. */
export const CANONICAL_NAN: Buffer = Buffer.of(0, 0, 0, 0, 0, 0, 0xf8, 0x7f);

const NOTHING = Buffer.alloc(0);
const NUL = Buffer.of(0);
const INTEGER = /^[-+]?\d{1,19}$/;
const DOUBLE = /^[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?$/i;
const ISO_DATE =
  /^((?:\d{4}|[-+]\d{6})-\d\d-(\d\d))[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[-+]\d\d(?::?\d\d)?)$/;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** Takes the wrapper's values in the order of their keys. `undefined` means that they are wrong. */
type Unwrap = (first: RawValue, second: RawValue) => RawValue | undefined;

/** By their keys, sorted. */
const WRAPPERS = new Map<string, Unwrap>([
  ['$oid', (id) => typed(BsonType.objectId, objectId(textOf(id)))],
  ['$numberInt', (digits) => typed(BsonType.int32, int32(textOf(digits)))],
  ['$numberLong', (digits) => typed(BsonType.int64, int64(textOf(digits) ?? integerOf(digits)))],
  ['$numberDouble', (digits) => typed(BsonType.double, doubleBytes(textOf(digits) ?? ''))],
  ['$numberDecimal', (digits) => typed(BsonType.decimal128, decimalBytes(textOf(digits) ?? ''))],
  ['$date', (date) => typed(BsonType.date, int64(integerOf(date) ?? millisOf(textOf(date))))],
  ['$binary', inner('base64 subType', binary)],
  ['$binary $type', binary],
  ['$uuid', uuid],
  ['$regularExpression', inner('options pattern', regex)],
  ['$options $regex', regex],
  ['$timestamp', inner('i t', timestamp)],
  ['$dbPointer', inner('$id $ref', dbPointer)],
  ['$symbol', (text) => typed(BsonType.symbol, bytesIf(text, BsonType.string))],
  ['$code', (text) => typed(BsonType.code, bytesIf(text, BsonType.string))],
  ['$code $scope', codeWithScope],
  ['$minKey', (one) => (integerOf(one) === '1' ? typed(BsonType.minKey, NOTHING) : undefined)],
  ['$maxKey', (one) => (integerOf(one) === '1' ? typed(BsonType.maxKey, NOTHING) : undefined)],
  ['$undefined', (flag) => typed(BsonType.undefined, bytesIf(flag, BsonType.boolean) && NOTHING)],
]);

/** Keys that make some reader take an object for a wrapper. Two are harmless on their own. */
export const RESERVED_KEYS: ReadonlySet<string> = new Set(
  [...WRAPPERS.keys()]
    .flatMap((keys) => keys.split(' '))
    .filter((key) => key !== '$type' && key !== '$options'),
);

/** A wrapper whose value is not of its type. The message is the wrapper's keys. */
export class InvalidWrapper extends Error {
  override name = 'InvalidWrapper';
}

/**
 * The value that a parsed object stands for, or `undefined` if it is an ordinary document.
 * `{$regex, $options}` is both the legacy form of a value and a query operator, so the caller
 * says whether the text can hold queries.
 */
export function unwrap(document: Buffer, holdsQueries: boolean): RawValue | undefined {
  const { keys, first, second } = shapeOf(document);
  const convert = WRAPPERS.get(keys);
  if (!convert || (keys === '$options $regex' && holdsQueries)) return undefined;
  const value = convert(first, second);
  if (!value && keys !== '$options $regex') throw new InvalidWrapper(keys);
  return value;
}

export function doubleBytes(text: string): Buffer | undefined {
  if (text === 'NaN') return CANONICAL_NAN;
  const value = Number(text);
  if (!(Number.isFinite(value) ? DOUBLE : /^[-+]?Infinity$/).test(text)) return undefined;
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeDoubleLE(value);
  return bytes;
}

export function int64(digits: string | undefined): Buffer | undefined {
  if (digits === undefined || !INTEGER.test(digits)) return undefined;
  const value = BigInt(digits);
  if (BigInt.asIntN(64, value) !== value) return undefined;
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeBigInt64LE(value);
  return bytes;
}

function shapeOf(document: Buffer): { keys: string; first: RawValue; second: RawValue } {
  const fields = fieldsOf(document).sort(([a], [b]) => (a < b ? -1 : 1));
  const missing = { type: BsonType.null, bytes: NOTHING };
  return {
    keys: fields.some(([key]) => key.includes(' ')) ? '' : fields.map(([key]) => key).join(' '),
    first: fields[0]?.[1] ?? missing,
    second: fields[1]?.[1] ?? missing,
  };
}

/** For wrappers whose one value is an object of two fields. */
function inner(expectedKeys: string, convert: Unwrap): Unwrap {
  return (object) => {
    if (object.type !== BsonType.document) return undefined;
    const { keys, first, second } = shapeOf(object.bytes);
    return keys === expectedKeys ? convert(first, second) : undefined;
  };
}

function typed(type: number, ...parts: (Buffer | undefined)[]): RawValue | undefined {
  if (!parts.every((part) => part !== undefined)) return undefined;
  return { type, bytes: parts.length === 1 ? parts[0]! : Buffer.concat(parts) };
}

function bytesIf(value: RawValue, type: number): Buffer | undefined {
  return value.type === type ? value.bytes : undefined;
}

function integerOf({ type, bytes }: RawValue): string | undefined {
  if (type === BsonType.int32) return String(bytes.readInt32LE());
  if (type === BsonType.int64) return String(bytes.readBigInt64LE());
  return type === BsonType.double ? String(bytes.readDoubleLE()) : undefined;
}

function int32(digits: string | number | undefined, lowest = -(2 ** 31)): Buffer | undefined {
  const value = Number(digits);
  if (!INTEGER.test(String(digits)) || value < lowest || value >= lowest + 2 ** 32)
    return undefined;
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeInt32LE(value | 0);
  return bytes;
}

function objectId(hex = ''): Buffer | undefined {
  return /^[\da-f]{24}$/i.test(hex) ? Buffer.from(hex, 'hex') : undefined;
}

/** A time with no offset is refused, since its zone would be a guess. */
function millisOf(text = ''): string | undefined {
  const [, date, day, time, zone] = ISO_DATE.exec(text) ?? [];
  if (!date || !zone) return undefined;
  // Date.parse rolls 30 February over into March.
  if (Number(day) > 28 && new Date(`${date}T00:00Z`).getUTCDate() !== Number(day)) return undefined;
  const offset = zone === 'Z' ? zone : `${zone.slice(0, 3)}:${zone.slice(3).slice(-2) || '00'}`;
  return String(Date.parse(`${date}T${time}${offset}`));
}

function binary(base64: RawValue, subtypeHex: RawValue): RawValue | undefined {
  const text = textOf(base64);
  const hex = textOf(subtypeHex) ?? '';
  if (text === undefined || !/^[\da-f]{1,2}$/i.test(hex)) return undefined;
  const data = Buffer.from(text, 'base64');
  // Buffer.from passes over what is not base64.
  if (data.toString('base64') !== text) return undefined;
  const subtype = parseInt(hex, 16);
  const innerLength = subtype === OLD_BINARY_SUBTYPE ? int32(data.length)! : NOTHING;
  const length = int32(innerLength.length + data.length);
  return typed(BsonType.binary, length, Buffer.of(subtype), innerLength, data);
}

function uuid(value: RawValue): RawValue | undefined {
  const text = textOf(value) ?? '';
  if (!UUID.test(text)) return undefined;
  const data = Buffer.from(text.replaceAll('-', ''), 'hex');
  return typed(BsonType.binary, int32(data.length), Buffer.of(4), data);
}

function regex(options: RawValue, pattern: RawValue): RawValue | undefined {
  const cString = (value: RawValue): Buffer | undefined => {
    const text = bytesIf(value, BsonType.string)?.subarray(4, -1);
    return text?.includes(0) ? undefined : text;
  };
  return typed(BsonType.regex, cString(pattern), NUL, cString(options), NUL);
}

function timestamp(increment: RawValue, seconds: RawValue): RawValue | undefined {
  return typed(BsonType.timestamp, int32(integerOf(increment), 0), int32(integerOf(seconds), 0));
}

function dbPointer(id: RawValue, name: RawValue): RawValue | undefined {
  return typed(BsonType.dbPointer, bytesIf(name, BsonType.string), bytesIf(id, BsonType.objectId));
}

function codeWithScope(code: RawValue, scope: RawValue): RawValue | undefined {
  return typed(
    BsonType.codeWithScope,
    int32(4 + code.bytes.length + scope.bytes.length),
    bytesIf(code, BsonType.string),
    bytesIf(scope, BsonType.document),
  );
}
