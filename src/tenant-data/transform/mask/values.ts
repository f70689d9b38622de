// What each rule makes of one value. It depends on the tenant's key, the rule and the value alone,
// so a retry agrees, and equal values stay equal wherever they stand.
import { BSON } from 'mongodb';
import { documentValue, EMPTY_DOCUMENT, stringValue } from '../../../bson/edit.js';
import { BsonType, type RawValue } from '../../../bson/walker.js';
import { idInFormOf, isObjectIdText, isUuidText, namesOf, withHyphens } from '../../ids/forms.js';
import { foldAddress } from '../../plan/users.js';
import { DateShifter } from './dates.js';
import { isMostlyDigits, permutedNumber, permutedText } from './digits.js';
import { fill } from './filler.js';
import { bytesFrom, Hmac, type Seed } from './key.js';
import { nameFor, type Names } from './names.js';
import type { Rule } from './rules.js';

/** In one case, so that tokens stay apart under any collation, and fit a slug or a host name. */
const TOKEN_LETTERS = Buffer.from('abcdefghijkmnpqrstuvwxyz23456789');
const TOKEN_LENGTH = 20;
const LEAST_TOKEN_BYTES = 16;
const MOST_REMEMBERED = 5000;
const LONGEST_REMEMBERED = 100;
const NULL: RawValue = { type: BsonType.null, bytes: Buffer.alloc(0) };
const DECIMAL_ZERO = Buffer.from(BSON.Decimal128.fromString('0').bytes);
const ZEROED: number[] = [
  BsonType.double,
  BsonType.int32,
  BsonType.int64,
  BsonType.date,
  BsonType.boolean,
];

export type Changing = Exclude<Rule, 'keep' | 'drop'>;
type Keyed = Exclude<Changing, 'blank'>;

export interface ValueSettings {
  /** The tenant's own. */
  key: Buffer;
  domain: string;
  names: Names;
  /** What the user map makes of real addresses, by their folded form. */
  mapped: ReadonlyMap<string, string>;
}

export class ValueMasker {
  private readonly hmacs: Record<Exclude<Keyed, 'digits'>, Hmac>;
  private readonly dates: DateShifter;
  private readonly secrets: Record<'digits' | 'token', string>;
  /** For the rules whose values repeat, or cost several HMACs. */
  private readonly remembered = {
    email: new Map<string, string | undefined>(),
    name: new Map<string, string | undefined>(),
    digits: new Map<string, string | undefined>(),
  };

  constructor(private readonly settings: ValueSettings) {
    const kinds = ['email', 'name', 'token', 'text', 'date'] as const;
    const hmacs = kinds.map((kind) => [kind, new Hmac(settings.key, kind)]);
    this.hmacs = Object.fromEntries(hmacs) as typeof this.hmacs;
    this.dates = new DateShifter(this.hmacs.date);
    const secretOf = (kind: string): string =>
      btoa(new Hmac(settings.key, 'permutation').ofText(kind)).slice(0, 32);
    this.secrets = { digits: secretOf('digits'), token: secretOf('token') };
  }

  /** Nothing, if the rule cannot take such a value. */
  mask(rule: Changing, value: RawValue): RawValue | undefined {
    const { type, bytes } = value;
    if (rule === 'blank') return blanked(value);
    if (type === BsonType.string || type === BsonType.symbol) {
      if (rule === 'text') return { type, bytes: this.filled(bytes) };
      const text = this.maskText(rule, bytes.toString('utf8', 4, bytes.length - 1));
      return text === undefined ? undefined : { type, bytes: stringValue(text).bytes };
    }
    if (rule === 'date') return type === BsonType.date ? this.shifted(bytes) : undefined;
    if (rule === 'token' && type === BsonType.binary) return this.binaryToken(value);
    const takesNumbers = rule === 'digits' || rule === 'token';
    return takesNumbers ? permutedNumber(this.secrets[rule], value) : undefined;
  }

  /** The rule `text`, on the bytes between `start` and `end`. */
  fillInPlace(bytes: Buffer, start: number, end: number): void {
    fill(bytes, start, end, this.hmacs.text.of(bytes, start, end));
  }

