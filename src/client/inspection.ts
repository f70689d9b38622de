// What the API keeps of an inspection: names of collections and fields, and counts.
import { z } from 'zod';
import { report, unaccounted } from '../report.js';
import { time } from './fields.js';

const route = z.object({
  kind: z
    .enum(['key', 'link', 'listing'])
    .describe(
      "Its documents hold the tenant's key at `path`, point to `parent` at `path`, or are listed at `path` of `parent`.",
    ),
  path: z.string(),
  parent: z.string().optional(),
});

const inspectedCollection = z.object({
  name: z
    .string()
    .describe("In one that is named after a tenant, `{code}` stands for the tenant's."),
  standing: z
    .enum(['tenants', 'owned', 'named', 'global', 'excluded', 'unowned', 'empty', 'unread'])
    .describe(
      '`tenants`: their own records. `named`: each tenant has one of its own. `unowned`: no rule gives any of its documents an owner.',
    ),
  routes: z.array(route),
  documents: z.number(),
  shared: z.number(),
  unowned: z.number(),
  estimated: z.boolean().describe('Whether the counts are scaled up from a sample.'),
  unaccounted: unaccounted
    .omit({ collection: true })
    .extend({ message: z.string() })
    .optional()
    .describe('What the profile misses here, for the checked tenant that has the most of it.'),
  crossings: z
    .array(z.object({ field: z.string(), target: z.string(), documents: z.number() }))
    .describe("References to another tenant's documents."),
  missingIndexes: z.array(z.string()).describe('Commands for mongosh.'),
});
export type InspectedCollection = z.infer<typeof inspectedCollection>;

const inspectionResult = z.object({
  inspectedAt: time,
  sampleSize: z.int(),
  collections: z.array(inspectedCollection),
  warnings: report.shape.warnings,
});
export type InspectionResult = z.infer<typeof inspectionResult>;

export const instanceInspection = z
  .object({
    running: z.boolean(),
    result: inspectionResult.nullable().describe('Of the latest inspection that came to its end.'),
    outdated: z.boolean().describe('The tenancy profile has changed since `result` was found.'),
    error: z
      .object({ code: z.string(), message: z.string() })
      .nullable()
      .describe('Why the latest inspection failed.'),
  })
  .meta({ id: 'InstanceInspection' });
export type InstanceInspection = z.infer<typeof instanceInspection>;
