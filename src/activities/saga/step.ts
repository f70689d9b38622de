// The wrapper around every step and every undo. It does the bookkeeping inside the step's own
// activity, since an activity of its own would cost each step another 30 ms.
import { hostname } from 'node:os';
import { Context } from '@temporalio/activity';
import { applyEvent, changeState } from '../../jobs/change-state.js';
import { handOver } from '../../jobs/queue.js';
import type { Resources } from '../../jobs/resources.js';
import { attemptOf, failuresOf, isCurrent } from '../../jobs/state/index.js';
import type { AttemptId, Outcome, Task } from '../../jobs/state/index.js';
import type { Report } from '../../report.js';
import { Failure } from '../../runtime/errors.js';
import { saveReport } from '../../store/job-artifacts.js';
import { appendLogs } from '../../store/job-logs.js';
import type { JobRecord } from '../../store/job-record.js';
import { changeJob, getJob } from '../../store/jobs.js';
import type { Sql } from '../../store/postgres.js';
import { explainMongoError } from '../../tenant-data/index.js';
import { isPermanent, storedErrorOf, temporalFailure } from './failures.js';
import { viewOf, type JobView } from './job-view.js';
import { isOutage, oncePostgresAnswers } from './outages.js';
import { Overtaken, StepWork } from './step-work.js';

/** As Temporal's Web UI names it. */
const WORKER_NAME = `${process.pid}@${hostname()}`;

export interface StepOutcome extends Outcome {
  report?: Report;
}

export interface Attempt extends Task {
  id: AttemptId;
  /** As it was when the attempt started. */
  job: JobRecord;
  work: StepWork;
  /** Changes Postgres under the job's lock, unless this attempt has been overtaken. */
  record: <Result>(
    change: (job: JobRecord, sql: Sql) => Result | Promise<Result>,
  ) => Promise<Result>;
}

export async function runAttempt(
  resources: Resources,
  jobId: string,
  task: Task,
  body: (attempt: Attempt) => Promise<StepOutcome | void>,
): Promise<JobView> {
  const { pool } = resources;
  const { job, effects: started } = await oncePostgresAnswers(() =>
    changeState(pool, jobId, { type: 'attempt_started', task }),
  );
  if (!started) return viewOf(job);

  const id = attemptOf(job, task);
  const work = new StepWork(resources, job, id);
  const record: Attempt['record'] = (change) =>
    changeJob(pool, jobId, (now, sql) => {
      if (!isCurrent(now, id)) throw new Overtaken();
      return change(now, sql);
    });
  const attempt = { ...task, id, job, work, record };

  try {
    const outcome = (await work.run(() => body(attempt))) ?? {};
    const view = await oncePostgresAnswers(() => finish(attempt, outcome));
    if (view.status === 'awaiting_approval') await handOver(resources);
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

function finish({ id, work, record }: Attempt, outcome: StepOutcome): Promise<JobView> {
  return record(async (job, sql) => {
    if (outcome.report) await saveReport(sql, job, outcome.report);
    await appendLogs(sql, job.id, work.takeLines());
    const ending = { attempt: id, outcome, counts: work.counts, by: WORKER_NAME };
    await applyEvent(sql, job, { type: 'attempt_finished', ...ending });
    return viewOf(job);
  });
}

/** Gives what the activity is to throw, if anything. */
function countFailure(
  { settings, log }: Resources,
  { id, record }: Attempt,
  cause: unknown,
): Promise<Error | undefined> {
  return record(async (job, sql) => {
    if (cause instanceof Failure && cause.report) await saveReport(sql, job, cause.report);
    const error = storedErrorOf(cause, log.child({ jobId: job.id, step: id.step }));
    const maxFailures = isPermanent(cause) ? 1 : settings.stepAttempts;
    const event = { type: 'attempt_failed', attempt: id, error, maxFailures } as const;
    const next = (await applyEvent(sql, job, event))?.activity;
    const afterMs = settings.retryDelayMs * 3 ** Math.min(failuresOf(job, id) - 1, 4);
    return next && temporalFailure(error, next === 'retry' && { afterMs });
  });
}
