// The record of a step that is shared out among the workers. The engine's parts.ts says why a
// share needs so little: the step runs again after its shares, and does whatever they left.
import type { Counts } from '../../client/job.js';
import type { SliceRecord, StepRecord } from '../../store/job-record.js';
import type { Slice } from '../../tenant-data/index.js';

export interface Split {
  round: number;
  slices: number;
}

export function splitStep(
  step: StepRecord,
  { round, slices: count }: Split,
  before?: Counts,
): string {
  const shares = Array.from({ length: count }, () => ({ attempts: 0, documents: 0 }));
  step.split = { round, before, shares };
  return `Step ${step.name} is split into ${count} slices`;
}

export function slicesLeft({ split, status }: StepRecord): Slice[] {
  if (!split || status !== 'running') return [];
  return split.shares.flatMap(({ ended }, index) => (ended ? [] : { round: split.round, index }));
}

export function sliceOf({ split }: StepRecord, { round, index }: Slice): SliceRecord | undefined {
  return split?.round === round ? split.shares[index] : undefined;
}

/** The step will meet the same error, and report it with the others, so no more shares start. */
export function giveUpSlices({ split }: StepRecord, failed: Slice): void {
  split?.shares.forEach((slice, index) => {
    slice.ended ||= index === failed.index || slice.attempts === 0;
  });
}

export function countsOfSlices({ split }: StepRecord): Counts | undefined {
  if (!split?.before) return undefined;
  const { before, shares } = split;
  const documents = shares.reduce((sum, slice) => sum + slice.documents, before.documents);
  return { ...before, documents, totalDocuments: Math.max(before.totalDocuments ?? 0, documents) };
}
