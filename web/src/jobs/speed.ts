import { useRef } from 'preact/hooks';
import type { Job } from '../../../src/client/job.js';

const WINDOW_MS = 20_000;
const LEAST_SPAN_MS = 1000;

interface Sample {
  at: number;
  progress: number;
  documents: number;
  /** Counts begin again in each phase of each step. */
  phase: string;
}

export interface Speed {
  documentsPerSecond?: number;
  msLeft?: number;
}

/** Measures a job from what this page has seen of it lately. Call it at least once a second. */
export function useSpeed({ status, course, step, counts, progress }: Job, now: number): Speed {
  const samples = useRef<Sample[]>([]);
  if (status !== 'running' || course === 'undoing') {
    samples.current = [];
    return {};
  }
  const last = {
    at: now,
    progress,
    documents: counts?.documents ?? 0,
    phase: `${step} ${counts?.phase}`,
  };
  samples.current = [...samples.current.filter(({ at }) => now - at < WINDOW_MS), last];

  const perMs = (measure: 'progress' | 'documents', first = last): number | undefined =>
    now - first.at < LEAST_SPAN_MS
      ? undefined
      : (last[measure] - first[measure]) / (now - first.at);
  const inPhase = samples.current.find(
    ({ phase, documents }) => phase === last.phase && documents <= last.documents,
  );
  const documents = counts ? perMs('documents', inPhase) : undefined;
  const percent = perMs('progress', samples.current[0]);
  return {
    documentsPerSecond: documents && documents * 1000,
    msLeft: percent ? (100 - progress) / percent : undefined,
  };
}
