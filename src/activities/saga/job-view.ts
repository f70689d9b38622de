import type { LiveStatus } from '../../client/temporal.js';
import { isUndoDue, slicesLeft } from '../../jobs/state/index.js';
import { withoutDetails, type JobRecord } from '../../store/job-record.js';
import type { Slice } from '../../tenant-data/index.js';

export type { Slice };

export interface StepCall {
  jobId: string;
  step: string;
  /** Only this slice of the step's work. */
  share?: Slice;
}

/**
 * All that a workflow learns of its job. It goes into history, so it holds only names and counts,
 * and its fields keep their stored names.
 */
export interface JobView extends Omit<LiveStatus, 'id' | 'type' | 'steps'> {
  revision: number;
  course: JobRecord['commitState'];
  steps: (LiveStatus['steps'][number] & { undoDue?: string })[];
  /** The running step's slices that have not ended. */
  shares?: Slice[];
  createdTenantId: string | null;
  /** When the job is to turn back, in milliseconds since 1970. */
  deadline?: number;
}

export function viewOf(job: JobRecord): JobView {
  const deadline = job.commitState === 'reversible' ? job.memo.deadline : undefined;
  const slices = job.steps.flatMap(slicesLeft);
  return {
    revision: job.revision,
    status: job.status,
    course: job.commitState,
    progress: job.progress,
    counts: job.counts,
    step: job.step,
    steps: job.steps.map((step) => ({
      name: step.name,
      status: step.status,
      undone: step.undone,
      undoDue: job.commitState === 'undoing' && isUndoDue(step) ? step.undo : undefined,
    })),
    shares: slices.length > 0 ? slices : undefined,
    error: withoutDetails(job.rollbackError ?? job.error),
    createdTenantId: job.createdTenantId,
    deadline: deadline && Date.parse(deadline.at),
  };
}
