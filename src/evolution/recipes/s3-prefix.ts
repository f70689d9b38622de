import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { LifecycleRule } from '@aws-sdk/client-s3';
import { statusOf, unless } from '../../drivers/s3.js';
import { decodedKey, listObjects, removeObjects } from '../../drivers/s3-objects.js';
import { sortedByKey } from '../../files/sorted.js';
import { Failure, Unavailable } from '../../runtime/errors.js';
import type { Batch, BatchResult, Scope } from '../batch.js';
import { differencesAmong } from '../differences.js';
import { promiseLimit } from '../promise-limit.js';
import { s3 as s3Store, type Bucket } from '../stores/s3.js';
import { HALF_DONE_MS, objectsDiffer } from '../stores/s3-compare.js';
import { copyObject, headOf, type CopyOptions } from '../stores/s3-copy.js';
import { censusOfSorted, prefixesFor, scopingOf, type Prefixes } from './prefixes.js';
import { recipe, type Recipe } from './recipe.js';
import { trafficOver } from './traffic.js';

export interface S3Prefix extends Prefixes, CopyOptions {
  service: string;
  /** Contract adds a lifecycle rule that expires old objects of this age, and deletes nothing itself. */
  expireAfterDays?: number;
}

const OBJECTS_AT_ONCE = 8;
const PAGE_SIZE = 1000;
const RULE_ATTEMPTS = 30;

/** A bucket's rules are written as a whole, so tenants that contract together take turns. */
let lastRuleChange: Promise<unknown> = Promise.resolve();

/** A second path for the objects of a bucket. */
export function s3Prefix(options: S3Prefix): Recipe<Bucket> {
  const { expireAfterDays } = options;

  return recipe<Bucket>({
    store: s3Store(options.service),
    ...scopingOf(options),

    up(batch) {
      const { from, to } = prefixesFor(options, batch.tenant);
      return eachInBatch(batch, from, async (name) => {
        if (await headOf(batch, to + name)) return;
        await copyObject(batch, { from: from + name, to: to + name }, options);
      });
    },

    down(batch) {
      const { from, to } = prefixesFor(options, batch.tenant);
      return eachInBatch(batch, to, async (name) => {
        const [old, current] = await Promise.all([
          headOf(batch, from + name),
          headOf(batch, to + name),
        ]);
        if (!current) return;
        // The application may be between its two deletes, and a copy now would revive the object.
        if (!old) await sleep(HALF_DONE_MS, undefined, { signal: batch.signal });
        const back = { from: to + name, to: from + name, over: old?.ETag };
        if (old?.ETag !== current.ETag && !(await copyObject(batch, back, options))) return;
        const removal = { Bucket: batch.bucket, Key: to + name, IfMatch: current.ETag };
        await batch.s3.deleteObject(removal).catch(unless(404, 409, 412));
      });
    },

    census(scope) {
      const { from, to } = prefixesFor(options, scope.tenant);
      return censusOfSorted(namesUnder(scope, from), namesUnder(scope, to));
    },

    differing: (scope) =>
      differencesAmong(differingKeys(scope, prefixesFor(options, scope.tenant))),

    async contract(batch) {
      const { from } = prefixesFor(options, batch.tenant);
      if (expireAfterDays !== undefined) {
        const turn = lastRuleChange.then(() => addExpiry(batch, from, expireAfterDays));
        lastRuleChange = turn.catch(() => undefined);
        return turn;
      }
      const { names, last } = await list(batch, from, batch.checkpoint, batch.size);
      if (names.length === 0) return;
      const objects = names.map((name) => ({ Key: from + name }));
      await removeObjects(batch.s3, batch.bucket, objects).catch((error: Error) => {
        if (statusOf(error) !== undefined || 'code' in error) throw error;
        throw new Failure('delete_refused', `S3 kept an old object: ${error.name}.`);
      });
      return { checkpoint: last };
    },

    async traffic(scope) {
      const { s3, bucket } = scope;
      const { from } = prefixesFor(options, scope.tenant);
      return trafficOver(
        (await list(scope, from, undefined, PAGE_SIZE)).names,
        (name) => headOf(scope, from + name),
        (name) => s3.putObject({ Bucket: bucket, Key: '_rehearsal', Body: name }),
      );
    },
  });
}

