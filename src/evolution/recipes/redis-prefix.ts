import type { Batch, BatchResult, Scope } from '../batch.js';
import { differencesAmong } from '../differences.js';
import { promiseLimit } from '../promise-limit.js';
import { redis as redisStore, type Redis } from '../stores/redis.js';
import { convertsTo, oldBytesOf, type Conversion } from './conversion.js';
import { prefixesFor, scopingOf, type Prefixes } from './prefixes.js';
import { recipe, type Recipe } from './recipe.js';
import { SAMPLE_SIZE, trafficOver } from './traffic.js';

/** Keys of any type can be copied. `convert` works on strings only. */
export interface RedisPrefix extends Prefixes, Conversion<Buffer, Buffer> {
  service: string;
  /** Contract gives the old keys this lifetime, unless theirs is shorter, and does not unlink them. */
  expireAfterSeconds?: number;
}

const PAGE_SIZE = 1000;
const COMMANDS_AT_ONCE = 100;

// COPY carries the lifetime over, or the lack of one, and does nothing if its source is gone or
// its target is there. KEYS are source and target. ARGV are the source's value and the target's.
const CONVERT = `
  if redis.call('GET', KEYS[1]) == ARGV[1] and redis.call('COPY', KEYS[1], KEYS[2]) == 1 then
    redis.call('SET', KEYS[2], ARGV[2], 'KEEPTTL')
  end`;
const CONVERT_BACK = `
  if redis.call('GET', KEYS[1]) == ARGV[1] then
    redis.call('RENAME', KEYS[1], KEYS[2])
    redis.call('SET', KEYS[2], ARGV[2], 'KEEPTTL')
  end`;
const MOVE_BACK = `if redis.call('EXISTS', KEYS[1]) == 1 then redis.call('RENAME', KEYS[1], KEYS[2]) end`;
const SHORTEN = `
  local left = redis.call('TTL', KEYS[1])
  if left == -1 or left > tonumber(ARGV[1]) then redis.call('EXPIRE', KEYS[1], ARGV[1]) end`;
/** One step, or a key deleted between the listing and the look would count as not migrated. */
const IS_ALONE = `return redis.call('EXISTS', KEYS[1]) * (1 - redis.call('EXISTS', KEYS[2]))`;
/** Equal dumps settle it. Unequal ones do not, since equal values may be encoded or ordered otherwise. */
const DIFFERS = `
  local a, b = KEYS[1], KEYS[2]
  if redis.call('EXISTS', a, b) < 2 or redis.call('DUMP', a) == redis.call('DUMP', b) then return 0 end
  local kind = redis.call('TYPE', a).ok
  if kind ~= redis.call('TYPE', b).ok then return 1 end
  local function answer(command, ...)
    return cmsgpack.pack(redis.call(command, a, ...)) == cmsgpack.pack(redis.call(command, b, ...)) and 0 or 1
  end
  if kind == 'string' then return answer('GET') end
  if kind == 'list' then return answer('LRANGE', 0, -1) end
  if kind == 'zset' then return answer('ZRANGE', 0, -1, 'WITHSCORES') end
  if kind == 'stream' then return answer('XRANGE', '-', '+') end
  if kind == 'set' then return #redis.call('SDIFF', a, b) > 0 and 1 or answer('SCARD') end
  if kind ~= 'hash' then return 1 end
  for _, field in ipairs(redis.call('HKEYS', a)) do
    if answer('HGET', field) == 1 then return 1 end
  end
  return answer('HLEN')`;

