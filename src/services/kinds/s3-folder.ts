import { createHash, type Hash } from 'node:crypto';
import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { GetObjectCommandOutput, S3 } from '@aws-sdk/client-s3';
import type { SettingsOf } from '../../client/services.js';
import { connectS3, taggingOf, unless } from '../../drivers/s3.js';
import { eraseFolder, eraseObject, listObjects } from '../../drivers/s3-objects.js';
import { Failure, messageOf, Unavailable } from '../../runtime/errors.js';
import { isPassing, S3_TIMEOUTS } from '../s3-bucket.js';
import type { Location, Size, Task } from './kind.js';
import type { KeyCheck } from './s3-keys.js';

export type S3Site = Location<SettingsOf<'s3'>>;

export const OBJECTS_AT_ONCE = 8;
const MIN_PART_BYTES = 8 * 1024 * 1024;
const MAX_PARTS = 10_000;
const UNTYPED = /^((application|binary)\/octet-stream)?$/;

export interface Listed {
  /** Without the folder's prefix. */
  key: string;
  bytes: number;
  /** Changes when the object is written again. */
  version: string;
}

/** An object as it was read, to its last byte. */
export interface Read {
  version: string;
  bytes: number;
  /** Of its content and of the headers and metadata that go with it. */
  digest: string;
  /** It has no content type of its own, so the digest has none. A server may guess one for it. */
  untyped?: boolean;
}

type Headers = Partial<
  Pick<
    GetObjectCommandOutput,
    'Metadata' | 'CacheControl' | `Content${'Type' | 'Encoding' | 'Language' | 'Disposition'}`
  >
>;

/** What travels with an object's content. */
export interface Labels {
  headers: Headers;
  tagging?: string;
}

interface OpenObject {
  bytes: number;
  content: AsyncIterable<Buffer>;
  labels(): Promise<Labels>;
  /** Once, after the content has been read. */
  result(): Read;
}

/** The objects of one tenant, or of all, in one bucket. */
export class S3Folder {
  private constructor(
    private readonly s3: S3,
    private readonly bucket: string,
    private readonly prefix: string,
    private readonly task: Task,
    private readonly location: S3Site,
  ) {}

  static prefixOf({ settings: { prefix } }: S3Site, code: string | null): string {
    const [before = '', after = ''] = prefix.split('{code}');
    return code === null ? before : before + code + after;
  }

  static async lend<Result>(
    task: Task,
    location: S3Site,
    work: (folder: S3Folder) => Promise<Result>,
    prefix = S3Folder.prefixOf(location, task.tenantCode),
  ): Promise<Result> {
    const s3 = await connectS3(location.settings, { requestHandler: S3_TIMEOUTS });
    const close = (): void => s3.destroy();
    task.signal.addEventListener('abort', close);
    const folder = new S3Folder(s3, location.settings.bucket, prefix, task, location);
    try {
      return await work(folder);
    } catch (error) {
      task.signal.throwIfAborted();
      return folder.fail(error);
    } finally {
      task.signal.removeEventListener('abort', close);
      close();
    }
  }

  /** In the server's own order. */
  async *list(): AsyncGenerator<Listed> {
    try {
      const objects = listObjects(this.s3, this.under, this.task.signal);
      for await (const { Key, Size = 0, ETag, LastModified } of objects) {
        const key = Key.slice(this.prefix.length);
        yield { key, bytes: Size, version: versionOf(ETag, Size, LastModified) };
      }
    } catch (error) {
      this.fail(error);
    }
  }

  async size(keys?: KeyCheck): Promise<Size> {
    const size = { items: 0, bytes: 0 };
    for await (const { key, bytes } of this.list()) {
      keys?.check(key);
      size.items++;
      size.bytes += bytes;
    }
    return size;
  }

  /** Without the empty objects that stand for folders, which some servers cannot remove. */
  async countHeld(most = Infinity): Promise<number> {
    let count = 0;
    for await (const { key, bytes } of this.list()) {
      if ((bytes > 0 || !/(^|\/)$/.test(key)) && ++count >= most) break;
    }
    return count;
  }

  /** Gives nothing if the object has gone since it was listed. */
  async copyTo(target: S3Folder, key: string, targetKey = key): Promise<Read | undefined> {
    const object = await this.open(key);
    if (!object) return undefined;
    await target.write(
      targetKey,
      { ...(await object.labels()), bytes: object.bytes },
      object.content,
    );
    return object.result();
  }

  /** Reads the object here and in `other`, and gives both readings if they and their tags are equal. */
  async equalIn(other: S3Folder, key: string): Promise<[Read, Read] | undefined> {
    const ours = await this.readWhole(key);
    const theirs = ours && (await other.readWhole(key, ours.read));
    const isEqual = ours?.read.digest === theirs?.read.digest && ours?.tagging === theirs?.tagging;
    return ours && theirs && isEqual ? [ours.read, theirs.read] : undefined;
  }

  private async readWhole(
    key: string,
    original?: Read,
  ): Promise<{ read: Read; tagging?: string } | undefined> {
    const object = await this.open(key, original);
    if (!object) return undefined;
    await finished(Readable.from(object.content).resume());
    return { read: object.result(), tagging: (await object.labels()).tagging };
  }

  /** Reads a copy back, as its original was read. */
  async requireCopy(key: string, original: Read): Promise<Read> {
    const object = await this.open(key, original);
    if (object) await finished(Readable.from(object.content).resume());
    const arrived = object?.result();
    if (arrived?.digest === original.digest) return arrived;
    throw new Failure(
      'service_copy_differs',
      `An object of service ${this.task.service} reads differently in the target than it was written.`,
      { details: `Its key ends in ${JSON.stringify(key)}.` },
    );
  }

