import { Readable } from 'node:stream';
import type { FileStore } from '../archive/file-store.js';
import { statusOf, type Bucket } from './s3-bucket.js';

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
    const { paginateListObjectsV2 } = await import('@aws-sdk/client-s3');
    const { Bucket, Key } = this.#object('');
    const Prefix = Key === '' ? '' : `${Key}/`;
    const client = await this.bucket.client();
    const names: string[] = [];
    try {
      for await (const page of paginateListObjectsV2(
        { client },
        { Bucket, Prefix, Delimiter: '/' },
      )) {
        names.push(...(page.Contents ?? []).map(({ Key = '' }) => Key.slice(Prefix.length)));
      }
    } catch (error) {
      throw this.bucket.failureOf(error);
    }
    return names.filter((name) => name !== '');
  }

  async remove(name: string): Promise<void> {
    const s3 = await this.bucket.client();
    const { Bucket, Key } = this.#object(name);
    const Prefix = Key === '' ? '' : `${Key}/`;
    try {
      if (Key !== '') await s3.deleteObject({ Bucket, Key });
      let ContinuationToken: string | undefined;
      do {
        const page = await s3.listObjectsV2({ Bucket, Prefix, ContinuationToken });
        await this.#removeObjects((page.Contents ?? []).map((object) => object.Key));
        ContinuationToken = page.NextContinuationToken;
      } while (ContinuationToken);
    } catch (error) {
      throw this.bucket.failureOf(error);
    }
  }

  folder(name: string): S3Store {
    return new S3Store(this.bucket, this.#object(name).Key);
  }

  async #removeObjects(keys: (string | undefined)[]): Promise<void> {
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
