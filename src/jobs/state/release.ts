import type { Draft } from './draft.js';
import type { Effects, TimedEvent } from './events.js';
import { isCurrent } from './queries.js';

/** A release's point of no return. It commits together with the version that it publishes. */
export function publish(job: Draft, { attempt }: TimedEvent<'published'>): Effects | undefined {
  if (!isCurrent(job, attempt) || job.commitState !== 'reversible') return undefined;
  job.commitState = 'committed';
  return {};
}
