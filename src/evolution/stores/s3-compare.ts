import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { HeadObjectOutput } from '@aws-sdk/client-s3';
import { unless } from '../../drivers/s3.js';
import type { Scope } from '../batch.js';
import type { Bucket } from './s3.js';
import { headOf } from './s3-copy.js';

/** How long the application may take between its write of one path and that of the other. */
export const HALF_DONE_MS = 1000;
const RECENT_MS = 10_000;

/** Whether both objects exist, with different content. */
export async function objectsDiffer(
  store: Bucket & Scope,
  keys: { from: string; to: string },
  isSecondLook = false,
): Promise<boolean> {
  const { from, to } = keys;
  const [old, current] = await Promise.all([headOf(store, from), headOf(store, to)]);
  if (!old || !current || old.ETag === current.ETag) return false;
  if (old.ContentLength === current.ContentLength) {
    // A copy in parts, or under KMS, has another ETag. One made after the last write is not stale,
    // and that saves reading the whole bucket.
    if (timeOf(current) > timeOf(old)) return false;
    const hashes = await Promise.all([hashOf(store, from), hashOf(store, to)]);
    if (hashes.includes(undefined) || hashes[0] === hashes[1]) return false;
  }
  const mayBeHalfDone = timeOf(current) >= timeOf(old) && Date.now() - timeOf(current) < RECENT_MS;
  if (isSecondLook || !mayBeHalfDone) return true;
  await sleep(HALF_DONE_MS, undefined, { signal: store.signal });
  return objectsDiffer(store, keys, true);
}

function timeOf({ LastModified }: HeadObjectOutput): number {
  return LastModified?.getTime() ?? 0;
}

async function hashOf(
  { s3, bucket, signal }: Bucket & Scope,
  Key: string,
): Promise<string | undefined> {
  const object = await s3
    .getObject({ Bucket: bucket, Key }, { abortSignal: signal })
    .catch(unless(404));
  if (!object) return undefined;
  const hash = createHash('sha256');
  for await (const chunk of object.Body as AsyncIterable<Buffer>) hash.update(chunk);
  return hash.digest('hex');
}
