import { int32At, setInt32At } from '../../bson/walker.js';
import { KEY_BYTES, KeyTable } from './key-table.js';

const MOST_ROWS = 2 ** 19;
const MOST_BYTES = 16 * 1024 * 1024;

/** A row is `bytes` from `start` to `end`. */
export interface Row {
  bytes: Buffer;
  start: number;
  end: number;
}

/**
 * Copies of rows that were read from LMDB, which is several times slower to ask. Once it is full it
 * keeps what it has: references fall anywhere, so one row is as likely to be needed as another.
 */
export class RowCache {
  private readonly places = new KeyTable();
  private readonly place = Buffer.alloc(KEY_BYTES);
  private readonly bytes: Buffer;
  private used = 0;

  constructor(mostBytes = MOST_BYTES) {
    // Its pages take memory only once they are written.
    this.bytes = Buffer.allocUnsafeSlow(mostBytes);
  }

  get(key: Buffer): Row | undefined {
    const { places, place, bytes } = this;
    if (places.lookUp(key, place) === 'absent') return undefined;
    return { bytes, start: int32At(place, 0), end: int32At(place, 4) };
  }

  add(key: Buffer, { bytes, start, end }: Row): void {
    if (this.places.size === MOST_ROWS || this.used + end - start > this.bytes.length) return;
    setInt32At(this.place, 0, this.used);
    // Not `copy`, which trusts the `length` that LMDB overrides on its reused buffer.
    this.bytes.set(bytes.subarray(start, end), this.used);
    this.used += end - start;
    setInt32At(this.place, 4, this.used);
    this.places.set(key, this.place);
  }

  clear(): void {
    this.places.clear();
    this.used = 0;
  }
}
