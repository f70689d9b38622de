import { hash } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { open, type RootDatabase } from 'lmdb';
import { copyBytes } from '../../bson/edit.js';
import { newScratchFolder } from '../../files/scratch.js';
import { ENTRY_BYTES, KEY_BYTES, KeyTable } from './key-table.js';

const ENTRIES_IN_MEMORY = 500_000;
const ENTRIES_IN_CACHE = 50_000;
const ENTRIES_IN_CHUNK = 32_768;
const NO_VALUE = Buffer.alloc(KEY_BYTES);

/** A key of fixed length for anything, since LMDB refuses keys past 1,978 bytes. */
export function hashedKey(content: string | Buffer): Buffer {
  return hash('sha256', content, 'buffer').subarray(0, KEY_BYTES);
}

/**
 * A map from 16 bytes to 16 bytes whose memory is bounded. The first 500,000 entries stay in
 * memory. The rest go to LMDB in a temporary folder, behind a cache of the latest ones.
 */
export class SpillMap {
  private readonly first = new KeyTable();
  private cache = new KeyTable();
  private spill: { folder: string; lmdb: RootDatabase<Buffer, Buffer> } | undefined;
  private readonly ignored = Buffer.alloc(KEY_BYTES);

  constructor(private readonly entriesInMemory = ENTRIES_IN_MEMORY) {}

  /** Lends a map to `use`, and removes its files afterwards. */
  static async lend<T>(use: (map: SpillMap) => Promise<T>): Promise<T> {
    const map = new SpillMap();
    try {
      return await use(map);
    } finally {
      await map.close();
    }
  }

  get isEmpty(): boolean {
    return this.first.size === 0;
  }

  get hasSpilled(): boolean {
    return this.spill !== undefined;
  }

  /** Copies the key's value into `value`, if it has one. */
  get(key: Buffer, value: Buffer): boolean {
    if (this.first.get(key, value)) return true;
    if (this.first.size < this.entriesInMemory) return false;
    if (this.cache.get(key, value)) return true;
    const stored = this.spill?.lmdb.getBinaryFast(key);
    if (stored) copyBytes(stored, 0, KEY_BYTES, value, 0);
    return stored !== undefined;
  }

  has(key: Buffer): boolean {
    return this.get(key, this.ignored);
  }

  set(key: Buffer, value: Buffer = NO_VALUE): void {
    if (this.first.size < this.entriesInMemory || this.first.get(key, this.ignored)) {
      return this.first.set(key, value);
    }
    this.cache.set(key, value);
    if (this.cache.size >= Math.min(ENTRIES_IN_CACHE, this.entriesInMemory)) this.flush();
  }

  /** Every entry, in pieces that `load` takes back. */
  *chunks(): Generator<Buffer> {
    let chunk = Buffer.allocUnsafe(ENTRIES_IN_CHUNK * ENTRY_BYTES);
    let length = 0;
    for (const entry of this.entries()) {
      copyBytes(entry, 0, ENTRY_BYTES, chunk, length);
      length += ENTRY_BYTES;
      if (length < chunk.length) continue;
      yield chunk;
      chunk = Buffer.allocUnsafe(chunk.length);
      length = 0;
    }
    if (length > 0) yield chunk.subarray(0, length);
  }

  load(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; at += ENTRY_BYTES) {
      this.set(
        chunk.subarray(at, at + KEY_BYTES),
        chunk.subarray(at + KEY_BYTES, at + ENTRY_BYTES),
      );
    }
  }

  async close(): Promise<void> {
    const { spill } = this;
    this.spill = undefined;
    await spill?.lmdb.close();
    if (spill) await rm(spill.folder, { recursive: true, force: true });
  }

  private *entries(): Generator<Buffer> {
    yield* this.first.entries();
    if (this.cache.size > 0) this.flush();
    for (const { key, value } of this.spill?.lmdb.getRange() ?? [])
      yield Buffer.concat([key, value]);
  }

  private flush(): void {
    if (!this.spill) {
      const folder = newScratchFolder();
      // It can always be rebuilt, so it need not survive a crash.
      const options = { keyEncoding: 'binary', encoding: 'binary', noSync: true } as const;
      this.spill = {
        folder,
        lmdb: open<Buffer, Buffer>({ path: folder, noSubdir: false, ...options }),
      };
    }
    const { lmdb } = this.spill;
    lmdb.transactionSync(() => {
      for (const entry of this.cache.entries()) {
        lmdb.putSync(entry.subarray(0, KEY_BYTES), entry.subarray(KEY_BYTES));
      }
    });
    this.cache = new KeyTable();
  }
}
