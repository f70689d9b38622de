import type { Report } from '../../report.js';
import { Failure, messageOf } from '../../runtime/errors.js';
import { explainMongoError } from '../../tenant-data/index.js';

export function asFailure(cause: unknown): Failure {
  const error = explainMongoError(cause);
  if (error instanceof Failure) return error;
  // Node wraps a signal's reason in an AbortError.
  if (error instanceof Error && error.cause instanceof Failure) return error.cause;
  return new Failure('unexpected', messageOf(error), { cause });
}

/** The same failure, saying what has been left and what to do about it. It is never a refusal. */
export function withAdvice({ code, message, details, report }: Failure, advice: string): Failure {
  return Object.assign(new Failure(code, `${message} ${advice}`, { details }), { report });
}

/** What had been done by then, if anything, and the error. */
export function reportOfFailure(
  failure: Failure,
  run: Pick<Report, 'type' | 'dryRun' | 'tenantCode'>,
): Report {
  const blank = { ...run, durationMs: 0, collections: [], skipped: [], warnings: [] };
  const error = { code: failure.code, message: failure.fullMessage };
  return { ...(failure.report ?? blank), error };
}
