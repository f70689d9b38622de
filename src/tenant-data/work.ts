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
  /** The waits before each retry of a transient error. The default is 1, 3 and 9 seconds. */
  retryDelaysMs?: readonly number[];
}
