import { isFinal } from '../../client/job.js';
import type { StepState } from '../../store/job-record.js';
import { endStep, logged, turnBack, unblock, type Draft } from './draft.js';
import type { Effects, TimedEvent } from './events.js';
import { isStepDone, stepOf } from './queries.js';

/** Decides what follows a step, or an undo, that gave up. Without a step, closing failed. */
export function giveUpStep(
  job: Draft,
  { step: name, undoing, error: reported, at }: TimedEvent<'step_gave_up'>,
): Effects | undefined {
  const step = name === null ? undefined : stepOf(job, name);
  if (!isNews(job, step, undoing)) return undefined;

  // The workflow knows the error only without its details.
  const error = step?.lastError?.code === reported.code ? step.lastError : reported;
  if (undoing) {
    job.status = 'blocked';
    job.rollback = 'failed';
    job.rollbackError = error;
    return logged('error', `The undo of ${name ?? 'close'} failed. ${error.message}`);
  }
  if (step) endStep(step, 'failed', at);
  job.step = name ?? job.step;
  const holds = job.request.onFailure === 'hold' && !job.dryRun;
  if (holds || job.commitState === 'committed') {
    job.status = 'blocked';
    job.error = error;
  } else {
    turnBack(job, error, at);
  }
  return logged('error', `Step ${name ?? 'close'} failed. ${error.message}`);
}

/** A failure is no news if it is the end of a cancelled step, or was replayed by a reset. */
function isNews(job: Draft, step: StepState | undefined, undoing: boolean): boolean {
  if (isFinal(job.status) || job.status === 'blocked') return false;
  if (undoing) return job.commitState === 'undoing' && !step?.undone;
  return job.commitState !== 'undoing' && !(step && isStepDone(step));
}

export function loseWorkflow(job: Draft, { at }: TimedEvent<'workflow_lost'>): Effects | undefined {
  if (isFinal(job.status)) return undefined;
  const message = "The job's workflow was terminated, or timed out, in Temporal.";
  if (job.commitState === 'reversible') turnBack(job, { code: 'terminated', message }, at);
  else unblock(job);
  const next = job.commitState === 'undoing' ? 'undoes the job' : 'finishes the job';
  return logged('warn', `${message} A new run ${next}.`);
}
