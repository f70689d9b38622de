import { hash } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { open, type RootDatabase } from 'lmdb';
import { copyBytes } from '../../bson/edit.js';
import { newScratchFolder } from '../../files/scratch.js';
import { ENTRY_BYTES, KEY_BYTES, KeyTable } from './key-table.js';

const ENTRIES_IN_MEMORY = 500_000;
const ENTRIES_IN_CACHE = 50_000;
const ENTRIES_IN_CHUNK = 32_768;
/** Stands for a key alone, which takes less room in LMDB. Zeros would not do: they are a UUID. */
const NO_VALUE = hashedKey('tenantflow: no value');
const NOTHING = Buffer.alloc(0);

/** A key of fixed length for anything, since LMDB refuses keys past 1,978 bytes. */
export function hashedKey(content: string | Buffer): Buffer {
  return hash('sha256', content, 'buffer').subarray(0, KEY_BYTES);
}

export function isNoValue(value: Buffer): boolean {
  for (let at = 0; at < KEY_BYTES; at++) if (value[at] !== NO_VALUE[at]) return false;
  return true;
}

/**
 * A map from 16 bytes to 16 bytes whose memory is bounded. The first 500,000 entries stay in
 * memory. The rest go to LMDB in a temporary folder, behind a cache of the latest ones.
 */
export class SpillMap {
  private readonly first = new KeyTable();
  private readonly cache = new KeyTable();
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
    if (this.cache.size > 0 && this.cache.get(key, value)) return true;
    const stored = this.spill?.lmdb.getBinaryFast(key);
    if (stored) copyBytes(stored.length > 0 ? stored : NO_VALUE, 0, KEY_BYTES, value, 0);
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
    yield* this.first.chunks(ENTRIES_IN_CHUNK);
    if (this.cache.size > 0) this.flush();
    let pieces: Buffer[] = [];
    for (const { key, value } of this.spill?.lmdb.getRange() ?? []) {
      pieces.push(key, value.length > 0 ? value : NO_VALUE);
      if (pieces.length < 2 * ENTRIES_IN_CHUNK) continue;
      yield Buffer.concat(pieces);
      pieces = [];
    }
    if (pieces.length > 0) yield Buffer.concat(pieces);
  }

  load(chunk: Buffer): void {
    eachEntry(chunk, (key, value) => this.set(key, value));
  }

  async close(): Promise<void> {
    const { spill } = this;
    this.spill = undefined;
    await spill?.lmdb.close();
    if (spill) await rm(spill.folder, { recursive: true, force: true });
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
      for (const chunk of this.cache.chunks(ENTRIES_IN_CHUNK)) {
        eachEntry(chunk, (key, value) => lmdb.putSync(key, isNoValue(value) ? NOTHING : value));
      }
    });
    this.cache.clear();
  }
}

/** The two buffers are used again for each entry. */
function eachEntry(chunk: Buffer, visit: (key: Buffer, value: Buffer) => unknown): void {
  const [key, value] = [Buffer.alloc(KEY_BYTES), Buffer.alloc(KEY_BYTES)];
  for (let at = 0; at < chunk.length; at += ENTRY_BYTES) {
    copyBytes(chunk, at, at + KEY_BYTES, key, 0);
    copyBytes(chunk, at + KEY_BYTES, at + ENTRY_BYTES, value, 0);
    visit(key, value);
  }
}
