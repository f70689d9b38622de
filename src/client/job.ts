import type { ArchiveReceipt, Report } from '../report.js';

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
] as const;
export type JobType = (typeof JOB_TYPES)[number];

export function isMove(type: JobType): boolean {
  return type === 'tenant_residency' || type === 'instance_replace';
}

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
} as const satisfies Record<JobType, string>;

export const STEERING_ACTIONS = ['cancel', 'pause', 'resume', 'retry'] as const;
export type SteeringAction = (typeof STEERING_ACTIONS)[number];

export const VERDICTS = ['approve', 'reject'] as const;
export type Verdict = (typeof VERDICTS)[number];

export interface Approval {
  status: 'pending' | 'approved' | 'rejected' | 'expired';
  expiresAt: string;
  approver?: string;
  decidedAt?: string;
  reason?: string;
}

export type StepStatus = 'pending' | 'running' | 'succeeded' | 'skipped' | 'failed' | 'cancelled';

export interface JobStep {
  name: string;
  status: StepStatus;
  startedAt: string | null;
  finishedAt: string | null;
  attempts: number;
  /** Why the step, or a part of it, was skipped. */
  note?: string;
  undone?: boolean;
}

export interface JobError {
  code: string;
  message: string;
}

/** How far the running step has come. */
export interface Counts {
  phase: string;
  documents: number;
  totalDocuments?: number;
}

export interface Job {
  id: string;
  type: JobType;
  status: JobStatus;
  /** Only a `reversible` job can be cancelled. A `committed` one is past its point of no return. */
  course: 'reversible' | 'committed' | 'undoing';
  dryRun: boolean;
  /** From 0 to 100. It never falls. */
  progress: number;
  counts: Counts | null;
  step: string | null;
  steps: JobStep[];
  tenantId: string | null;
  tenantCode: string | null;
  /** The code that a clone, copy, import or move gives its tenant in the target. */
  targetTenantCode: string | null;
  sourceInstanceId: string | null;
  targetInstanceId: string | null;
  createdTenantId: string | null;
  createdTenantCode: string | null;
  error: JobError | null;
  rollback: 'none' | 'completed' | 'failed';
  rollbackError: JobError | null;
  /** The archives that the job has stored, and until when. */
  files: ArchiveReceipt[];
  filesExpireAt: string | null;
  requestedBy: string;
  /** For a move: what was asked, for its approver to read, and the sign-off once it is asked for. */
  request?: Record<string, unknown>;
  approval?: Approval;
  createdAt: string;
  finishedAt: string | null;
  temporalUrl: string | null;
}

export interface Artifact {
  kind: string;
  content: Report;
}

export interface LogLine {
  at: string;
  level: 'info' | 'warn' | 'error';
  message: string;
}

/** A CloudEvent. Its `id` is what `GET /events?after=` takes. */
export interface TenantflowEvent {
  specversion: '1.0';
  id: string;
  source: string;
  type: string;
  subject: string;
  time: string;
  datacontenttype: 'application/json';
  data: Record<string, unknown>;
}
