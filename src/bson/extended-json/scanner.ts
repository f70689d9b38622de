import { Char } from './canonical.js';
import { viewOf, type Literal, type Output } from './output.js';

/** Zero bytes follow the text. No token holds one, so every loop stops there unprompted. */
const PADDING_BYTES = 64;

const HEX_VALUES = new Int8Array(256).map((_, byte) => {
  const value = parseInt(String.fromCharCode(byte), 16);
  return Number.isNaN(value) ? -1 : value;
});

/** Negative unless there are two hexadecimal digits. */
export function hexByteAt(text: Buffer, at: number): number {
  return (HEX_VALUES[text[at]!]! << 4) | HEX_VALUES[text[at + 1]!]!;
}

/** For the letter after a backslash, the byte that it stands for, or 0. */
const UNESCAPED = new Uint8Array(256);
for (const letter of '"\\/bfnrt') {
  UNESCAPED[letter.charCodeAt(0)] = (JSON.parse(`"\\${letter}"`) as string).charCodeAt(0);
}

/** Text that is not Extended JSON. The message never quotes the text. */
export class MalformedJson extends Error {
  override name = 'MalformedJson';

  constructor(
    readonly line: number,
    problem: string,
    options?: ErrorOptions,
  ) {
    super(`line ${line}: ${problem}`, options);
  }
}

/** A position in UTF-8 JSON text, and the reading of its tokens. */
export class Scanner {
  bytes: Buffer = Buffer.alloc(PADDING_BYTES);
  private view = viewOf(this.bytes);
  /** Where the text ends and the padding starts. */
  end = 0;
  at = 0;
  line = 1;
  /** How many digits followed the point in the last number taken. */
  places = 0;

  /** Drops what has been read, and adds more text after the rest. */
  append(chunks: readonly Buffer[]): void {
    const pieces = [this.bytes.subarray(this.at, this.end), ...chunks];
    const needed = pieces.reduce((sum, { length }) => sum + length, PADDING_BYTES);
    if (needed > this.bytes.length) {
      // With room to spare, so that the next chunks fit: new buffers bring on garbage collections.
      this.bytes = Buffer.allocUnsafe(needed + (needed >> 3));
      this.view = viewOf(this.bytes);
    }
    this.at = this.end = 0;
    for (const piece of pieces) this.end += piece.copy(this.bytes, this.end);
    this.bytes.fill(0, this.end, needed);
  }

  /** Skips white space, and gives the next byte without taking it. */
  peek(): number {
    const byte = this.bytes[this.at]!;
    return byte > Char.space ? byte : this.skipSpace();
  }

  /** Takes the next byte after white space, if it is this one. */
  take(byte: number): boolean {
    if (this.peek() !== byte) return false;
    this.at++;
    return true;
  }

  takeLiteral({ words, length }: Literal): boolean {
    const { view, at } = this;
    const last = words.length - 1;
    for (let index = 0; index < last; index++) {
      if (view.getInt32(at + index * 4, true) !== words[index]) return false;
    }
    const unusedBits = (words.length * 4 - length) * 8;
    if ((view.getInt32(at + last * 4, true) ^ words[last]!) << unusedBits !== 0) return false;
    this.at = at + length;
    return true;
  }

  /** Takes up to 15 digits with at most one point, and gives them as a whole number. Else NaN. */
  takeUnits(): number {
    const { bytes, at: start } = this;
    let at = start;
    let point = -1;
    let units = 0;
    for (let byte = bytes[at]!; ; byte = bytes[++at]!) {
      if (byte >= Char.zero && byte <= Char.nine) units = units * 10 + (byte - Char.zero);
      else if (byte === Char.point && point < 0) point = at;
      else break;
    }
    const wholeDigits = (point < 0 ? at : point) - start;
    this.places = point < 0 ? 0 : at - point - 1;
    this.at = at;
    const isPlain =
      (wholeDigits === 1 || (wholeDigits > 1 && bytes[start] !== Char.zero)) &&
      wholeDigits + this.places <= 15 &&
      point !== at - 1 &&
      !isWordByte(bytes[at]!);
    return isPlain ? units : NaN;
  }

  takeMinus(): boolean {
    if (this.bytes[this.at] !== Char.minus) return false;
    this.at++;
    return true;
  }

  /** Takes a run of letters, digits, signs and points. */
  takeWord(): string {
    const { bytes, at: start } = this;
    while (isWordByte(bytes[this.at]!)) this.at++;
    return bytes.toString('latin1', start, this.at);
  }

  /** Copies a string's content, from after its opening quote. Says whether it held an escape. */
  copyString(output: Output): boolean {
    for (let escaped = false; ; escaped = true) {
      const end = output.plainText(this.view, this.at);
      const byte = this.bytes[end];
      this.at = end + 1;
      if (byte === Char.quote) return escaped;
      if (byte !== Char.backslash) throw this.error('a string is not closed on its line');
      this.copyEscape(output);
    }
  }

  /** For what is wrong at the position, which may be only that the text stops there. */
  error(problem: string): MalformedJson {
    return this.invalid(this.at >= this.end ? 'the text ends too early' : problem);
  }

  /** For what is wrong with text that has been read. */
  invalid(problem: string, cause?: Error): MalformedJson {
    return new MalformedJson(this.line, problem, { cause });
  }

  private copyEscape(output: Output): void {
    const simple = UNESCAPED[this.bytes[this.at]!]!;
    if (simple !== 0) {
      this.at++;
      return output.byte(simple);
    }
    const unit = this.takeCodeUnit();
    if (unit < 0x80) return output.byte(unit);
    let text = String.fromCharCode(unit);
    if (unit >= 0xd800 && unit < 0xe000) {
      const low = this.bytes[this.at++] === Char.backslash ? this.takeCodeUnit() : 0;
      if (unit >= 0xdc00 || low < 0xdc00 || low >= 0xe000) {
        throw this.error('a string holds half of a surrogate pair');
      }
      text += String.fromCharCode(low);
    }
    output.length += output.bytes.write(text, output.length, 4);
  }

  /** Takes `uXXXX`. */
  private takeCodeUnit(): number {
    const { bytes, at } = this;
    let unit = bytes[at] === 0x75 ? 0 : -1;
    for (let index = 1; index <= 4; index++) unit = (unit << 4) | HEX_VALUES[bytes[at + index]!]!;
    if (unit < 0) throw this.error('a string holds an unknown escape');
    this.at += 5;
    return unit;
  }

  private skipSpace(): number {
    for (; ; this.at++) {
      const byte = this.bytes[this.at]!;
      if (byte === Char.newline) this.line++;
      else if (byte !== Char.space && byte !== Char.return && byte !== Char.tab) return byte;
    }
  }
}

const WORD_BYTES = new Uint8Array(256).map((_, byte) =>
  Number(/[\w.+-]/.test(String.fromCharCode(byte))),
);

function isWordByte(byte: number): boolean {
  return WORD_BYTES[byte] === 1;
}
