// Documents built byte by byte, with no BSON library and none of our own code, so that they can
// hold what libraries cannot write: repeated keys, invalid UTF-8, NaN payloads, odd array keys.
import fc from 'fast-check';

export type Value = { type: number; bytes: Buffer };
export type Element = [key: string | Buffer, value: Value];

export function int32(value: number) {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32LE(value);
  return bytes;
}

export function int64(value: bigint) {
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64LE(value);
  return bytes;
}

export function double(value: number) {
  const bytes = Buffer.alloc(8);
  bytes.writeDoubleLE(value);
  return bytes;
}

export const cString = (text: string | Buffer) => Buffer.concat([Buffer.from(text), Buffer.of(0)]);
export const bsonString = (text: string | Buffer) =>
  Buffer.concat([int32(cString(text).length), cString(text)]);
export const value = (type: number, ...parts: Buffer[]): Value => ({
  type,
  bytes: Buffer.concat(parts),
});

export function documentOf(elements: Element[]) {
  const body = Buffer.concat(
    elements.flatMap(([key, { type, bytes }]) => [Buffer.of(type), cString(key), bytes]),
  );
  return Buffer.concat([int32(body.length + 5), body, Buffer.of(0)]);
}

/** A document that is `depth` levels deep, itself included. */
export function nestedDocument(depth: number, innermost: Element[] = []) {
  let document = documentOf(innermost);
  for (let level = 1; level < depth; level++) document = documentOf([['a', value(3, document)]]);
  return document;
}

const bytes = (minLength: number, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength }).map((array) => Buffer.from(array));

const text = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary' }),
  fc.string({ unit: fc.constantFrom(...'"\\/\n\r\t\0\x1f\x7f a{}[],:é€😀\u2028\ufeff\ufffd') }),
);
const textWithoutNul = text.map((string) => string.replaceAll('\0', ''));

const AWKWARD_KEYS = ['', '0', '1', '2', '10', 'a', 'a.b', '__proto__', '_bsontype', 'toJSON'];
const OPERATOR_KEYS = ['$', '$ref', '$id', '$db', '$schema', '$type', '$options', '$gt'];
const WRAPPER_KEYS = (
  '$oid $date $regex $binary $uuid $code $scope $symbol $numberInt $numberLong $numberDouble ' +
  '$numberDecimal $timestamp $regularExpression $dbPointer $minKey $maxKey $undefined'
).split(' ');

const longs = fc.oneof(
  fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
  fc.bigInt(-(2n ** 54n), 2n ** 54n),
  fc.bigInt(-(2n ** 33n), 2n ** 42n),
  fc.constantFrom(0n, 5n, 10n ** 8n, 10n ** 15n - 1n, 2n ** 53n - 1n, 2n ** 53n + 1n),
);

const decimals = fc
  .tuple(
    fc.boolean(),
    fc.oneof(fc.integer({ min: -8, max: 1 }), fc.integer({ min: -6176, max: 6111 })),
    fc.oneof(fc.bigInt(0n, 1000n), fc.bigInt(0n, 2n ** 50n), fc.bigInt(0n, 10n ** 34n - 1n)),
  )
  .map(([negative, exponent, digits]) => {
    const bits = (BigInt(negative) << 127n) | (BigInt(exponent + 6176) << 113n) | digits;
    return Buffer.from(bits.toString(16).padStart(32, '0'), 'hex').reverse();
  });

const binaryOf = (subtype: number, data: Buffer) =>
  value(0x05, int32(data.length), Buffer.of(subtype), data);

const ordinaryScalars: fc.Arbitrary<Value>[] = [
  fc.double({ noNaN: true }).map((number) => value(0x01, double(number))),
  fc.integer().map((number) => value(0x01, double(number / 100))),
  fc.constant(value(0x01, Buffer.from('000000000000f87f', 'hex'))),
  fc.tuple(fc.constantFrom(2, 2, 2, 0x0d, 0x0e), text).map(([t, s]) => value(t, bsonString(s))),
  fc.tuple(fc.constantFrom(0, 1, 3, 4, 5, 0x80, 0xff), bytes(0, 70)).map((a) => binaryOf(...a)),
  bytes(0, 9).map((data) => binaryOf(2, Buffer.concat([int32(data.length), data]))),
  fc.constantFrom(0x06, 0x0a, 0x7f, 0xff).map((type) => value(type)),
  bytes(12).map((id) => value(0x07, id)),
  fc.constantFrom(0, 1).map((flag) => value(0x08, Buffer.of(flag))),
  fc.tuple(fc.constantFrom(0x09, 0x12), longs).map(([type, long]) => value(type, int64(long))),
  fc
    .tuple(textWithoutNul, fc.subarray([...'ilmsux']))
    .map(([pattern, flags]) => value(0x0b, cString(pattern), cString(flags.join('')))),
  fc.tuple(text, bytes(12)).map(([name, id]) => value(0x0c, bsonString(name), id)),
  fc.integer().map((number) => value(0x10, int32(number))),
  bytes(8).map((time) => value(0x11, time)),
  decimals.map((decimal) => value(0x13, decimal)),
];

