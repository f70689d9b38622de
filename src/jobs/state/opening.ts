import { Refusal } from '../../runtime/errors.js';
import type { PlannedStep, StepState } from '../../store/job-record.js';
import type { Draft } from './draft.js';
import type { Effects, TimedEvent } from './events.js';
import { isInQueue } from './queries.js';

/** Every run of the workflow opens its job. The steps are those of the first. */
export function open(job: Draft, { jobType, plan, slicesAtOnce }: TimedEvent<'opened'>): Effects {
  if (job.type !== jobType) throw new Refusal('wrong_job_type', `This job is a ${job.type}.`);
  const strategy = 'strategy' in job.request ? job.request.strategy : 'live';
  const steps = plan
    .filter((step) => !step.strategy || step.strategy === strategy)
    .filter((step) => !step.forServices || job.memo.services);
  if (job.steps.length === 0) job.steps = steps.map((step) => stateOf(step, job.dryRun));
  job.memo.sharesAtOnce ??= slicesAtOnce;
  return {};
}

export function dequeue(job: Draft): Effects | undefined {
  if (!isInQueue(job)) return undefined;
  job.status = 'running';
  return {};
}

function stateOf(planned: PlannedStep, dryRun: boolean): StepState {
  const fresh = { startedAt: null, finishedAt: null, attempts: 0, failures: 0 };
  if (!dryRun) return { ...planned, ...fresh, status: 'pending' };
  const { undo, pointOfNoReturn, ...harmless } = planned;
  if (planned.inDryRun) return { ...harmless, ...fresh, status: 'pending' };
  return { ...harmless, ...fresh, status: 'skipped', weight: 0, note: 'This is a dry run.' };
}
