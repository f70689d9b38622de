// The wrapper around every step and every undo. It does the bookkeeping inside the step's own
// activity, since an activity of its own would cost each step another 30 ms.
import { Context } from '@temporalio/activity';
import { dispatchEvents } from '../../jobs/outbox.js';
import { startQueuedJobs } from '../../jobs/queue.js';
import type { Resources } from '../../jobs/resources.js';
import { Failure } from '../../runtime/errors.js';
import { saveReport } from '../../store/job-artifacts.js';
import { appendLog, appendLogs } from '../../store/job-logs.js';
import type { JobRecord } from '../../store/job-record.js';
import { changeJob, getJob } from '../../store/jobs.js';
import type { Sql } from '../../store/postgres.js';
import { explainMongoError, type Slice } from '../../tenant-data/index.js';
import { BACKWARD, directionOf, FORWARD, type Direction, type StepOutcome } from './directions.js';
import { isPermanent, storedErrorOf, temporalFailure } from './failures.js';
import { stepOf, viewOf } from './job-view.js';
import type { JobView, StepCall } from './job-view.js';
import { isOutage, oncePostgresAnswers } from './outages.js';
import { giveUpSlices, sliceOf } from './slices.js';
import { Overtaken, StepWork } from './step-work.js';

export type { StepOutcome };

export interface Attempt {
  job: JobRecord;
  step: string;
  /** Set where this attempt is to do one slice of the step. */
  slice?: Slice;
  work: StepWork;
  /** Changes Postgres under the job's lock, unless this attempt has been overtaken. */
  record: <Result>(
    change: (job: JobRecord, sql: Sql) => Result | Promise<Result>,
  ) => Promise<Result>;
}

type StepBody = (attempt: Attempt) => Promise<StepOutcome | void>;
type StepActivity = (call: StepCall) => Promise<JobView>;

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
  { jobId, step: name, share: slice }: StepCall,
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

  const work = new StepWork(resources, job, name, slice, (now) =>
    direction.isCurrent(now, started),
  );
  const record: Attempt['record'] = (change) =>
    changeJob(pool, jobId, (now, sql) => {
      if (!direction.isCurrent(now, started)) throw new Overtaken();
      return change(now, sql);
    });
  const attempt = { job, step: name, slice, work, record };

  try {
    const outcome = (await work.run(() => body(attempt))) ?? {};
    const view = await oncePostgresAnswers(() =>
      record(async (now, sql) => {
        const message = direction.finish(now, stepOf(now, name), outcome, work.counts);
        if (outcome.report) await saveReport(sql, now, outcome.report);
        await appendLogs(sql, jobId, work.takeLines());
        await appendLog(sql, jobId, 'info', message);
        return viewOf(now);
      }),
    );
    if (view.status === 'awaiting_approval') {
      await dispatchEvents(resources);
      await startQueuedJobs(resources);
    }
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

/** Gives what the activity is to throw. A slice that gives up leaves its work to the step. */
function countFailure(
  { settings, log }: Resources,
  { step: name, slice, record }: Attempt,
  error: unknown,
): Promise<Error | undefined> {
  return record(async (job, sql) => {
    const step = stepOf(job, name);
    const counted = (slice && sliceOf(step, slice)) ?? step;
    const failures = (counted.failures = (counted.failures ?? 0) + 1);
    delete counted.isUnanswered;
    step.lastError = storedErrorOf(error, log.child({ jobId: job.id, step: name }));
    if (error instanceof Failure && error.report) await saveReport(sql, job, error.report);
    if (isPermanent(error) || failures >= settings.stepAttempts) {
      if (!slice) return temporalFailure(step.lastError, false);
      giveUpSlices(step, slice);
      await appendLog(sql, job.id, 'warn', `${step.lastError.message} Going on without slices.`);
      return undefined;
    }
    await appendLog(sql, job.id, 'warn', `${step.lastError.message} Trying again.`);
    const afterMs = settings.retryDelayMs * 3 ** Math.min(failures - 1, 4);
    return temporalFailure(step.lastError, { afterMs });
  });
}
