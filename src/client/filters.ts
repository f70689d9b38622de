// What the lists take as query parameters.
import { z } from 'zod';
import { appVersion } from './evolution.js';
import { id } from './fields.js';
import { JOB_STATUSES, JOB_TYPES } from './job.js';
import { RETENTION_STATUSES, TENANT_STATUSES } from './registry.js';

export const position = z.string().regex(/^\d{1,18}$/, 'must be a value that this API gave you');
const limit = z.coerce.number<number>().int().min(1).max(1000);

export const pageQuery = z.object({
  limit: limit.default(100),
  after: position.optional().describe('Where the page starts, from the `Link` of the one before.'),
});
export type PageQuery = z.input<typeof pageQuery>;

export const logQuery = pageQuery.extend({ limit: limit.default(1000) });

/** No default limit: whoever reads, edits and puts the list back must not lose its tail. */
export const memberQuery = pageQuery.extend({ limit: limit.optional() });

export const jobFilter = pageQuery.extend({
  status: z.enum(JOB_STATUSES).optional(),
  type: z.enum(JOB_TYPES).optional(),
  dryRun: z.enum(['true', 'false']).optional(),
  tenantId: id.optional(),
});
export type JobFilter = z.input<typeof jobFilter>;

export const tenantFilter = pageQuery.extend({
  instanceId: id.optional(),
  code: id.optional(),
  customerId: id.optional(),
  search: id.optional().describe('A part of the code or the name, in any case.'),
  status: z.enum(TENANT_STATUSES).optional(),
});
export type TenantFilter = z.input<typeof tenantFilter>;

export const retainedCopyFilter = pageQuery.extend({
  tenantId: id.optional(),
  instanceId: id.optional(),
  status: z.enum(RETENTION_STATUSES).optional(),
});
export type RetainedCopyFilter = z.input<typeof retainedCopyFilter>;

export const versionQuery = z.strictObject({ to: appVersion, instanceId: id.optional() });
export type VersionQuery = z.input<typeof versionQuery>;
