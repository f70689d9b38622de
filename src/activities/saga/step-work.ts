import { setTimeout as sleep } from 'node:timers/promises';
import { Context } from '@temporalio/activity';
import type { Counts, LogLine } from '../../client/job.js';
import { progressSignal } from '../../client/temporal.js';
import { changeState } from '../../jobs/change-state.js';
import type { Resources } from '../../jobs/resources.js';
import {
  countsOfSlices,
  isCurrent,
  progressOf,
  slicesLeft,
  stepOf,
} from '../../jobs/state/index.js';
import type { AttemptId, Split } from '../../jobs/state/index.js';
import { appendLogs, logLine } from '../../store/job-logs.js';
import type { JobRecord } from '../../store/job-record.js';
import { readLiveState, saveProgress, type LiveState } from '../../store/jobs.js';
import type { Offer, Work } from '../../tenant-data/index.js';
import { withHeartbeat } from './heartbeat.js';
import { Throttle } from './throttle.js';

const SYNC_INTERVAL_MS = 250;
const MIN_SIGNAL_INTERVAL_MS = 2000;

type ProgressUpdate = Parameters<typeof saveProgress>[2];

/** The job has turned back or ended, or a newer attempt has taken the step over. */
export class Overtaken extends Error {
  override name = 'Overtaken';
}

/**
 * One attempt's `Work`. A few times a second it writes counts and log lines to the job's record,
 * and reads from it whether to slow down, pause or stop.
 */
export class StepWork implements Work {
  readonly signal: AbortSignal;
  readonly retryDelaysMs: number[];
  readonly partDocuments: number;
  readonly maxLagMs: number;
  readonly keepsCaches = true;
  counts: Counts | undefined;
  private readonly throttle = new Throttle();
  private readonly context = Context.current();
  private readonly overtaken = new AbortController();
  private lines: LogLine[] = [];
  private saved: { own: Counts; update: ProgressUpdate } | undefined;
  private signalled: { at: number; update?: ProgressUpdate } = { at: Date.now() };
  private paused = false;
  private readonly step: string;

  constructor(
    private readonly resources: Resources,
    private readonly job: JobRecord,
    private readonly attempt: AttemptId,
  ) {
    this.step = attempt.step;
    this.signal = AbortSignal.any([this.context.cancellationSignal, this.overtaken.signal]);
    this.retryDelaysMs = [1, 3, 9].map((factor) => factor * resources.settings.retryDelayMs);
    this.partDocuments = resources.settings.partDocuments;
    this.maxLagMs = resources.settings.maxLagMs;
    this.followLimit(job);
  }

  /** Each round is split at most once, so that the step itself does what its slices have left. */
  offer: Offer<{ split: Split }> = async (round, slices) => {
    const isNew = round > (stepOf(this.job, this.step).split?.round ?? -1);
    return isNew && (await this.isWorthSplitting(slices))
      ? { split: { round, slices } }
      : undefined;
  };

  progress = (counts: Counts): void => {
    this.counts = { ...counts };
  };

  log = (level: 'debug' | 'info' | 'warn', message: string): void => {
    this.resources.log[level]({ jobId: this.job.id, step: this.step }, message);
    if (level !== 'debug') this.lines.push(logLine(level, message));
  };

  largestBatch = (): number => this.throttle.largestBatch;

  pace = async (documents: number): Promise<void> => {
    await this.throttle.take(documents, this.signal);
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

  /** Slices cost a lone worker time. A very large step has them anyway, for workers that join. */
  private async isWorthSplitting(slices: number): Promise<boolean> {
    const { settings, temporal } = this.resources;
    if (slices >= settings.slicesWhenAlone) return true;
    return (await temporal.workersOn(this.context.info.taskQueue).catch(() => 1)) > 1;
  }

  private async sync(): Promise<void> {
    const { pool } = this.resources;
    const state = await readLiveState(pool, this.job.id);
    if (!state || !isCurrent(state, this.attempt)) return this.overtaken.abort(new Overtaken());
    // A job that is resumed may have to wait for a place again.
    const paused = state.status === 'paused' || state.status === 'queued';
    if (paused && !this.paused) this.log('info', `Step ${this.step} is paused from its next batch`);
    this.paused = paused;
    this.followLimit(state);
    await appendLogs(pool, this.job.id, this.takeLines());

    const { counts, step } = this;
    if (counts && counts !== this.saved?.own) {
      const ofStep = (this.attempt.slice && (await this.addToSlices(counts))) ?? counts;
      const update = { step, counts: ofStep, progress: progressOf(this.job.steps, ofStep) };
      await saveProgress(pool, this.job.id, update);
      this.saved = { own: counts, update };
    }
    if (this.saved) this.signalNowAndThen(this.saved.update);
  }

  /** The slices that run at once divide the job's limit among them. */
  private followLimit(job: LiveState): void {
    const { frozenAt, switchedAt } = this.job.memo.move ?? {};
    const isLive = !('strategy' in this.job.request) || this.job.request.strategy !== 'frozen';
    // What little a live move does under its freeze must not wait.
    const limit = frozenAt && !switchedAt && isLive ? null : job.maxDocumentsPerSecond;
    const left = slicesLeft(stepOf(job, this.step)).length;
    const running = Math.max(1, Math.min(left, this.job.memo.sharesAtOnce ?? 1));
    this.throttle.setRate(limit === null ? null : limit / running);
  }

  private async addToSlices({ documents }: Counts): Promise<Counts | undefined> {
    const event = { type: 'slice_counted', attempt: this.attempt, documents } as const;
    const { job } = await changeState(this.resources.pool, this.job.id, event);
    return countsOfSlices(stepOf(job, this.step));
  }

  private signalNowAndThen(update: ProgressUpdate): void {
    const startedAt = Date.parse(stepOf(this.job, this.step).startedAt ?? this.job.createdAt);
    // Each signal is a row in the Web UI, so they thin out: a step that takes a day sends about 100.
    const interval = Math.max(MIN_SIGNAL_INTERVAL_MS, (Date.now() - startedAt) / 10);
    if (update === this.signalled.update || Date.now() - this.signalled.at < interval) return;
    this.signalled = { at: Date.now(), update };
    const { temporal } = this.resources;
    const workflow = temporal.client.workflow.getHandle(this.job.id);
    // Not awaited: a slow Temporal must not delay a pause. A lost signal only leaves the display behind.
    temporal.promptly(() => workflow.signal(progressSignal, update)).catch(() => {});
  }
}
