// The application's side of a change: write both shapes, and read the new one first.
import type { GetObjectCommandOutput, PutObjectCommandInput } from '@aws-sdk/client-s3';
import { unless } from '../drivers/s3.js';
import type { Conversion } from './recipes/conversion.js';
import { prefixesFor, type Prefixes } from './recipes/prefixes.js';
import { valueAt, type WritableKeyValue } from './stores/key-value.js';
import type { Bucket } from './stores/s3.js';

type Whose = { tenant?: { code: string } };

export interface BothFields<Old, New> {
  /** The new value, from a document or a row in either shape. */
  read(record: object): New | undefined;
  /** The fields to write together: for `$set`, an insert, or an UPDATE's columns. */
  write(value: Old): Record<string, Old | New>;
}

/** For a top-level MongoDB field, or a Postgres column. */
export function bothFields<Old, New = Old>(
  options: { from: string; to: string } & Conversion<Old, New>,
): BothFields<Old, New> {
  const { from, to, convert = (value) => value as unknown as New } = options;
  return {
    read(record) {
      const { [from]: old, [to]: current } = record as Record<string, unknown>;
      if (current !== undefined && current !== null) return current as New;
      return old === undefined || old === null ? undefined : convert(old as Old);
    },
    write: (value) => ({ [from]: value, [to]: convert(value) }),
  };
}

/** A name is a key without its prefix. Values are written in the old shape, and read in the new. */
export interface BothKeys<Written, Read, Options = void> {
  read(name: string): Promise<Read | undefined>;
  write(name: string, value: Written, options?: Options): Promise<void>;
  remove(name: string): Promise<void>;
}

type KeyOptions = Prefixes & Whose & Conversion<Buffer, Buffer>;

export function bothKeys(kv: WritableKeyValue, options: KeyOptions): BothKeys<Buffer, Buffer> {
  const { from, to } = prefixesFor(options, options.tenant);
  const { convert = (value) => value } = options;
  const key = (prefix: string, name: string): Buffer => Buffer.from(prefix + name);
  return {
    async read(name) {
      const current = await valueAt(kv, key(to, name));
      if (current) return current;
      const old = await valueAt(kv, key(from, name));
      return old && convert(old);
    },
    write: (name, value) =>
      kv.write([
        { key: key(from, name), value },
        { key: key(to, name), value: convert(value) },
      ]),
    remove: (name) => kv.write([{ key: key(from, name) }, { key: key(to, name) }]),
  };
}

const SET_BOTH = `
  for at = 1, 2 do
    if ARGV[3] then redis.call('SET', KEYS[at], ARGV[at], 'PX', ARGV[3])
    else redis.call('SET', KEYS[at], ARGV[at]) end
  end`;

/** For text values. `client` is a node-redis client, or anything with its `sendCommand`. */
export function bothRedisKeys(
  client: { sendCommand(command: string[]): Promise<unknown> },
  options: KeyOptions,
): BothKeys<string, string, { lifetimeMs?: number }> {
  const { from, to } = prefixesFor(options, options.tenant);
  const convert = (value: string): string =>
    options.convert?.(Buffer.from(value)).toString() ?? value;
  return {
    async read(name) {
      const values = await client.sendCommand(['MGET', to + name, from + name]);
      const [current, old] = values as (string | null)[];
      return current ?? (typeof old === 'string' ? convert(old) : undefined);
    },
    async write(name, value, { lifetimeMs } = {}) {
      const lifetime = lifetimeMs === undefined ? [] : [`${lifetimeMs}`];
      const keys = ['2', from + name, to + name];
      await client.sendCommand(['EVAL', SET_BOTH, ...keys, value, convert(value), ...lifetime]);
    },
    remove: async (name) => void (await client.sendCommand(['UNLINK', from + name, to + name])),
  };
}

/** The order of the two writes, and of the two deletes, is what a backfill relies on. */
export function bothPaths(
  { s3, bucket }: Bucket,
  options: Prefixes & Whose,
): BothKeys<string | Uint8Array, GetObjectCommandOutput, Partial<PutObjectCommandInput>> {
  const { from, to } = prefixesFor(options, options.tenant);
  const get = (Key: string): Promise<GetObjectCommandOutput | undefined> =>
    s3.getObject({ Bucket: bucket, Key }).catch(unless(404));
  return {
    read: async (name) => (await get(to + name)) ?? get(from + name),
    async write(name, Body, more) {
      for (const Key of [to + name, from + name]) {
        await s3.putObject({ ...more, Bucket: bucket, Key, Body });
      }
    },
    async remove(name) {
      for (const Key of [from + name, to + name]) await s3.deleteObject({ Bucket: bucket, Key });
    },
  };
}
