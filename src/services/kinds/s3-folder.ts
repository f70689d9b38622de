import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import type { GetObjectCommandOutput, S3 } from '@aws-sdk/client-s3';
import type { SettingsOf } from '../../client/services.js';
import { connectS3, taggingOf, unless } from '../../drivers/s3.js';
import { eraseFolder, listObjects } from '../../drivers/s3-objects.js';
import { Failure, messageOf, Unavailable } from '../../runtime/errors.js';
import { isPassing, S3_TIMEOUTS } from '../s3-bucket.js';
import type { Location, Task } from './kind.js';

export type S3Site = Location<SettingsOf<'s3'>>;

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

  /** Gives nothing if the object has gone since it was listed. */
  async copyTo(target: S3Folder, key: string): Promise<Read | undefined> {
    const { Upload } = await import('@aws-sdk/lib-storage');
    return this.read(key, undefined, async (content, object) => {
      const { TagSet = [] } = object.TagCount ? await this.s3.getObjectTagging(this.at(key)) : {};
      const Body = Readable.from(content, { objectMode: false });
      await new Upload({
        client: target.s3,
        params: {
          ...target.at(key),
          ...headersOf(object),
          Tagging: taggingOf(TagSet),
          Body,
        },
        partSize: Math.max(MIN_PART_BYTES, Math.ceil((object.ContentLength ?? 0) / MAX_PARTS)),
        queueSize: 2,
      })
        .done()
        .catch(target.fail);
    });
  }

  /** A copy is read as its `original` was. */
  async read(
    key: string,
    original?: Read,
    take?: (content: AsyncIterable<Buffer>, object: GetObjectCommandOutput) => Promise<void>,
  ): Promise<Read | undefined> {
    const object = await this.s3.getObject(this.at(key)).catch(unless(404)).catch(this.fail);
    if (!object) return undefined;
    const headers = headersOf(object);
    const untyped = original ? original.untyped : UNTYPED.test(headers.ContentType ?? '');
    if (untyped) delete headers.ContentType;
    const hash = createHash('sha256').update(JSON.stringify(headers));
    const body = object.Body as AsyncIterable<Buffer>;
    async function* hashed(): AsyncGenerator<Buffer> {
      for await (const chunk of body) {
        hash.update(chunk);
        yield chunk;
      }
    }
    if (take) await take(hashed(), object);
    else for await (const chunk of body) hash.update(chunk);
    const { ETag, ContentLength: bytes = 0, LastModified } = object;
    return {
      version: versionOf(ETag, bytes, LastModified),
      bytes,
      digest: hash.digest('hex'),
      untyped,
    };
  }

  async touch(key: string): Promise<void> {
    await this.s3.putObject({ ...this.at(key), Body: Buffer.alloc(0) }).catch(this.fail);
  }

  async remove(key: string): Promise<void> {
    await this.s3.deleteObject(this.at(key)).catch(this.fail);
  }

  /** Removes every version too, since a bucket with versioning would otherwise keep the data. */
  erase(): Promise<number> {
    return eraseFolder(this.s3, this.under, { beforeWrite: this.task.mayWrite });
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

function headersOf(
  object: GetObjectCommandOutput,
): Partial<
  Pick<
    GetObjectCommandOutput,
    'Metadata' | 'CacheControl' | `Content${'Type' | 'Encoding' | 'Language' | 'Disposition'}`
  >
> {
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
