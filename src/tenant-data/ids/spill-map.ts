import { hash } from 'node:crypto';
import { copyBytes } from '../../bson/edit.js';
import { KEY_BYTES, KeyTable, type Presence } from './key-table.js';
import { SpillFile } from './spill-file.js';

const ENTRIES_IN_MEMORY = 500_000;
const MOST_UNWRITTEN = 50_000;
const ENTRIES_IN_CHUNK = 32_768;
const ENTRY_BYTES = 2 * KEY_BYTES;
/** In a chunk, the value of a key alone. Zeros would not do: they are a UUID. */
const NO_VALUE = hashedKey('tenantflow: no value');

/** A key of fixed length for anything, since LMDB refuses keys past 1,978 bytes. */
export function hashedKey(content: string | Buffer): Buffer {
  return hash('sha256', content, 'buffer').subarray(0, KEY_BYTES);
}

/**
 * A map from 16 bytes to 16 bytes whose memory is bounded. The first 500,000 entries stay in
 * memory. The rest go to LMDB in a temporary folder, 50,000 at a time.
 */
export class SpillMap {
  private readonly first = new KeyTable();
  private readonly unwritten = new KeyTable();
  /** Which values the keys have in two of their bytes. */
  private readonly marks = new Uint8Array(2 ** 16);
  private spill: SpillFile | undefined;
  private readonly ignored = Buffer.alloc(KEY_BYTES);

  constructor(private readonly entriesInMemory = ENTRIES_IN_MEMORY) {}

  get isEmpty(): boolean {
    return this.first.size === 0;
  }

  get hasSpilled(): boolean {
    return this.spill !== undefined;
  }

  /** Copies the key's value into `value`, if it has one. */
  lookUp(key: Buffer, value: Buffer): Presence {
    const inFirst = this.first.lookUp(key, value);
    if (inFirst !== 'absent' || this.first.size < this.entriesInMemory) return inFirst;
    const inUnwritten = this.unwritten.size > 0 ? this.unwritten.lookUp(key, value) : 'absent';
    return inUnwritten === 'absent' && this.spill ? this.spill.lookUp(key, value) : inUnwritten;
  }

  get(key: Buffer, value: Buffer): boolean {
    return this.lookUp(key, value) === 'withValue';
  }

  /** A quick no for most keys, while the map is small. It needs only the key's first 12 bytes. */
  mayHave(bytes: Buffer, at: number): boolean {
    return this.marks[markOf(bytes, at)] === 1;
  }

  /** Adds the key alone, and returns whether it is new. */
  add(key: Buffer): boolean {
    if (this.has(key)) return false;
    this.set(key);
    return true;
  }

  has(key: Buffer): boolean {
    return this.lookUp(key, this.ignored) !== 'absent';
  }

  set(key: Buffer, value?: Buffer): void {
    const { first, unwritten, entriesInMemory } = this;
    this.marks[markOf(key, 0)] = 1;
    if (first.size < entriesInMemory || first.lookUp(key, this.ignored) !== 'absent') {
      return first.set(key, value);
    }
    unwritten.set(key, value);
    if (unwritten.size >= Math.min(MOST_UNWRITTEN, entriesInMemory)) this.flush();
  }

  /** Every entry, in pieces that `load` takes back. */
  *chunks(): Generator<Buffer> {
    if (this.unwritten.size > 0) this.flush();
    let chunk: Buffer | undefined;
    let length = 0;
    for (const entries of [this.first.entries(), this.spill?.entries() ?? []]) {
      for (const { key, value } of entries) {
        chunk ??= Buffer.alloc(ENTRIES_IN_CHUNK * ENTRY_BYTES, NO_VALUE);
        copyBytes(key, 0, KEY_BYTES, chunk, length);
        if (value) copyBytes(value, 0, KEY_BYTES, chunk, length + KEY_BYTES);
        length += ENTRY_BYTES;
        if (length < chunk.length) continue;
        yield chunk;
        [chunk, length] = [undefined, 0];
      }
    }
    if (chunk) yield chunk.subarray(0, length);
  }

  load(chunk: Buffer): void {
    const [key, value] = [Buffer.alloc(KEY_BYTES), Buffer.alloc(KEY_BYTES)];
    for (let at = 0; at < chunk.length; at += ENTRY_BYTES) {
      copyBytes(chunk, at, at + KEY_BYTES, key, 0);
      copyBytes(chunk, at + KEY_BYTES, at + ENTRY_BYTES, value, 0);
      this.set(key, isNoValue(value) ? undefined : value);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const { spill } = this;
    this.spill = undefined;
    await spill?.remove();
  }

  private flush(): void {
    this.spill ??= new SpillFile();
    this.spill.setAll(this.unwritten.entries());
    this.unwritten.clear();
  }
}

/** In an ObjectId, these are the fast end of its counter. */
function markOf(bytes: Buffer, at: number): number {
  return (bytes[at + 10]! << 8) | bytes[at + 11]!;
}

function isNoValue(value: Buffer): boolean {
  for (let at = 0; at < KEY_BYTES; at++) if (value[at] !== NO_VALUE[at]) return false;
  return true;
}
