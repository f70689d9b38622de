import { access } from 'node:fs/promises';
// lmdb's types for `import` do not compile, which would stop a user who has skipLibCheck off.
import type { Database } from 'lmdb' with { 'resolution-mode': 'require' };
import { unreadableFile } from '../../files/text.js';
import { keyValue, type KeyValue, type WritableKeyValue } from './key-value.js';
import { setting, type Store } from './store.js';

/** The service `{kind: "lmdb", path}` of this name. The worker must be able to open the path. */
export function lmdb(service: string): Store<KeyValue> {
  return keyValue(service, async (place) => {
    const path = setting(place, service, 'path');
    // LMDB would make an empty database, and an empty database counts as migrated.
    await access(path).catch((error: unknown) => {
      throw unreadableFile(path, error);
    });
    const { open } = await import('lmdb');
    const database = open<Buffer, Buffer>({ path, keyEncoding: 'binary', encoding: 'binary' });
    return { ...lmdbKeyValue(database), close: () => database.close() };
  });
}

/** Open the database with `keyEncoding` and `encoding` both "binary". */
export function lmdbKeyValue(database: Database<Buffer, Buffer>): WritableKeyValue {
  return {
    scan(start, end, limit) {
      // Otherwise reads keep to a snapshot that may be older than another process's last write.
      database.resetReadTxn();
      const entries = database.getRange({ start, end, limit });
      return Promise.resolve([
        ...entries.map(({ key, value }) => ({ key: Buffer.from(key), value: Buffer.from(value) })),
      ]);
    },
    deleteRange: (start, end) =>
      database.transaction(() => {
        const keys = [...database.getKeys({ start, end }).map((key) => Buffer.from(key))];
        for (const key of keys) database.removeSync(key);
      }),
    putIf: ({ key, value }, unchanged) =>
      database.transaction(() => {
        const holds =
          database.get(unchanged.key)?.equals(unchanged.value) && !database.doesExist(key);
        if (holds) database.putSync(key, value);
        return Boolean(holds);
      }),
    write: (entries) =>
      // Only a child transaction is rolled back when its function throws.
      database.childTransaction(() => {
        for (const { key, value } of entries) {
          if (value) database.putSync(key, value);
          else database.removeSync(key);
        }
      }),
  };
}
