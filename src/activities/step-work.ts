import { setTimeout as sleep } from 'node:timers/promises';
import { Context } from '@temporalio/activity';
import type { Counts, LogLine } from '../client/job.js';
import { progressSignal } from '../client/temporal.js';
import type { Resources } from '../jobs/resources.js';
import { appendLogs, logLine } from '../store/job-logs.js';
import type { JobRecord } from '../store/job-record.js';
import { readSteering, saveProgress, type Steering } from '../store/jobs.js';
import type { Work } from '../tenant-data/work.js';
import { withHeartbeat } from './heartbeat.js';
import { progressOf } from './job-view.js';

const SYNC_INTERVAL_MS = 250;
const MIN_SIGNAL_INTERVAL_MS = 2000;

/** The job has turned back or ended, or a newer attempt has taken the step over. */
export class Overtaken extends Error {
  override name = 'Overtaken';
}

/**
 * One attempt's `Work`. A few times a second it writes counts and log lines to the job's record,
 * and reads from it whether to pause or stop.
 */
export class StepWork implements Work {
  readonly signal: AbortSignal;
  readonly retryDelaysMs: number[];
  private readonly context = Context.current();
  private readonly overtaken = new AbortController();
  private readonly startedAt = Date.now();
  private lines: LogLine[] = [];
  private counts: Counts | undefined;
  private saved: Counts | undefined;
  private signalled: { at: number; counts?: Counts } = { at: this.startedAt };
  private paused = false;

  constructor(
    private readonly resources: Resources,
    private readonly job: JobRecord,
    private readonly step: string,
    private readonly isCurrent: (job: Steering) => boolean,
  ) {
    this.signal = AbortSignal.any([this.context.cancellationSignal, this.overtaken.signal]);
    this.retryDelaysMs = [1, 3, 9].map((factor) => factor * resources.settings.retryDelayMs);
  }

  progress = (counts: Counts): void => {
    this.counts = { ...counts };
  };

  log = (level: 'debug' | 'info' | 'warn', message: string): void => {
    this.resources.log[level]({ jobId: this.job.id, step: this.step }, message);
    if (level !== 'debug') this.lines.push(logLine(level, message));
  };

  pace = async (): Promise<void> => {
    while (this.paused && !this.signal.aborted) await sleep(SYNC_INTERVAL_MS);
    this.signal.throwIfAborted();
  };

  async run<Result>(body: () => Promise<Result>): Promise<Result> {
    let syncing: Promise<void> | undefined;
    const timer = setInterval(() => {
      syncing ??= this.sync()
        // The step goes on while Postgres or Temporal is away. The next round catches up.
        .catch(() => this.resources.log.debug({ jobId: this.job.id }, 'Progress was not saved'))
        .finally(() => (syncing = undefined));
    }, SYNC_INTERVAL_MS);
    try {
      return await withHeartbeat(body, () => this.counts);
    } finally {
      clearInterval(timer);
      await syncing;
    }
  }

  /** The log lines that are not saved yet. */
  takeLines(): LogLine[] {
    return this.lines.splice(0);
  }

  private async sync(): Promise<void> {
    const { pool } = this.resources;
    const steering = await readSteering(pool, this.job.id);
    if (!steering || !this.isCurrent(steering)) return this.overtaken.abort(new Overtaken());
    const paused = steering.status === 'paused';
    if (paused && !this.paused) this.log('info', `Step ${this.step} is paused from its next batch`);
    this.paused = paused;
    await appendLogs(pool, this.job.id, this.takeLines());

    const { counts, step } = this;
    if (!counts) return;
    const update = { step, counts, progress: progressOf(this.job.steps, counts) };
    if (counts !== this.saved) await saveProgress(pool, this.job.id, update);
    this.saved = counts;

    // Each signal is a row in the Web UI, so they thin out: a step that takes a day sends about 100.
    const interval = Math.max(MIN_SIGNAL_INTERVAL_MS, (Date.now() - this.startedAt) / 10);
    if (counts === this.signalled.counts || Date.now() - this.signalled.at < interval) return;
    this.signalled = { at: Date.now(), counts };
    const { temporal } = this.resources;
    const workflow = temporal.client.workflow.getHandle(this.job.id);
    // Not awaited: a slow Temporal must not delay a pause. A lost signal only leaves the display behind.
    temporal.promptly(() => workflow.signal(progressSignal, update)).catch(() => {});
  }
}
