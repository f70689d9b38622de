import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { Failure, Refusal } from '../../runtime/errors.js';
import { Lease, LeaseLost, WHOLE_DATABASE } from '../../tenant-data/index.js';
import type { TenantDatabase } from '../../tenant-data/mongo/database.js';

const CHECK_EVERY_MS = 500;
/** Less than the time after which another runner may take the lease. */
const UNCONFIRMED_FOR_MS = 6000;
const RETRY_MS = 500;

export interface LeaseOptions {
  waitMs: number;
  signal: AbortSignal;
  log: (message: string) => void;
}

/** The lease on the whole database, and a watch on it. */
export class WatchedLease {
  private readonly loss = new AbortController();
  /** Fires when the lease has been taken, or cannot be confirmed. */
  readonly lost: AbortSignal = this.loss.signal;
  private readonly watch: NodeJS.Timeout;
  private unansweredChecks = 0;

  private constructor(private readonly lease: Lease) {
    this.watch = setInterval(() => {
      if (++this.unansweredChecks * CHECK_EVERY_MS > UNCONFIRMED_FOR_MS) this.lose();
      else this.check().catch(() => undefined);
    }, CHECK_EVERY_MS);
  }

  /** Waits for other runners and for tenant jobs. */
  static async take(
    database: TenantDatabase,
    { waitMs, signal, log }: LeaseOptions,
  ): Promise<WatchedLease> {
    const holder = `migrate on ${hostname()}, process ${process.pid}`;
    const deadline = Date.now() + waitMs;
    let told = '';
    for (;;) {
      try {
        return new WatchedLease(
          await Lease.acquireWhileAlive(database, WHOLE_DATABASE, holder, signal),
        );
      } catch (error) {
        const isBusy = error instanceof Refusal && error.code.endsWith('_busy');
        if (!isBusy || Date.now() >= deadline) throw error;
        if (error.message !== told) log(`Waiting. ${error.message.split('. ')[0]}.`);
        told = error.message;
      }
      await sleep(RETRY_MS * (0.5 + Math.random()), undefined, { signal });
    }
  }

  get holder(): string {
    return this.lease.holder;
  }

  async check(): Promise<void> {
    try {
      await this.lease.check();
      this.unansweredChecks = 0;
    } catch (error) {
      if (!(error instanceof LeaseLost)) throw error;
      this.lose();
    }
    this.lost.throwIfAborted();
  }

  /** A lease that cannot be given back lapses by itself. */
  async release(): Promise<void> {
    clearInterval(this.watch);
    await this.lease.release().catch(() => undefined);
  }

  private lose(): void {
    this.loss.abort(
      new Failure('lease_lost', 'This runner has lost its lease, so it has stopped.'),
    );
  }
}
