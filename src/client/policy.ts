// What the API takes and says about policy bundles.
import { z } from 'zod';
import { policyChange } from '../report.js';
import { time } from './fields.js';

export const bundleName = z
  .string()
  .regex(/^[A-Za-z0-9][\w.-]{0,63}$/, 'must be 1 to 64 letters, digits and ._-');

const version = z.int().max(2 ** 31 - 2);
const follows = version.min(0).describe('The latest version, or 0 if there is none.');

export const releaseFields = {
  follows,
  policy: z
    .unknown()
    .refine((policy) => policy !== undefined, 'is required')
    .describe("The policy, with ids. The job's first step lints it."),
  tests: z.unknown().optional().describe('`[{name?, permission, subject, resource, allow}]`'),
};

export const rollbackFields = {
  follows,
  to: version.min(1).describe('The earlier version whose content is published again.'),
};

const policyVersion = z
  .object({
    version: z.int(),
    releasedBy: z.string(),
    approvedBy: z.string().nullable(),
    publishedAt: time,
    rollbackTo: z.int().nullable().describe('The version whose content it has, for a rollback.'),
    keyId: z.string(),
    jobId: z.string(),
    changes: z.array(policyChange).describe('From the version before it.'),
  })
  .meta({ id: 'PolicyVersion' });
export type PolicyVersion = z.infer<typeof policyVersion>;

const consumerStatus = z.object({
  id: z.string(),
  caller: z.string().describe('The name of the key that it reports with.'),
  agent: z.string().nullable(),
  version: z.int().nullable().describe('The one that it runs.'),
  problem: z.string().nullable(),
  reportedAt: time,
});
export type ConsumerStatus = z.infer<typeof consumerStatus>;

export const policyBundle = z
  .object({
    name: z.string(),
    version: z.int().describe('The latest.'),
    versions: z.array(policyVersion).describe('Newest first.'),
    consumers: z.array(consumerStatus).describe('Those that have reported in the last day.'),
  })
  .meta({ id: 'PolicyBundle' });
export type PolicyBundle = z.infer<typeof policyBundle>;

export const policyKey = z
  .object({ keyId: z.string(), publicKey: z.string().describe('As PEM.') })
  .meta({ id: 'PolicyKey' });
export type PolicyKey = z.infer<typeof policyKey>;

/** OPA sends much more, such as its metrics. That is dropped, and not refused. */
export const statusReport = z.looseObject({
  labels: z.looseObject({
    id: z.string().min(1),
    agent: z.string().optional(),
    version: z.string().optional(),
  }),
  bundles: z
    .record(
      z.string(),
      z.looseObject({
        active_revision: z.string().optional(),
        code: z.string().optional(),
        message: z.string().optional(),
      }),
    )
    .nullish(),
});
export type StatusReport = z.infer<typeof statusReport>;
