import { int32At } from '../../bson/walker.js';

export const KEY_BYTES = 16;
export const ENTRY_BYTES = 2 * KEY_BYTES;

const WORD_BYTES = 4;
const FIRST_CAPACITY = 1024;

/**
 * A hash table from 16 bytes to 16 bytes, in one flat buffer. Every id in every document is
 * looked up here, and a Map would need a string for each look-up and four times the memory.
 */
export class KeyTable {
  size = 0;
  private slots = new DataView(new ArrayBuffer(FIRST_CAPACITY * ENTRY_BYTES));
  private used = new Uint8Array(FIRST_CAPACITY);

  /** Copies the key's value into `value`, if it has one. */
  get(key: Buffer, value: Buffer): boolean {
    const slot = this.slotOf(key);
    if (!this.used[slot]) return false;
    this.copyOut(slot * ENTRY_BYTES + KEY_BYTES, KEY_BYTES, value, 0);
    return true;
  }

  set(key: Buffer, value: Buffer): void {
    if (this.size * 2 >= this.used.length) this.grow();
    const slot = this.slotOf(key);
    if (!this.used[slot]) this.size++;
    this.used[slot] = 1;
    const start = slot * ENTRY_BYTES;
    for (let at = 0; at < KEY_BYTES; at += WORD_BYTES) {
      this.slots.setInt32(start + at, int32At(key, at), true);
      this.slots.setInt32(start + KEY_BYTES + at, int32At(value, at), true);
    }
  }

  clear(): void {
    this.size = 0;
    this.used.fill(0);
  }

  /** Copies of the entries, each a key followed by its value, `most` in a buffer. */
  *chunks(most: number): Generator<Buffer> {
    let slot = 0;
    for (let left = this.size; left > 0; left -= most) {
      const chunk = Buffer.allocUnsafe(Math.min(left, most) * ENTRY_BYTES);
      for (let at = 0; at < chunk.length; slot++) {
        if (!this.used[slot]) continue;
        this.copyOut(slot * ENTRY_BYTES, ENTRY_BYTES, chunk, at);
        at += ENTRY_BYTES;
      }
      yield chunk;
    }
  }

  private copyOut(start: number, length: number, to: Buffer, at: number): void {
    for (let index = 0; index < length; index++)
      to[at + index] = this.slots.getUint8(start + index);
  }

  private slotOf(key: Buffer): number {
    return this.slotFor(int32At(key, 0), int32At(key, 4), int32At(key, 8), int32At(key, 12));
  }

  /** The slot that holds the key of these four words, or the free one where it would go. */
  private slotFor(a: number, b: number, c: number, d: number): number {
    const { slots, used } = this;
    const mask = used.length - 1;
    for (let slot = mix(mix(mix(mix(a) ^ b) ^ c) ^ d) & mask; ; slot = (slot + 1) & mask) {
      const start = slot * ENTRY_BYTES;
      const isTakenByAnother =
        used[slot] &&
        (slots.getInt32(start + 8, true) !== c ||
          slots.getInt32(start, true) !== a ||
          slots.getInt32(start + 4, true) !== b ||
          slots.getInt32(start + 12, true) !== d);
      if (!isTakenByAnother) return slot;
    }
  }

  private grow(): void {
    const { slots, used } = this;
    this.slots = new DataView(new ArrayBuffer(slots.byteLength * 2));
    this.used = new Uint8Array(used.length * 2);
    for (let old = 0; old < used.length; old++) {
      if (!used[old]) continue;
      const word = (index: number): number =>
        slots.getInt32(old * ENTRY_BYTES + index * WORD_BYTES, true);
      const slot = this.slotFor(word(0), word(1), word(2), word(3));
      this.used[slot] = 1;
      for (let index = 0; index < ENTRY_BYTES / WORD_BYTES; index++)
        this.slots.setInt32(slot * ENTRY_BYTES + index * WORD_BYTES, word(index), true);
    }
  }
}

function mix(word: number): number {
  const spread = Math.imul(word ^ (word >>> 16), 0x45d9f3b);
  const again = Math.imul(spread ^ (spread >>> 16), 0x45d9f3b);
  return again ^ (again >>> 16);
}
