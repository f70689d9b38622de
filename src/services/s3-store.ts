import { Readable } from 'node:stream';
import type { FileStore } from '../archive/file-store.js';
import { statusOf } from '../s3.js';
import type { Bucket } from './s3-bucket.js';

/** S3 takes 10,000 parts, so a file can reach 156 GiB. */
const PART_BYTES = 16 * 1024 * 1024;
const PARTS_IN_FLIGHT = 2;

/** Files as the objects under a prefix of a bucket. */
export class S3Store implements FileStore {
  constructor(
    private readonly bucket: Bucket,
    private readonly prefix: string,
  ) {}

  async write(name: string, content: AsyncIterable<Buffer>): Promise<void> {
    const { Upload } = await import('@aws-sdk/lib-storage');
    const body = Readable.from(content, { objectMode: false });
    try {
      await new Upload({
        client: await this.bucket.client(),
        params: { ...this.#object(name), Body: body },
        partSize: PART_BYTES,
        queueSize: PARTS_IN_FLIGHT,
      }).done();
    } catch (error) {
      const fromContent = error === body.errored;
      throw fromContent ? error : this.bucket.failureOf(error);
    } finally {
      body.destroy();
    }
  }

  async *read(name: string, range?: { start: number; end?: number }): AsyncGenerator<Buffer> {
    const s3 = await this.bucket.client();
    const end = range?.end ?? Infinity;
    let position = range?.start ?? 0;
    let version: string | undefined;
    while (position < end) {
      const start = position;
      const whole = start === 0 && end === Infinity;
      const Range = whole ? undefined : `bytes=${start}-${end === Infinity ? '' : end - 1}`;
      try {
        const reply = await s3.getObject({ ...this.#object(name), Range, IfMatch: version });
        version = reply.ETag;
        for await (const chunk of reply.Body as AsyncIterable<Buffer>) {
          position += chunk.length;
          yield chunk;
        }
        return;
      } catch (error) {
        const pastTheEnd = statusOf(error) === 416;
        if (pastTheEnd) return;
        // S3 drops a connection whose reader pauses. While each try gets further, go on.
        if (position === start) throw this.bucket.failureOf(error);
      }
    }
  }

  async size(name: string): Promise<number | undefined> {
    const s3 = await this.bucket.client();
    try {
      return (await s3.headObject(this.#object(name))).ContentLength;
    } catch (error) {
      if (statusOf(error) === 404) return undefined;
      throw this.bucket.failureOf(error);
    }
  }

  async list(): Promise<string[]> {
    const prefix = this.#prefixOf('');
    const names: string[] = [];
    try {
      for await (const keys of this.#keysUnder(prefix, '/')) {
        names.push(...keys.map((key) => key.slice(prefix.length)));
      }
    } catch (error) {
      throw this.bucket.failureOf(error);
    }
    return names.filter((name) => name !== '');
  }

  async remove(name: string): Promise<void> {
    const s3 = await this.bucket.client();
    const object = this.#object(name);
    try {
      if (object.Key !== '') await s3.deleteObject(object);
      for await (const keys of this.#keysUnder(this.#prefixOf(name)))
        await this.#removeObjects(keys);
    } catch (error) {
      throw this.bucket.failureOf(error);
    }
  }

  folder(name: string): S3Store {
    return new S3Store(this.bucket, this.#object(name).Key);
  }

  /** Page by page. With a delimiter, it stays out of the folders below. */
  async *#keysUnder(Prefix: string, Delimiter?: string): AsyncGenerator<string[]> {
    const { paginateListObjectsV2 } = await import('@aws-sdk/client-s3');
    const client = await this.bucket.client();
    const listing = { Bucket: this.bucket.name, Prefix, Delimiter };
    for await (const { Contents = [] } of paginateListObjectsV2({ client }, listing)) {
      yield Contents.map(({ Key = '' }) => Key);
    }
  }

  #prefixOf(folder: string): string {
    const { Key } = this.#object(folder);
    return Key === '' ? '' : `${Key}/`;
  }

  async #removeObjects(keys: string[]): Promise<void> {
    if (keys.length === 0) return;
    const s3 = await this.bucket.client();
    const Delete = { Objects: keys.map((Key) => ({ Key })), Quiet: true };
    // The call succeeds even if it removes nothing.
    const [refused] = (await s3.deleteObjects({ Bucket: this.bucket.name, Delete })).Errors ?? [];
    if (refused) throw Object.assign(new Error(refused.Message), { name: refused.Code });
  }

  #object(name: string): { Bucket: string; Key: string } {
    const parts = `${this.prefix}/${name}`.split('/').filter((part) => part !== '' && part !== '.');
    return { Bucket: this.bucket.name, Key: parts.join('/') };
  }
}
