import { int32At, setInt32At } from '../../bson/walker.js';

export const KEY_BYTES = 16;

export type Presence = 'absent' | 'alone' | 'withValue';

export interface Entry {
  key: Buffer;
  value: Buffer | undefined;
}

const WORDS = 4;
const WORD_BYTES = 4;
const FIRST_CAPACITY = 1024;

// A slot holds an entry's number plus one, and whether the entry has a value. The rest is some of
// its key's hash, which spares most visits to the keys of others.
const ENTRY_BITS = 0x003f_ffff;
const HAS_VALUE = 0x0040_0000;
const HASH_BITS = ~(ENTRY_BITS | HAS_VALUE);

/**
 * A hash table of up to four million keys of 16 bytes, each alone or with a value of 16 bytes.
 * Every id in every document is looked up here. That time is spent waiting for memory, so the
 * table is as small as can be: 24 bytes for a key alone. A Map would need a string for each.
 */
export class KeyTable {
  size = 0;
  private slots = new Int32Array(2 * FIRST_CAPACITY);
  /** In the order of their arrival. */
  private keys: Int32Array = new Int32Array(WORDS * FIRST_CAPACITY);
  private values: Int32Array = new Int32Array(0);

  /** Copies the key's value into `value`, if it has one. */
  lookUp(key: Buffer, value: Buffer): Presence {
    const place = this.placeOf(int32At(key, 0), int32At(key, 4), int32At(key, 8), int32At(key, 12));
    const slot = this.slots[place]!;
    if (slot === 0) return 'absent';
    if ((slot & HAS_VALUE) === 0) return 'alone';
    copyOut(this.values, entryOf(slot), value);
    return 'withValue';
  }

  set(key: Buffer, value?: Buffer): void {
    if (this.size * WORDS === this.keys.length) this.grow();
    const [a, b, c, d] = [int32At(key, 0), int32At(key, 4), int32At(key, 8), int32At(key, 12)];
    const place = this.placeOf(a, b, c, d);
    const entry = this.slots[place] ? entryOf(this.slots[place]) : this.size++;
    this.slots[place] = (hashOf(a, b, c, d) & HASH_BITS) | (value ? HAS_VALUE : 0) | (entry + 1);
    copyIn(key, this.keys, entry);
    if (!value) return;
    if (this.values.length < this.keys.length) this.values = resized(this.values, this.keys.length);
    copyIn(value, this.values, entry);
  }

  clear(): void {
    this.size = 0;
    this.slots.fill(0);
  }

  /** Oldest first. An entry lasts until the next is asked for. */
  *entries(): Generator<Entry> {
    const [key, value] = [Buffer.alloc(KEY_BYTES), Buffer.alloc(KEY_BYTES)];
    for (let entry = 0; entry < this.size; entry++) {
      copyOut(this.keys, entry, key);
      const mayHaveValue = entry * WORDS < this.values.length;
      yield {
        key,
        value: mayHaveValue && this.lookUp(key, value) === 'withValue' ? value : undefined,
      };
    }
  }

  /** The place of the slot for this key, or the free one where it would go. */
  private placeOf(a: number, b: number, c: number, d: number): number {
    const { slots, keys } = this;
    const hash = hashOf(a, b, c, d);
    const mask = slots.length - 1;
    for (let place = hash & mask; ; place = (place + 1) & mask) {
      const slot = slots[place]!;
      if (slot === 0) return place;
      if (((slot ^ hash) & HASH_BITS) !== 0) continue;
      const at = entryOf(slot) * WORDS;
      if (keys[at] === a && keys[at + 1] === b && keys[at + 2] === c && keys[at + 3] === d)
        return place;
    }
  }

  private grow(): void {
    const old = this.slots;
    const keys = (this.keys = resized(this.keys, 2 * this.keys.length));
    this.slots = new Int32Array(2 * old.length);
    for (let place = 0; place < old.length; place++) {
      const slot = old[place]!;
      if (slot === 0) continue;
      const at = entryOf(slot) * WORDS;
      this.slots[this.placeOf(keys[at]!, keys[at + 1]!, keys[at + 2]!, keys[at + 3]!)] = slot;
    }
  }
}

function entryOf(slot: number): number {
  return (slot & ENTRY_BITS) - 1;
}

function resized(words: Int32Array, length: number): Int32Array {
  const larger = new Int32Array(length);
  larger.set(words);
  return larger;
}

function copyIn(from: Buffer, words: Int32Array, entry: number): void {
  for (let word = 0; word < WORDS; word++)
    words[entry * WORDS + word] = int32At(from, word * WORD_BYTES);
}

function copyOut(words: Int32Array, entry: number, to: Buffer): void {
  for (let word = 0; word < WORDS; word++)
    setInt32At(to, word * WORD_BYTES, words[entry * WORDS + word]!);
}

function hashOf(a: number, b: number, c: number, d: number): number {
  return mix(mix(mix(a) ^ b) ^ c ^ Math.imul(d, 0x2c1b3c6d));
}

function mix(word: number): number {
  const spread = Math.imul(word ^ (word >>> 16), 0x45d9f3b);
  const again = Math.imul(spread ^ (spread >>> 16), 0x45d9f3b);
  return again ^ (again >>> 16);
}
