// Workflow code imports this file, so it must stay free of Node's modules and of zod.
import {
  defineSearchAttributeKey,
  type QueryDefinition,
  type SignalDefinition,
  type UpdateDefinition,
} from '@temporalio/common';
import type { Counts, JobError, JobStatus, JobType, StepStatus } from './job.js';
import type { JobRequest } from './requests.js';

export const DEFAULT_TASK_QUEUE = 'tenantflow';

/**
 * What another service passes when it starts a job's workflow. The workflow's id becomes the job's.
 * The API passes nothing: its request is already in Postgres, which keeps addresses out of history.
 */
export interface JobInput<Type extends JobType = JobType> {
  request: JobRequest<Type>;
  requestedBy: string;
}

export interface JobResult {
  jobId: string;
  createdTenantId: string | null;
}

export type JobWorkflow<Type extends JobType> = (input?: JobInput<Type>) => Promise<JobResult>;

export interface LiveStatus {
  id: string;
  type: JobType;
  status: JobStatus;
  progress: number;
  counts: Counts | null;
  step: string | null;
  steps: { name: string; status: StepStatus; undone?: boolean }[];
  error: JobError | null;
}

/** The API sets `recorded`, since it has changed the job's record itself. Others pass nothing. */
export type SteeringArguments = [] | [{ recorded: boolean }];

// Written out, since defineQuery and defineSignal would bring the workflow runtime to every importer.
export const statusQuery = { type: 'query', name: 'status' } as QueryDefinition<LiveStatus>;
export const pauseSignal = { type: 'signal', name: 'pause' } as SignalDefinition<SteeringArguments>;
export const resumeSignal = {
  type: 'signal',
  name: 'resume',
} as SignalDefinition<SteeringArguments>;
export const retrySignal = { type: 'signal', name: 'retry' } as SignalDefinition<SteeringArguments>;

/** The caller vouches for the approver's name, which must differ from the job's `requestedBy`. */
export interface Decision {
  approver: string;
  reason?: string;
}

type DecisionUpdate = UpdateDefinition<LiveStatus, [Decision]>;
export const approveUpdate = { type: 'update', name: 'approve' } as DecisionUpdate;
export const rejectUpdate = { type: 'update', name: 'reject' } as DecisionUpdate;

/** The workflow that waits for the purge of what a move left. Cancelling it keeps the copy. */
export function retentionWorkflowId(moveJobId: string): string {
  return `retain-${moveJobId}`;
}

export const purgeNowSignal = { type: 'signal', name: 'purge_now' } as SignalDefinition;

/** From a running step to its own workflow, for the status query and the Web UI. */
export const progressSignal = { type: 'signal', name: 'progress' } as SignalDefinition<
  [{ step: string; progress: number; counts: Counts }]
>;

export const searchAttributes = {
  type: defineSearchAttributeKey('TenantflowJobType', 'KEYWORD'),
  tenantId: defineSearchAttributeKey('TenantflowTenantId', 'KEYWORD'),
  sourceInstanceId: defineSearchAttributeKey('TenantflowSourceInstanceId', 'KEYWORD'),
  targetInstanceId: defineSearchAttributeKey('TenantflowTargetInstanceId', 'KEYWORD'),
  status: defineSearchAttributeKey('TenantflowJobStatus', 'KEYWORD'),
};

/** The attributes that never change. A namespace may have these and lack `status`. */
export const FIXED_ATTRIBUTES = [
  'type',
  'tenantId',
  'sourceInstanceId',
  'targetInstanceId',
] as const;

export type SearchValues = Record<(typeof FIXED_ATTRIBUTES)[number], string | null>;

export function searchAttributesOf(
  job: SearchValues,
): { key: typeof searchAttributes.type; value: string }[] {
  return FIXED_ATTRIBUTES.flatMap((field) => {
    const value = job[field];
    return value === null ? [] : [{ key: searchAttributes[field], value }];
  });
}
