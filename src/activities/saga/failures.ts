// The one place where errors become Temporal failures. Only a code and a safe message go out.
import { ApplicationFailure, TemporalFailure } from '@temporalio/common';
import { Failure, messageOf, Unavailable, withoutCredentials } from '../../runtime/errors.js';
import { traceOf, type Logger } from '../../runtime/log.js';
import type { StoredError } from '../../store/job-record.js';
import { LeaseLost } from '../../tenant-data/index.js';

/** A stale attempt that wakes late can take the lease from the current one, which takes it back. */
export function isPermanent(error: unknown): boolean {
  return error instanceof Failure && !(error instanceof Unavailable || error instanceof LeaseLost);
}

/** An unforeseen error may quote a document or an address, so its text is kept as details. */
export function storedErrorOf(error: unknown, log: Logger): StoredError {
  if (error instanceof Failure) {
    return { code: error.code, message: error.message, details: error.details };
  }
  const trace = traceOf(error);
  log.error(trace, 'Unexpected error');
  const code = ['string', 'number'].includes(typeof trace.code) ? ` ${String(trace.code)}` : '';
  return {
    code: 'unexpected_error',
    message: `Unexpected error (${trace.kind}${code}).`,
    details: withoutCredentials(messageOf(error)),
  };
}

export function temporalFailure(
  { code, message }: StoredError,
  retry: false | { afterMs?: number },
): ApplicationFailure {
  return ApplicationFailure.create({
    type: code,
    message,
    nonRetryable: !retry,
    nextRetryDelay: retry ? retry.afterMs : undefined,
  });
}

/** Guards every activity, so that no error reaches history or the log in its own words. */
export function withSafeFailures<Activities extends Record<string, (...args: never[]) => unknown>>(
  activities: Activities,
  log: Logger,
): Activities {
  const guarded = Object.entries(activities).map(([name, activity]) => [
    name,
    async (...args: never[]) => {
      try {
        return await activity(...args);
      } catch (error) {
        if (error instanceof TemporalFailure) throw error;
        throw temporalFailure(storedErrorOf(error, log), !isPermanent(error) && {});
      }
    },
  ]);
  return Object.fromEntries(guarded) as Activities;
}
