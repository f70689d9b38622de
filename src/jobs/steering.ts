import { isFinal, type SteeringAction } from '../client/job.js';
import { appendLog } from '../store/job-logs.js';
import { endStep, type JobRecord, type StoredError } from '../store/job-record.js';
import type { Sql } from '../store/postgres.js';
import { Conflict } from '../store/refusals.js';
import { needsPlace } from './queue.js';

const PAST_TENSE = { cancel: 'Cancelled', pause: 'Paused', resume: 'Resumed', retry: 'Retried' };

/** Changes a locked job as an operator asks, or throws a Conflict that says why not. */
export async function steer(
  sql: Sql,
  job: JobRecord,
  action: SteeringAction,
  by: string,
): Promise<void> {
  refuseFinished(job);
  ACTIONS[action](job);
  await appendLog(sql, job.id, 'info', `${PAST_TENSE[action]} by ${by}`);
}

export function describeLimit(limit: number | null): string {
  return limit === null ? 'Limit lifted' : `Limited to ${limit} documents a second`;
}

/** A running step follows the new limit within a second. */
export async function setPace(
  sql: Sql,
  job: JobRecord,
  limit: number | null,
  by: string,
): Promise<void> {
  refuseFinished(job);
  job.maxDocumentsPerSecond = limit;
  await appendLog(sql, job.id, 'info', `${describeLimit(limit)} by ${by}`);
}

function refuseFinished({ status }: JobRecord): void {
  if (!isFinal(status)) return;
  throw new Conflict('job_finished', `The job has already ended as ${status}.`);
}

const ACTIONS: Record<SteeringAction, (job: JobRecord) => void> = {
  cancel(job) {
    refuseWhileUndoing(job);
    if (job.commitState === 'committed') {
      throw new Conflict(
        'past_point_of_no_return',
        'The job is past the point where it can be undone. If it is blocked, retry it.',
      );
    }
    turnBack(job, null);
  },
  pause(job) {
    refuseWhileUndoing(job);
    if (job.status !== 'queued' && job.status !== 'running') {
      throw new Conflict('job_not_running', `The job is ${job.status}, so it cannot be paused.`);
    }
    job.status = 'paused';
  },
  resume(job) {
    if (job.status !== 'paused') {
      throw new Conflict('job_not_paused', `The job is ${job.status}, not paused.`);
    }
    proceed(job);
  },
  retry(job) {
    requireBlocked(job);
    unblock(job);
  },
};

export function requireBlocked({ status }: JobRecord): void {
  if (status === 'blocked') return;
  throw new Conflict('job_not_blocked', `The job is ${status}, not blocked.`);
}

function refuseWhileUndoing(job: JobRecord): void {
  if (job.commitState !== 'undoing') return;
  throw new Conflict(
    'job_being_undone',
    'The job is being undone, which cannot be interrupted. If it is blocked, retry it.',
  );
}

/** Sets the job on its way back. Without an error, it will end as cancelled. */
export function turnBack(job: JobRecord, error: StoredError | null): void {
  job.commitState = 'undoing';
  job.error = error;
  const interrupted = job.steps.find(({ status }) => status === 'running');
  if (interrupted) endStep(interrupted, error ? 'failed' : 'cancelled');
  proceed(job);
}

export function unblock(job: JobRecord): void {
  if (job.commitState === 'undoing') {
    job.rollback = 'none';
    job.rollbackError = null;
  } else {
    job.error = null;
  }
  proceed(job);
}

/** Under `changeJobInQueue`, a job for which there is a place goes on at once. */
export function proceed(job: JobRecord): void {
  job.status = job.steps.length > 0 && !needsPlace(job) ? 'running' : 'queued';
  for (const step of job.steps) step.failures = 0;
  delete job.memo.releaseFailures;
}
