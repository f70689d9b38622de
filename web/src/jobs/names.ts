import type { Job, JobType } from '../../../src/client/job.js';
import { inWords } from '../format.js';

export const JOB_NAMES: Record<JobType, string> = {
  tenant_clone: 'Clone',
  tenant_copy: 'Copy',
  tenant_dump: 'Dump',
  tenant_import: 'Import',
  tenant_delete: 'Delete',
  tenant_restore: 'Restore',
  tenant_verify: 'Verify',
  tenant_residency: 'Move',
  instance_replace: 'Replace instance',
  tenant_purge: 'Purge',
  policy_release: 'Policy release',
};

export function titleOf({ type, tenantCode, targetTenantCode, request }: Job): string {
  if (type === 'policy_release') {
    return `${request?.to ? 'Roll back' : 'Release'} policy ${String(request?.name)}`;
  }
  const codes = new Set([tenantCode, targetTenantCode].filter(Boolean));
  return `${JOB_NAMES[type]} ${[...codes].join(' to ')}`.trim();
}

/** What an unfinished job is doing. */
export function activityOf({ status, course, step, steps }: Job): string {
  if (status === 'queued')
    return steps.length > 0 ? 'Waiting for its turn' : 'Waiting for a worker';
  if (course === 'undoing') return 'Undoing';
  return inWords(step ?? 'starting');
}
