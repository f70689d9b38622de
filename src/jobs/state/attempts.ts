// An attempt at a step, at a slice of it or at its undo starts, and then finishes or fails.
import type { StepState } from '../../store/job-record.js';
import { awaitApproval } from './approval.js';
import { endStep, logged, type Draft } from './draft.js';
import type { Effects, TimedEvent } from './events.js';
import { isCurrent, isStepDone, isUndoDue, progressOf } from './queries.js';
import { sliceOf, slicesLeft, stepOf } from './queries.js';
import { CUT_OFF, finishSlice, giveUpSlices, splitStep, startSlice } from './slices.js';

export function startAttempt(
  job: Draft,
  { task, at }: TimedEvent<'attempt_started'>,
): Effects | undefined {
  const step = stepOf(job, task.step);
  if (job.status !== 'running') return undefined;
  job.step = step.name;
  if (task.isUndo) return startUndo(job, step);
  return task.slice ? startSlice(step, task.slice) : startStep(job, step, at);
}

function startUndo(job: Draft, step: StepState): Effects | undefined {
  if (job.commitState !== 'undoing' || step !== job.steps.findLast(isUndoDue)) return undefined;
  job.counts = null;
  return logged('info', `Undoing ${step.name}`);
}

function startStep(job: Draft, step: StepState, at: string): Effects | undefined {
  const isNext = step === job.steps.find((each) => !isStepDone(each));
  if (job.commitState === 'undoing' || !isNext || slicesLeft(step).length > 0) return undefined;

  const wasCutOff = step.status === 'running' && step.isUnanswered;
  step.isUnanswered = true;
  if (step.status !== 'running') delete step.split;
  // Going on after its slices is no new attempt.
  if (step.split && !step.split.isOver) {
    step.split.isOver = true;
    return {};
  }
  job.counts = null;
  if (step.pointOfNoReturn) job.commitState = 'committed';
  step.attempts++;
  step.status = 'running';
  step.startedAt ??= at;
  step.finishedAt = null;
  const attempt = step.attempts > 1 ? `, attempt ${step.attempts}` : '';
  return logged('info', `Step ${step.name} started${attempt}${wasCutOff ? `. ${CUT_OFF}` : ''}`);
}

export function finishAttempt(
  job: Draft,
  event: TimedEvent<'attempt_finished'>,
): Effects | undefined {
  const { attempt } = event;
  if (!isCurrent(job, attempt)) return undefined;
  const step = stepOf(job, attempt.step);
  if (attempt.slice) return finishSlice(step, attempt.slice, event);
  if (!attempt.isUndo) return finishStep(job, step, event);
  job.counts = null;
  step.undone = true;
  return logged('info', `Undid ${step.name}`);
}

function finishStep(
  job: Draft,
  step: StepState,
  { outcome, counts, at }: TimedEvent<'attempt_finished'>,
): Effects {
  const { skipped, skippedPart, approvalWithinMs, split } = outcome;
  delete step.isUnanswered;
  if (split) return splitStep(step, split, counts);
  job.counts = null;
  if (approvalWithinMs !== undefined) return awaitApproval(job, approvalWithinMs, at);
  endStep(step, skipped ? 'skipped' : 'succeeded', at);
  const left = skipped ? { name: step.name, reason: skipped } : skippedPart;
  if (left) job.memo.skipped = [...(job.memo.skipped ?? []), left];
  step.note = skipped ?? (skippedPart && `Skipped ${skippedPart.name}. ${skippedPart.reason}`);
  job.progress = progressOf(job.steps);
  return logged('info', [`Step ${step.name} ${step.status}`, step.note].filter(Boolean).join('. '));
}

/** A slice that gives up leaves its work to the step. A step that does is heard of again. */
export function failAttempt(
  job: Draft,
  { attempt, error, maxFailures }: TimedEvent<'attempt_failed'>,
): Effects | undefined {
  if (!isCurrent(job, attempt)) return undefined;
  const step = stepOf(job, attempt.step);
  const counted = sliceOf(step, attempt.slice) ?? step;
  counted.failures = (counted.failures ?? 0) + 1;
  delete counted.isUnanswered;
  step.lastError = error;
  if (counted.failures < maxFailures) {
    return { ...logged('warn', `${error.message} Trying again.`), activity: 'retry' };
  }
  if (!attempt.slice) return { activity: 'fail' };
  giveUpSlices(step, attempt.slice);
  return logged('warn', `${error.message} Going on without slices.`);
}
