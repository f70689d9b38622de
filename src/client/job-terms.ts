/** A job's type is also the name of its workflow. */
export const JOB_TYPES = [
  'tenant_clone',
  'tenant_copy',
  'tenant_dump',
  'tenant_import',
  'tenant_delete',
  'tenant_restore',
  'tenant_verify',
  'tenant_residency',
  'instance_replace',
  'tenant_purge',
  'policy_release',
] as const;
export type JobType = (typeof JOB_TYPES)[number];

export function isMove(type: JobType): boolean {
  return type === 'tenant_residency' || type === 'instance_replace';
}

/** How long a move keeps the source's copy. */
export const DEFAULT_RETAIN_DAYS = 30;

export const FINAL_STATUSES = ['succeeded', 'failed', 'cancelled'] as const;
export type FinalStatus = (typeof FINAL_STATUSES)[number];

export const JOB_STATUSES = [
  'queued',
  'running',
  'paused',
  'awaiting_approval',
  'blocked',
  ...FINAL_STATUSES,
] as const;
export type JobStatus = (typeof JOB_STATUSES)[number];

export function isFinal(status: JobStatus): status is FinalStatus {
  return (FINAL_STATUSES as readonly string[]).includes(status);
}

export const REPORT_KINDS = {
  tenant_clone: 'clone_report',
  tenant_copy: 'migration_report',
  tenant_dump: 'dump_report',
  tenant_import: 'import_report',
  tenant_delete: 'delete_report',
  tenant_restore: 'import_report',
  tenant_verify: 'verify_report',
  tenant_residency: 'migration_report',
  instance_replace: 'migration_report',
  tenant_purge: 'delete_report',
  policy_release: 'policy_report',
} as const satisfies Record<JobType, string>;

export const STEERING_ACTIONS = ['cancel', 'pause', 'resume', 'retry'] as const;
export type SteeringAction = (typeof STEERING_ACTIONS)[number];

export const VERDICTS = ['approve', 'reject'] as const;
export type Verdict = (typeof VERDICTS)[number];
