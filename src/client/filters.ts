// What the lists take as query parameters.
import { z } from 'zod';
import { appVersion } from './evolution.js';
import { id } from './fields.js';
import { JOB_STATUSES, JOB_TYPES } from './job.js';
import { PROGRESS_STATUSES } from './migration-standing.js';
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

export const viewQuery = z.object({
  view: z
    .enum(['full', 'summary'])
    .default('full')
    .describe(
      "A summary's size does not grow with the tenants: it has no `tenants`, and few `errors`.",
    ),
});
export type ViewQuery = z.input<typeof viewQuery>;

export const changeFilter = pageQuery.extend(viewQuery.shape);
export type ChangeFilter = z.input<typeof changeFilter>;

export const migrationFilter = changeFilter.extend({
  kind: z.enum(['background', 'change']).optional(),
});
export type MigrationFilter = z.input<typeof migrationFilter>;

const targetFilter = pageQuery.extend({
  instanceId: id.optional(),
  search: id.optional().describe("A part of the tenant's code, in any case."),
  order: z
    .enum(['newest', 'attention'])
    .default('newest')
    .describe('`attention` puts what has failed first. A row may then move between two pages.'),
});
export type TargetQuery = z.output<typeof targetFilter>;

export const progressFilter = targetFilter.extend({ status: z.enum(PROGRESS_STATUSES).optional() });
export type ProgressFilter = z.input<typeof progressFilter>;

export const errorFilter = targetFilter.extend({ resolved: z.enum(['true', 'false']).optional() });
export type ErrorFilter = z.input<typeof errorFilter>;

export const versionQuery = z.strictObject({ to: appVersion, instanceId: id.optional() });
export type VersionQuery = z.input<typeof versionQuery>;
