import type { S3 } from '@aws-sdk/client-s3';
import { Failure, messageOf, Unavailable } from '../errors.js';

export const S3_TIMEOUTS = { connectionTimeout: 10_000, socketTimeout: 120_000 };
const NETWORK_TROUBLE =
  /Timeout|SlowDown|InternalError|\bE(CONN|TIMEDOUT|PIPE|NOTFOUND|AI_|HOST|NET)/;

interface SdkError {
  name?: string;
  code?: string;
  $metadata?: { httpStatusCode?: number };
}

/** A bucket, reached as the AWS SDK's usual variables and files say. */
export class Bucket {
  #client: Promise<S3> | undefined;

  constructor(readonly name: string) {}

  /** The SDK is large, so it is loaded on first use. */
  client(): Promise<S3> {
    const { AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL } = process.env;
    return (this.#client ??= import('@aws-sdk/client-s3').then(
      ({ S3 }) =>
        new S3({
          // Servers other than Amazon's seldom have a host name for each bucket.
          forcePathStyle: Boolean(AWS_ENDPOINT_URL_S3 || AWS_ENDPOINT_URL),
          requestHandler: S3_TIMEOUTS,
        }),
    ));
  }

  /** Our error for one of the SDK's, which has already made its own quick retries. */
  failureOf(error: unknown): Failure {
    const { name = '', code = '' } = error as SdkError;
    const cause = `${code || name}: ${messageOf(error)}`;
    return isPassing(error)
      ? new Unavailable(
          'archive_store_unavailable',
          `The bucket ${this.name} is not answering (${cause}). Try again when it is.`,
          { cause: error },
        )
      : new Failure(
          'archive_store_failed',
          `The bucket ${this.name} could not be used (${cause}). ` +
            'Check TENANTFLOW_ARCHIVE_STORE, the AWS_ variables and the rights on the bucket.',
          { cause: error },
        );
  }
}

export function statusOf(error: unknown): number | undefined {
  return (error as SdkError).$metadata?.httpStatusCode;
}

export function isPassing(error: unknown): boolean {
  const { name = '', code = '' } = error as SdkError;
  const status = statusOf(error);
  return status === undefined
    ? NETWORK_TROUBLE.test(`${name} ${code} ${messageOf(error)}`)
    : status >= 500 || status === 429 || name === 'RequestTimeout';
}
