// Every UUID is a binary, and for so few bytes a loop is many times faster than `Buffer.from`.
import type { Output } from './output.js';

const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';
const VALUES = new Int8Array(256).map((_, byte) => ALPHABET.indexOf(String.fromCharCode(byte)));
const PAD = 0x3d;
/** Past this, `Buffer.from` is the faster. */
const LONGEST_TEXT = 4096;

/** Decodes groups of four while they are spelt as encoders spell them. Gives where it stopped. */
export function readBase64(text: Buffer, start: number, output: Output): number {
  for (let at = start; at < start + LONGEST_TEXT; at += 4) {
    const padding = text[at + 3] !== PAD ? 0 : text[at + 2] !== PAD ? 1 : 2;
    const group =
      (VALUES[text[at]!]! << 18) |
      (VALUES[text[at + 1]!]! << 12) |
      (padding < 2 ? VALUES[text[at + 2]!]! << 6 : 0) |
      (padding < 1 ? VALUES[text[at + 3]!]! : 0);
    const unusedBits = group & ((1 << (padding * 8)) - 1);
    if (group < 0 || unusedBits !== 0) return at;
    output.byte(group >> 16);
    output.byte(group >> 8);
    output.byte(group);
    if (padding === 0) continue;
    output.length -= padding;
    return at + 4;
  }
  return start + LONGEST_TEXT;
}
