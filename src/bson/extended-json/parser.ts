// Extended JSON to BSON, bytes to bytes, so that key order, repeated keys and every digit survive.
// An object is written out as a document and then replaced if it turns out to be a wrapper. The
// commonest wrappers, spelt as exporters spell them, skip that detour.
import { isUtf8 } from 'node:buffer';
import { MAX_DUMPED_BYTES, MAX_NESTING, tooDeep, tooLarge, validateDocument } from '../validate.js';
import { BsonType, type RawValue } from '../walker.js';
import { readBase64 } from './base64.js';
import * as canonical from './canonical.js';
import { Char } from './canonical.js';
import { signAndExponent } from './decimal.js';
import { POWERS_OF_TEN } from './digits.js';
import { Output } from './output.js';
import { hexByteAt, type Scanner } from './scanner.js';
import { doubleBytes, int64, InvalidWrapper, OLD_BINARY_SUBTYPE, unwrap } from './wrappers.js';

/** A wrapper is up to three objects deep, and base64 is longer than what it stands for. */
const MAX_OBJECT_DEPTH = MAX_NESTING + 3;
const MAX_UNFINISHED_BYTES = 2 * MAX_DUMPED_BYTES;
/** More than any element takes in BSON beyond what it takes as text. */
const ELEMENT_BYTES = 64;
const NUMBER = /^(-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?|NaN|[-+]?Infinity)$/;
const NO_MATCH = 0;
/** A bare number's type is read from how it is written: `1.0` and `-0` are doubles. */
const AS_WRITTEN = -1;

export interface ParseOptions {
  /** The text is a definition, in which `{$regex, $options}` is an operator and not a value. */
  holdsQueries?: boolean;
}

export class ExtendedJsonParser {
  readonly output = new Output();
  private documentStart = 0;
  private mayBeTooDeep = false;

  constructor(
    private readonly text: Scanner,
    private readonly options: ParseOptions = {},
  ) {}

  /** Appends the next document of the text to the output, well-formed and within the limits. */
  document(): void {
    const { text, output } = this;
    if (!text.take(Char.openBrace)) throw text.error('expected a document, which starts with {');
    const textStart = text.at;
    this.documentStart = output.length;
    this.mayBeTooDeep = false;
    this.container(false, 1);
    if (output.length - this.documentStart > MAX_DUMPED_BYTES) throw this.pastLimit(tooLarge());
    if (this.mayBeTooDeep) this.checkNesting();
    if (output.wasAscii()) return;
    if (!isUtf8(text.bytes.subarray(textStart, text.at))) throw text.invalid('it is not UTF-8');
  }

  /** Only the finished document shows which of its deepest objects were wrappers. */
  private checkNesting(): void {
    try {
      validateDocument(this.output.bytes.subarray(this.documentStart, this.output.length));
    } catch (error) {
      throw this.pastLimit(error as Error);
    }
  }

  /** Reads from after the opening brace or bracket. */
  private container(isArray: boolean, depth: number): void {
    if (depth > MAX_OBJECT_DEPTH) throw this.pastLimit(tooDeep());
    if (depth > MAX_NESTING) this.mayBeTooDeep = true;
    const { text, output } = this;
    const close = isArray ? Char.closeBracket : Char.closeBrace;
    const start = output.length;
    output.reserve(ELEMENT_BYTES);
    output.length += 4;
    if (!text.take(close)) {
      let index = 0;
      do this.element(isArray ? index++ : -1, depth);
      while (text.take(Char.comma));
      if (!text.take(close)) throw text.error(`expected , or ${String.fromCharCode(close)}`);
    }
    output.reserve(ELEMENT_BYTES);
    output.byte(0);
    output.view.setInt32(start, output.length - start, true);
  }

  private element(arrayIndex: number, depth: number): void {
    const { text, output } = this;
    if (output.length - this.documentStart > MAX_UNFINISHED_BYTES) throw this.pastLimit(tooLarge());
    // A string can run to the end of the text.
    output.reserve(text.end - text.at + ELEMENT_BYTES);
    const typeAt = output.length++;
    if (arrayIndex < 0) this.key();
    else if (arrayIndex < 10) output.byte(Char.zero + arrayIndex);
    else output.ascii(String(arrayIndex));
    output.byte(0);
    const type = this.value(depth);
    output.bytes[typeAt] = type;
  }

  private key(): void {
    const { text, output } = this;
    if (!text.take(Char.quote)) throw text.error('expected a field name in double quotes');
    const start = output.length;
    if (text.copyString(output) && output.bytes.subarray(start, output.length).includes(0)) {
      throw text.error('a field name holds a zero byte');
    }
    if (!text.take(Char.colon)) throw text.error('expected : after a field name');
  }

  /** Writes the next value, and gives its type. */
  private value(depth: number): number {
    const { text, output } = this;
    switch (text.peek()) {
      case Char.quote: {
        const start = output.length;
        text.at++;
        output.length += 4;
        text.copyString(output);
        output.byte(0);
        output.view.setInt32(start, output.length - start - 4, true);
        return BsonType.string;
      }
      case Char.openBrace:
        return this.commonWrapper() || this.object(depth + 1);
      case Char.openBracket:
        text.at++;
        this.container(true, depth + 1);
        return BsonType.array;
      default:
        return this.bareValue();
    }
  }

