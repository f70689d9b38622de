export const BsonType = {
  double: 0x01,
  string: 0x02,
  document: 0x03,
  array: 0x04,
  binary: 0x05,
  undefined: 0x06,
  objectId: 0x07,
  boolean: 0x08,
  date: 0x09,
  null: 0x0a,
  regex: 0x0b,
  dbPointer: 0x0c,
  code: 0x0d,
  symbol: 0x0e,
  codeWithScope: 0x0f,
  int32: 0x10,
  timestamp: 0x11,
  int64: 0x12,
  decimal128: 0x13,
  maxKey: 0x7f,
  minKey: 0xff,
} as const;

/** The largest document that MongoDB stores. */
export const MAX_DOCUMENT_BYTES = 16 * 1024 * 1024;

/** For each type: its bytes apart from any length that it states, and the least it may state. */
const LAYOUTS: [type: number, fixed: number, leastStated?: number][] = [
  [BsonType.double, 8],
  [BsonType.string, 4, 1],
  [BsonType.document, 0, 5],
  [BsonType.array, 0, 5],
  [BsonType.binary, 5, 0],
  [BsonType.undefined, 0],
  [BsonType.objectId, 12],
  [BsonType.boolean, 1],
  [BsonType.date, 8],
  [BsonType.null, 0],
  [BsonType.dbPointer, 16, 1],
  [BsonType.code, 4, 1],
  [BsonType.symbol, 4, 1],
  [BsonType.codeWithScope, 0, 14],
  [BsonType.int32, 4],
  [BsonType.timestamp, 8],
  [BsonType.int64, 8],
  [BsonType.decimal128, 16],
  [BsonType.maxKey, 0],
  [BsonType.minKey, 0],
];
// Tables, because every element of every document is measured, and a switch is slower.
const FIXED_BYTES = new Int8Array(256).fill(-1);
const LEAST_STATED_BYTES = new Int8Array(256).fill(-1);
for (const [type, fixed, leastStated = -1] of LAYOUTS) {
  FIXED_BYTES[type] = fixed;
  LEAST_STATED_BYTES[type] = leastStated;
}

/** A BSON value as it is stored: its type byte, and the bytes after its key. */
export interface RawValue {
  type: number;
  bytes: Buffer;
}

export class MalformedBson extends Error {
  override name = 'MalformedBson';
}

export function int32At(bytes: Buffer, at: number): number {
  return bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
}

/** `Buffer.writeInt32LE` checks its arguments, which costs more than the writing. */
export function setInt32At(bytes: Buffer, at: number, word: number): void {
  bytes[at] = word;
  bytes[at + 1] = word >> 8;
  bytes[at + 2] = word >> 16;
  bytes[at + 3] = word >> 24;
}

export function isContainer(type: number): boolean {
  return type === BsonType.document || type === BsonType.array;
}

/**
 * Steps over the elements of one document or array without decoding them. It always moves
 * forward and stays inside the document, so damaged bytes end in `MalformedBson`, never a hang.
 */
export class Walker {
  type = 0;
  /** Offset of the current element's type byte. Its key follows. */
  start = 0;
  valueStart = 0;
  /** Offset just past the current element. */
  end: number;
  private readonly terminator: number;

  constructor(
    readonly bytes: Buffer,
    offset = 0,
  ) {
    this.end = offset + 4;
    this.terminator = offset + int32At(bytes, offset) - 1;
    if (this.terminator < this.end || bytes[this.terminator] !== 0) {
      throw new MalformedBson(`the document at byte ${offset} has a wrong length`);
    }
  }

  next(): boolean {
    const { bytes, end: start } = this;
    if (start === this.terminator) return false;
    this.start = start;
    this.type = bytes[start]!;
    this.valueStart = this.afterCString(start + 1);
    this.end = this.valueStart + this.valueLength();
    if (this.end > this.terminator) {
      throw new MalformedBson(`the value at byte ${start} runs past the end of its document`);
    }
    return true;
  }

  key(): string {
    return this.bytes.toString('utf8', this.start + 1, this.valueStart - 1);
  }

  keyIs(key: Buffer): boolean {
    return this.holds(key, this.start + 1, this.valueStart - 1);
  }

  valueIs({ type, bytes }: RawValue): boolean {
    return this.type === type && this.holds(bytes, this.valueStart, this.end);
  }

  /** The current value. It shares memory with the document. */
  value(): RawValue {
    return { type: this.type, bytes: this.bytes.subarray(this.valueStart, this.end) };
  }

  /** The current string, code or symbol. */
  text(): string {
    return this.bytes.toString('utf8', this.valueStart + 4, this.end - 1);
  }

  /** A walker over the current document or array. */
  enter(): Walker {
    return new Walker(this.bytes, this.valueStart);
  }

  /** For so few bytes a loop is several times faster than `Buffer.compare`. */
  private holds(wanted: Buffer, from: number, to: number): boolean {
    if (to - from !== wanted.length) return false;
    for (let at = from; at < to; at++) if (this.bytes[at] !== wanted[at - from]) return false;
    return true;
  }

  private afterCString(from: number): number {
    const { bytes, terminator } = this;
    let at = from;
    while (at < terminator && bytes[at] !== 0) at++;
    return at + 1;
  }

  private valueLength(): number {
    const { type } = this;
    const fixed = FIXED_BYTES[type]!;
    const least = LEAST_STATED_BYTES[type]!;
    if (least >= 0) return fixed + this.statedLength(least);
    if (fixed >= 0) return fixed;
    if (type !== BsonType.regex)
      throw new MalformedBson(`unknown type ${type} at byte ${this.start}`);
    return this.afterCString(this.afterCString(this.valueStart)) - this.valueStart;
  }

  private statedLength(least: number): number {
    const length = int32At(this.bytes, this.valueStart);
    if (length < least) throw new MalformedBson(`impossible length at byte ${this.valueStart}`);
    return length;
  }
}
