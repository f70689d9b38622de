import { Readable } from 'node:stream';
import type { FileStore } from '../archive/file-store.js';
import { statusOf, unless } from '../drivers/s3.js';
import { eraseVersions, listObjects, removeObjects } from '../drivers/s3-objects.js';
import { isPassing, type Bucket } from './s3-bucket.js';

/** S3 takes 10,000 parts, so a file can reach 156 GiB. */
const PART_BYTES = 16 * 1024 * 1024;
const PARTS_IN_FLIGHT = 2;
const REMOVED_AT_ONCE = 1000;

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
      const listing = { Bucket: this.bucket.name, Prefix: prefix, Delimiter: '/' };
      for await (const { Key } of listObjects(await this.bucket.client(), listing)) {
        names.push(Key.slice(prefix.length));
      }
    } catch (error) {
      throw this.bucket.failureOf(error);
    }
    return names.filter((name) => name !== '');
  }

  /** With every version, since a bucket with versioning would otherwise keep the data. */
  async remove(name: string): Promise<void> {
    const s3 = await this.bucket.client();
    const { Bucket, Key } = this.#object(name);
    const below = { Bucket, Prefix: this.#prefixOf(name) };
    try {
      try {
        if (Key !== '') await eraseVersions(s3, { Bucket, Prefix: Key }, { exact: true });
        await eraseVersions(s3, below);
        return;
      } catch (error) {
        // Without the rights to versions, `warning` has said what a plain delete leaves.
        if (isPassing(error) && statusOf(error) !== 501) throw error;
      }
      const objects = Key === '' ? [] : [{ Key }];
      for await (const object of listObjects(s3, below)) {
        if (objects.push({ Key: object.Key }) < REMOVED_AT_ONCE) continue;
        await removeObjects(s3, Bucket, objects.splice(0));
      }
      await removeObjects(s3, Bucket, objects);
    } catch (error) {
      throw this.bucket.failureOf(error);
    }
  }

  /** Says so if the bucket may keep what is removed. */
  async warning(): Promise<string | undefined> {
    const s3 = await this.bucket.client();
    const { Bucket, Key } = this.#object('.tenantflow-probe');
    const versioning = await s3.getBucketVersioning({ Bucket }).catch(unless(403));
    if (versioning && !versioning.Status) return undefined;
    const keeps = `Expired dumps may stay in the bucket ${Bucket} as old versions`;
    const lock = await s3.getObjectLockConfiguration({ Bucket }).catch(() => undefined);
    if (lock?.ObjectLockConfiguration?.Rule) {
      return `${keeps}, since Object Lock retains them. Add a lifecycle rule that expires them later.`;
    }
    try {
      await s3.listObjectVersions({ Bucket, Prefix: Key });
      await s3.deleteObject({ Bucket, Key, VersionId: 'null' }).catch(unless(400, 404));
      return undefined;
    } catch (error) {
      if (statusOf(error) !== 403) throw error;
      return `${keeps}. Grant s3:ListBucketVersions and s3:DeleteObjectVersion, or add a lifecycle rule that expires them.`;
    }
  }

  folder(name: string): S3Store {
    return new S3Store(this.bucket, this.#object(name).Key);
  }

  #prefixOf(folder: string): string {
    const { Key } = this.#object(folder);
    return Key === '' ? '' : `${Key}/`;
  }

  #object(name: string): { Bucket: string; Key: string } {
    const parts = `${this.prefix}/${name}`.split('/').filter((part) => part !== '' && part !== '.');
    return { Bucket: this.bucket.name, Key: parts.join('/') };
  }
}
