/*
 * A job's state machine, drawn in docs/contributing/job-states.md. Nothing else changes a job's
 * status, commit state or steps. It has no clock and no I/O: the time comes in with the event, and
 * what else is to happen goes out as effects. `applyEvent` calls it under the lock of the job's row.
 */
import type { JobRecord } from '../../store/job-record.js';
import { abandon } from './abandon.js';
import { checkDeadline, decide } from './approval.js';
import { failAttempt, finishAttempt, startAttempt } from './attempts.js';
import { beginClosing, close, failRelease } from './closing.js';
import { draftOf, type Draft } from './draft.js';
import type { Effects, TimedEvent } from './events.js';
import { giveUpStep, loseWorkflow } from './failures.js';
import { beginFreeze, switchOver } from './move.js';
import { dequeue, open } from './opening.js';
import { publish } from './release.js';
import { countSlice } from './slices.js';
import { pace, steer } from './steering.js';

export type { AttemptId, Effects, JobEvent, Outcome, Split, Task } from './events.js';
export { freezeBudgetOf } from './move.js';
export * from './queries.js';
export { describeLimit } from './steering.js';

export interface Transition {
  job: JobRecord;
  effects: Effects;
}

/**
 * Gives nothing for an event that does not apply, as one of a stale attempt or a replayed history.
 * It throws a `Failure` for a request that the state refuses. The given job is never changed.
 */
export function transition(job: JobRecord, event: TimedEvent): Transition | undefined {
  const draft = draftOf(job);
  const effects = handle(draft, event);
  return effects && { job: draft, effects };
}

function handle(job: Draft, event: TimedEvent): Effects | undefined {
  switch (event.type) {
    case 'opened':
      return open(job, event);
    case 'dequeued':
      return dequeue(job);
    case 'attempt_started':
      return startAttempt(job, event);
    case 'attempt_finished':
      return finishAttempt(job, event);
    case 'attempt_failed':
      return failAttempt(job, event);
    case 'slice_counted':
      return countSlice(job, event);
    case 'step_gave_up':
      return giveUpStep(job, event);
    case 'workflow_lost':
      return loseWorkflow(job, event);
    case 'steered':
      return steer(job, event);
    case 'paced':
      return pace(job, event);
    case 'decided':
      return decide(job, event);
    case 'deadline_checked':
      return checkDeadline(job, event);
    case 'abandoned':
      return abandon(job, event);
    case 'freeze_began':
      return beginFreeze(job, event);
    case 'switched':
      return switchOver(job, event);
    case 'published':
      return publish(job, event);
    case 'closing_began':
      return beginClosing(job);
    case 'release_failed':
      return failRelease(job, event);
    case 'closed':
      return close(job, event);
  }
}
