import type { Counts } from '../../client/job.js';
import type { LiveStatus } from '../../client/temporal.js';
import {
  isStepDone,
  isUndoDue,
  withoutDetails,
  type JobRecord,
  type StepRecord,
} from '../../store/job-record.js';
import type { Slice } from '../../tenant-data/index.js';
import { slicesLeft } from './slices.js';

export type { Slice };

export interface StepCall {
  jobId: string;
  step: string;
  /** Only this share of the step's work. */
  share?: Slice;
}

/** All that a workflow learns of its job. It goes into history, so it holds only names and counts. */
export interface JobView extends Omit<LiveStatus, 'id' | 'type' | 'steps'> {
  revision: number;
  course: JobRecord['commitState'];
  steps: (LiveStatus['steps'][number] & { undoDue?: string })[];
  /** The running step's shares that have not ended. */
  shares?: Slice[];
  createdTenantId: string | null;
  /** When the job is to turn back, in milliseconds since 1970. */
  deadline?: number;
}

export function viewOf(job: JobRecord): JobView {
  const deadline = job.commitState === 'reversible' ? job.memo.deadline : undefined;
  const shares = job.steps.flatMap(slicesLeft);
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
    shares: shares.length > 0 ? shares : undefined,
    error: withoutDetails(job.rollbackError ?? job.error),
    createdTenantId: job.createdTenantId,
    deadline: deadline && Date.parse(deadline.at),
  };
}

export function stepOf(job: Pick<JobRecord, 'steps'>, name: string): StepRecord {
  const step = job.steps.find((each) => each.name === name);
  if (!step) throw new Error(`The job has no step ${name}`);
  return step;
}

/** Whole per cent, given the running step's counts. Only a job that has succeeded has 100. */
export function progressOf(steps: StepRecord[], counts?: Counts): number {
  const share = (step: StepRecord): number => {
    if (isStepDone(step)) return 1;
    return step.status === 'running' && counts ? partDone(step, counts) : 0;
  };
  const done = sum(steps.map((step) => step.weight * share(step)));
  return Math.min(99, Math.floor((100 * done) / sum(steps.map(({ weight }) => weight))));
}

function partDone({ passes = {} }: StepRecord, counts: Counts): number {
  const part = counts.totalDocuments ? Math.min(1, counts.documents / counts.totalDocuments) : 0;
  const share = passes[counts.phase];
  if (share === undefined) return part;
  const shares = Object.values(passes);
  const earlier = shares.slice(0, Object.keys(passes).indexOf(counts.phase));
  return (sum(earlier) + share * part) / sum(shares);
}

function sum(numbers: number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}
