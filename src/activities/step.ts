// The wrapper around every step and every undo. It does the bookkeeping inside the step's own
// activity, since an activity of its own would cost each step another 30 ms.
import { Context } from '@temporalio/activity';
import { isFinal } from '../client/job.js';
import { Failure } from '../errors.js';
import { awaitApproval } from '../jobs/approval.js';
import type { Resources } from '../jobs/resources.js';
import type { Report, Skipped } from '../report.js';
import { saveReport } from '../store/job-artifacts.js';
import { appendLog, appendLogs } from '../store/job-logs.js';
import { endStep, type JobRecord, type StepRecord } from '../store/job-record.js';
import { changeJob, getJob, type Steering } from '../store/jobs.js';
import type { Sql } from '../store/postgres.js';
import { explainMongoError, type Work } from '../tenant-data/index.js';
import { dispatchEvents } from './events.js';
import { isPermanent, storedErrorOf, temporalFailure } from './failures.js';
import { isUndoDue, progressOf, stepOf, viewOf } from './job-view.js';
import type { JobView, StepCall } from './job-view.js';
import { Overtaken, StepWork } from './step-work.js';

export interface Attempt {
  job: JobRecord;
  step: string;
  work: Work;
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
}

type StepBody = (attempt: Attempt) => Promise<StepOutcome | void>;
type StepActivity = (call: StepCall) => Promise<JobView>;

/** How a step differs from an undo. */
interface Direction {
  mayStart(job: JobRecord, step: StepRecord): boolean;
  start(job: JobRecord, step: StepRecord): string;
  isCurrent(job: Steering, started: StepRecord): boolean;
  finish(job: JobRecord, step: StepRecord, outcome: StepOutcome): string;
}

const FORWARD: Direction = {
  mayStart: (job, step) =>
    job.status === 'running' &&
    job.course !== 'undoing' &&
    step === job.steps.find(({ status }) => status !== 'succeeded' && status !== 'skipped'),
  start(job, step) {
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
  finish(job, step, { skipped, skippedPart, approvalWithinMs }) {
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
  start: (_, step) => `Undoing ${step.name}`,
  isCurrent: (job, started) => !isFinal(job.status) && !stepOf(job, started.name).undone,
  finish(_, step) {
    step.undone = true;
    return `Undid ${step.name}`;
  },
};

export function defineStep(resources: Resources, body: StepBody): StepActivity {
  return (call) => runAttempt(resources, FORWARD, call, body);
}

export function defineUndo(resources: Resources, body: StepBody): StepActivity {
  return (call) => runAttempt(resources, BACKWARD, call, body);
}

async function runAttempt(
  resources: Resources,
  direction: Direction,
  { jobId, step: name }: StepCall,
  body: StepBody,
): Promise<JobView> {
  const { pool } = resources;
  const { job, started } = await changeJob(pool, jobId, async (job, sql) => {
    const step = stepOf(job, name);
    if (!direction.mayStart(job, step)) return { job };
    Object.assign(job, { step: name, counts: null });
    await appendLog(sql, jobId, 'info', direction.start(job, step));
    return { job, started: step };
  });
  if (!started) return viewOf(job);

  const work = new StepWork(resources, job, name, (now) => direction.isCurrent(now, started));
  const record: Attempt['record'] = (change) =>
    changeJob(pool, jobId, (now, sql) => {
      if (!direction.isCurrent(now, started)) throw new Overtaken();
      return change(now, sql);
    });
  const attempt = { job, step: name, work, record };

  try {
    const outcome = (await work.run(() => body(attempt))) ?? {};
    const view = await record(async (now, sql) => {
      const message = direction.finish(now, stepOf(now, name), outcome);
      now.counts = null;
      if (outcome.report) await saveReport(sql, now, outcome.report);
      await appendLogs(sql, jobId, work.takeLines());
      await appendLog(sql, jobId, 'info', message);
      return viewOf(now);
    });
    if (view.status === 'awaiting_approval') await dispatchEvents(resources);
    return view;
  } catch (error) {
    await appendLogs(pool, jobId, work.takeLines());
    // A cancel, a time-out or this worker's shutdown is no failure of the step.
    Context.current().cancellationSignal.throwIfAborted();
    const failure = await countFailure(resources, attempt, explainMongoError(error)).catch(
      (late: unknown) => {
        if (!(late instanceof Overtaken)) throw late;
      },
    );
    if (failure) throw failure;
    return viewOf(await getJob(pool, jobId));
  }
}

function countFailure(
  { settings, log }: Resources,
  { step: name, record }: Attempt,
  error: unknown,
): Promise<Error> {
  return record(async (job, sql) => {
    const step = stepOf(job, name);
    step.failures++;
    step.lastError = storedErrorOf(error, log.child({ jobId: job.id, step: name }));
    if (error instanceof Failure && error.report) await saveReport(sql, job, error.report);
    if (isPermanent(error) || step.failures >= settings.stepAttempts) {
      return temporalFailure(step.lastError, false);
    }
    await appendLog(sql, job.id, 'warn', `${step.lastError.message} Trying again.`);
    const afterMs = settings.retryDelayMs * 3 ** Math.min(step.failures - 1, 4);
    return temporalFailure(step.lastError, { afterMs });
  });
}
