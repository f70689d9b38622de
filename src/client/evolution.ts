import { z } from 'zod';
import { id, label, text } from './fields.js';
import { paceChanges } from './migration-pace.js';

export type {
  BackgroundMigration,
  Change,
  ContractCondition,
  MigrationDescription,
  MigrationError,
  RecordCounts,
  TenantProgress,
  VersionCheck,
} from './evolution-replies.js';
export { DEFAULT_PACE, paceChanges, type Pace } from './migration-pace.js';

export const COMPATIBILITY_DAYS = 180;
export const LATENCY_LIMIT_MS = 100;
/** The fewest reads and writes with which a rehearsal can pass. */
export const LEAST_OPERATIONS = 1000;

/** A suffix such as -rc.1 is allowed, and ignored in comparisons. */
export const APP_VERSION = /^v?(\d+(?:\.\d+)*)(?:[-+][\w.+-]*)?$/;
export const appVersion = z
  .string({ error: 'must be text, such as "3.10"' })
  .max(200)
  .regex(APP_VERSION, 'must be numbers with dots between them, such as 3.10');

export const compatibilityDays = z
  .int()
  .min(COMPATIBILITY_DAYS, `the compatibility window must be at least ${COMPATIBILITY_DAYS} days`)
  .max(36_500);

/** The pace may be given as `pace`, or field by field. */
export const backgroundMigrationChanges = paceChanges.extend({
  applyReverse: z.boolean().optional(),
  paused: z.boolean().optional(),
  pace: paceChanges.optional(),
});
export type BackgroundMigrationChanges = z.infer<typeof backgroundMigrationChanges>;

export const newChange = z.strictObject({ id, compatibilityDays: compatibilityDays.optional() });
export type NewChange = z.input<typeof newChange>;

export const rollout = z.strictObject({ at: z.iso.datetime({ offset: true }).optional() });
export type Rollout = z.input<typeof rollout>;

export const confirmation = z.strictObject({
  confirmed: z.boolean().default(true),
  note: text.max(2000).optional(),
});
export type Confirmation = z.input<typeof confirmation>;

export const contractRequest = z.strictObject({
  acceptDifferences: z
    .boolean()
    .optional()
    .describe('Where the two shapes differ, the new one is right. They are then not compared.'),
});
export type ContractRequest = z.input<typeof contractRequest>;

/** What `tenantflow migrate rehearse --report` writes. */
export const rehearsalReport = z.strictObject({
  id: label.optional(),
  peakMs: z.number().min(0),
  passed: z.boolean().optional(),
  operations: z.int().min(0).optional(),
  errors: z.int().min(0).optional(),
});
export type RehearsalReport = z.infer<typeof rehearsalReport>;
