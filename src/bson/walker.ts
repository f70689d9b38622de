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
    const keyStart = this.start + 1;
    if (this.valueStart - 1 - keyStart !== key.length) return false;
    for (let index = 0; index < key.length; index++) {
      if (this.bytes[keyStart + index] !== key[index]) return false;
    }
    return true;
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

  private afterCString(from: number): number {
    const { bytes, terminator } = this;
    let at = from;
    while (at < terminator && bytes[at] !== 0) at++;
    return at + 1;
  }

  private valueLength(): number {
    switch (this.type) {
      case BsonType.string:
      case BsonType.code:
      case BsonType.symbol:
        return 4 + this.statedLength(1);
      case BsonType.objectId:
        return 12;
      case BsonType.int32:
        return 4;
      case BsonType.double:
      case BsonType.date:
      case BsonType.timestamp:
      case BsonType.int64:
        return 8;
      case BsonType.document:
      case BsonType.array:
        return this.statedLength(5);
      case BsonType.boolean:
        return 1;
      case BsonType.null:
      case BsonType.undefined:
      case BsonType.minKey:
      case BsonType.maxKey:
        return 0;
      case BsonType.binary:
        return 5 + this.statedLength(0);
      case BsonType.decimal128:
        return 16;
      case BsonType.regex:
        return this.afterCString(this.afterCString(this.valueStart)) - this.valueStart;
      case BsonType.dbPointer:
        return 4 + this.statedLength(1) + 12;
      case BsonType.codeWithScope:
        return this.statedLength(14);
      default:
        throw new MalformedBson(`unknown type ${this.type} at byte ${this.start}`);
    }
  }

  private statedLength(least: number): number {
    const length = int32At(this.bytes, this.valueStart);
    if (length < least) throw new MalformedBson(`impossible length at byte ${this.valueStart}`);
    return length;
  }
}
