const INITIAL_BYTES = 4096;

/** Fixed ASCII text, kept as 32-bit words so that it is written and compared four bytes a step. */
export class Literal {
  readonly length: number;
  readonly words: Int32Array;

  constructor(readonly text: string) {
    this.length = text.length;
    const padded = Buffer.alloc(Math.ceil(text.length / 4) * 4);
    padded.write(text, 'latin1');
    this.words = new Int32Array(padded.length / 4).map((_, index) => padded.readInt32LE(index * 4));
  }
}

export function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

// Looking up a global is slow inside a `vm` context, as under Jest.
const { clz32 } = Math;

const TOP_BITS = 0x80808080 | 0;

/** The lowest bit set is in the first of four bytes that is a quote, backslash or control. */
function escapesIn(word: number): number {
  const quotes = word ^ 0x22222222;
  const backslashes = word ^ 0x5c5c5c5c;
  // Subtracting borrows into the top bit of those bytes that are too small.
  const borrows = (word - 0x20202020) | (quotes - 0x01010101) | (backslashes - 0x01010101);
  return borrows & ~word & TOP_BITS;
}

/** A growing buffer. Writes are not checked: `reserve` room for them first. */
export class Output {
  bytes: Buffer = Buffer.allocUnsafe(INITIAL_BYTES);
  view: DataView = viewOf(this.bytes);
  length = 0;
  private isAscii = true;

  reserve(more: number): void {
    if (this.length + more > this.bytes.length) this.grow(more);
  }

  byte(value: number): void {
    this.bytes[this.length++] = value;
  }

  int32(value: number): void {
    this.view.setInt32(this.length, value, true);
    this.length += 4;
  }

  /** For safe integers. */
  int64(value: number): void {
    this.int32(value | 0);
    this.int32(Math.floor(value / 2 ** 32));
  }

  double(value: number): void {
    this.view.setFloat64(this.length, value, true);
    this.length += 8;
  }

  /** May touch up to three bytes past its end. */
  literal({ words, length }: Literal): void {
    const { view, length: start } = this;
    for (let index = 0; index < words.length; index++) {
      view.setInt32(start + index * 4, words[index]!, true);
    }
    this.length = start + length;
  }

  ascii(text: string): void {
    const { bytes, length: start } = this;
    if (text.length > 64) bytes.write(text, start, 'latin1');
    else for (let at = 0; at < text.length; at++) bytes[start + at] = text.charCodeAt(at);
    this.length = start + text.length;
  }

  /**
   * Copies text up to the first byte that JSON escapes, and gives that byte's place. There must be
   * one. It reads and writes up to three bytes further.
   */
  plainText(source: DataView, start: number): number {
    const { view } = this;
    const shift = this.length - start;
    let bits = 0;
    for (let at = start; ; at = (at + 4) | 0) {
      const word = source.getInt32(at, true);
      view.setInt32((at + shift) | 0, word, true);
      const escapes = escapesIn(word);
      if (escapes !== 0) {
        const lower = (escapes - 1) & ~escapes;
        const end = at + ((32 - clz32(lower)) >> 3);
        if ((bits | (word & lower)) & TOP_BITS) this.isAscii = false;
        this.length = end + shift;
        return end;
      }
      bits |= word;
    }
  }

  /** Whether all plain text since the last call was ASCII, and so needs no check for UTF-8. */
  wasAscii(): boolean {
    const { isAscii } = this;
    this.isAscii = true;
    return isAscii;
  }

  /** Hands over a copy of what was written, and starts again. */
  take(): Buffer {
    const taken = Buffer.allocUnsafe(this.length);
    this.bytes.copy(taken, 0, 0, this.length);
    this.length = 0;
    return taken;
  }

  private grow(more: number): void {
    const grown = Buffer.allocUnsafe(Math.max(this.bytes.length * 2, this.length + more));
    this.bytes.copy(grown, 0, 0, this.length);
    this.bytes = grown;
    this.view = viewOf(grown);
  }
}
