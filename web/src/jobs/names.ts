import type { Job } from '../../../src/client/job.js';
import { JOB_NAMES, stepName } from '../words/terms.js';

export function titleOf({ type, tenantCode, targetTenantCode, request }: Job): string {
  if (type === 'policy_release') {
    return `${request?.to ? 'Roll back' : 'Release'} policy ${String(request?.name)}`;
  }
  const codes = new Set([tenantCode, targetTenantCode].filter(Boolean));
  const name = request?.backFromJobId ? 'Move back' : JOB_NAMES[type];
  return `${name} ${[...codes].join(' to ')}`.trim();
}

/** What an unfinished job is doing. */
export function activityOf({ status, course, step, steps }: Job): string {
  if (status === 'queued')
    return steps.length > 0 ? 'Waiting for its turn' : 'Waiting for a worker';
  if (course === 'undoing') return 'Undoing';
  return stepName(step ?? 'starting');
}
