import type { Place, Store } from './store.js';

export interface Entry {
  key: Buffer;
  value: Buffer;
}

/** What a migration needs of an ordered store, such as TiKV or LMDB. Keys sort by their bytes. */
export interface OrderedKeyValue {
  /** Up to `limit` entries from `start`, and below `end`. */
  scan(start: Buffer, end: Buffer, limit: number): Promise<Entry[]>;
  deleteRange(start: Buffer, end: Buffer): Promise<void>;
  /** Atomically: puts `entry` only if its key is absent and `unchanged` is still stored. */
  putIf(entry: Entry, unchanged: Entry): Promise<boolean>;
  close?(): unknown;
}

/** What the application's side needs as well. */
export interface WritableKeyValue extends OrderedKeyValue {
  /** Atomically. An entry with no value is removed. */
  write(entries: { key: Buffer; value?: Buffer }[]): Promise<void>;
}

export interface KeyValue {
  kv: OrderedKeyValue;
}

/** A service of this name, reached through an adapter of your own. */
export function keyValue(
  service: string,
  connect: (place: Place) => Promise<OrderedKeyValue>,
): Store<KeyValue> {
  return {
    kind: 'key-value',
    service,
    async open(place) {
      const kv = await connect(place);
      return { clientFor: () => ({ kv }), close: () => kv.close?.() };
    },
  };
}

/** The first key after this one. */
export function keyAfter(key: Buffer): Buffer {
  return Buffer.concat([key, Buffer.of(0)]);
}

export async function valueAt(kv: OrderedKeyValue, key: Buffer): Promise<Buffer | undefined> {
  return (await kv.scan(key, keyAfter(key), 1))[0]?.value;
}
