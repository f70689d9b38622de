// The `data` of each event. Within a version, fields are only added.
import { z } from 'zod';
import { time } from './fields.js';
import { job } from './job-replies.js';

const { id: jobId, approval, error, ...ofJob } = job.shape;
const { type, status, step, tenantId, tenantCode, requestedBy } = ofJob;

const jobOutcome = z
  .object({
    jobId,
    type,
    status,
    dryRun: ofJob.dryRun,
    step,
    tenantId,
    tenantCode,
    sourceInstanceId: ofJob.sourceInstanceId,
    targetInstanceId: ofJob.targetInstanceId,
    createdTenantId: ofJob.createdTenantId,
    createdTenantCode: ofJob.createdTenantCode,
    error,
    rollback: ofJob.rollback,
    rollbackError: ofJob.rollbackError,
    requestedBy,
    approval,
    verification: ofJob.verification,
  })
  .meta({ id: 'JobEventData' });

const move = z.object({
  jobId,
  type,
  sourceInstanceId: z.string(),
  targetInstanceId: z.string(),
  sourceRegion: z.string(),
  targetRegion: z.string(),
  requestedBy,
  approvedBy: z.string().nullable(),
  backFromJobId: z.string().optional().describe('The move that this one reverses.'),
});

const tenant = z.object({ tenantId: z.string(), tenantCode: z.string() });
const moved = move.extend({ ...tenant.shape, switchedAt: time, freezeMs: z.number() });
const instance = z.object({
  instanceId: z.string(),
  name: z.string(),
  region: z.string(),
  requestedBy,
});

const release = z.object({ name: z.string().describe("The bundle's."), version: z.int() });
const role = z.object({ roleId: z.string(), label: z.string() });
const replacedRoles = z.array(role.extend({ replacedBy: z.string() }));

export const eventData = {
  'tenantflow.job.succeeded.v1': jobOutcome,
  'tenantflow.job.failed.v1': jobOutcome,
  'tenantflow.job.cancelled.v1': jobOutcome,
  'tenantflow.job.blocked.v1': jobOutcome,
  'tenantflow.job.approval_requested.v1': jobOutcome,
  'tenant.data_residency.changed.v1': moved,
  'tenant.data_residency.verification_failed.v1': moved.extend({
    verification: ofJob.verification.unwrap(),
  }),
  'tenant.data_residency.migration_failed.v1': move.extend({
    tenantId,
    tenantCode,
    status,
    step,
    error,
  }),
  'tenant.org.provisioned.v1': tenant.extend({
    name: z.string(),
    customerId: z.string().nullable(),
    instanceId: z.string(),
    region: z.string(),
    jobId,
    type,
    requestedBy,
  }),
  'tenant.membership.activated.v1': tenant.extend({
    instanceId: z.string(),
    email: z.string(),
    role: z.string(),
    jobId: jobId.nullable().describe('The job that added the member, if one did.'),
  }),
  'tenantflow.instance.closing.v1': instance.extend({ closingAt: time }),
  'tenantflow.instance.reopened.v1': instance,
  'tenantflow.instance.removed.v1': instance,
  'tenantflow.policy.published.v1': release.extend({
    rollbackTo: z.int().nullable(),
    jobId,
    releasedBy: requestedBy,
    createdRoles: z.array(role).describe('Those that are system roles for the first time.'),
    replacedRoles,
  }),
  'tenant.role.created.v1': tenant.extend({
    instanceId: z.string(),
    ...release.shape,
    ...role.shape,
    permissions: z.array(z.string()),
    replaces: replacedRoles,
  }),
};

export type EventType = keyof typeof eventData;
export type EventData<Type extends EventType> = z.infer<(typeof eventData)[Type]>;