/** A second key prefix in Redis. */
export function redisPrefix(options: RedisPrefix): Recipe<Redis> {
  const { convert, expireAfterSeconds } = options;

  async function* differingKeys(scope: Redis & Scope): AsyncGenerator<string> {
    const { redis } = scope;
    const { from, to } = prefixesFor(options, scope.tenant);
    async function differs(key: Buffer): Promise<boolean> {
      const keys = [key, renamed(key, from, to)];
      if (!convert) return (await redis<number>('EVAL', DIFFERS, '2', ...keys)) === 1;
      const [old, current] = await redis<(Buffer | null)[]>('MGET', ...keys);
      return Boolean(old && current && !convertsTo(options, old, current));
    }
    for await (const { keys } of scan(scope, from)) {
      const verdicts = await promiseLimit(keys, COMMANDS_AT_ONCE, differs);
      yield* keys.filter((_, at) => verdicts[at]).map(String);
    }
  }

  return recipe<Redis>({
    store: redisStore(options.service),
    ...scopingOf(options),

    up(batch) {
      const { redis } = batch;
      const { from, to } = prefixesFor(options, batch.tenant);
      return eachInBatch(batch, from, async (old) => {
        const current = renamed(old, from, to);
        if (!convert) return redis('COPY', old, current);
        const value = await redis<Buffer | null>('GET', old);
        return value && redis('EVAL', CONVERT, '2', old, current, value, convert(value));
      });
    },

    down(batch) {
      const { redis } = batch;
      const { from, to } = prefixesFor(options, batch.tenant);
      return eachInBatch(batch, to, async (current) => {
        const old = renamed(current, to, from);
        if (!convert) return redis('EVAL', MOVE_BACK, '2', current, old);
        const [stored, value] = await redis<(Buffer | null)[]>('MGET', old, current);
        const restored = value && oldBytesOf(options, stored ?? undefined, value);
        return restored && redis('EVAL', CONVERT_BACK, '2', current, old, value, restored);
      });
    },

    async census(scope) {
      const { from, to } = prefixesFor(options, scope.tenant);
      const census = { migrated: 0, remaining: 0 };
      for await (const { keys } of scan(scope, from)) {
        const alone = await promiseLimit(keys, COMMANDS_AT_ONCE, (old) =>
          scope.redis<number>('EVAL', IS_ALONE, '2', old, renamed(old, from, to)),
        );
        census.remaining += alone.filter(Boolean).length;
      }
      for await (const { keys } of scan(scope, to)) census.migrated += keys.length;
      return census;
    },

    differing: (scope) => differencesAmong(differingKeys(scope)),

    async contract(batch) {
      const { redis } = batch;
      const { from } = prefixesFor(options, batch.tenant);
      if (expireAfterSeconds !== undefined) {
        return eachInBatch(batch, from, (old) =>
          redis('EVAL', SHORTEN, '1', old, `${expireAfterSeconds}`),
        );
      }
      const page = await nextPage({ ...batch, size: PAGE_SIZE }, from);
      for (let at = 0; at < page.keys.length; at += PAGE_SIZE) {
        await redis('UNLINK', ...page.keys.slice(at, at + PAGE_SIZE));
      }
      return { checkpoint: page.cursor };
    },

    async traffic(scope) {
      const { from } = prefixesFor(options, scope.tenant);
      const { keys } = await nextPage({ ...scope, checkpoint: undefined, size: SAMPLE_SIZE }, from);
      return trafficOver(
        keys,
        (key) => scope.redis('DUMP', key),
        (key) => scope.redis('SET', '_rehearsal', key, 'PX', '1000'),
      );
    },
  });
}

interface Page {
  keys: Buffer[];
  /** Undefined at the end. */
  cursor: string | undefined;
}

async function* scan(
  { redis, signal }: Redis & Scope,
  prefix: string,
  { start = '0', count = PAGE_SIZE } = {},
): AsyncGenerator<Page> {
  const pattern = `${prefix.replace(/[*?[\]\\]/g, '\\$&')}*`;
  for (let cursor: string | undefined = start; cursor;) {
    signal.throwIfAborted();
    const reply: [Buffer, Buffer[]] = await redis(
      'SCAN',
      cursor,
      'MATCH',
      pattern,
      'COUNT',
      `${count}`,
    );
    cursor = String(reply[0]) === '0' ? undefined : String(reply[0]);
    yield { keys: reply[1], cursor };
  }
}

/** SCAN counts the keys that it looks at, and most of those may be other tenants'. */
async function nextPage(batch: Redis & Batch, prefix: string): Promise<Page> {
  const start = typeof batch.checkpoint === 'string' ? batch.checkpoint : undefined;
  const count = Math.min(batch.size, PAGE_SIZE);
  const keys: Buffer[] = [];
  let calls = 0;
  for await (const page of scan(batch, prefix, { start, count })) {
    keys.push(...page.keys);
    if (keys.length >= batch.size || (++calls >= PAGE_SIZE && keys.length > 0)) {
      return { keys, cursor: page.cursor };
    }
  }
  return { keys, cursor: undefined };
}

async function eachInBatch(
  batch: Redis & Batch,
  prefix: string,
  act: (key: Buffer) => Promise<unknown>,
): Promise<BatchResult> {
  const { keys, cursor } = await nextPage(batch, prefix);
  await promiseLimit(keys, COMMANDS_AT_ONCE, act);
  return { checkpoint: cursor };
}

function renamed(key: Buffer, from: string, to: string): Buffer {
  return Buffer.concat([Buffer.from(to), key.subarray(Buffer.byteLength(from))]);
}
