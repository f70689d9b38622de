// BSON to canonical Extended JSON, bytes to bytes. The same pass notices whatever text would not
// give back exactly, so a line is either faithful or not written.
import { isUtf8 } from 'node:buffer';
import { MAX_NESTING, scopeStart, tooDeep } from '../validate.js';
import { BsonType, int32At, isContainer, Walker } from '../walker.js';
import * as canonical from './canonical.js';
import { Char } from './canonical.js';
import { decimalText } from './decimal.js';
import { needsEscape, Output, viewOf } from './output.js';
import { CANONICAL_NAN, OLD_BINARY_SUBTYPE, RESERVED_KEYS } from './wrappers.js';

/** A control character takes six bytes of text, and no wrapper takes more than this. */
const TEXT_PER_BYTE = 6;
const WRAPPER_BYTES = 128;

const ESCAPES = Array.from({ length: 256 }, (_, byte) =>
  byte < Char.space || byte === Char.quote || byte === Char.backslash
    ? JSON.stringify(String.fromCharCode(byte)).slice(1, -1)
    : undefined,
);
const HEX_PAIRS = new Uint16Array(256).map((_, byte) =>
  Buffer.from(hexOf(byte), 'latin1').readUInt16LE(),
);

export class ExtendedJsonWriter {
  private readonly output = new Output();
  private source: DataView = this.output.view;
  private exact = true;

  /** Bytes written and not yet taken. */
  get length(): number {
    return this.output.length;
  }

  /** Adds a well-formed document as a line, unless text cannot carry it exactly. */
  writeLine(document: Buffer): boolean {
    const { output } = this;
    const start = output.length;
    this.source = viewOf(document);
    this.exact = true;
    output.reserve(WRAPPER_BYTES);
    this.container(new Walker(document), false, 1);
    output.byte(Char.newline);
    if (this.exact && isUtf8(output.bytes.subarray(start, output.length))) return true;
    output.length = start;
    return false;
  }

  take(): Buffer {
    return this.output.take();
  }

  private container(walker: Walker, isArray: boolean, depth: number): void {
    if (depth > MAX_NESTING) throw tooDeep();
    const { output } = this;
    output.byte(isArray ? Char.openBracket : Char.openBrace);
    for (let index = 0; walker.next(); index++) {
      const ownEnd = isContainer(walker.type) ? walker.valueStart : walker.end;
      output.reserve((ownEnd - walker.start) * TEXT_PER_BYTE + WRAPPER_BYTES);
      if (index > 0) output.byte(Char.comma);
      if (!isArray) this.key(walker);
      else if (!keyIsIndex(walker, index)) this.exact = false;
      this.value(walker, depth);
    }
    output.reserve(WRAPPER_BYTES);
    output.byte(isArray ? Char.closeBracket : Char.closeBrace);
  }

  private key(walker: Walker): void {
    const { bytes, start, valueStart } = walker;
    if (bytes[start + 1] === Char.dollar && RESERVED_KEYS.has(walker.key())) this.exact = false;
    this.string(bytes, start + 1, valueStart - 1);
    this.output.byte(Char.colon);
  }

  private value(walker: Walker, depth: number): void {
    const { output } = this;
    const { bytes, valueStart: at } = walker;
    switch (walker.type) {
      case BsonType.string:
        return this.string(bytes, at + 4, walker.end - 1);
      case BsonType.objectId:
        return this.objectId(bytes, at);
      case BsonType.int32:
        output.literal(canonical.OPEN_INT32);
        this.integer(int32At(bytes, at));
        return output.literal(canonical.CLOSE);
      case BsonType.int64:
        output.literal(canonical.OPEN_INT64);
        this.int64(at);
        return output.literal(canonical.CLOSE);
      case BsonType.date:
        output.literal(canonical.OPEN_DATE);
        this.int64(at);
        return output.literal(canonical.CLOSE_DATE);
      case BsonType.double:
        output.literal(canonical.OPEN_DOUBLE);
        this.double(walker);
        return output.literal(canonical.CLOSE);
      case BsonType.document:
      case BsonType.array:
        return this.container(walker.enter(), walker.type === BsonType.array, depth + 1);
      case BsonType.boolean:
        return output.literal(bytes[at] ? canonical.TRUE : canonical.FALSE);
      case BsonType.null:
        return output.literal(canonical.NULL);
      default:
        return this.rareValue(walker, depth);
    }
  }

  private rareValue(walker: Walker, depth: number): void {
    const { output } = this;
    const { bytes, valueStart: at, end } = walker;
    switch (walker.type) {
      case BsonType.binary:
        return this.binary(walker);
      case BsonType.decimal128: {
        const text = decimalText(bytes.subarray(at, end));
        if (text === undefined) this.exact = false;
        return output.ascii(`{"$numberDecimal":"${text}"}`);
      }
      case BsonType.timestamp: {
        const [increment, seconds] = [bytes.readUInt32LE(at), bytes.readUInt32LE(at + 4)];
        return output.ascii(`{"$timestamp":{"t":${seconds},"i":${increment}}}`);
      }
      case BsonType.regex:
        return this.regex(walker);
      case BsonType.code:
      case BsonType.symbol:
        output.ascii(walker.type === BsonType.code ? '{"$code":' : '{"$symbol":');
        this.string(bytes, at + 4, end - 1);
        return output.ascii('}');
      case BsonType.codeWithScope:
        output.ascii('{"$code":');
        this.string(bytes, at + 8, scopeStart(walker) - 1);
        output.ascii(',"$scope":');
        this.container(new Walker(bytes, scopeStart(walker)), false, depth + 1);
        return output.ascii('}');
      case BsonType.dbPointer:
        output.ascii('{"$dbPointer":{"$ref":');
        this.string(bytes, at + 4, end - 13);
        output.ascii(',"$id":');
        this.objectId(bytes, end - 12);
        return output.ascii('}}');
      case BsonType.undefined:
        return output.ascii('{"$undefined":true}');
      case BsonType.minKey:
        return output.ascii('{"$minKey":1}');
      case BsonType.maxKey:
        return output.ascii('{"$maxKey":1}');
    }
  }