/** Keys without their prefix. `last` is undefined at the end. */
async function list(
  { s3, bucket, signal }: Bucket & Scope,
  prefix: string,
  after: unknown,
  size: number,
): Promise<{ names: string[]; last: string | undefined }> {
  const StartAfter = typeof after === 'string' ? prefix + after : undefined;
  // SeaweedFS may begin with the key that it was to start after, so a page of one would never advance.
  const MaxKeys = Math.min(Math.max(size, 2), PAGE_SIZE);
  const page = await s3.listObjectsV2(
    { Bucket: bucket, Prefix: prefix, StartAfter, MaxKeys, EncodingType: 'url' },
    { abortSignal: signal },
  );
  const names = (page.Contents ?? [])
    .map(({ Key }) => decodedKey(Key, page).slice(prefix.length))
    .filter((name) => name !== after);
  return { names, last: page.IsTruncated ? (names.at(-1) ?? (after as string)) : undefined };
}

/** In the order of their bytes, whatever the server's. */
async function* namesUnder(
  { s3, bucket, signal }: Bucket & Scope,
  prefix: string,
): AsyncGenerator<Buffer> {
  async function* listed(): AsyncGenerator<{ key: string }> {
    for await (const { Key } of listObjects(s3, { Bucket: bucket, Prefix: prefix }, signal)) {
      yield { key: Key.slice(prefix.length) };
    }
  }
  for await (const { key } of sortedByKey(listed())) yield Buffer.from(key);
}

async function* differingKeys(
  scope: Bucket & Scope,
  { from, to }: Prefixes,
): AsyncGenerator<string> {
  let after: string | undefined;
  do {
    const { names, last } = await list(scope, from, after, PAGE_SIZE);
    const verdicts = await promiseLimit(names, OBJECTS_AT_ONCE, (name) => {
      scope.signal.throwIfAborted();
      return objectsDiffer(scope, { from: from + name, to: to + name });
    });
    yield* names.filter((_, at) => verdicts[at]).map((name) => from + name);
    after = last;
  } while (after !== undefined);
}

async function eachInBatch(
  batch: Bucket & Batch,
  prefix: string,
  act: (name: string) => Promise<void>,
): Promise<BatchResult> {
  const { names, last } = await list(batch, prefix, batch.checkpoint, batch.size);
  await promiseLimit(names, OBJECTS_AT_ONCE, (name) => {
    batch.signal.throwIfAborted();
    return act(name);
  });
  return { checkpoint: last };
}

/** Ends only once the rule can be read back, or the next tenant's write could drop it. */
async function addExpiry(
  { s3, bucket, signal }: Bucket & Scope,
  prefix: string,
  days: number,
): Promise<void> {
  const ID = `tenantflow-${createHash('sha256').update(prefix).digest('hex').slice(0, 32)}`;
  const rule: LifecycleRule = {
    ID,
    Status: 'Enabled',
    Filter: { Prefix: prefix },
    Expiration: { Days: days },
  };
  for (let attempt = 0; attempt < RULE_ATTEMPTS; attempt++) {
    const now = await s3.getBucketLifecycleConfiguration({ Bucket: bucket }).catch(unless(404));
    const { Rules = [], TransitionDefaultMinimumObjectSize } = now ?? {};
    if (Rules.some((each) => each.ID === ID)) return;
    if (attempt > 0) {
      await sleep(2000, undefined, { signal });
      continue;
    }
    await s3.putBucketLifecycleConfiguration({
      Bucket: bucket,
      TransitionDefaultMinimumObjectSize,
      LifecycleConfiguration: { Rules: [...Rules, rule] },
    });
  }
  throw new Unavailable(
    'rule_not_stored',
    'The lifecycle rule was written, but cannot be read back.',
  );
}