  private object(depth: number): number {
    const { text, output } = this;
    const start = output.length;
    text.at++;
    this.container(false, depth);
    if (output.length === start + 5 || output.bytes[start + 5] !== Char.dollar) {
      return BsonType.document;
    }
    try {
      const document = output.bytes.subarray(start, output.length);
      const value = unwrap(document, this.options.holdsQueries ?? false);
      if (!value) return BsonType.document;
      output.length = start;
      return this.raw(value);
    } catch (error) {
      if (!(error instanceof InvalidWrapper)) throw error;
      throw text.invalid(`a ${error.message} value is not valid`);
    }
  }

  private commonWrapper(): number {
    const { text, output } = this;
    const { at } = text;
    if (text.bytes[at + 2] !== Char.dollar) return NO_MATCH;
    const { length } = output;
    const type = this.commonWrapperContent();
    const isNested = type === BsonType.date || type === BsonType.binary;
    const close = isNested ? canonical.CLOSE_NESTED : canonical.CLOSE;
    if (type !== NO_MATCH && text.takeLiteral(close)) return type;
    text.at = at;
    output.length = length;
    return NO_MATCH;
  }

  private commonWrapperContent(): number {
    const { text } = this;
    if (text.takeLiteral(canonical.OPEN_OBJECT_ID)) return this.objectId();
    if (text.takeLiteral(canonical.OPEN_INT32)) return this.plainNumber(BsonType.int32);
    if (text.takeLiteral(canonical.OPEN_DATE)) return this.plainNumber(BsonType.date);
    if (text.takeLiteral(canonical.OPEN_INT64)) return this.plainNumber(BsonType.int64);
    if (text.takeLiteral(canonical.OPEN_DECIMAL)) return this.plainNumber(BsonType.decimal128);
    if (text.takeLiteral(canonical.OPEN_DOUBLE)) return this.finiteDouble();
    if (text.takeLiteral(canonical.OPEN_BINARY)) return this.binary();
    return NO_MATCH;
  }

  private objectId(): number {
    const { text, output } = this;
    const { bytes, at } = text;
    const { bytes: target, length } = output;
    for (let index = 0; index < 12; index++) {
      const byte = hexByteAt(bytes, at + index * 2);
      if (byte < 0) return NO_MATCH;
      target[length + index] = byte;
    }
    text.at += 24;
    output.length += 12;
    return BsonType.objectId;
  }

  private binary(): number {
    const { text, output } = this;
    const start = output.length;
    output.length += 5;
    text.at = readBase64(text.bytes, text.at, output);
    if (!text.takeLiteral(canonical.BINARY_SUBTYPE)) return NO_MATCH;
    const subtype = hexByteAt(text.bytes, text.at);
    if (subtype < 0 || subtype === OLD_BINARY_SUBTYPE) return NO_MATCH;
    text.at += 2;
    output.view.setInt32(start, output.length - start - 5, true);
    output.bytes[start + 4] = subtype;
    return BsonType.binary;
  }

  /** Writes a number of up to 15 digits and no exponent, if it is of the wanted type. */
  private plainNumber(wanted: number): number {
    const { text, output } = this;
    const negative = text.takeMinus();
    const units = text.takeUnits();
    if (Number.isNaN(units)) return NO_MATCH;
    const { places } = text;
    if (wanted === BsonType.decimal128) {
      output.int64(units);
      output.int32(0);
      output.int32(signAndExponent(negative, places));
      return wanted;
    }
    const value = negative ? -units : units;
    const isWhole = places === 0 && !(negative && units === 0);
    if (wanted === BsonType.double || (wanted === AS_WRITTEN && !isWhole)) {
      // Both numbers are exact, so the one division rounds as a full parser would.
      output.double(value / POWERS_OF_TEN[places]!);
      return BsonType.double;
    }
    const fitsInt32 = value === (value | 0);
    const type = wanted !== AS_WRITTEN ? wanted : fitsInt32 ? BsonType.int32 : BsonType.int64;
    if (!isWhole || (type === BsonType.int32 && !fitsInt32)) return NO_MATCH;
    if (type === BsonType.int32) output.int32(value);
    else output.int64(value);
    return type;
  }

  private finiteDouble(): number {
    const { text } = this;
    const start = text.at;
    if (this.plainNumber(BsonType.double)) return BsonType.double;
    text.at = start;
    const word = text.takeWord();
    const value = Number(word);
    if (!Number.isFinite(value) || !NUMBER.test(word)) return NO_MATCH;
    this.output.double(value);
    return BsonType.double;
  }

  private bareValue(): number {
    const { text, output } = this;
    const start = text.at;
    const type = this.plainNumber(AS_WRITTEN);
    if (type !== NO_MATCH) return type;
    text.at = start;
    if (text.takeLiteral(canonical.NULL)) return BsonType.null;
    const isTrue = text.takeLiteral(canonical.TRUE);
    if (isTrue || text.takeLiteral(canonical.FALSE)) {
      output.byte(Number(isTrue));
      return BsonType.boolean;
    }
    return this.otherNumber(text.takeWord());
  }

  private otherNumber(word: string): number {
    const { text } = this;
    if (!NUMBER.test(word)) {
      const isCall = text.bytes[text.at] === 0x28;
      throw text.error(
        isCall ? 'shell syntax, such as ObjectId(…), is not JSON' : 'expected a value',
      );
    }
    const long = int64(word);
    if (long) return this.raw({ type: BsonType.int64, bytes: long });
    const double = doubleBytes(word);
    if (!double) throw text.error('a number is too large for a double');
    return this.raw({ type: BsonType.double, bytes: double });
  }

  private raw({ type, bytes }: RawValue): number {
    this.output.length += bytes.copy(this.output.bytes, this.output.length);
    return type;
  }

  private pastLimit(limit: Error): Error {
    return this.text.invalid(limit.message, limit);
  }
}
