// What goes into the state machine, and what comes out beside the new state.
import type { Counts, JobError, JobType, LogLine } from '../../client/job.js';
import type { SteeringAction, Verdict } from '../../client/job.js';
import type { Skipped } from '../../report.js';
import type { PlannedStep, StoredError } from '../../store/job-record.js';
import type { Slice } from '../../tenant-data/index.js';

/** What one activity does: a step, one slice of it, or its undo. */
export interface Task {
  step: string;
  slice?: Slice;
  isUndo?: boolean;
}

/** The counts of attempts when this one started. A later attempt raises one of them. */
export interface AttemptId extends Task {
  stepAttempts: number;
  sliceAttempts?: number;
}

export interface Split {
  round: number;
  slices: number;
}

export interface Outcome {
  /** Why there was nothing to do. */
  skipped?: string;
  skippedPart?: Skipped;
  /** The step is not over until someone approves the job, within this time. */
  approvalWithinMs?: number;
  /** The step is not over: it runs again after these slices. */
  split?: Split;
}

export type JobEvent =
  // From the workflow
  | { type: 'opened'; jobType: JobType; plan: PlannedStep[]; slicesAtOnce: number }
  | { type: 'step_gave_up'; step: string | null; undoing: boolean; error: JobError }
  | { type: 'deadline_checked' }
  // From an attempt
  | { type: 'attempt_started'; task: Task }
  | { type: 'attempt_finished'; attempt: AttemptId; outcome: Outcome; counts?: Counts; by: string }
  | { type: 'attempt_failed'; attempt: AttemptId; error: StoredError; maxFailures: number }
  | { type: 'slice_counted'; attempt: AttemptId; documents: number }
  | { type: 'freeze_began'; attempt: AttemptId }
  | { type: 'switched'; attempt: AttemptId }
  | { type: 'published'; attempt: AttemptId }
  // From the last activity
  | { type: 'closing_began' }
  | { type: 'release_failed'; maxFailures: number }
  | { type: 'closed'; isLeaseLeft: boolean }
  // From people
  | { type: 'steered'; action: SteeringAction; by: string }
  | { type: 'paced'; limit: number | null; by: string }
  | { type: 'decided'; verdict: Verdict; approver: string; reason?: string }
  | { type: 'abandoned'; by: string; reason?: string }
  // From the queue, and the settle schedule
  | { type: 'dequeued' }
  | { type: 'workflow_lost' };

/** `at` is in ISO 8601. */
export type TimedEvent<Type = JobEvent['type']> = Extract<JobEvent, { type: Type }> & {
  at: string;
};

export interface Effects {
  /** For the job's log. */
  log?: Omit<LogLine, 'at'>;
  /** The retained copy that no timer may purge from now on. */
  keepCopy?: string;
  /** What the activity that reported a failure is to do. Without this, it ends as if it had none. */
  activity?: 'retry' | 'fail';
}
