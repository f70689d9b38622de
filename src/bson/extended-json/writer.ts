// BSON to canonical Extended JSON, bytes to bytes. The same pass notices whatever text would not
// give back exactly, so a line is either faithful or not written.
import { isUtf8 } from 'node:buffer';
import { MAX_NESTING, scopeStart, tooDeep } from '../validate.js';
import { BsonType, int32At, isContainer, Walker } from '../walker.js';
import * as canonical from './canonical.js';
import { Char } from './canonical.js';
import { decimalText, plainPlaces } from './decimal.js';
import { writeDouble, writeFixedPoint, writeInteger } from './digits.js';
import { Output } from './output.js';
import { CANONICAL_NAN, OLD_BINARY_SUBTYPE, RESERVED_KEYS } from './wrappers.js';

/** A control character takes six bytes of text, and no wrapper takes more than this. */
const TEXT_PER_BYTE = 6;
const WRAPPER_BYTES = 128;
const WORD_BYTES = 4;

/** Larger documents are not tried in the shared writer, which would keep their memory. */
const TRIAL_BYTES = 64 * 1024;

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
  /** A copy of the document, with room after it to read whole words. */
  private readonly source = new Output();
  private exact = true;

  /** Bytes written and not yet taken. */
  get length(): number {
    return this.output.length;
  }

  /** Adds a well-formed document as a line, unless text cannot carry it exactly. */
  writeLine(document: Buffer): boolean {
    const { output, source } = this;
    const start = output.length;
    source.reserve(document.length + WORD_BYTES);
    source.bytes.set(document);
    this.exact = true;
    output.reserve(WRAPPER_BYTES);
    this.container(new Walker(source.bytes), false, 1);
    output.byte(Char.newline);
    const isText = output.wasAscii() || isUtf8(output.bytes.subarray(start, output.length));
    if (this.exact && isText) return true;
    output.length = start;
    return false;
  }

  take(): Buffer {
    return this.output.take();
  }

  clear(): void {
    this.output.length = 0;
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
        writeInteger(output, int32At(bytes, at));
        return output.literal(canonical.CLOSE);
      case BsonType.int64:
        output.literal(canonical.OPEN_INT64);
        this.int64(at);
        return output.literal(canonical.CLOSE);
      case BsonType.date:
        output.literal(canonical.OPEN_DATE);
        this.int64(at);
        return output.literal(canonical.CLOSE_NESTED);
      case BsonType.double:
        output.literal(canonical.OPEN_DOUBLE);
        this.double(walker);
        return output.literal(canonical.CLOSE);
      case BsonType.decimal128:
        output.literal(canonical.OPEN_DECIMAL);
        this.decimal(walker);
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

  /** BSON has a zero byte at `end`, which stops the copying. */
  private string(bytes: Buffer, start: number, end: number): void {
    const { output } = this;
    const { view } = this.source;
    output.byte(Char.quote);
    for (let at = start; (at = output.plainText(view, at)) < end; at++) {
      output.ascii(ESCAPES[bytes[at]!]!);
    }
    output.byte(Char.quote);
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
    const source = this.source.view;
    const value = source.getInt32(at + 4, true) * 2 ** 32 + source.getUint32(at, true);
    if (Number.isSafeInteger(value)) writeInteger(this.output, value);
    else this.output.ascii(String(source.getBigInt64(at, true)));
  }

  private double(walker: Walker): void {
    const value = this.source.view.getFloat64(walker.valueStart, true);
    if (Number.isNaN(value) && !walker.value().bytes.equals(CANONICAL_NAN)) this.exact = false;
    writeDouble(this.output, value);
  }

  private decimal(walker: Walker): void {
    const { output } = this;
    const source = this.source.view;
    const at = walker.valueStart;
    const places = plainPlaces(source, at);
    if (places >= 0) {
      if (source.getInt8(at + 15) < 0) output.byte(Char.minus);
      const units = source.getUint16(at + 4, true) * 2 ** 32 + source.getUint32(at, true);
      return writeFixedPoint(output, units, places);
    }
    const text = decimalText(walker.value().bytes);
    if (text === undefined) this.exact = false;
    else output.ascii(text);
  }

  private binary({ bytes, valueStart, end }: Walker): void {
    const { output } = this;
    const subtype = bytes[valueStart + 4]!;
    let start = valueStart + 5;
    if (subtype === OLD_BINARY_SUBTYPE) {
      // This subtype repeats its length, which text leaves out.
      start += 4;
      if (start > end || int32At(bytes, start - 4) !== end - start) this.exact = false;
    }
    output.literal(canonical.OPEN_BINARY);
    output.ascii(bytes.toString('base64', start, end));
    output.literal(canonical.BINARY_SUBTYPE);
    output.ascii(hexOf(subtype));
    output.literal(canonical.CLOSE_NESTED);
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

const trialWriter = new ExtendedJsonWriter();

/** Whether text would give back the same bytes. */
export function carriesExactly(document: Buffer): boolean {
  const writer = document.length < TRIAL_BYTES ? trialWriter : new ExtendedJsonWriter();
  writer.clear();
  return writer.writeLine(document);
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
