// What a step, a slice of it and its undo each do to the job's record as they start and finish.
import { hostname } from 'node:os';
import { isFinal, type Counts } from '../../client/job.js';
import { awaitApproval } from '../../jobs/approval.js';
import type { Report, Skipped } from '../../report.js';
import { endStep, isStepDone, isUndoDue } from '../../store/job-record.js';
import type { JobRecord, StepRecord } from '../../store/job-record.js';
import type { Steering } from '../../store/jobs.js';
import type { Slice } from '../../tenant-data/index.js';
import { progressOf, stepOf } from './job-view.js';
import { sliceOf, splitStep, slicesLeft, type Split } from './slices.js';

/** As Temporal's Web UI names it. */
const WORKER_NAME = `${process.pid}@${hostname()}`;

const CUT_OFF =
  'The attempt before it was cut off: a worker or server went away, or the workflow was reset.';

export interface StepOutcome {
  /** Why there was nothing to do. */
  skipped?: string;
  skippedPart?: Skipped;
  report?: Report;
  /** The step is not over until someone approves the job, within this time. */
  approvalWithinMs?: number;
  /** The step is not over: it runs again after these slices. */
  split?: Split;
}

/** The strings are for the job's log. */
export interface Direction {
  mayStart(job: JobRecord, step: StepRecord): boolean;
  start(job: JobRecord, step: StepRecord): string | undefined;
  isCurrent(job: Steering, started: StepRecord): boolean;
  finish(job: JobRecord, step: StepRecord, outcome: StepOutcome, counts?: Counts): string;
}

export const FORWARD: Direction = {
  mayStart: (job, step) =>
    job.status === 'running' &&
    job.commitState !== 'undoing' &&
    step === job.steps.find((each) => !isStepDone(each)) &&
    slicesLeft(step).length === 0,
  start(job, step) {
    const wasCutOff = step.status === 'running' && step.isUnanswered;
    step.isUnanswered = true;
    if (step.status !== 'running') delete step.split;
    // Going on after its slices is no new attempt.
    if (step.split && !step.split.isOver) return void (step.split.isOver = true);
    job.counts = null;
    if (step.pointOfNoReturn) job.commitState = 'committed';
    step.attempts++;
    step.status = 'running';
    step.startedAt ??= new Date().toISOString();
    step.finishedAt = null;
    const attempt = step.attempts > 1 ? `, attempt ${step.attempts}` : '';
    return `Step ${step.name} started${attempt}${wasCutOff ? `. ${CUT_OFF}` : ''}`;
  },
  isCurrent(job, started) {
    const { attempts, status } = stepOf(job, started.name);
    return job.commitState !== 'undoing' && status === 'running' && attempts === started.attempts;
  },
  finish(job, step, { skipped, skippedPart, approvalWithinMs, split }, counts) {
    delete step.isUnanswered;
    if (split) return splitStep(step, split, counts);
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

export const BACKWARD: Direction = {
  mayStart: (job, step) =>
    job.status === 'running' &&
    job.commitState === 'undoing' &&
    step === job.steps.findLast(isUndoDue),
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

export function directionOf(slice: Slice): Direction {
  const isLeft = (step: StepRecord): boolean =>
    step.status === 'running' && sliceOf(step, slice) !== undefined && !sliceOf(step, slice)!.ended;
  return {
    mayStart: (job, step) => job.status === 'running' && isLeft(step),
    start(_, step) {
      const record = sliceOf(step, slice)!;
      const wasCutOff = record.isUnanswered;
      record.isUnanswered = true;
      record.attempts++;
      if (!wasCutOff) return undefined;
      return `Slice ${slice.index + 1} of step ${step.name} started again. ${CUT_OFF}`;
    },
    isCurrent(job, started) {
      const step = stepOf(job, started.name);
      const isLatest = sliceOf(step, slice)?.attempts === sliceOf(started, slice)!.attempts;
      return FORWARD.isCurrent(job, started) && isLeft(step) && isLatest;
    },
    finish(_, step, __, counts) {
      delete sliceOf(step, slice)!.isUnanswered;
      Object.assign(sliceOf(step, slice)!, { ended: true, documents: counts?.documents ?? 0 });
      return `Slice ${slice.index + 1} of step ${step.name} was done by worker ${WORKER_NAME}`;
    },
  };
}
