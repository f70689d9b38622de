// The wrapper around every step and every undo. It does the bookkeeping inside the step's own
// activity, since an activity of its own would cost each step another 30 ms.
import { hostname } from 'node:os';
import { Context } from '@temporalio/activity';
import { isFinal, type Counts } from '../client/job.js';
import { Failure } from '../errors.js';
import { awaitApproval } from '../jobs/approval.js';
import type { Resources } from '../jobs/resources.js';
import type { Report, Skipped } from '../report.js';
import { saveReport } from '../store/job-artifacts.js';
import { appendLog, appendLogs } from '../store/job-logs.js';
import { endStep, isUndoDue, type JobRecord, type StepRecord } from '../store/job-record.js';
import { changeJob, getJob, type Steering } from '../store/jobs.js';
import type { Sql } from '../store/postgres.js';
import { explainMongoError, SharedOut, type Share } from '../tenant-data/index.js';
import { dispatchEvents } from './events.js';
import { isPermanent, storedErrorOf, temporalFailure } from './failures.js';
import { progressOf, stepOf, viewOf } from './job-view.js';
import type { JobView, StepCall } from './job-view.js';
import { isOutage, oncePostgresAnswers } from './outages.js';
import { giveUpShares, shareOf, shareOut, sharesLeft } from './shares.js';
import { Overtaken, StepWork } from './step-work.js';

/** As Temporal's Web UI names it. */
const WORKER_NAME = `${process.pid}@${hostname()}`;

export interface Attempt {
  job: JobRecord;
  step: string;
  /** Set where this attempt is to do one share of the step. */
  share?: Share;
  work: StepWork;
  /** Changes Postgres under the job's lock, unless this attempt has been overtaken. */
  record: <Result>(
    change: (job: JobRecord, sql: Sql) => Result | Promise<Result>,
  ) => Promise<Result>;
}

export interface StepOutcome {
  /** Why there was nothing to do. */
  skipped?: string;
  skippedPart?: Skipped;
  report?: Report;
  /** The step is not over until someone approves the job, within this time. */
  approvalWithinMs?: number;
  /** The step is not over: it runs again after these shares. */
  sharedOut?: SharedOut;
}

type StepBody = (attempt: Attempt) => Promise<StepOutcome | void>;
type StepActivity = (call: StepCall) => Promise<JobView>;

/** How a step, a share of it and its undo differ. The strings are for the job's log. */
interface Direction {
  mayStart(job: JobRecord, step: StepRecord): boolean;
  start(job: JobRecord, step: StepRecord): string | undefined;
  isCurrent(job: Steering, started: StepRecord): boolean;
  finish(job: JobRecord, step: StepRecord, outcome: StepOutcome, counts?: Counts): string;
}

const FORWARD: Direction = {
  mayStart: (job, step) =>
    job.status === 'running' &&
    job.course !== 'undoing' &&
    step === job.steps.find(({ status }) => status !== 'succeeded' && status !== 'skipped') &&
    sharesLeft(step).length === 0,
  start(job, step) {
    if (step.status !== 'running') delete step.split;
    if (step.split && !step.split.isOver) return void (step.split.isOver = true);
    job.counts = null;
    if (step.pointOfNoReturn) job.course = 'committed';
    step.attempts++;
    step.status = 'running';
    step.startedAt ??= new Date().toISOString();
    step.finishedAt = null;
    return `Step ${step.name} started${step.attempts > 1 ? `, attempt ${step.attempts}` : ''}`;
  },
  isCurrent(job, started) {
    const { attempts, status } = stepOf(job, started.name);
    return job.course !== 'undoing' && status === 'running' && attempts === started.attempts;
  },
  finish(job, step, { skipped, skippedPart, approvalWithinMs, sharedOut }, counts) {
    if (sharedOut) return shareOut(step, sharedOut, counts);
    job.counts = null;
    if (approvalWithinMs !== undefined) return awaitApproval(job, approvalWithinMs);
    endStep(step, skipped ? 'skipped' : 'succeeded');
    const left = skipped ? { name: step.name, reason: skipped } : skippedPart;
    if (left) job.memo.skipped = [...(job.memo.skipped ?? []), left];
    step.note = skipped ?? (skippedPart && `Skipped ${skippedPart.name}. ${skippedPart.reason}`);
    job.progress = progressOf(job.steps);
    return [`Step ${step.name} ${step.status}`, step.note].filter(Boolean).join('. ');
  },
};

const BACKWARD: Direction = {
  mayStart: (job, step) =>
    job.status === 'running' && job.course === 'undoing' && step === job.steps.findLast(isUndoDue),
  start(job, step) {
    job.counts = null;
    return `Undoing ${step.name}`;
  },
  isCurrent: (job, started) => !isFinal(job.status) && !stepOf(job, started.name).undone,
  finish(job, step) {
    job.counts = null;
    step.undone = true;
    return `Undid ${step.name}`;
  },
};

