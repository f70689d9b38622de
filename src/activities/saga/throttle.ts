import { setTimeout as sleep } from 'node:timers/promises';

/** Time that was not used can be made up for this long, which evens out slow batches. */
const CREDIT_MS = 250;
const LONGEST_SLEEP_MS = 250;
const BATCHES_A_SECOND = 10;

/** Holds callers to a rate that may change while they wait. */
export class Throttle {
  /** Documents a second. `null` is no limit. */
  private rate: number | null = null;
  private taken = 0;
  private allowed = 0;
  private countedAt = performance.now();

  setRate(rate: number | null): void {
    this.count();
    this.rate = rate;
  }

  get largestBatch(): number {
    return this.rate === null ? Infinity : Math.ceil(this.rate / BATCHES_A_SECOND);
  }

  /** Resolves once the rate allows these documents, and all that were taken before them. */
  async take(documents: number, signal: AbortSignal): Promise<void> {
    this.count();
    const turn = (this.taken += documents);
    while (this.rate !== null && this.allowed < turn && !signal.aborted) {
      await sleep(Math.min(((turn - this.allowed) / this.rate) * 1000, LONGEST_SLEEP_MS));
      this.count();
    }
  }

  private count(): void {
    const now = performance.now();
    const earnedIn = (ms: number): number => ((this.rate ?? 0) * ms) / 1000;
    const earned = this.rate === null ? Infinity : earnedIn(now - this.countedAt);
    this.allowed = Math.min(this.allowed + earned, this.taken + earnedIn(CREDIT_MS));
    this.countedAt = now;
  }
}
