import type { S3 } from '@aws-sdk/client-s3';
import { connectS3, statusOf } from '../drivers/s3.js';
import { Failure, messageOf, Unavailable } from '../runtime/errors.js';

export const S3_TIMEOUTS = { connectionTimeout: 10_000, socketTimeout: 120_000 };
const NETWORK_TROUBLE =
  /Timeout|SlowDown|InternalError|\bE(CONN|TIMEDOUT|PIPE|NOTFOUND|AI_|HOST|NET)/;
const INSUFFICIENT_STORAGE = 507;

interface SdkError {
  name?: string;
  code?: string;
}

/** A bucket, reached as the AWS SDK's usual variables and files say. */
export class Bucket {
  #client: Promise<S3> | undefined;

  constructor(readonly name: string) {}

  client(): Promise<S3> {
    return (this.#client ??= connectS3({}, { requestHandler: S3_TIMEOUTS }));
  }

  /** Our error for one of the SDK's, which has already made its own quick retries. */
  failureOf(error: unknown): Failure {
    const { name = '', code = '' } = error as SdkError;
    const cause = `${code || name}: ${messageOf(error)}`;
    if (statusOf(error) === INSUFFICIENT_STORAGE || /QuotaExceeded/.test(name)) {
      const message = `The bucket ${this.name} is full (${cause}). Free some space in it, or raise its quota.`;
      return new Unavailable('archive_store_full', message, { cause: error });
    }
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

export function isPassing(error: unknown): boolean {
  const { name = '', code = '' } = error as SdkError;
  const status = statusOf(error);
  return status === undefined
    ? NETWORK_TROUBLE.test(`${name} ${code} ${messageOf(error)}`)
    : status >= 500 || status === 429 || name === 'RequestTimeout';
}
