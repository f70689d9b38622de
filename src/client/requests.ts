import { z } from 'zod';
import { address, id, label, text } from './fields.js';
import type { JobType } from './job.js';
import { bundleName, releaseFields, rollbackFields } from './policy.js';

/** Any slower, and MongoDB could close a cursor between two batches. */
const documentsPerSecond = z.int().min(10).max(1_000_000_000);

export const jobPace = z.strictObject({ maxDocumentsPerSecond: documentsPerSecond.nullable() });

const everyJob = {
  dryRun: z.boolean().optional().describe('Reports what the job would do, and changes nothing.'),
  onFailure: z
    .enum(['rollback', 'hold'])
    .optional()
    .describe('`hold` keeps a job whose step failed, blocked, for someone to retry or cancel.'),
  maxDocumentsPerSecond: documentsPerSecond
    .optional()
    .describe('Limits each pass over the documents. `POST /jobs/{id}/pace` changes it.'),
};

const writesDocuments = {
  ...everyJob,
  allowSchemaMismatch: z
    .boolean()
    .optional()
    .describe(
      "Goes on although the schema versions differ, or the data cannot be brought to the target's shape.",
    ),
};

const acceptUnaccounted = z
  .boolean()
  .optional()
  .describe('Goes on although the profile misses documents of the tenant. The report lists them.');

export const purgeNow = z.strictObject({ acceptUnaccounted });

const collectionNames = z.array(text.min(1).max(255)).max(10_000);
const selection = {
  includeCollections: collectionNames.optional(),
  excludeCollections: collectionNames.optional(),
};

export const userRemap = z.strictObject({
  users: z.record(address, address).optional(),
  default: address.optional(),
});

const masking = {
  mask: z.boolean().optional().describe("Masks personal data by the source instance's rules."),
  userRemap: userRemap
    .optional()
    .describe('With `mask`: real addresses, and the users of the target that they become.'),
};

const reuseExistingUsers = z
  .boolean()
  .optional()
  .describe('A user whose address the target has gains the new tenant, instead of being copied.');
const applySharedIndexes = z
  .boolean()
  .optional()
  .describe(
    "Builds missing indexes that can refuse other tenants' writes or expire their documents.",
  );

const newTenantFields = {
  targetTenantName: label,
  targetTenantCode: id
    .optional()
    .describe("A key of the same type as the source's. The default is a generated one."),
  targetCustomerId: label.optional().describe("The default for a clone is the source's."),
  reuseExistingUsers,
  userRemap: userRemap.optional(),
  applySharedIndexes,
  set: z
    .record(text.max(1000).regex(/^[^.].*\..+$/), z.string().max(100_000), {
      error: 'must map COLLECTION.PATH to text',
    })
    .optional()
    .describe(
      'Values for the new tenant, by `COLLECTION.PATH`. Stored encrypted, and never returned.',
    ),
  acceptUnaccounted,
};

const reason = text.trim().max(2000).optional();

const moveFields = {
  targetInstanceId: id,
  strategy: z.enum(['live', 'frozen']).optional(),
  freezeBudgetSeconds: z.number().positive().max(604_800).optional(),
  writesStopped: z
    .boolean()
    .optional()
    .describe('Says that nothing writes to a source which has no API to freeze it through.'),
  reason,
  ...writesDocuments,
};

export const decision = z.strictObject({ approver: label, reason });

export const releaseRequest = z.strictObject({ ...releaseFields, ...everyJob });
export type ReleaseRequest = z.infer<typeof releaseRequest>;

export const rollbackRequest = z.strictObject({ ...rollbackFields, ...everyJob });
export type RollbackRequest = z.infer<typeof rollbackRequest>;

/** What each job takes, by REST and through Temporal alike. */
export const jobRequests = {
  tenant_clone: z.strictObject({
    tenantId: id,
    targetInstanceId: id.optional(),
    cloneUserAssignments: z.boolean().optional(),
    mask: masking.mask,
    ...newTenantFields,
    ...selection,
    ...writesDocuments,
  }),
  tenant_copy: z.strictObject({
    tenantId: id,
    targetInstanceId: id,
    reuseExistingUsers,
    applySharedIndexes,
    acceptUnaccounted,
    ...masking,
    ...writesDocuments,
  }),
  tenant_dump: z.strictObject({
    tenantId: id,
    format: z.enum(['jsonl', 'bson']).optional(),
    acceptUnaccounted,
    ...masking,
    ...selection,
    ...everyJob,
  }),
  tenant_import: z.strictObject({
    targetInstanceId: id,
    sourceTenantCode: id.optional(),
    sourceDb: id.optional(),
    ...newTenantFields,
    ...selection,
    ...writesDocuments,
  }),
  tenant_delete: z.strictObject({
    tenantId: id,
    verify: z.boolean().optional().describe('The default is true.'),
    purgeExcluded: z.boolean().optional(),
    eraseServices: z
      .boolean()
      .optional()
      .describe("Also dumps and erases the tenant's data in the instance's services."),
    acceptUnaccounted,
    ...everyJob,
  }),
  tenant_restore: z.strictObject({
    tenantId: id,
    fromJobId: id.describe('The delete to undo.'),
    excludeCollections: collectionNames.optional(),
    ...writesDocuments,
  }),
  tenant_verify: z.strictObject({
    tenantId: id,
    deep: z
      .boolean()
      .optional()
      .describe("Searches the neighbours' documents too, which reads the whole database."),
    acceptUnaccounted,
    ...everyJob,
  }),
  tenant_residency: z.strictObject({
    tenantId: id,
    retainDays: z.number().min(0).max(36_500).optional(),
    excludeCollections: collectionNames
      .optional()
      .describe('They stay in the source, and the purge keeps them.'),
    applySharedIndexes,
    acceptUnaccounted,
    onSharedConflict: z
      .enum(['source', 'target'])
      .optional()
      .describe('Which copy of a shared document wins, where both have changed.'),
    backFromJobId: id.optional().describe('The move that this one reverses.'),
    ...moveFields,
  }),
  instance_replace: z.strictObject({ sourceInstanceId: id, ...moveFields }),
  tenant_purge: z.strictObject({
    retainedCopyId: id,
    acceptUnaccounted,
    ...everyJob,
    dryRun: z.literal(false).optional(),
  }),
  policy_release: releaseRequest
    .extend({ name: bundleName, policy: z.unknown().optional(), to: rollbackFields.to.optional() })
    .refine(
      ({ policy, tests, to }) => (to ? policy === undefined && !tests : policy !== undefined),
      'must have a policy and its tests, or else the version to go back to',
    ),
} satisfies Record<JobType, z.ZodType>;

export type JobRequest<Type extends JobType = JobType> = z.infer<(typeof jobRequests)[Type]>;

/** The move that is reversed gives the rest. */
export const moveBack = jobRequests.tenant_residency.omit({
  tenantId: true,
  targetInstanceId: true,
  backFromJobId: true,
});
export type MoveBackRequest = z.infer<typeof moveBack>;
