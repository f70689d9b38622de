// Entries on disk, in LMDB. A process gives its ObjectIds a rising counter, so those of one moment
// differ in few bits. They share a row, which then holds only those bits of each. That makes the
// file, whose pages count as the worker's memory, several times smaller. Any other key works too,
// with a row to itself.
import { rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import type * as Lmdb from 'lmdb';
import { copyBytes } from '../../bson/edit.js';
import { newScratchFolder } from '../../files/scratch.js';
import { KEY_BYTES, type Entry, type Presence } from './key-table.js';
import { RowCache, type Row } from './row-cache.js';

/** The last bytes of an ObjectId's time and counter. A row spans 16 seconds and 256 counts. */
const SECOND = 3;
const COUNT = 11;
const SECOND_BITS = 0x0f;

// An item of a row is those two bytes, and then its value, if this bit of the first says so.
const HAS_VALUE = 0x80;
const HEAD_BYTES = 2;
const MOST_ROW_BYTES = 16 * 256 * (HEAD_BYTES + KEY_BYTES);

export class SpillFile {
  private readonly folder = newScratchFolder();
  private readonly lmdb: Lmdb.RootDatabase<Buffer, Buffer>;
  private readonly rowKey = Buffer.alloc(KEY_BYTES);
  private readonly cache = new RowCache();

  constructor() {
    // Loaded only now, since most processes that know of tenants never spill.
    const { open } = createRequire(import.meta.url)('lmdb') as typeof Lmdb;
    // It can always be rebuilt, so it need not survive a crash.
    const options = { keyEncoding: 'binary', encoding: 'binary', noSync: true } as const;
    this.lmdb = open<Buffer, Buffer>({ path: this.folder, noSubdir: false, ...options });
  }

  /** Copies the key's value into `value`, if it has one. */
  lookUp(key: Buffer, value: Buffer): Presence {
    const rowKey = this.rowKeyOf(key);
    const row = this.cache.get(rowKey) ?? this.read(rowKey);
    const at = row ? itemOf(key, row) : -1;
    if (!row || at < 0) return 'absent';
    if (!(row.bytes[at]! & HAS_VALUE)) return 'alone';
    copyBytes(row.bytes, at + HEAD_BYTES, endOfItem(row.bytes, at), value, 0);
    return 'withValue';
  }

  /** Entries that follow each other in one row cost one write between them. */
  setAll(entries: Iterable<Entry>): void {
    this.cache.clear();
    const row = new OpenRow(this.lmdb);
    this.lmdb.transactionSync(() => {
      for (const entry of entries) {
        row.turnTo(this.rowKeyOf(entry.key));
        row.set(entry);
      }
      row.save();
    });
  }

  /** An entry lasts until the next is asked for. */
  *entries(): Generator<Entry> {
    const key = Buffer.alloc(KEY_BYTES);
    for (const { key: rowKey, value: row } of this.lmdb.getRange()) {
      copyBytes(rowKey, 0, KEY_BYTES, key, 0);
      for (let at = 0; at < row.length; at = endOfItem(row, at)) {
        key[SECOND] = rowKey[SECOND]! | (row[at]! & SECOND_BITS);
        key[COUNT] = row[at + 1]!;
        const hasValue = row[at]! & HAS_VALUE;
        yield {
          key,
          value: hasValue ? row.subarray(at + HEAD_BYTES, endOfItem(row, at)) : undefined,
        };
      }
    }
  }

  async remove(): Promise<void> {
    await this.lmdb.close();
    await rm(this.folder, { recursive: true, force: true });
  }

  /** The row lasts until the next is read. */
  private read(rowKey: Buffer): Row | undefined {
    const bytes = this.lmdb.getBinaryFast(rowKey);
    if (!bytes) return undefined;
    const row = { bytes, start: 0, end: bytes.length };
    const hasSeveral = endOfItem(bytes, 0) < row.end;
    if (hasSeveral) this.cache.add(rowKey, row);
    return row;
  }

  private rowKeyOf(key: Buffer): Buffer {
    copyBytes(key, 0, KEY_BYTES, this.rowKey, 0);
    this.rowKey[SECOND]! &= ~SECOND_BITS;
    this.rowKey[COUNT] = 0;
    return this.rowKey;
  }
}

/** The row that is being changed. */
class OpenRow {
  private readonly key = Buffer.alloc(KEY_BYTES);
  private readonly bytes = Buffer.allocUnsafe(MOST_ROW_BYTES);
  private length = 0;

  constructor(private readonly lmdb: Lmdb.RootDatabase<Buffer, Buffer>) {}

  turnTo(rowKey: Buffer): void {
    if (this.length > 0 && this.key.equals(rowKey)) return;
    this.save();
    copyBytes(rowKey, 0, KEY_BYTES, this.key, 0);
    this.length = this.lmdb.getBinary(rowKey)?.copy(this.bytes) ?? 0;
  }

  set({ key, value }: Entry): void {
    const { bytes } = this;
    const old = itemOf(key, { bytes, start: 0, end: this.length });
    if (old >= 0) this.length = old + bytes.copy(bytes, old, endOfItem(bytes, old), this.length);
    bytes[this.length++] = (key[SECOND]! & SECOND_BITS) | (value ? HAS_VALUE : 0);
    bytes[this.length++] = key[COUNT]!;
    if (value) this.length += copyBytes(value, 0, KEY_BYTES, bytes, this.length);
  }

  save(): void {
    if (this.length > 0) this.lmdb.putSync(this.key, this.bytes.subarray(0, this.length));
  }
}

/** Where the key's item begins, or -1. */
function itemOf(key: Buffer, { bytes, start, end }: Row): number {
  const second = key[SECOND]! & SECOND_BITS;
  for (let at = start; at < end; at = endOfItem(bytes, at)) {
    if (bytes[at + 1] === key[COUNT] && (bytes[at]! & SECOND_BITS) === second) return at;
  }
  return -1;
}

function endOfItem(row: Buffer, at: number): number {
  return at + HEAD_BYTES + (row[at]! & HAS_VALUE ? KEY_BYTES : 0);
}
