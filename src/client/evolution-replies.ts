// What the API says about background migrations and changes.
import { z } from 'zod';
import { time } from './fields.js';
import { pace, paceChanges } from './migration-pace.js';

const migrationDescription = z.object({
  id: z.string(),
  kind: z.enum(['background', 'change']),
  team: z.string(),
  component: z.string(),
  description: z.string(),
  introduced: z.string(),
  deprecated: z.string().nullable(),
  nonDestructive: z.boolean(),
  store: z
    .object({ kind: z.string(), service: z.string().nullable() })
    .describe("With no service, it is each instance's MongoDB."),
  global: z.boolean(),
  contractsByTenant: z.boolean(),
  canaries: z.array(z.string()),
  pace: paceChanges,
  compatibilityDays: z.int().nullable(),
});
/** A definition without its code. */
export type MigrationDescription = z.infer<typeof migrationDescription>;

const target = {
  instanceId: z.string(),
  tenantId: z.string().nullable(),
  tenantCode: z.string().nullable(),
};

const recordCounts = z.object({
  migrated: z.int().describe('Records in the new shape.'),
  remaining: z.int().describe('Records that have only the old shape.'),
});
export type RecordCounts = z.infer<typeof recordCounts>;

export const tenantProgress = z
  .object({
    ...target,
    status: z.enum(['pending', 'running', 'deferred', 'stalled', 'failed', 'done']),
    reason: z.string().nullable(),
    progress: z.number().nullable().describe('From 0 to 1. Null until it has been counted.'),
    records: recordCounts.nullable().describe('At its last count, if `progress` uses `fraction`.'),
    batches: z.int(),
  })
  .describe('A global migration has one of these for each instance, with no tenant.');
export type TenantProgress = z.infer<typeof tenantProgress>;

export const migrationError = z
  .object({
    ...target,
    message: z.string(),
    stack: z.string().nullable(),
    at: time,
    count: z.int(),
    resolved: z.boolean(),
  })
  .describe("A tenant's latest error.");
export type MigrationError = z.infer<typeof migrationError>;

export const backgroundMigration = migrationDescription
  .extend({
    status: z.enum(['waiting', 'running', 'paused', 'stalled', 'finished', 'reversed']),
    reason: z.string().nullable().describe('Why it is waiting, paused or stalled.'),
    direction: z.enum(['up', 'down']),
    applyReverse: z.boolean(),
    paused: z.boolean(),
    progress: z.number().describe('From 0 to 1: the mean over its tenants, whatever their sizes.'),
    tenantCounts: z
      .object({
        total: z.int(),
        done: z.int(),
        failed: z.int(),
        stalled: z.int(),
        running: z.int(),
        pending: z.int(),
        deferred: z.int(),
      })
      .describe('How many of its tenants have each status.'),
    records: recordCounts
      .extend({ uncountedTenants: z.int().describe('The tenants that these sums leave out.') })
      .nullable()
      .describe("The sums of its tenants' last counts. Null if none has any."),
    pace,
    slowed: z
      .object({ batchSize: z.number(), intervalMs: z.number(), reason: z.string() })
      .nullable()
      .describe('The pace that it has slowed itself to, and why.'),
    errors: z.array(migrationError).describe('A summary has three at most, unresolved ones first.'),
    upgradeWarnings: z.array(z.string()),
    tenants: z
      .array(tenantProgress)
      .optional()
      .describe('Left out of a summary, and inside a change.'),
  })
  .meta({ id: 'BackgroundMigration' });
export type BackgroundMigration = z.infer<typeof backgroundMigration>;

export const versionCheck = z
  .object({
    to: z.string(),
    allowed: z.boolean(),
    blockers: z.array(
      z.object({
        id: z.string(),
        team: z.string(),
        blocks: z.enum(['upgrade', 'downgrade']),
        reason: z.string(),
      }),
    ),
    warnings: z
      .array(z.object({ id: z.string(), code: z.string(), message: z.string() }))
      .optional()
      .describe('Reasons to doubt a count. They block nothing. `id` names the migration.'),
  })
  .meta({ id: 'VersionCheck' });
export type VersionCheck = z.infer<typeof versionCheck>;

const contractCondition = z.object({
  name: z.enum(['migrated', 'window', 'confirmation', 'rehearsal']),
  met: z.boolean(),
  reason: z.string(),
});
export type ContractCondition = z.infer<typeof contractCondition>;

export const change = z
  .object({
    id: z.string(),
    description: z.string(),
    phase: z.enum([
      'not_started',
      'expanding',
      'migrating',
      'counting',
      'contracting',
      'contracted',
      'reversing',
      'reversed',
    ]),
    compatibilityDays: z.int(),
    expandedAt: time.nullable().describe('When expand ended. No rollout can be earlier.'),
    rolledOutAt: time.nullable(),
    confirmation: z.object({ by: z.string(), at: time, note: z.string().optional() }).nullable(),
    rehearsal: z
      .object({
        by: z.string(),
        at: time,
        peakMs: z.number(),
        operations: z.int().optional(),
        passed: z.boolean(),
      })
      .nullable(),
    differences: z
      .object({
        count: z.int(),
        records: z
          .array(z.object({ instanceId: z.string(), name: z.string() }))
          .describe('The ids or keys of the first 20. Only operators and admins get them.'),
      })
      .nullable()
      .describe('The records whose two shapes differed, when they were last compared.'),
    differencesAcceptedBy: z.string().nullable(),
    conditions: z.array(contractCondition),
    error: z.string().nullable().describe('Why expand, or the count, is failing.'),
    migration: backgroundMigration,
  })
  .meta({ id: 'Change' });
export type Change = z.infer<typeof change>;
