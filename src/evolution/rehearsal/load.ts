import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../runtime/errors.js';
import type { Traffic } from '../definition.js';

const WARM_UP_ROUNDS = 10;
const MOST_UNANSWERED = 2000;

/** The operations that ended in one second. */
export interface Second {
  second: number;
  phase: string;
  operations: number;
  medianMs: number;
  p99Ms: number;
  peakMs: number;
}

/**
 * Steady reads and writes. They are sent on time whether or not earlier ones have been answered,
 * as users' requests are, so a lock shows as the long wait that it is.
 */
export class Load {
  phase = 'before';
  readonly total = { peakMs: 0, operations: 0, errors: 0 };
  sent = 0;
  firstError: string | undefined;
  private readonly unanswered = new Set<Promise<void>>();
  private readonly timers: NodeJS.Timeout[] = [];
  private latencies: number[] = [];
  private second = 0;

  constructor(
    private readonly traffic: Traffic,
    private readonly onSecond: (second: Second) => void,
  ) {}

  async start(perSecond: number): Promise<void> {
    const { read, write } = this.traffic;
    // Connections are opened first, since the application's are open already.
    await Promise.all(Array.from({ length: WARM_UP_ROUNDS }, () => read().then(write)));
    const began = performance.now();
    let turn = 0;
    const sendDue = (): void => {
      const due = ((performance.now() - began) * perSecond) / 1000;
      for (; turn < due; turn++) this.send(turn % 2 ? write : read);
    };
    this.timers.push(
      setInterval(sendDue, 5),
      setInterval(() => this.endSecond(), 1000),
    );
    await sleep(1000);
  }

  async stop(): Promise<void> {
    for (const timer of this.timers) clearInterval(timer);
    await Promise.all(this.unanswered);
    if (this.latencies.length > 0) this.endSecond();
  }

  private send(operation: () => Promise<unknown>): void {
    if (this.unanswered.size >= MOST_UNANSWERED) return;
    this.sent++;
    const start = performance.now();
    const answered: Promise<void> = Promise.resolve()
      .then(operation)
      .catch((error: unknown) => {
        this.total.errors++;
        this.firstError ??= messageOf(error);
      })
      .then(() => {
        this.latencies.push(Math.round((performance.now() - start) * 10) / 10);
        this.unanswered.delete(answered);
      });
    this.unanswered.add(answered);
  }

  private endSecond(): void {
    const sorted = this.latencies.sort((a, b) => a - b);
    const at = (share: number): number => sorted[Math.ceil(share * sorted.length) - 1] ?? 0;
    this.latencies = [];
    this.total.operations += sorted.length;
    this.total.peakMs = Math.max(this.total.peakMs, at(1));
    const figures = {
      operations: sorted.length,
      medianMs: at(0.5),
      p99Ms: at(0.99),
      peakMs: at(1),
    };
    this.onSecond({ second: ++this.second, phase: this.phase, ...figures });
  }
}
