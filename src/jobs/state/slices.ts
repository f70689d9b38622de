// A step that is split among the workers. The engine's parts.ts says why a slice needs so little:
// the step runs again after its slices, and does whatever they left.
import type { Counts } from '../../client/job.js';
import type { StepState } from '../../store/job-record.js';
import type { Slice } from '../../tenant-data/index.js';
import { logged, type Draft } from './draft.js';
import type { Effects, Split, TimedEvent } from './events.js';
import { isCurrent, sliceOf, stepOf } from './queries.js';

export const CUT_OFF =
  'The attempt before it was cut off: a worker or server went away, or the workflow was reset.';

export function splitStep(step: StepState, { round, slices }: Split, before?: Counts): Effects {
  const shares = Array.from({ length: slices }, () => ({ attempts: 0, documents: 0 }));
  step.split = { round, before, shares };
  return slices > 0 ? logged('info', `Step ${step.name} is split into ${slices} slices`) : {};
}

export function startSlice(step: StepState, slice: Slice): Effects | undefined {
  const record = sliceOf(step, slice);
  if (step.status !== 'running' || !record || record.ended) return undefined;
  const wasCutOff = record.isUnanswered;
  record.isUnanswered = true;
  record.attempts++;
  return wasCutOff ? logged('info', `${nameOf(step, slice)} started again. ${CUT_OFF}`) : {};
}

export function countSlice(
  job: Draft,
  { attempt, documents }: TimedEvent<'slice_counted'>,
): Effects | undefined {
  if (!isCurrent(job, attempt)) return undefined;
  sliceOf(stepOf(job, attempt.step), attempt.slice)!.documents = documents;
  return {};
}

export function finishSlice(
  step: StepState,
  slice: Slice,
  { counts, by }: TimedEvent<'attempt_finished'>,
): Effects {
  const record = sliceOf(step, slice)!;
  delete record.isUnanswered;
  record.ended = true;
  record.documents = counts?.documents ?? 0;
  return logged('info', `${nameOf(step, slice)} was done by worker ${by}`);
}

/** The step will meet the same error, and report it with the others, so no more slices start. */
export function giveUpSlices({ split }: StepState, failed: Slice): void {
  split?.shares.forEach((slice, index) => {
    slice.ended ||= index === failed.index || slice.attempts === 0;
  });
}

function nameOf(step: StepState, { index }: Slice): string {
  return `Slice ${index + 1} of step ${step.name}`;
}
