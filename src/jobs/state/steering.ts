// What an operator asks of a job. A request that the state does not allow throws a Conflict.
import { isFinal, type SteeringAction } from '../../client/job.js';
import { Conflict } from '../../store/refusals.js';
import { logged, proceed, turnBack, unblock, type Draft } from './draft.js';
import type { Effects, TimedEvent } from './events.js';

const PAST_TENSE = { cancel: 'Cancelled', pause: 'Paused', resume: 'Resumed', retry: 'Retried' };

export function steer(job: Draft, { action, by, at }: TimedEvent<'steered'>): Effects {
  refuseFinished(job);
  ACTIONS[action](job, at);
  return logged('info', `${PAST_TENSE[action]} by ${by}`);
}

export function describeLimit(limit: number | null): string {
  return limit === null ? 'Limit lifted' : `Limited to ${limit} documents a second`;
}

/** A running step follows the new limit within a second. */
export function pace(job: Draft, { limit, by }: TimedEvent<'paced'>): Effects {
  refuseFinished(job);
  job.maxDocumentsPerSecond = limit;
  return logged('info', `${describeLimit(limit)} by ${by}`);
}

function refuseFinished({ status }: Draft): void {
  if (!isFinal(status)) return;
  throw new Conflict('job_finished', `The job has already ended as ${status}.`);
}

const ACTIONS: Record<SteeringAction, (job: Draft, at: string) => void> = {
  cancel(job, at) {
    refuseWhileUndoing(job);
    if (job.commitState === 'committed') {
      throw new Conflict(
        'past_point_of_no_return',
        'The job is past the point where it can be undone. If it is blocked, retry it.',
      );
    }
    turnBack(job, null, at);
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

export function requireBlocked({ status }: Draft): void {
  if (status === 'blocked') return;
  throw new Conflict('job_not_blocked', `The job is ${status}, not blocked.`);
}

function refuseWhileUndoing(job: Draft): void {
  if (job.commitState !== 'undoing') return;
  throw new Conflict(
    'job_being_undone',
    'The job is being undone, which cannot be interrupted. If it is blocked, retry it.',
  );
}
