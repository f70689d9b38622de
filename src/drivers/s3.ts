// What the archive store, moves and migrations share of S3. The SDK is large, so it loads on first use.
import type { S3, S3ClientConfig, Tag } from '@aws-sdk/client-s3';

/** What is left out comes from the AWS SDK's usual variables and files. */
interface S3Access {
  region?: string;
  endpoint?: string;
  accessKeyId?: string;
  secretAccessKey?: string;
}

export async function connectS3(
  { region, endpoint, accessKeyId, secretAccessKey }: S3Access,
  more: S3ClientConfig = {},
): Promise<S3> {
  const { S3 } = await import('@aws-sdk/client-s3');
  return new S3({
    region,
    endpoint,
    // Servers other than Amazon's seldom have a host name for each bucket.
    forcePathStyle: hasOwnEndpoint(endpoint),
    credentials: accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey } : undefined,
    ...more,
  });
}

/** Whether the server is some other than Amazon's. */
export function hasOwnEndpoint(endpoint: unknown): boolean {
  return Boolean(endpoint || process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL);
}

export function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } }).$metadata?.httpStatusCode;
}

/** For `catch`: these HTTP statuses give undefined, and anything else is thrown on. */
export function unless(...statuses: number[]): (error: unknown) => undefined {
  return (error) => {
    if (statuses.includes(statusOf(error) ?? 0)) return undefined;
    throw error;
  };
}

/** An object's tags, as the `Tagging` of an upload. */
export function taggingOf(tags: Tag[]): string | undefined {
  const pairs = tags.map(({ Key = '', Value = '' }) =>
    [Key, Value].map(encodeURIComponent).join('='),
  );
  return pairs.join('&') || undefined;
}
