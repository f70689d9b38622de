import { copyBytes } from '../../bson/edit.js';
import { int32At } from '../../bson/walker.js';

export const KEY_BYTES = 16;
export const ENTRY_BYTES = 2 * KEY_BYTES;

const FIRST_CAPACITY = 1024;

/**
 * A hash table from 16 bytes to 16 bytes, in one flat buffer. Every id in every document is
 * looked up here, and a Map would need a string for each look-up and four times the memory.
 */
export class KeyTable {
  size = 0;
  private slots = Buffer.alloc(FIRST_CAPACITY * ENTRY_BYTES);
  private used = new Uint8Array(FIRST_CAPACITY);

  /** Copies the key's value into `value`, if it has one. */
  get(key: Buffer, value: Buffer): boolean {
    const slot = this.slotFor(key, 0);
    if (!this.used[slot]) return false;
    copyBytes(
      this.slots,
      slot * ENTRY_BYTES + KEY_BYTES,
      slot * ENTRY_BYTES + KEY_BYTES + KEY_BYTES,
      value,
      0,
    );
    return true;
  }

  set(key: Buffer, value: Buffer): void {
    if (this.size * 2 >= this.used.length) this.grow();
    const slot = this.slotFor(key, 0);
    if (!this.used[slot]) this.size++;
    this.used[slot] = 1;
    copyBytes(key, 0, KEY_BYTES, this.slots, slot * ENTRY_BYTES);
    copyBytes(value, 0, KEY_BYTES, this.slots, slot * ENTRY_BYTES + KEY_BYTES);
  }

  /** Each entry is a key followed by its value, valid until the table changes. */
  *entries(): Generator<Buffer> {
    for (let slot = 0; slot < this.used.length; slot++) {
      if (this.used[slot]) yield this.slots.subarray(slot * ENTRY_BYTES, (slot + 1) * ENTRY_BYTES);
    }
  }

  /** The slot that holds the key at `at`, or the free one where it would go. */
  private slotFor(bytes: Buffer, at: number): number {
    const { slots, used } = this;
    const a = int32At(bytes, at);
    const b = int32At(bytes, at + 4);
    const c = int32At(bytes, at + 8);
    const d = int32At(bytes, at + 12);
    const mask = used.length - 1;
    for (let slot = mix(mix(mix(mix(a) ^ b) ^ c) ^ d) & mask; ; slot = (slot + 1) & mask) {
      const start = slot * ENTRY_BYTES;
      const isTakenByAnother =
        used[slot] &&
        (int32At(slots, start + 8) !== c ||
          int32At(slots, start) !== a ||
          int32At(slots, start + 4) !== b ||
          int32At(slots, start + 12) !== d);
      if (!isTakenByAnother) return slot;
    }
  }

  private grow(): void {
    const { slots, used } = this;
    this.slots = Buffer.alloc(slots.length * 2);
    this.used = new Uint8Array(used.length * 2);
    for (let old = 0; old < used.length; old++) {
      if (!used[old]) continue;
      const slot = this.slotFor(slots, old * ENTRY_BYTES);
      this.used[slot] = 1;
      copyBytes(
        slots,
        old * ENTRY_BYTES,
        old * ENTRY_BYTES + ENTRY_BYTES,
        this.slots,
        slot * ENTRY_BYTES,
      );
    }
  }
}

function mix(word: number): number {
  const spread = Math.imul(word ^ (word >>> 16), 0x45d9f3b);
  const again = Math.imul(spread ^ (spread >>> 16), 0x45d9f3b);
  return again ^ (again >>> 16);
}