const scalarsBeyondText: fc.Arbitrary<Value>[] = [
  bytes(1, 6).map((raw) => value(0x02, bsonString(raw))),
  bytes(6).map((payload) => value(0x01, payload, Buffer.of(0xf8, 0xff))),
  bytes(16).map((decimal) => value(0x13, decimal)),
  bytes(0, 6).map((data) => binaryOf(2, data)),
  fc.constant(value(0x0b, cString('a'), cString('xi'))),
];

export interface DocumentOptions {
  /** Leave out what Extended JSON cannot carry exactly. */
  textSafe?: boolean;
}

function arbitraries({ textSafe = false }: DocumentOptions) {
  const key = fc.oneof(
    { weight: 6, arbitrary: fc.constantFrom(...AWKWARD_KEYS, ...OPERATOR_KEYS) },
    { weight: 6, arbitrary: textWithoutNul.filter((name) => !WRAPPER_KEYS.includes(name)) },
    { weight: textSafe ? 0 : 1, arbitrary: fc.constantFrom(...WRAPPER_KEYS, Buffer.of(0xc3)) },
  );
  const scalar = fc.oneof(
    ...ordinaryScalars,
    ...(textSafe ? [] : [fc.oneof(...scalarsBeyondText)]),
  );
  const documentAt = (depth: number): fc.Arbitrary<Buffer> =>
    fc.array(fc.tuple(key, valueAt(depth)), { maxLength: 6 }).map(documentOf);
  const valueAt = (depth: number): fc.Arbitrary<Value> => {
    if (depth === 0) return scalar;
    const inner = documentAt(depth - 1);
    const items = fc.array(valueAt(depth - 1), { maxLength: depth === 1 ? 12 : 3, size: 'max' });
    const container = fc.oneof(
      { weight: 4, arbitrary: inner.map((document) => value(0x03, document)) },
      {
        weight: 4,
        arbitrary: items.map((all) => value(0x04, documentOf(all.map((v, i) => [`${i}`, v])))),
      },
      {
        weight: 1,
        arbitrary: fc.tuple(text.map(bsonString), inner).map(([code, scope]) => {
          return value(0x0f, int32(4 + code.length + scope.length), code, scope);
        }),
      },
      { weight: textSafe ? 0 : 1, arbitrary: inner.map((document) => value(0x04, document)) },
    );
    return fc.oneof({ weight: 3, arbitrary: scalar }, { weight: 1, arbitrary: container });
  };
  return { documentAt, valueAt };
}

/** Well-formed documents of every BSON type, with awkward keys, nested up to four levels. */
export const bsonDocuments = (options: DocumentOptions = {}) => arbitraries(options).documentAt(3);

/** One value of any type, as it stands in such a document. */
export const bsonValues = (options: DocumentOptions = {}) => arbitraries(options).valueAt(2);

/** A way to damage bytes: some are overwritten, and the end may be cut off. */
export const damages = fc
  .tuple(
    fc.array(fc.tuple(fc.nat(), fc.integer({ min: 1, max: 255 })), { minLength: 1, maxLength: 3 }),
    fc.option(fc.nat(), { freq: 2 }),
  )
  .map(([flips, cutAt]) => (original: Buffer) => {
    const damaged = Buffer.from(original);
    if (cutAt !== null && cutAt % 2 === 0) return damaged.subarray(0, (cutAt / 2) % damaged.length);
    for (const [at, mask] of flips) damaged[at % damaged.length] ^= mask;
    return damaged;
  });

/** The bytes as a stream of chunks of one size. */
export async function* inChunks(whole: Buffer, size: number) {
  for (let at = 0; at < whole.length; at += size) yield Buffer.from(whole.subarray(at, at + size));
}