  maskText(rule: Exclude<Keyed, 'text'>, text: string): string | undefined {
    if (text === '') return text;
    if (rule === 'token') return this.token(text);
    if (rule === 'date') return this.dates.shiftedText(text);
    const known = this.remembered[rule];
    const masked = known.get(text) ?? this.maskAnew(rule, text);
    // Values that repeat often turn up early, and to go on replacing entries costs more than it saves.
    if (known.size < MOST_REMEMBERED && text.length <= LONGEST_REMEMBERED) known.set(text, masked);
    return masked;
  }

  private maskAnew(rule: 'email' | 'name' | 'digits', text: string): string | undefined {
    const { domain, names, mapped } = this.settings;
    if (rule === 'name') return nameFor(text, this.hmacs.name.ofText(text), names);
    if (rule === 'digits')
      return isMostlyDigits(text) ? permutedText(this.secrets.digits, text) : undefined;
    const address = foldAddress(text);
    // A blank address is nobody's, and must not become one that several users share.
    if (address === '') return text;
    return mapped.get(address) ?? `${lettersOf(this.hmacs.email.ofText(address))}@${domain}`;
  }

  private filled(text: Buffer): Buffer {
    const bytes = Buffer.from(text);
    this.fillInPlace(bytes, 4, bytes.length - 1);
    return bytes;
  }

  private shifted(date: Buffer): RawValue | undefined {
    const ms = this.dates.shifted(Number(date.readBigInt64LE()));
    if (ms === undefined) return undefined;
    const bytes = Buffer.allocUnsafe(8);
    bytes.writeBigInt64LE(BigInt(ms));
    return { type: BsonType.date, bytes };
  }

  /** An id keeps its form, since applications parse it. */
  private token(text: string): string {
    const isUuid = isUuidText(text);
    if (!isUuid && !isObjectIdText(text)) return lettersOf(this.hmacs.token.ofText(text));
    const name = text.toLowerCase();
    const hex = Buffer.from(this.hmacs.token.ofText(name), 'latin1').toString('hex');
    const id = isUuid
      ? withHyphens(`${hex.slice(0, 12)}4${hex.slice(13, 16)}a${hex.slice(17, 32)}`)
      : hex.slice(0, 24);
    return text === name ? id : id.toUpperCase();
  }

  private binaryToken(value: RawValue): RawValue | undefined {
    const { bytes } = value;
    const [name = ''] = bytes.length === 5 + 16 ? namesOf(value) : [];
    if (isUuidText(name)) return idInFormOf(value, name, this.token(name));
    const seed = this.hmacs.token.of(bytes, 0, bytes.length);
    return binaryOf(bytesFrom(seed, Math.max(bytes.length - 5, LEAST_TOKEN_BYTES)), bytes[4]!);
  }
}

function lettersOf(seed: Seed): string {
  const codes: number[] = [];
  for (let at = 0; at < TOKEN_LENGTH; at++) codes.push(TOKEN_LETTERS[seed.charCodeAt(at) & 31]!);
  return String.fromCharCode(...codes);
}

function blanked({ type, bytes }: RawValue): RawValue {
  if (type === BsonType.string || type === BsonType.symbol) return { ...stringValue(''), type };
  if (type === BsonType.document) return documentValue(EMPTY_DOCUMENT);
  if (type === BsonType.binary) return binaryOf(Buffer.alloc(bytes.length - 5), bytes[4]!);
  if (type === BsonType.decimal128) return { type, bytes: DECIMAL_ZERO };
  return ZEROED.includes(type) ? { type, bytes: Buffer.alloc(bytes.length) } : NULL;
}

/** Subtypes 2, 6, 7 and 9 have a structure inside, which the new bytes lack. */
function binaryOf(data: Buffer, subtype: number): RawValue {
  const head = Buffer.of(0, 0, 0, 0, [2, 6, 7, 9].includes(subtype) ? 0 : subtype);
  head.writeInt32LE(data.length);
  return { type: BsonType.binary, bytes: Buffer.concat([head, data]) };
}
