// Finds what could be an id inside longer text, on its bytes.

export type TextForm = 'objectId' | 'uuid' | 'uuidDigits' | 'generated';

/** Returns true if the piece is an id that it knows, so that nothing inside it is offered. */
export type Offer = (start: number, end: number, form: TextForm) => boolean;

const HEX = 1;
const ALPHANUMERIC = 2;
const IN_ID = 4;
const IN_UUID = 8;
const KINDS = new Uint8Array(256);
for (let byte = 0; byte < 128; byte++) {
  const character = String.fromCharCode(byte);
  if (/[0-9a-f]/i.test(character)) KINDS[byte]! |= HEX;
  if (/[0-9a-z]/i.test(character)) KINDS[byte]! |= ALPHANUMERIC;
  if (/[\w-]/.test(character)) KINDS[byte]! |= IN_ID;
  if (/[0-9a-f-]/i.test(character)) KINDS[byte]! |= IN_UUID;
}

const HYPHEN = 0x2d;
const PERCENT = 0x25;
const OBJECT_ID_DIGITS = 24;
const UUID_DIGITS = 32;
const UUID_LENGTH = 36;

export class IdFinder {
  /** Of the generated ids to look for, the longest first. */
  lengths: number[] = [];
  shortest = OBJECT_ID_DIGITS;
  /** Few letters are hex digits, so a search for those alone leaves a word sooner. */
  private inRun = IN_UUID;

  constructor(lengths: readonly number[] = []) {
    for (const length of lengths) this.lookFor(length);
  }

  lookFor(length: number): void {
    if (this.lengths.includes(length)) return;
    this.lengths = [...this.lengths, length].sort((a, b) => b - a);
    this.shortest = Math.min(this.shortest, length);
    this.inRun = IN_ID;
  }

  /** Most text has no run of id characters that is long enough, and is passed in strides. */
  search(bytes: Buffer, start: number, end: number, offer: Offer): void {
    for (let from = start; from + this.shortest <= end;) {
      let at = from + this.shortest - 1;
      while (at >= from && KINDS[bytes[at]!]! & this.inRun) at--;
      if (at >= from) {
        from = at + 1;
        continue;
      }
      let to = from + this.shortest;
      while (to < end && KINDS[bytes[to]!]! & this.inRun) to++;
      // In a URL, an id may follow an escape such as %2F directly.
      const afterEscape = from > start && bytes[from - 1] === PERCENT ? from + 2 : from;
      this.searchRun(bytes, from, to, afterEscape, offer);
      from = to + 1;
    }
  }

  private searchRun(bytes: Buffer, from: number, to: number, escaped: number, offer: Offer): void {
    let hexEnd = from;
    for (let at = from; at + this.shortest <= to;) {
      if (hexEnd <= at) for (hexEnd = at; hexEnd < to && KINDS[bytes[hexEnd]!]! & HEX;) hexEnd++;
      const begins = at === from || at === escaped || !(KINDS[bytes[at - 1]!]! & ALPHANUMERIC);
      const taken =
        (begins && this.offerGenerated(bytes, at, to, offer)) ||
        offerDigits(bytes, at, hexEnd - at, to, offer);
      at += taken || 1;
    }
  }

  /** Returns the length of the piece that was taken, or 0. */
  private offerGenerated(bytes: Buffer, at: number, to: number, offer: Offer): number {
    for (const length of this.lengths) {
      const end = at + length;
      const ends = end === to || (end < to && !(KINDS[bytes[end]!]! & ALPHANUMERIC));
      if (ends && offer(at, end, 'generated')) return length;
    }
    return 0;
  }
}

function offerDigits(bytes: Buffer, at: number, digits: number, to: number, offer: Offer): number {
  if (digits === 8 && isUuidAt(bytes, at, to) && offer(at, at + UUID_LENGTH, 'uuid'))
    return UUID_LENGTH;
  if (digits >= UUID_DIGITS && offer(at, at + UUID_DIGITS, 'uuidDigits')) return UUID_DIGITS;
  if (digits >= OBJECT_ID_DIGITS && offer(at, at + OBJECT_ID_DIGITS, 'objectId'))
    return OBJECT_ID_DIGITS;
  return 0;
}

function isUuidAt(bytes: Buffer, at: number, to: number): boolean {
  if (at + UUID_LENGTH > to) return false;
  for (let offset = 0; offset < UUID_LENGTH; offset++) {
    const isBreak = offset === 8 || offset === 13 || offset === 18 || offset === 23;
    const byte = bytes[at + offset]!;
    if (isBreak ? byte !== HYPHEN : !(KINDS[byte]! & HEX)) return false;
  }
  return true;
}
