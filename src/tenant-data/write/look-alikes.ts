// Only the server knows which texts a collation holds equal. These are the ones worth asking it about.
import { itemsOf, textOf } from '../../bson/edit.js';
import { equalityKey } from '../../bson/identity.js';
import { isContainer, type RawValue } from '../../bson/walker.js';

const { compare } = new Intl.Collator('en', { sensitivity: 'base' });
const LETTERS = [...'ABCDEFGHIJKLMNOPQRSTUVWXYZ'];
/** Each is the same base letter as no other. Han and ASCII never get here, which keeps it short. */
const bases = [...'0123456789', ...LETTERS.flatMap((a) => [a, ...LETTERS.map((b) => a + b)])];
const baseByLetter = new Map<string, string>();

/** Equal for values that differ only in case, accents, width, punctuation or leading zeros. */
export function looksOf(value: RawValue): string {
  if (isContainer(value.type)) return itemsOf(value.bytes).map(looksOf).join();
  const text = textOf(value);
  if (text === undefined) return equalityKey(value);
  return text
    .normalize('NFKD')
    .toUpperCase()
    .replace(/[^\p{L}\p{N}]/gu, '')
    .replace(/[^A-Z\d\p{Script=Han}]/gu, baseOf)
    .replace(/(?<!\d)0+/g, '');
}

/** Unicode does not take Ø apart into O and a stroke, nor Æ into two letters. A collation does. */
function baseOf(letter: string): string {
  if (!baseByLetter.has(letter)) {
    const base = bases.find((one) => compare(one, letter) === 0);
    if (!base) bases.push(letter);
    baseByLetter.set(letter, base ?? letter);
  }
  return baseByLetter.get(letter)!;
}
