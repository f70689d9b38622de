import { z } from 'zod';

export const pace = z.strictObject({
  batchSize: z.int().min(1).max(100_000),
  intervalMs: z.int().min(0).max(3_600_000).describe('The rest after each batch of a tenant.'),
  concurrency: z.int().min(1).max(64).describe('How many tenants are worked on at once.'),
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
