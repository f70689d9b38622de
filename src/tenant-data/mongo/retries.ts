import { setTimeout as sleep } from 'node:timers/promises';
import {
  MongoError,
  MongoNetworkError,
  MongoServerError,
  MongoServerSelectionError,
} from 'mongodb';
import { Failure, messageOf, Unavailable } from '../../runtime/errors.js';
import type { Work } from '../work/work.js';

export const DUPLICATE_KEY = 11000;

export const NO_MAJORITY =
  'No majority of the replica set confirms its writes, and an arbiter does not count. Bring the missing secondary back, or take away its vote.';

const WRITE_CONCERN_FAILED = 64;
const RETRY_DELAYS_MS = [1000, 3000, 9000];

const TRANSIENT_CODES = new Set([
  ...[6, 7, 89, 9001], // the network
  ...[24, 50, 64, 202, 262], // time-outs
  ...[134, 189, 10107, 11602, 13435, 13436], // not primary
  ...[91, 11600], // shutdown
  ...[43, 175, 237], // the cursor is gone
  ...[112], // write conflict
]);
const TRANSIENT_LABELS = ['RetryableWriteError', 'RetryableError', 'TransientTransactionError'];
const UNAUTHORIZED_CODES = new Set([13, 18]);

/** A read or a run of writes broke off part-way, and whoever began it must begin again. */
export class StartAgain extends Error {
  override name = 'StartAgain';
}

export function serverCode(error: unknown): number | undefined {
  return error instanceof MongoServerError && typeof error.code === 'number'
    ? error.code
    : undefined;
}

export function isUnreachable(error: unknown): boolean {
  return error instanceof MongoServerSelectionError;
}

export function isTransient(error: unknown): boolean {
  if (error instanceof StartAgain || error instanceof MongoNetworkError) return true;
  if (!(error instanceof MongoError)) return false;
  return (
    isUnreachable(error) ||
    TRANSIENT_CODES.has(serverCode(error) ?? 0) ||
    TRANSIENT_LABELS.some((label) => error.hasErrorLabel(label))
  );
}

/** Runs an action that is safe to repeat, and repeats it after transient errors. */
export async function withRetries<T>(work: Work, action: () => Promise<T>): Promise<T> {
  const delays = work.retryDelaysMs ?? RETRY_DELAYS_MS;
  for (let attempt = 0; ; attempt++) {
    work.signal.throwIfAborted();
    try {
      return await action();
    } catch (error) {
      work.signal.throwIfAborted();
      const delay = delays[attempt];
      if (!isTransient(error) || delay === undefined) throw explain(error);
      if (error instanceof StartAgain) work.log('info', `Starting a part again: ${error.message}.`);
      else work.log('warn', `${messageOf(explain(error))} Trying again in ${delay / 1000} s.`);
      await sleep(delay, undefined, { signal: work.signal }).catch(() => undefined);
    }
  }
}

/** Gives a driver error a stable code. The server's own words may quote data, so they are details. */
export function explain(error: unknown): unknown {
  if (!(error instanceof MongoError || error instanceof StartAgain)) return error;
  if (isUnreachable(error)) {
    return new Unavailable(
      'database_unreachable',
      'MongoDB is unreachable. Check that it is running and that its address is right.',
      { details: `(${error.message})`, cause: error },
    );
  }
  const name = (error instanceof MongoServerError && error.codeName) || error.name;
  const what = [name, serverCode(error)].filter(Boolean).join(' ');
  const options = { details: `(${error.message})`, cause: error };
  if (isTransient(error)) {
    const cause = serverCode(error) === WRITE_CONCERN_FAILED ? ` ${NO_MAJORITY}` : '';
    const message = `MongoDB was interrupted: ${what}.${cause}`;
    return new Unavailable('database_unavailable', message, options);
  }
  if (UNAUTHORIZED_CODES.has(serverCode(error) ?? 0)) {
    const message = `MongoDB refused access: ${what}. Check the user's password and roles.`;
    return new Failure('database_unauthorized', message, options);
  }
  return new Failure('database_error', `MongoDB refused an operation: ${what}.`, options);
}
