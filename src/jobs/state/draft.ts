// The copy of a job that one transition edits, and the edits that several events have in common.
import type { LogLine } from '../../client/job.js';
import type { JobRecord, JobState, Memo, StateMemo } from '../../store/job-record.js';
import type { StepState, StoredError } from '../../store/job-record.js';
import type { Effects } from './events.js';
import { needsPlace } from './queries.js';

export type Draft = Omit<JobRecord, keyof JobState | 'memo'> &
  JobState & { memo: Omit<Memo, keyof StateMemo> & StateMemo };

/** The memo may be large, so its values are not copied. Replace them, and never edit them. */
export function draftOf(job: JobRecord): Draft {
  return { ...job, steps: structuredClone(job.steps) as StepState[], memo: { ...job.memo } };
}

export function logged(level: LogLine['level'], message: string): Effects {
  return { log: { level, message } };
}

export function timeAfter(at: string, ms: number): string {
  return new Date(Date.parse(at) + ms).toISOString();
}

export function endStep(step: StepState, status: StepState['status'], at: string): void {
  step.status = status;
  step.finishedAt = at;
}

/** Sets the job on its way back. Without an error, it will end as cancelled. */
export function turnBack(job: Draft, error: StoredError | null, at: string): void {
  job.commitState = 'undoing';
  job.error = error;
  const interrupted = job.steps.find(({ status }) => status === 'running');
  if (interrupted) endStep(interrupted, error ? 'failed' : 'cancelled', at);
  proceed(job);
}

export function unblock(job: Draft): void {
  if (job.commitState === 'undoing') {
    job.rollback = 'none';
    job.rollbackError = null;
  } else {
    job.error = null;
  }
  proceed(job);
}

/** Under `changeJobInQueue`, a job for which there is a place goes on at once. */
export function proceed(job: Draft): void {
  job.status = job.steps.length > 0 && !needsPlace(job) ? 'running' : 'queued';
  for (const step of job.steps) step.failures = 0;
  delete job.memo.releaseFailures;
}
