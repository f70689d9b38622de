import type { LiveStatus } from '../client/temporal.js';
import { withoutDetails, type JobRecord, type StepRecord } from '../store/job-record.js';

export interface StepCall {
  jobId: string;
  step: string;
}

/** All that a workflow learns of its job. It goes into history, so it holds only names and counts. */
export interface JobView extends Omit<LiveStatus, 'id' | 'type' | 'steps'> {
  revision: number;
  course: JobRecord['course'];
  steps: (LiveStatus['steps'][number] & { undoDue?: string })[];
  createdTenantId: string | null;
}

export function viewOf(job: JobRecord): JobView {
  return {
    revision: job.revision,
    status: job.status,
    course: job.course,
    progress: job.progress,
    counts: job.counts,
    step: job.step,
    steps: job.steps.map((step) => ({
      name: step.name,
      status: step.status,
      undone: step.undone,
      undoDue: job.course === 'undoing' && isUndoDue(step) ? step.undo : undefined,
    })),
    error: withoutDetails(job.rollbackError ?? job.error),
    createdTenantId: job.createdTenantId,
  };
}

/** A step that has started may have half applied, so its undo is due however it ended. */
export function isUndoDue(step: StepRecord): boolean {
  return step.undo !== undefined && step.attempts > 0 && !step.undone;
}

export function stepOf(job: Pick<JobRecord, 'steps'>, name: string): StepRecord {
  const step = job.steps.find((each) => each.name === name);
  if (!step) throw new Error(`The job has no step ${name}`);
  return step;
}

/** Whole per cent, with `part` of the running step done. Only a job that has succeeded has 100. */
export function progressOf(steps: StepRecord[], part = 0): number {
  const share = ({ status }: StepRecord): number =>
    status === 'succeeded' || status === 'skipped' ? 1 : status === 'running' ? part : 0;
  const done = steps.reduce((sum, step) => sum + step.weight * share(step), 0);
  const total = steps.reduce((sum, step) => sum + step.weight, 0);
  return Math.min(99, Math.floor((100 * done) / total));
}
