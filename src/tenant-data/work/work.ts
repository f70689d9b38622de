import { inGroups } from '../../bson/batches.js';

/** How far a phase has come. Totals are absent while they are unknown. */
export interface Progress {
  phase: string;
  documents: number;
  totalDocuments?: number;
}

/** The engine's whole view of whoever runs it: a Temporal activity, or a command. */
export interface Work {
  /** Stops the work at the next batch. Its reason is what the engine then throws. */
  signal: AbortSignal;
  /** Called after every batch, so it must be cheap. */
  progress: (progress: Progress) => void;
  /** Messages hold names and counts, never documents or addresses. */
  log: (level: 'debug' | 'info' | 'warn', message: string) => void;
  /** Awaited between batches. A paused or throttled job waits here. */
  pace?(documents: number): Promise<void>;
  /** How many documents a batch may hold, so that a throttled job does not come in bursts. */
  largestBatch?: () => number;
  /** Writing slows down while a secondary is further behind than this. The default is 10 seconds. */
  maxLagMs?: number;
  /** How many documents make a part. The default is 100,000. */
  partDocuments?: number;
  /** The process outlives this work, so the next step may find what this one has loaded. */
  keepsCaches?: boolean;
  /** The waits before each retry of a transient error. The default is 1, 3 and 9 seconds. */
  retryDelaysMs?: readonly number[];
}

/** Cuts a batch down to what the job's limit allows. A cursor does so by itself, a file does not. */
export function withinLimit(
  batch: readonly Buffer[],
  work: Work,
  most = { items: Infinity, bytes: Infinity },
): Generator<Buffer[]> {
  const limits = {
    // The limit may change between two pieces.
    get items() {
      return Math.min(most.items, work.largestBatch?.() ?? Infinity);
    },
    bytes: most.bytes,
  };
  return inGroups(batch, limits, ({ length }) => length);
}

/** For a pass that no meter counts: it still waits while the job is paused, and stops with it. */
export async function* paced<T>(batches: AsyncIterable<T>, work: Work): AsyncGenerator<T> {
  for await (const batch of batches) {
    await work.pace?.(0);
    work.signal.throwIfAborted();
    yield batch;
  }
}
