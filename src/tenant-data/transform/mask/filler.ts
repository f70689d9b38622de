// The rule `text`: filler that is as long as the text, in bytes and in characters.
import { copyBytes } from '../../../bson/edit.js';
import { bytesFrom, numberIn, type Seed } from './key.js';

const SYLLABLES = [...'bdfgklmnprstvz'].flatMap((first) => [...'aeiou'].map((end) => first + end));
const PROSE_BYTES = 65_536;
const SPACE = 0x20;
const LETTER = 0x61;
/** For characters of two, three and four bytes: the first of sixteen that stand in for them. */
const WIDE_LETTERS = [0x430, 0x30ab, 0x1f330];
const JSON_VALUES = /"(?:[^"\\]+|\\.)*"|-?\d[\d.eE+-]*/g;
/** A longer text could exhaust the stack of that expression. */
const LONGEST_JSON = 1024 * 1024;

let prose: Buffer | undefined;

/** Overwrites the text between `start` and `end`. */
export function fill(bytes: Buffer, start: number, end: number, seed: Seed): void {
  const json = jsonIn(bytes, start, end);
  if (json === undefined) return fillWithWords(bytes, start, end, numberIn(seed));

  // An application that keeps JSON in a text must still be able to parse it.
  let draw = numberIn(seed);
  const filled = json.replace(JSON_VALUES, (value) => {
    if (!value.startsWith('"')) return '1'.repeat(value.length);
    const quoted = Buffer.from(value);
    fillWithWords(quoted, 1, quoted.length - 1, (draw += 7919));
    return quoted.toString();
  });
  bytes.write(filled, start);
}

function jsonIn(bytes: Buffer, start: number, end: number): string | undefined {
  const opens = bytes[start] === 0x7b || bytes[start] === 0x5b;
  if (!opens || end - start > LONGEST_JSON) return undefined;
  const text = bytes.toString('utf8', start, end);
  try {
    JSON.parse(text);
    return Buffer.byteLength(text) === end - start ? text : undefined;
  } catch {
    return undefined;
  }
}

function fillWithWords(bytes: Buffer, start: number, end: number, draw: number): void {
  const wide = wideLettersFor(bytes, start, end, draw);
  const wordsEnd = wide ? end - Buffer.byteLength(wide) : end;
  prose ??= makeProse();
  for (let at = start, from = draw % PROSE_BYTES; at < wordsEnd; from = 0)
    at += copyBytes(prose, from, Math.min(PROSE_BYTES, from + wordsEnd - at), bytes, at);
  // An application that trims its text would make it shorter.
  if (wordsEnd > start && bytes[start] === SPACE) bytes[start] = LETTER;
  if (wordsEnd > start && bytes[wordsEnd - 1] === SPACE) bytes[wordsEnd - 1] = LETTER;
  if (wide) bytes.write(wide, wordsEnd);
}

/** As many of each width as the text has, but not in its order. */
function wideLettersFor(bytes: Buffer, start: number, end: number, draw: number): string {
  let counts: number[] | undefined;
  for (let at = start; at < end; at++) {
    const lead = bytes[at]!;
    if (lead < 0xc0) continue;
    const further = lead < 0xe0 ? 1 : lead < 0xf0 ? 2 : 3;
    if ((at += further) < end) (counts ??= [0, 0, 0])[further - 1]!++;
  }
  if (!counts) return '';
  let letters = '';
  let next = draw % PROSE_BYTES;
  prose ??= makeProse();
  for (const [width, count] of counts.entries()) {
    for (let made = 0; made < count; made++)
      letters += String.fromCodePoint(WIDE_LETTERS[width]! + (prose[next++ % PROSE_BYTES]! % 16));
  }
  return letters;
}

/** Made-up words, the same in every process. */
function makeProse(): Buffer {
  const draws = bytesFrom('prose', PROSE_BYTES / 2);
  const pieces = Array.from(draws, (draw) => {
    const syllable = SYLLABLES[draw % SYLLABLES.length]!;
    return draw < 100 ? `${syllable} ` : syllable;
  });
  return Buffer.from(pieces.join('')).subarray(0, PROSE_BYTES);
}