  async open(key: string, original?: Read): Promise<OpenObject | undefined> {
    const object = await this.s3.getObject(this.at(key)).catch(unless(404)).catch(this.fail);
    if (!object) return undefined;
    const { ETag, ContentLength: bytes = 0, LastModified, TagCount, Body } = object;
    const headers = headersOf(object);
    const untyped = original ? original.untyped : UNTYPED.test(headers.ContentType ?? '');
    const hash = hashOf(headers, untyped);
    async function* hashed(): AsyncGenerator<Buffer> {
      for await (const chunk of Body as AsyncIterable<Buffer>) {
        hash.update(chunk);
        yield chunk;
      }
    }
    const version = versionOf(ETag, bytes, LastModified);
    return {
      bytes,
      content: hashed(),
      labels: async () => {
        const { TagSet = [] } = TagCount ? await this.s3.getObjectTagging(this.at(key)) : {};
        return { headers, tagging: taggingOf(TagSet) };
      },
      result: () => ({ version, bytes, digest: hash.digest('hex'), untyped }),
    };
  }

  async write(
    key: string,
    { headers, tagging, bytes }: Labels & { bytes: number },
    content: AsyncIterable<Buffer> | Buffer[],
  ): Promise<void> {
    const { Upload } = await import('@aws-sdk/lib-storage');
    const Body = Readable.from(content, { objectMode: false });
    await new Upload({
      client: this.s3,
      params: { ...this.at(key), ...headers, Tagging: tagging, Body },
      partSize: Math.max(MIN_PART_BYTES, Math.ceil(bytes / MAX_PARTS)),
      queueSize: 2,
    })
      .done()
      .catch(this.fail);
  }

  async versionAt(key: string): Promise<string | undefined> {
    const head = await this.s3.headObject(this.at(key)).catch(unless(404));
    return head && versionOf(head.ETag, head.ContentLength ?? 0, head.LastModified);
  }

  /** It also proves the right to list them, which erasing needs. */
  async hasVersions(): Promise<boolean> {
    const { Versions = [] } = await this.s3.listObjectVersions({
      ...this.under,
      EncodingType: 'url',
    });
    return Versions.some(({ VersionId = 'null' }) => VersionId !== 'null');
  }

  async touch(key: string): Promise<void> {
    await this.s3.putObject({ ...this.at(key), Body: Buffer.alloc(0) }).catch(this.fail);
  }

  async remove(key: string): Promise<void> {
    await this.s3.deleteObject(this.at(key)).catch(this.fail);
  }

  async eraseObject(key: string): Promise<void> {
    await eraseObject(this.s3, this.bucket, this.prefix + key).catch(this.fail);
  }

  /** Removes every version too, since a bucket with versioning would otherwise keep the data. */
  erase(): Promise<number> {
    return eraseFolder(this.s3, this.under, { beforeWrite: this.task.mayWrite });
  }

  /** Removes old versions and what stands for folders. It stops at any other current object. */
  async eraseHistory(): Promise<void> {
    const stop = new Error('An object is still there.');
    const beforeWrite = async (current: string[]): Promise<void> => {
      if (current.some((key) => !key.endsWith('/'))) throw stop;
      await this.task.mayWrite();
    };
    if ((await this.countHeld(1)) > 0) return;
    await eraseFolder(this.s3, this.under, { beforeWrite }).catch((error: unknown) => {
      if (error !== stop) throw error;
    });
  }

  private get under(): { Bucket: string; Prefix: string } {
    return { Bucket: this.bucket, Prefix: this.prefix };
  }

  private at(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.bucket, Key: this.prefix + key };
  }

  /** The SDK's own words may quote a key or an access key, so they are kept as details. */
  private fail = (error: unknown): never => {
    if (error instanceof Failure) throw error;
    const options = { details: messageOf(error), cause: error };
    const subject = `The bucket of service ${this.task.service} in ${this.location.region}`;
    const { name } = error as Error;
    throw isPassing(error)
      ? new Unavailable('service_unavailable', `${subject} is away or busy (${name}).`, options)
      : new Failure(
          'service_refused',
          `${subject} refused (${name}). Check its settings and rights.`,
          options,
        );
  };
}

/** In whole seconds, which is all that a header gives. */
function versionOf(tag: string | undefined, bytes: number, modified: Date | undefined): string {
  return `${tag} ${bytes} ${Math.floor(Number(modified) / 1000)}`;
}

/** The start of an object's digest. Its content follows. */
export function hashOf(headers: Headers, untyped: boolean | undefined): Hash {
  const counted = untyped ? { ...headers, ContentType: undefined } : headers;
  return createHash('sha256').update(JSON.stringify(counted));
}

function headersOf(object: GetObjectCommandOutput): Headers {
  const { ContentType, ContentLanguage, ContentDisposition, CacheControl } = object;
  // Some servers keep this mark of how the SDK sent the bytes.
  const ContentEncoding = object.ContentEncoding?.replace(/,? *aws-chunked,? */, '') || undefined;
  const Metadata = Object.fromEntries(Object.entries(object.Metadata ?? {}).sort());
  return {
    ContentType,
    ContentEncoding,
    ContentLanguage,
    ContentDisposition,
    CacheControl,
    Metadata,
  };
}
