// Ids and keys, and the forms in which applications store them. Nothing here comes from the product.
import { Binary, Double, Int32, Long, ObjectId } from 'mongodb';

/** For each kind: the forms of an `_id`, and the further forms of a reference to it. */
const FORMS = {
  objectId: [
    ['plain', 'text'],
    ['dbRef', 'pointer'],
  ],
  uuid: [
    ['plain', 'text', 'legacy', 'java', 'csharp'],
    ['dbRef', 'pointer'],
  ],
  generated: [['plain'], ['dbRef', 'pointer']],
  word: [['plain'], ['dbRef', 'pointer']],
  integer: [
    ['plain', 'long'],
    ['double', 'dbRef'],
  ],
};

export const idFormsOf = (kind) => FORMS[kind][0];
export const referenceFormsOf = (kind) => FORMS[kind].flat();

const reversed = (bytes, ...ranges) =>
  Buffer.concat(ranges.map(([from, to]) => Buffer.from(bytes.subarray(from, to)).reverse()));

/** Each order is its own inverse. */
function inByteOrder(bytes, form) {
  if (form === 'java') return reversed(bytes, [0, 8], [8, 16]);
  if (form !== 'csharp') return bytes;
  return Buffer.concat([reversed(bytes, [0, 4], [4, 6], [6, 8]), bytes.subarray(8)]);
}

const withHyphens = (hex) => hex.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');

/** `text` as it is stored. `collection` is the one that a DBRef or `Class$id` names. */
export function stored(kind, text, form, collection = '') {
  if (form === 'text') return text;
  if (form === 'pointer') return `${collection[0].toUpperCase()}${collection.slice(1)}$${text}`;
  if (form === 'dbRef') return { $ref: collection, $id: stored(kind, text, 'plain') };
  if (form === 'long') return Long.fromString(text);
  if (form === 'double') return new Double(Number(text));
  if (kind === 'integer') return new Int32(Number(text));
  if (kind === 'objectId') return new ObjectId(text);
  if (kind !== 'uuid') return text;
  const bytes = Buffer.from(text.replaceAll('-', ''), 'hex');
  return new Binary(inByteOrder(bytes, form), form === 'plain' ? 4 : 3);
}

/** Undoes `stored`, for the forms of an `_id`. */
export function textOf(value, form) {
  if (value._bsontype !== 'Binary') return value.toString();
  return withHyphens(inByteOrder(Buffer.from(value.buffer), form).toString('hex'));
}

/** `below(n)` gives a random number under n. A counter starts at 1 in every collection. */
export function drawId({ kind, style }, below, count) {
  const draw = (alphabet, length) =>
    Array.from({ length }, () => alphabet[below(alphabet.length)]).join('');
  const hex = (length) => draw('0123456789abcdef', length);
  if (kind === 'integer') return String(count + 1);
  if (kind === 'word') return ['ACM', 'globex', 'ini_tech', 'NEW'][count];
  if (kind === 'objectId') return hex(24);
  if (kind === 'uuid') return withHyphens(`${hex(12)}4${hex(3)}${draw('89ab', 1)}${hex(15)}`);
  const [digits, lower] = ['0123456789', 'abcdefghijklmnopqrstuvwxyz'];
  const styles = [
    () => draw(`${digits}${lower}${lower.toUpperCase()}_-`, 21),
    () => `exp_${draw(digits + lower, 14)}`,
    () => `01J${draw('0123456789ABCDEFGHJKMNPQRSTVWXYZ', 23)}`,
    () => draw(`${digits}${lower}${lower.toUpperCase()}`, 10),
  ];
  return styles[style]();
}
