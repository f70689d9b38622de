import { z } from 'zod';
import { id, label, text } from './fields.js';

export const COMPATIBILITY_DAYS = 180;
export const LATENCY_LIMIT_MS = 100;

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

const pace = z.strictObject({
  batchSize: z.int().min(1).max(100_000),
  /** The rest after each batch of a tenant. */
  intervalMs: z.int().min(0).max(3_600_000),
  /** How many tenants are worked on at once. */
  concurrency: z.int().min(1).max(64),
  slowBatchMs: z.int().min(1).max(3_600_000),
  maxLagMs: z.int().min(1).max(3_600_000),
  batchTimeoutMs: z.int().min(100).max(86_400_000),
  maxFailedTenants: z.int().min(0).max(1_000_000),
});
export type Pace = z.infer<typeof pace>;
export const paceChanges = pace.partial();

export const DEFAULT_PACE: Pace = {
  batchSize: 500,
  intervalMs: 3000,
  concurrency: 4,
  slowBatchMs: 2000,
  maxLagMs: 10_000,
  batchTimeoutMs: 600_000,
  maxFailedTenants: 5,
};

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

/** What `tenantflow migrate rehearse --report` writes. */
export const rehearsalReport = z.strictObject({
  id: label.optional(),
  peakMs: z.number().min(0),
  passed: z.boolean().optional(),
  operations: z.int().min(0).optional(),
  errors: z.int().min(0).optional(),
});
export type RehearsalReport = z.infer<typeof rehearsalReport>;

/** A definition without its code. */
export interface MigrationDescription {
  id: string;
  kind: 'background' | 'change';
  team: string;
  component: string;
  description: string;
  introduced: string;
  deprecated: string | null;
  nonDestructive: boolean;
  /** With no service, it is each instance's MongoDB. */
  store: { kind: string; service: string | null };
  global: boolean;
  contractsByTenant: boolean;
  canaries: string[];
  pace: Partial<Pace>;
  compatibilityDays: number | null;
}

export interface BackgroundMigration extends MigrationDescription {
  status: 'waiting' | 'running' | 'paused' | 'stalled' | 'finished' | 'reversed';
  /** Why it is waiting, paused or stalled. */
  reason: string | null;
  direction: 'up' | 'down';
  applyReverse: boolean;
  paused: boolean;
  /** From 0 to 1: the mean over its tenants. */
  progress: number;
  pace: Pace;
  /** The pace that it has slowed itself to, and why. */
  slowed: { batchSize: number; intervalMs: number; reason: string } | null;
  errors: MigrationError[];
  upgradeWarnings: string[];
  /** Left out inside a change. */
  tenants?: TenantProgress[];
}

/** A global migration has one of these for each instance, with no tenant. */
export interface TenantProgress {
  instanceId: string;
  tenantId: string | null;
  tenantCode: string | null;
  status: 'pending' | 'running' | 'deferred' | 'stalled' | 'failed' | 'done';
  reason: string | null;
  /** Null until it has been counted. */
  progress: number | null;
  batches: number;
}

/** A tenant's latest error. */
export interface MigrationError {
  instanceId: string;
  tenantId: string | null;
  tenantCode: string | null;
  message: string;
  stack: string | null;
  at: string;
  count: number;
  resolved: boolean;
}

export interface VersionCheck {
  to: string;
  allowed: boolean;
  blockers: { id: string; team: string; blocks: 'upgrade' | 'downgrade'; reason: string }[];
}

export interface ContractCondition {
  name: 'migrated' | 'window' | 'confirmation' | 'rehearsal';
  met: boolean;
  reason: string;
}

export interface Change {
  id: string;
  description: string;
  phase:
    | 'not_started'
    | 'expanding'
    | 'migrating'
    | 'counting'
    | 'contracting'
    | 'contracted'
    | 'reversing'
    | 'reversed';
  compatibilityDays: number;
  rolledOutAt: string | null;
  confirmation: { by: string; at: string; note?: string } | null;
  rehearsal: { by: string; at: string; peakMs: number; passed: boolean } | null;
  conditions: ContractCondition[];
  /** Why expand, or the count, is failing. */
  error: string | null;
  migration: BackgroundMigration;
}