  private string(bytes: Buffer, start: number, end: number): void {
    const { output, source } = this;
    const { view, bytes: text } = output;
    let to = output.length;
    let at = start;
    text[to++] = Char.quote;
    while (at < end) {
      for (; at + 4 <= end; at += 4, to += 4) {
        const word = source.getInt32(at, true);
        if (needsEscape(word)) break;
        view.setInt32(to, word, true);
      }
      for (const stop = Math.min(at + 4, end); at < stop; at++) {
        const byte = bytes[at]!;
        if (byte >= Char.space && byte !== Char.quote && byte !== Char.backslash) {
          text[to++] = byte;
          continue;
        }
        const escape = ESCAPES[byte]!;
        for (let index = 0; index < escape.length; index++) text[to++] = escape.charCodeAt(index);
      }
    }
    text[to++] = Char.quote;
    output.length = to;
  }

  private objectId(bytes: Buffer, at: number): void {
    const { output } = this;
    output.literal(canonical.OPEN_OBJECT_ID);
    const { view, length } = output;
    for (let index = 0; index < 12; index++) {
      view.setUint16(length + index * 2, HEX_PAIRS[bytes[at + index]!]!, true);
    }
    output.length += 24;
    output.literal(canonical.CLOSE);
  }

  private int64(at: number): void {
    const { source } = this;
    const value = source.getInt32(at + 4, true) * 2 ** 32 + source.getUint32(at, true);
    if (Number.isSafeInteger(value)) this.integer(value);
    else this.output.ascii(String(source.getBigInt64(at, true)));
  }

  /** In two halves, since 32-bit division is much the faster. */
  private integer(value: number): void {
    if (value < 0) this.output.byte(Char.minus);
    const size = Math.abs(value);
    if (size < 1e8) return this.digits(size | 0, 1);
    const high = Math.floor(size / 1e8);
    this.digits(high | 0, 1);
    this.digits((size - high * 1e8) | 0, 8);
  }

  private digits(value: number, atLeast: number): void {
    const { output } = this;
    let count = 1;
    for (let power = 10; power <= value; power *= 10) count++;
    const start = output.length;
    output.length += Math.max(count, atLeast);
    for (let at = output.length - 1, rest = value; at >= start; at--, rest = (rest / 10) | 0) {
      output.bytes[at] = Char.zero + (rest % 10);
    }
  }

  private double(walker: Walker): void {
    const value = this.source.getFloat64(walker.valueStart, true);
    if (Number.isNaN(value) && !walker.value().bytes.equals(CANONICAL_NAN)) this.exact = false;
    this.output.ascii(Object.is(value, -0) ? '-0' : String(value));
    if (Number.isInteger(value) && Math.abs(value) < 1e21) this.output.ascii('.0');
  }

  private binary({ bytes, valueStart, end }: Walker): void {
    const subtype = bytes[valueStart + 4]!;
    let start = valueStart + 5;
    if (subtype === OLD_BINARY_SUBTYPE) {
      // This subtype repeats its length, which text leaves out.
      start += 4;
      if (start > end || int32At(bytes, start - 4) !== end - start) this.exact = false;
    }
    this.output.ascii('{"$binary":{"base64":"');
    this.output.ascii(bytes.toString('base64', start, end));
    this.output.ascii(`","subType":"${hexOf(subtype)}"}}`);
  }

  private regex({ bytes, valueStart, end }: Walker): void {
    const patternEnd = bytes.indexOf(0, valueStart);
    // Other readers sort the options.
    for (let at = patternEnd + 1; at < end - 1; at++) {
      if (bytes[at]! < bytes[at - 1]! || bytes[at]! > 0x7f) this.exact = false;
    }
    this.output.ascii('{"$regularExpression":{"pattern":');
    this.string(bytes, valueStart, patternEnd);
    this.output.ascii(',"options":');
    this.string(bytes, patternEnd + 1, end - 1);
    this.output.ascii('}}');
  }
}

/** One document as canonical text, or `undefined` if text would not give back the same bytes. */
export function toExtendedJson(document: Buffer): string | undefined {
  const writer = new ExtendedJsonWriter();
  return writer.writeLine(document) ? writer.take().toString().trimEnd() : undefined;
}

/** Whether text would give back the same bytes. */
export function carriesExactly(document: Buffer): boolean {
  return new ExtendedJsonWriter().writeLine(document);
}

function keyIsIndex({ bytes, start, valueStart }: Walker, index: number): boolean {
  let at = valueStart - 2;
  let rest = index;
  do {
    if (at === start || bytes[at--] !== Char.zero + (rest % 10)) return false;
    rest = (rest / 10) | 0;
  } while (rest > 0);
  return at === start;
}

function hexOf(byte: number): string {
  return byte.toString(16).padStart(2, '0');
}
