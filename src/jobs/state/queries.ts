// What can be read from a job's state, inside the machine and outside it.
import { isFinal, type Counts } from '../../client/job.js';
import type { JobRecord, StepRecord } from '../../store/job-record.js';
import type { Slice } from '../../tenant-data/index.js';
import type { AttemptId, Task } from './events.js';

export function stepOf<Step extends StepRecord>(
  job: { steps: readonly Step[] },
  name: string,
): Step {
  const step = job.steps.find((each) => each.name === name);
  if (!step) throw new Error(`The job has no step ${name}`);
  return step;
}

export function sliceOf<Record>(
  { split }: { split?: { round: number; shares: readonly Record[] } },
  slice: Slice | undefined,
): Record | undefined {
  return slice && split?.round === slice.round ? split.shares[slice.index] : undefined;
}

export function isStepDone({ status }: StepRecord): boolean {
  return status === 'succeeded' || status === 'skipped';
}

/** A step that has started may have half applied, so its undo is due however it ended. */
export function isUndoDue(step: StepRecord): boolean {
  return step.undo !== undefined && step.attempts > 0 && !step.undone && !step.abandoned;
}

export function slicesLeft({ split, status }: StepRecord): Slice[] {
  if (!split || status !== 'running') return [];
  return split.shares.flatMap(({ ended }, index) => (ended ? [] : { round: split.round, index }));
}

/** The id of the task's latest attempt. */
export function attemptOf(job: JobRecord, task: Task): AttemptId {
  const step = stepOf(job, task.step);
  const sliceAttempts = sliceOf(step, task.slice)?.attempts;
  return { ...task, stepAttempts: step.attempts, sliceAttempts };
}

/** False once the job has turned back or ended, or a newer attempt has taken the task over. */
export function isCurrent(
  job: Pick<JobRecord, 'status' | 'commitState' | 'steps'>,
  attempt: AttemptId,
): boolean {
  const step = stepOf(job, attempt.step);
  if (attempt.isUndo) return !isFinal(job.status) && !step.undone;
  if (job.commitState === 'undoing' || step.status !== 'running') return false;
  if (step.attempts !== attempt.stepAttempts) return false;
  if (!attempt.slice) return true;
  const slice = sliceOf(step, attempt.slice);
  return slice !== undefined && !slice.ended && slice.attempts === attempt.sliceAttempts;
}

export function failuresOf(job: JobRecord, task: Task): number {
  const step = stepOf(job, task.step);
  return (sliceOf(step, task.slice) ?? step).failures ?? 0;
}

/** An undo never waits. Nor does a job that has frozen a tenant, or has only to close. */
export function needsPlace({ commitState, steps }: JobRecord): boolean {
  const hasFrozen = steps.some(({ name, attempts }) => name === 'freeze' && attempts > 0);
  return commitState !== 'undoing' && !hasFrozen && !steps.every(isStepDone);
}

/** A job without steps waits for a worker to open it, and not yet for a place. */
export function isInQueue({ status, steps }: JobRecord): boolean {
  return status === 'queued' && steps.length > 0;
}

export function isOverdue({ commitState, memo: { deadline } }: JobRecord, at: string): boolean {
  if (commitState !== 'reversible' || !deadline) return false;
  return Date.parse(deadline.at) <= Date.parse(at);
}

export function isReadyToClose(job: JobRecord): boolean {
  if (job.status !== 'running') return false;
  if (job.commitState === 'undoing') return !job.steps.some(isUndoDue);
  return job.steps.every(isStepDone);
}

/** Whether no step and no undo of the job will ever run again. */
export function isOver(job: JobRecord): boolean {
  return isFinal(job.status) || (isReadyToClose(job) && job.commitState !== 'reversible');
}

export function countsOfSlices({ split }: StepRecord): Counts | undefined {
  if (!split?.before) return undefined;
  const { before, shares: slices } = split;
  const documents = before.documents + sum(slices.map((slice) => slice.documents));
  return { ...before, documents, totalDocuments: Math.max(before.totalDocuments ?? 0, documents) };
}

/** Whole per cent, given the running step's counts. Only a job that has succeeded has 100. */
export function progressOf(steps: readonly StepRecord[], counts?: Counts): number {
  const fraction = (step: StepRecord): number => {
    if (isStepDone(step)) return 1;
    return step.status === 'running' && counts ? fractionDone(step, counts) : 0;
  };
  const done = sum(steps.map((step) => step.weight * fraction(step)));
  return Math.min(99, Math.floor((100 * done) / sum(steps.map(({ weight }) => weight))));
}

function fractionDone({ passes = {} }: StepRecord, counts: Counts): number {
  const { phase, documents, totalDocuments } = counts;
  const ofPass = totalDocuments ? Math.min(1, documents / totalDocuments) : 0;
  const weight = passes[phase];
  if (weight === undefined) return ofPass;
  const weights = Object.values(passes);
  const earlier = weights.slice(0, Object.keys(passes).indexOf(phase));
  return (sum(earlier) + weight * ofPass) / sum(weights);
}

function sum(numbers: number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}