function directionOf(share: Share): Direction {
  const isLeft = (step: StepRecord): boolean =>
    step.status === 'running' && shareOf(step, share) !== undefined && !shareOf(step, share)!.ended;
  return {
    mayStart: (job, step) => job.status === 'running' && isLeft(step),
    start: (_, step) => void shareOf(step, share)!.attempts++,
    isCurrent(job, started) {
      const step = stepOf(job, started.name);
      const isLatest = shareOf(step, share)?.attempts === shareOf(started, share)!.attempts;
      return FORWARD.isCurrent(job, started) && isLeft(step) && isLatest;
    },
    finish(_, step, __, counts) {
      Object.assign(shareOf(step, share)!, { ended: true, documents: counts?.documents ?? 0 });
      return `Share ${share.index + 1} of step ${step.name} was done by worker ${WORKER_NAME}`;
    },
  };
}

export function defineStep(resources: Resources, body: StepBody): StepActivity {
  return (call) =>
    runAttempt(resources, call.share ? directionOf(call.share) : FORWARD, call, body);
}

export function defineUndo(resources: Resources, body: StepBody): StepActivity {
  return (call) => runAttempt(resources, BACKWARD, call, body);
}

async function runAttempt(
  resources: Resources,
  direction: Direction,
  { jobId, step: name, share }: StepCall,
  body: StepBody,
): Promise<JobView> {
  const { pool } = resources;
  const { job, started } = await oncePostgresAnswers(() =>
    changeJob(pool, jobId, async (job, sql) => {
      const step = stepOf(job, name);
      if (!direction.mayStart(job, step)) return { job };
      job.step = name;
      const message = direction.start(job, step);
      if (message) await appendLog(sql, jobId, 'info', message);
      return { job, started: step };
    }),
  );
  if (!started) return viewOf(job);

  const work = new StepWork(resources, job, name, share, (now) =>
    direction.isCurrent(now, started),
  );
  const record: Attempt['record'] = (change) =>
    changeJob(pool, jobId, (now, sql) => {
      if (!direction.isCurrent(now, started)) throw new Overtaken();
      return change(now, sql);
    });
  const attempt = { job, step: name, share, work, record };

  try {
    const outcome = (await work.run(() => body(attempt)).catch(outcomeIfSharedOut)) ?? {};
    const view = await oncePostgresAnswers(() =>
      record(async (now, sql) => {
        const message = direction.finish(now, stepOf(now, name), outcome, work.counts);
        if (outcome.report) await saveReport(sql, now, outcome.report);
        await appendLogs(sql, jobId, work.takeLines());
        await appendLog(sql, jobId, 'info', message);
        return viewOf(now);
      }),
    );
    if (view.status === 'awaiting_approval') await dispatchEvents(resources);
    return view;
  } catch (error) {
    await appendLogs(pool, jobId, work.takeLines());
    // A cancel, a time-out or this worker's shutdown is no failure of the step.
    Context.current().cancellationSignal.throwIfAborted();
    if (isOutage(error)) throw error;
    const failure = await countFailure(resources, attempt, explainMongoError(error)).catch(
      (late: unknown) => {
        if (!(late instanceof Overtaken)) throw late;
      },
    );
    if (failure) throw failure;
    return viewOf(await getJob(pool, jobId));
  }
}

function outcomeIfSharedOut(error: unknown): StepOutcome {
  if (error instanceof SharedOut) return { sharedOut: error };
  throw error;
}

/** Gives what the activity is to throw. A share that gives up leaves its work to the step. */
function countFailure(
  { settings, log }: Resources,
  { step: name, share, record }: Attempt,
  error: unknown,
): Promise<Error | undefined> {
  return record(async (job, sql) => {
    const step = stepOf(job, name);
    const counted = (share && shareOf(step, share)) ?? step;
    const failures = (counted.failures = (counted.failures ?? 0) + 1);
    step.lastError = storedErrorOf(error, log.child({ jobId: job.id, step: name }));
    if (error instanceof Failure && error.report) await saveReport(sql, job, error.report);
    if (isPermanent(error) || failures >= settings.stepAttempts) {
      if (!share) return temporalFailure(step.lastError, false);
      giveUpShares(step, share);
      await appendLog(sql, job.id, 'warn', `${step.lastError.message} Going on without shares.`);
      return undefined;
    }
    await appendLog(sql, job.id, 'warn', `${step.lastError.message} Trying again.`);
    const afterMs = settings.retryDelayMs * 3 ** Math.min(failures - 1, 4);
    return temporalFailure(step.lastError, { afterMs });
  });
}
