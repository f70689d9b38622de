// Listing and removing objects, whatever their keys. S3 speaks XML, which cannot carry most control
// characters. Listings are asked for percent-encoded, but a server may leave parts of them plain,
// with U+FFFD for such a character.
import type { _Object, S3 } from '@aws-sdk/client-s3';
import { unless } from './s3.js';

/* eslint-disable no-control-regex */
const NOT_FOR_XML = /[\x00-\x1f\ufffd-\uffff]/;
const LOST_IN_XML = /[\x00-\x08\x0b\x0c\x0e-\x1f\ufffd-\uffff]/g;
/* eslint-enable no-control-regex */
const STAND_IN = '\ufffd';
const CONTROLS = Array.from({ length: 31 }, (_, at) => String.fromCharCode(at + 1)).join('');
const STOOD_IN_FOR = `${CONTROLS}\ufffd\ufffe\uffff`.match(LOST_IN_XML) ?? [];

export interface Under {
  Bucket: string;
  Prefix: string;
}

interface Version {
  Key: string;
  VersionId?: string;
}

export function decodedKey(key = '', { EncodingType }: { EncodingType?: string }): string {
  return EncodingType === 'url' ? decodeURIComponent(key.replaceAll('+', ' ')) : key;
}

/** In the server's own order, which is that of the keys' bytes only on some. */
export async function* listObjects(
  s3: S3,
  listing: Under & { Delimiter?: string; MaxKeys?: number },
  abortSignal?: AbortSignal,
): AsyncGenerator<_Object & { Key: string }> {
  let ContinuationToken: string | undefined;
  do {
    const request = { ...listing, EncodingType: 'url', ContinuationToken } as const;
    const page = await s3.listObjectsV2(request, { abortSignal });
    const objects = (page.Contents ?? []).map((each) => ({
      ...each,
      Key: decodedKey(each.Key, page),
    }));
    yield* objects;
    ContinuationToken = mended(page.NextContinuationToken, objects.at(-1)?.Key);
  } while (ContinuationToken);
}

/** SeaweedFS's token is the last key, in plain. As it arrives, it would skip the keys after that. */
function mended(token: string | undefined, lastKey = ''): string | undefined {
  if (!token?.includes(STAND_IN)) return token;
  const lost = lastKey.match(LOST_IN_XML)?.slice(1 - token.split(STAND_IN).length) ?? [];
  return token.replaceAll(STAND_IN, () => lost.shift() ?? STAND_IN);
}

/** Up to 1,000. An error's name is the server's code. */
export async function removeObjects(s3: S3, Bucket: string, objects: Version[]): Promise<void> {
  const Objects = objects.filter(({ Key }) => !NOT_FOR_XML.test(Key));
  for (const object of objects) {
    if (NOT_FOR_XML.test(object.Key)) await s3.deleteObject({ Bucket, ...object });
  }
  if (Objects.length === 0) return;
  // The call succeeds even if it removes nothing.
  const { Errors = [] } = await s3.deleteObjects({ Bucket, Delete: { Objects, Quiet: true } });
  if (Errors[0]) throw Object.assign(new Error(Errors[0].Message), { name: Errors[0].Code });
}

export interface Erasure {
  /** Takes only the key that is the prefix itself. */
  exact?: boolean;
  /** It is given the keys of the current objects that are about to go. */
  beforeWrite?: (current: string[]) => Promise<void>;
}

/** Removes every version and delete marker. Gives the number of objects that were current. */
export async function eraseVersions(s3: S3, under: Under, options: Erasure = {}): Promise<number> {
  const { Bucket, Prefix } = under;
  let erased = 0;
  let before: string | undefined;
  for (;;) {
    const page = await s3.listObjectVersions({ ...under, EncodingType: 'url' });
    const listed = [...(page.Versions ?? []), ...(page.DeleteMarkers ?? [])]
      .map((each) => ({
        rest: decodedKey(each.Key, page).slice(Prefix.length),
        VersionId: each.VersionId,
        isCurrent: each.IsLatest && 'Size' in each,
      }))
      .filter(({ rest }) => !options.exact || rest === '');
    if (listed.length === 0) return erased;
    if (JSON.stringify(listed) === before) {
      throw Object.assign(new Error('Objects that were deleted are still listed.'), {
        name: 'NotDeleted',
      });
    }
    before = JSON.stringify(listed);

    const isGarbled = (rest: string): boolean =>
      page.EncodingType !== 'url' && rest.includes(STAND_IN);
    const clear = listed.filter(({ rest }) => !isGarbled(rest));
    const current = clear.filter(({ isCurrent }) => isCurrent).map(({ rest }) => Prefix + rest);
    await options.beforeWrite?.(current);
    await removeObjects(
      s3,
      Bucket,
      clear.map(({ rest, VersionId }) => ({ Key: Prefix + rest, VersionId })),
    );
    erased += current.length;
    // A prefix travels in the URL, so asking for each character in turn finds the true one.
    const stems = listed
      .filter(({ rest }) => isGarbled(rest))
      .map(({ rest }) => rest.split(STAND_IN)[0]);
    for (const stem of new Set(stems)) {
      for (const character of STOOD_IN_FOR) {
        erased += await eraseVersions(s3, { Bucket, Prefix: Prefix + stem + character }, options);
      }
    }
  }
}

/** Removes one object's versions from the newest down, with no listing. It stops at a delete marker. */
export async function eraseObject(s3: S3, Bucket: string, Key: string): Promise<void> {
  for (let last: string | undefined = ''; ;) {
    const head = await s3.headObject({ Bucket, Key }).catch(unless(404));
    if (!head || head.VersionId === last) break;
    last = head.VersionId;
    await s3.deleteObject({ Bucket, Key, VersionId: last });
  }
}

/** All that is under a prefix, with its history. Gives the number of objects that were current. */
export async function eraseFolder(s3: S3, under: Under, options: Erasure = {}): Promise<number> {
  const { Bucket } = under;
  let erased = 0;
  // Some servers cannot list the versions of such keys at all, so they go first, newest to oldest.
  for await (const { Key } of listObjects(s3, under)) {
    if (!NOT_FOR_XML.test(Key)) continue;
    await options.beforeWrite?.([Key]);
    await eraseObject(s3, Bucket, Key);
    erased++;
  }
  erased += await eraseVersions(s3, under, options);
  // To a server that keeps real folders, a key that ends in a slash has no versions.
  for (let most = Infinity; ;) {
    let found = 0;
    for await (const { Key } of listObjects(s3, under)) {
      if (!Key.endsWith('/')) continue;
      await options.beforeWrite?.([Key]);
      await s3.deleteObject({ Bucket, Key });
      found++;
    }
    // One that holds another goes only in the next round.
    if (most !== Infinity) erased += most - found;
    if (found === 0) return erased;
    // SeaweedFS keeps them in a bucket with versioning, and has only gained delete markers.
    if (found >= most) return erased + (await eraseVersions(s3, under, options));
    most = found;
  }
}
