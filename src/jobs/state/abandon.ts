// The way out for a blocked job that can never go on, as when its instance is gone for good.
import { isMove } from '../../client/job.js';
import { Conflict } from '../../store/refusals.js';
import { endStep, logged, proceed, type Draft } from './draft.js';
import type { Effects, TimedEvent } from './events.js';
import { isStepDone, isUndoDue } from './queries.js';
import { requireBlocked } from './steering.js';

/** What stays when a step, or its undo, is given up. */
const LEFT_BY_UNDO: Record<string, string> = {
  removeCreatedTenant: 'The new tenant stays in the registry, and keeps its code and name.',
  undoImport: "The target's database may hold some or all of the tenant's documents.",
  discardServices: "The instance's services may hold some or all of the tenant's data.",
  deactivateTenant: "The target's application may take the tenant for active.",
  unfreezeTenant: 'The tenant may still be frozen.',
  unfreezeSource: 'Writes may still be frozen at the source.',
  discardCopies: "The target's database and services may hold a copy.",
};
const LEFT_BY_STEP: Record<string, string> = {
  deprovision: "The instance's application may not have deprovisioned the tenant.",
  erase: "Some or all of the tenant's data may not have been erased.",
  erase_services: "The instance's services may still hold the tenant's data.",
  verify: 'Nothing has checked that the data is gone.',
  archive: 'The tenant may not be archived in the registry, and may still be frozen.',
  switch: 'The registry points at the target, where writes may still be frozen.',
  announce: "The job's events may not have been sent.",
  report: 'The two sides were not counted and compared after the switch.',
  retain: "The source's copy is kept until someone asks for its purge.",
  release: 'The copy is still listed, and keeps its code.',
};

/** Gives up all that the job still had to do or undo. A worker then closes it. */
export function abandon(job: Draft, { by, reason, at }: TimedEvent<'abandoned'>): Effects {
  requireBlocked(job);
  if (job.commitState === 'reversible') {
    throw new Conflict('job_can_be_undone', 'The job can still be undone. Cancel it instead.');
  }
  const isUndoing = job.commitState === 'undoing';
  const givenUp = job.steps.filter((step) => (isUndoing ? isUndoDue(step) : !isStepDone(step)));
  const mayBeLeft = givenUp.map(
    ({ name, undo = '' }) =>
      (isUndoing ? LEFT_BY_UNDO[undo] : LEFT_BY_STEP[name]) ??
      `Step ${name} was not ${isUndoing ? 'undone' : 'done'}.`,
  );
  for (const step of givenUp) {
    step.abandoned = true;
    step.note = `${isUndoing ? 'Its undo' : 'It'} was abandoned.`;
    if (!isUndoing) endStep(step, 'skipped', at);
  }
  job.memo.abandoned = { by, at, reason, mayBeLeft };
  proceed(job);

  // No timer may erase what could be the only good copy, or start the same purge again.
  const ofMove = isMove(job.type) && givenUp.length > 0 ? job.id : undefined;
  const keepCopy = 'retainedCopyId' in job.request ? job.request.retainedCopyId : ofMove;
  const message = [`Abandoned by ${by}.`, reason, ...mayBeLeft].filter(Boolean).join(' ');
  return { ...logged('warn', message), keepCopy };
}

/** A job that was blocked only in closing has done its work, and ends as it would have. */
export function endAbandoned(job: Draft): void {
  const first = job.steps.find(({ abandoned }) => abandoned);
  if (!first) {
    job.rollbackError = null;
    return;
  }
  const left = job.memo.abandoned?.mayBeLeft ?? [];
  const message = ['An admin gave the job up.', ...left].join(' ');
  job.status = 'failed';
  job.step = first.name;
  job.error = { code: 'abandoned', message };
  job.rollback = job.commitState === 'undoing' ? 'failed' : 'none';
}
