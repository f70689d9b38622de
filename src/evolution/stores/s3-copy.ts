// S3 has no transaction over two keys. A copy is safe beside the application because it lands only
// where nothing is (If-None-Match), and is taken back if its source has changed or gone by then.
// That needs the application to write the new path first, and to delete the old path first.
import type { HeadObjectOutput } from '@aws-sdk/client-s3';
import { hasOwnEndpoint, taggingOf, unless } from '../../drivers/s3.js';
import { promiseLimit } from '../promise-limit.js';
import type { Bucket } from './s3.js';

const LARGEST_SINGLE_COPY = 5 * 1000 ** 3;
const PART_BYTES = 512 * 1024 ** 2;
const MOST_PARTS = 10_000;
const PARTS_AT_ONCE = 4;

export interface CopyOptions {
  /** The default is 512 MiB. S3 allows no less than 5 MiB. */
  partBytes?: number;
  /**
   * Whether the server honours If-None-Match on CopyObject, as Amazon's does. Others may ignore
   * it, so by default every copy on them is a multipart upload, whose completion is conditional.
   */
  conditionalCopy?: boolean;
}

export async function headOf(
  { s3, bucket }: Bucket,
  key: string,
): Promise<HeadObjectOutput | undefined> {
  return s3.headObject({ Bucket: bucket, Key: key }).catch(unless(404));
}

/**
 * Copies on the server, onto nothing or onto the object with the ETag `over`. Gives false if the
 * application got there first.
 */
export async function copyObject(
  store: Bucket,
  { from, to, over }: { from: string; to: string; over?: string },
  options: CopyOptions,
): Promise<boolean> {
  const { s3, bucket } = store;
  const source = await headOf(store, from);
  if (!source) return false;
  const { conditionalCopy = !hasOwnEndpoint(s3.config.isCustomEndpoint) } = options;
  const copy = new Copy(store, from, to, source, over ? { IfMatch: over } : { IfNoneMatch: '*' });
  const isWhole = conditionalCopy && (source.ContentLength ?? 0) <= LARGEST_SINGLE_COPY;
  const made = await (isWhole ? copy.whole() : copy.inParts(options)).catch(unless(404, 409, 412));
  if (made === undefined) return false;
  if ((await headOf(store, from))?.ETag === source.ETag) return true;
  await s3.deleteObject({ Bucket: bucket, Key: to, IfMatch: made }).catch(unless(404, 409, 412));
  return false;
}

/** Each way gives the copy's ETag. */
class Copy {
  private readonly target: { Bucket: string; Key: string };
  private readonly origin: { CopySource: string; CopySourceIfMatch?: string };

  constructor(
    private readonly store: Bucket,
    private readonly from: string,
    to: string,
    private readonly source: HeadObjectOutput,
    private readonly condition: object,
  ) {
    this.target = { Bucket: store.bucket, Key: to };
    const path = `${store.bucket}/${from}`.split('/').map(encodeURIComponent).join('/');
    this.origin = { CopySource: path, CopySourceIfMatch: source.ETag };
  }

  async whole(): Promise<string | undefined> {
    const { target, origin } = this;
    const request = { ...target, ...origin, ...this.storage(), ...this.condition };
    return (await this.store.s3.copyObject(request)).CopyObjectResult?.ETag;
  }

  async inParts({ partBytes = PART_BYTES }: CopyOptions): Promise<string | undefined> {
    const { s3 } = this.store;
    const size = this.source.ContentLength ?? 0;
    const step = Math.max(partBytes, Math.ceil(size / MOST_PARTS));
    const starts = Array.from({ length: Math.ceil(size / step) || 1 }, (_, at) => at * step);
    const { UploadId } = await s3.createMultipartUpload({
      ...this.target,
      ...this.storage(),
      ...(await this.description()),
    });
    const upload = { ...this.target, UploadId };
    try {
      const Parts = await promiseLimit(starts, PARTS_AT_ONCE, async (start, at) => {
        const range = `bytes=${start}-${Math.min(start + step, size) - 1}`;
        const part = { PartNumber: at + 1, CopySourceRange: starts.length > 1 ? range : undefined };
        const { CopyPartResult } = await s3.uploadPartCopy({ ...upload, ...this.origin, ...part });
        return { PartNumber: part.PartNumber, ETag: CopyPartResult?.ETag };
      });
      const completion = { ...upload, MultipartUpload: { Parts }, ...this.condition };
      return (await s3.completeMultipartUpload(completion)).ETag;
    } catch (error) {
      await s3.abortMultipartUpload(upload).catch(() => undefined);
      throw error;
    }
  }

  /** No copy carries these over by itself. */
  private storage(): object {
    const { StorageClass, ServerSideEncryption, SSEKMSKeyId, WebsiteRedirectLocation } =
      this.source;
    return { StorageClass, ServerSideEncryption, SSEKMSKeyId, WebsiteRedirectLocation };
  }

  /** A copy in parts does not carry these over either. */
  private async description(): Promise<object> {
    const { s3, bucket } = this.store;
    const { TagSet = [] } = await s3.getObjectTagging({ Bucket: bucket, Key: this.from });
    const { source } = this;
    return {
      Metadata: source.Metadata,
      CacheControl: source.CacheControl,
      ContentType: source.ContentType,
      ContentEncoding: source.ContentEncoding,
      ContentLanguage: source.ContentLanguage,
      ContentDisposition: source.ContentDisposition,
      Expires: source.Expires,
      Tagging: taggingOf(TagSet),
    };
  }
}
