import pLimit from 'p-limit';
import type { CollectionError } from '../../report.js';
import { Failure, Refusal, Unavailable } from '../../runtime/errors.js';
import { isUnreachable, withRetries } from '../mongo/retries.js';
import type { Work } from './work.js';

const COLLECTIONS_AT_ONCE = 4;
const MOST_ERRORS_IN_MESSAGE = 5;

/** Something that is wrong with the whole job, and not with one collection. */
export class StopsEverything extends Failure {}

export interface Order<C> {
  /** A level starts when all lower ones have ended. */
  level(collection: C): number;
  /** Whether the collection must be left alone, given those that failed or were left. */
  isBlocked(collection: C, unfinished: readonly C[]): boolean;
  /** Asked while no task runs, unless one has failed. */
  stopsBefore?(level: number): Promise<boolean>;
}

const ANY_ORDER: Order<unknown> = { level: () => 0, isBlocked: () => false };

/**
 * Runs a repeatable task for each collection, a few at once, and again after transient errors.
 * A failure in one lets the others be tried, and then fails the whole. It never returns while a
 * task is still running, so nothing is written behind the back of an undo. It gives the tasks'
 * results in the order of `collections`.
 */
export async function eachCollection<C extends { name: string }, Result>(
  collections: readonly C[],
  work: Work,
  task: (collection: C) => Promise<Result>,
  order: Order<C> = ANY_ORDER,
): Promise<Result[]> {
  const results = new Map<C, Result>();
  const failures: [name: string, failure: Failure][] = [];
  const unfinished: C[] = [];
  const fatal: unknown[] = [];

  const attempt = async (collection: C): Promise<void> => {
    if (fatal.length > 0) return;
    if (order.isBlocked(collection, unfinished)) return void unfinished.push(collection);
    try {
      results.set(collection, await withRetries(work, () => task(collection)));
    } catch (error) {
      unfinished.push(collection);
      if (concernsOneCollection(error)) failures.push([collection.name, error]);
      else fatal.push(error);
    }
  };

  const limit = pLimit(COLLECTIONS_AT_ONCE);
  const levels = new Set(collections.map((collection) => order.level(collection)));
  for (const level of [...levels].sort((a, b) => a - b)) {
    if (unfinished.length === 0 && (await order.stopsBefore?.(level))) break;
    const group = collections.filter((collection) => order.level(collection) === level);
    await Promise.all(group.map((collection) => limit(attempt, collection)));
  }

  work.signal.throwIfAborted();
  if (fatal.length > 0) throw fatal[0];
  if (failures.length > 0) throw combine(failures);
  return collections.filter((one) => results.has(one)).map((one) => results.get(one)!);
}

function concernsOneCollection(error: unknown): error is Failure {
  return (
    error instanceof Failure && !(error instanceof StopsEverything) && !isUnreachable(error.cause)
  );
}

function combine(failures: [string, Failure][]): Failure {
  failures.sort(([a], [b]) => (a < b ? -1 : 1));
  const all = (kind: typeof Failure): boolean => failures.every(([, one]) => one instanceof kind);
  const Kind = all(Refusal) ? Refusal : all(Unavailable) ? Unavailable : Failure;
  const shown = failures.slice(0, MOST_ERRORS_IN_MESSAGE);
  const messages = shown.map(([name, { message }]) => `In "${name}": ${message}`);
  if (failures.length > shown.length) {
    messages.push(`${failures.length - shown.length} more collections failed.`);
  }
  const details = shown.flatMap(([, one]) => one.details ?? []).join(' ') || undefined;
  const first = failures[0]![1];
  const combined = new Kind(first.code, messages.join(' '), { details, cause: first });
  combined.collectionErrors = failures.map(([collection, one]): CollectionError => ({
    collection,
    code: one.code,
    message: one.fullMessage,
  }));
  return combined;
}
