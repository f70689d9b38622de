import type { VNode } from 'preact';
import type { Job } from '../../../src/client/job.js';
import { Status } from '../ui/status.js';

/** A move whose verification failed has succeeded, but must not look like one that went well. */
export function JobStatus({ job }: { job: Job }): VNode {
  return <Status of={job.verification?.passed === false ? 'verification_failed' : job.status} />;
}
