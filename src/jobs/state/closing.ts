import { isFinal } from '../../client/job.js';
import { endAbandoned } from './abandon.js';
import { logged, type Draft } from './draft.js';
import type { Effects, TimedEvent } from './events.js';
import { isReadyToClose } from './queries.js';

const LEASE_LEFT = "A database that did not answer still has the job's lease and journal.";

/** The lease keeps what an undo needs, and is about to go. So from here on a cancel is too late. */
export function beginClosing(job: Draft): Effects | undefined {
  if (!isReadyToClose(job)) return undefined;
  if (job.commitState === 'reversible') job.commitState = 'committed';
  return {};
}

/** Temporal's own count would include the attempts that were lost with a worker. */
export function failRelease(
  job: Draft,
  { maxFailures }: TimedEvent<'release_failed'>,
): Effects | undefined {
  if (isFinal(job.status)) return undefined;
  job.memo.releaseFailures = (job.memo.releaseFailures ?? 0) + 1;
  if (job.memo.releaseFailures < maxFailures) return { activity: 'retry' };
  return job.memo.abandoned ? {} : { activity: 'fail' };
}

export function close(job: Draft, { isLeaseLeft }: TimedEvent<'closed'>): Effects | undefined {
  if (isFinal(job.status) || job.commitState === 'reversible') return undefined;
  job.counts = null;
  if (job.commitState === 'undoing') {
    job.status = job.error ? 'failed' : 'cancelled';
    job.rollback = job.steps.some(({ undone }) => undone) ? 'completed' : 'none';
    job.step = job.steps.findLast(({ finishedAt }) => finishedAt)?.name ?? null;
  } else {
    job.status = 'succeeded';
    job.error = null;
  }
  const { abandoned } = job.memo;
  if (abandoned && isLeaseLeft) {
    job.memo.abandoned = { ...abandoned, mayBeLeft: [...abandoned.mayBeLeft, LEASE_LEFT] };
  }
  if (abandoned) endAbandoned(job);
  if (job.status === 'succeeded') job.progress = 100;
  return logged(job.error ? 'error' : 'info', `The job ended as ${job.status}`);
}
