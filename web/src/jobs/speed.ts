import { useRef } from 'preact/hooks';
import type { Job } from '../../../src/client/job.js';

const RATE_WINDOW_MS = 20_000;
const LEAST_SPAN_MS = 1000;

interface Sample {
  at: number;
  progress: number;
  documents: number;
  /** Counts begin again in each phase of each step. */
  phase: string;
}

interface Seen {
  limit: number | null;
  first: Sample;
  recent: Sample[];
}

export interface Speed {
  documentsPerSecond?: number;
  msLeft?: number;
}

/**
 * Measures a job from what this page has seen of it. The rate is recent. Time left goes by all that
 * was seen since the last pause or change of limit, or one slow phase would make it leap.
 */
export function useSpeed(job: Job, now: number): Speed {
  const { status, course, step, counts, progress, maxDocumentsPerSecond: limit } = job;
  const seen = useRef<Seen | undefined>(undefined);
  if (status !== 'running' || course === 'undoing') {
    seen.current = undefined;
    return {};
  }
  const phase = `${step} ${counts?.phase}`;
  const last = { at: now, progress, documents: counts?.documents ?? 0, phase };
  const { first = last, recent = [] } = seen.current?.limit === limit ? seen.current : {};
  const comparable = recent.filter(
    (sample) =>
      now - sample.at < RATE_WINDOW_MS &&
      sample.phase === phase &&
      sample.documents <= last.documents,
  );
  seen.current = { limit, first, recent: [...comparable, last] };

  const perMs = (measure: 'progress' | 'documents', from = last): number | undefined =>
    now - from.at < LEAST_SPAN_MS ? undefined : (last[measure] - from[measure]) / (now - from.at);
  const documents = counts ? perMs('documents', comparable[0]) : undefined;
  const percent = perMs('progress', first);
  return {
    documentsPerSecond: documents && documents * 1000,
    msLeft: percent ? (100 - progress) / percent : undefined,
  };
}
