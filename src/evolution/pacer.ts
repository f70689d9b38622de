import type { Pace } from '../client/evolution.js';

const SLOWEST_LEVEL = 6;
const SHORTEST_SLOWED_INTERVAL_MS = 100;
const CALM_BATCHES = 3;

/** Each level halves the batch and doubles the rest. */
export interface Slowdown {
  level: number;
  reason: string;
}

export function slowedPace(pace: Pace, slowdown: Slowdown | null): Pace {
  if (!slowdown) return pace;
  const factor = 2 ** slowdown.level;
  return {
    ...pace,
    batchSize: Math.ceil(pace.batchSize / factor),
    intervalMs: Math.max(pace.intervalMs, SHORTEST_SLOWED_INTERVAL_MS) * factor,
  };
}

/** Slows down at once, and speeds up only after batches that would still fit at twice the size. */
export class Pacer {
  private calmBatches = 0;

  constructor(public slowdown: Slowdown | null) {}

  observe(pace: Pace, batchMs: number, lagMs = 0): void {
    const level = this.slowdown?.level ?? 0;
    const reason =
      (lagMs > pace.maxLagMs && over('Replication lags by', lagMs, pace.maxLagMs)) ||
      (batchMs > pace.slowBatchMs && over('A batch took', batchMs, pace.slowBatchMs));
    const isCalm = batchMs <= pace.slowBatchMs / 2 && lagMs <= pace.maxLagMs / 2;
    this.calmBatches = isCalm ? this.calmBatches + 1 : 0;
    if (reason) {
      this.slowdown = { level: Math.min(level + 1, SLOWEST_LEVEL), reason };
    } else if (this.slowdown && this.calmBatches >= CALM_BATCHES) {
      this.calmBatches = 0;
      this.slowdown = level > 1 ? { ...this.slowdown, level: level - 1 } : null;
    }
  }
}

function over(what: string, ms: number, limitMs: number): string {
  return `${what} ${Math.round(ms)} ms, and the limit is ${limitMs} ms.`;
}
