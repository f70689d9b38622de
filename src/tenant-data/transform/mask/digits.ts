// The rule `digits`: a keyed permutation of the digits of each length, so no two values become one.
// It is a Feistel network. Its rounds hash a `secret` that comes from the rule's HMAC: no round's
// hash is ever shown, so the outer hash of an HMAC would only double the cost.
import { hash } from 'node:crypto';
import { BSON } from 'mongodb';
import { numberOf } from '../../../bson/identity.js';
import { BsonType, type RawValue } from '../../../bson/walker.js';
import { numberAs } from '../../ids/forms.js';
import { numberIn } from './key.js';

const ROUNDS = 8;
/** Half of them fit one number of a seed. Longer runs are permuted in pieces. */
const MOST_DIGITS = 24;
const MOST_LETTERS_OF_A_CODE = 4;
/** As in GB29NWBK6016, 12b or "ext. 4". Other letters may be a name, and other digits would stay. */
const CODE_LETTERS = /^(?:[A-Z]{1,4}|[a-z]|[Ee]xt|[Tt]el|[Ff]ax|[Nn][or])$/;
const TYPE_LIMITS = [2n ** 31n, 2n ** 53n, 2n ** 63n];

/** All but the digits stay, so text with a word in it is no case for this rule. */
export function isMostlyDigits(text: string): boolean {
  const digits = text.match(/\d/g)?.length ?? 0;
  const runs = text.match(/(?:(?!\d)[\p{L}\p{N}])+/gu) ?? [];
  const mostLetters = digits > 0 ? Math.max(digits, MOST_LETTERS_OF_A_CODE) : 0;
  return runs.join('').length <= mostLetters && runs.every((run) => CODE_LETTERS.test(run));
}

export function permutedText(secret: string, text: string): string {
  const digits = text.replace(/\D/g, '');
  let permuted = '';
  for (let at = 0; at < digits.length; at += MOST_DIGITS)
    permuted += feistel(secret, digits.slice(at, at + MOST_DIGITS), permuted.slice(-MOST_DIGITS));
  let next = 0;
  return text.replace(/\d/g, () => permuted[next++]!);
}

/** A number keeps its type, sign and count of digits. Equal numbers of two types stay equal. */
export function permutedNumber(secret: string, value: RawValue): RawValue | undefined {
  const { type, bytes } = value;
  const number = numberOf(value);
  if (number === undefined) return undefined;
  const isDecimal = type === BsonType.decimal128;
  const text = isDecimal ? new BSON.Decimal128(bytes).toString() : String(number);
  const [, mantissa, exponent = ''] = /^(-?[\d.]+)(e.*)?$/i.exec(text) ?? [];
  if (!mantissa) return value;

  // Going on until the form fits again is a permutation of the numbers of that form.
  const form = formOf(mantissa);
  let permuted = permutedText(secret, mantissa);
  while (formOf(permuted) !== form) permuted = permutedText(secret, permuted);
  if (isDecimal)
    return { type, bytes: Buffer.from(BSON.Decimal128.fromString(permuted + exponent).bytes) };
  if (type !== BsonType.double) return numberAs(type, BigInt(permuted));
  const double = Buffer.alloc(8);
  double.writeDoubleLE(Number(permuted + exponent));
  return { type, bytes: double };
}

/** What must stay for a number to be written with the same digits, and to fit its type. */
function formOf(number: string): string {
  const hasLeadingZero = /^-?0/.test(number);
  if (number.includes('.')) return `${hasLeadingZero} ${number.endsWith('0')}`;
  const whole = BigInt(number);
  return `${hasLeadingZero} ${TYPE_LIMITS.findIndex((limit) => whole < limit && whole >= -limit)}`;
}

function feistel(secret: string, digits: string, tweak: string): string {
  const cut = digits.length >> 1;
  const sizes = [10 ** cut, 10 ** (digits.length - cut)] as const;
  const halves: [number, number] = [Number(digits.slice(0, cut)), Number(digits.slice(cut))];
  for (let round = 0; round < ROUNDS; round++) {
    const [changing, other] = round % 2 === 0 ? ([0, 1] as const) : ([1, 0] as const);
    const seed = hash(
      'sha256',
      `${secret} ${digits.length} ${round} ${halves[other]} ${tweak}`,
      'binary',
    );
    halves[changing] = (halves[changing] + numberIn(seed)) % sizes[changing];
  }
  // Adding the size gives the leading zeros, behind a 1.
  return halves.map((half, index) => String(half + sizes[index]!).slice(1)).join('');
}
