import { hash } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { open, type RootDatabase } from 'lmdb';
import { copyBytes } from '../../bson/edit.js';
import { newScratchFolder } from '../../files/scratch.js';
import { KEY_BYTES, KeyTable, type Presence } from './key-table.js';

const ENTRIES_IN_MEMORY = 500_000;
const ENTRIES_IN_CACHE = 50_000;
const ENTRIES_IN_CHUNK = 32_768;
const ENTRY_BYTES = 2 * KEY_BYTES;
/** In a chunk, the value of a key alone. Zeros would not do: they are a UUID. */
const NO_VALUE = hashedKey('tenantflow: no value');
const NOTHING = Buffer.alloc(0);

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
  lookUp(key: Buffer, value: Buffer): Presence {
    const inFirst = this.first.lookUp(key, value);
    if (inFirst !== 'absent' || this.first.size < this.entriesInMemory) return inFirst;
    const inCache = this.cache.size > 0 ? this.cache.lookUp(key, value) : 'absent';
    if (inCache !== 'absent') return inCache;
    const stored = this.spill?.lmdb.getBinaryFast(key);
    if (!stored) return 'absent';
    if (stored.length === 0) return 'alone';
    copyBytes(stored, 0, KEY_BYTES, value, 0);
    return 'withValue';
  }

  get(key: Buffer, value: Buffer): boolean {
    return this.lookUp(key, value) === 'withValue';
  }

  has(key: Buffer): boolean {
    return this.lookUp(key, this.ignored) !== 'absent';
  }

  set(key: Buffer, value?: Buffer): void {
    const { first, cache, entriesInMemory } = this;
    if (first.size < entriesInMemory || first.lookUp(key, this.ignored) !== 'absent') {
      return first.set(key, value);
    }
    cache.set(key, value);
    if (cache.size >= Math.min(ENTRIES_IN_CACHE, entriesInMemory)) this.flush();
  }

  /** Every entry, in pieces that `load` takes back. */
  *chunks(): Generator<Buffer> {
    let chunk = newChunk();
    let length = 0;
    const add = (key: Buffer, value?: Buffer): void => {
      copyBytes(key, 0, KEY_BYTES, chunk, length);
      if (value?.length) copyBytes(value, 0, KEY_BYTES, chunk, length + KEY_BYTES);
      length += ENTRY_BYTES;
    };
    const take = (): Buffer => {
      const taken = chunk.subarray(0, length);
      [chunk, length] = [newChunk(), 0];
      return taken;
    };

    for (let start = 0; start < this.first.size; start += ENTRIES_IN_CHUNK) {
      this.first.each(start, start + ENTRIES_IN_CHUNK, add);
      yield take();
    }
    if (this.cache.size > 0) this.flush();
    for (const { key, value } of this.spill?.lmdb.getRange() ?? []) {
      add(key, value);
      if (length === chunk.length) yield take();
    }
    if (length > 0) yield take();
  }

  load(chunk: Buffer): void {
    const [key, value] = [Buffer.alloc(KEY_BYTES), Buffer.alloc(KEY_BYTES)];
    for (let at = 0; at < chunk.length; at += ENTRY_BYTES) {
      copyBytes(chunk, at, at + KEY_BYTES, key, 0);
      copyBytes(chunk, at + KEY_BYTES, at + ENTRY_BYTES, value, 0);
      this.set(key, isNoValue(value) ? undefined : value);
    }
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
    const { cache } = this;
    lmdb.transactionSync(() => {
      cache.each(0, cache.size, (key, value) => lmdb.putSync(key, value ?? NOTHING));
    });
    cache.clear();
  }
}

function newChunk(): Buffer {
  return Buffer.alloc(ENTRIES_IN_CHUNK * ENTRY_BYTES, NO_VALUE);
}

function isNoValue(value: Buffer): boolean {
  for (let at = 0; at < KEY_BYTES; at++) if (value[at] !== NO_VALUE[at]) return false;
  return true;
}
