// Import only types from here where zod must not load, as in workflows.
import { z } from 'zod';

const count = z.number().min(0);
const checksums = z.object({ source: z.string(), target: z.string() });

const serviceReport = z.object({
  name: z.string(),
  kind: z.string(),
  items: count.describe('Documents, rows or objects.'),
  bytes: count.optional(),
  checksums: checksums.optional(),
});
export type ServiceReport = z.infer<typeof serviceReport>;

const collectionReport = z.object({
  name: z.string(),
  targetName: z.string().optional(),
  documents: count,
  bytes: count,
  remappedIds: count.optional(),
  idsInText: z
    .array(z.object({ path: z.string(), count }))
    .optional()
    .describe('The ids that were replaced inside longer text and in field names.'),
  detached: count
    .optional()
    .describe('Shared documents that lost this tenant and were kept for their other owners.'),
  left: count
    .optional()
    .describe("Documents in the archive that are not this tenant's, and were left there."),
  leftOut: count
    .optional()
    .describe(
      'Documents that were not written, since they would reach other tenants in the target.',
    ),
  expired: count
    .optional()
    .describe('Documents that a TTL index removed between writing and reading back.'),
});
export type CollectionReport = z.infer<typeof collectionReport>;

const skipped = z.object({ name: z.string(), reason: z.string() });
export type Skipped = z.infer<typeof skipped>;

const warning = z.object({ code: z.string(), message: z.string() });
export type Warning = z.infer<typeof warning>;

const collectionError = z.object({ collection: z.string(), code: z.string(), message: z.string() });
export type CollectionError = z.infer<typeof collectionError>;

const userReport = z.object({
  email: z.string(),
  effectiveEmail: z.string(),
  action: z.enum(['reused', 'inserted', 'inserted_renamed', 'merged']),
});
export type UserReport = z.infer<typeof userReport>;

export const archiveReceipt = z
  .object({
    name: z.string(),
    bytes: count,
    checksum: z.string().describe('SHA-256 of the file, in hex.'),
  })
  .meta({ id: 'ArchiveReceipt' });
export type ArchiveReceipt = z.infer<typeof archiveReceipt>;

const serviceDumpReceipt = archiveReceipt.extend({
  service: z.string(),
  kind: z.string(),
  items: count.describe('Rows or objects.'),
});
export type ServiceDumpReceipt = z.infer<typeof serviceDumpReceipt>;

const safetyDumpReceipt = archiveReceipt.extend({
  further: z
    .array(archiveReceipt)
    .optional()
    .describe('Dumps of what was written while the tenant was being erased.'),
  services: z
    .array(serviceDumpReceipt)
    .optional()
    .describe('With `eraseServices`: a dump of each service that held something, oldest first.'),
});
export type SafetyDumpReceipt = z.infer<typeof safetyDumpReceipt>;

const finding = z.object({
  collection: z.string(),
  kind: z.string(),
  count,
  sampleIds: z.array(z.string()),
});
export type Finding = z.infer<typeof finding>;

const retained = z
  .object({
    collection: z.string(),
    count,
    reason: z
      .enum(['unaccounted', 'left_behind', 'shared_parent', 'service', 'service_uncounted'])
      .optional()
      .describe(
        '`left_behind`: a move did not take them. `shared_parent`: they stay with a shared user or document. `service`: they are rows or objects in the service that `collection` names. `service_uncounted`: that service may hold some, and `count` says nothing. Without one, the collection is excluded.',
      ),
    service: z.string().optional(),
    kind: z.string().optional().describe("The service's kind."),
    table: z.string().optional().describe('A table that the service does not list.'),
  })
  .describe(
    "The tenant's rows in an excluded collection or a service, or rows that no rule gives to it.",
  );
export type Retained = z.infer<typeof retained>;

const trace = z.object({
  kind: z
    .enum(['holds_key', 'holds_id', 'pointed_to', 'named_after'])
    .describe(
      "They hold the tenant's key or an id of its documents, its documents point to them, or their collection's name holds its key.",
    ),
  path: z
    .string()
    .describe('For `pointed_to`, it is a path in `other`. For `named_after`, it is empty.'),
  other: z.string().optional().describe("The collection of the tenant's documents."),
  count,
  rule: z
    .string()
    .optional()
    .describe('The entry of `owner` or `namespaces` that would cover them, as JSON.'),
});
export type Trace = z.infer<typeof trace>;

export const unaccounted = z.object({
  collection: z.string(),
  documents: count,
  isGlobal: z.boolean().describe("The profile says that they are nobody's, so they stop no job."),
  traces: z.array(trace),
});
export type Unaccounted = z.infer<typeof unaccounted>;

const accounting = z
  .object({
    unaccounted: z.array(unaccounted).describe('Documents of the tenant that no rule gives to it.'),
    references: z
      .array(
        z.object({
          collection: z.string(),
          path: z.string(),
          target: z.string().optional(),
          count,
        }),
      )
      .describe("From the tenant's documents to a neighbour's in `target`, or to its key."),
    isSampled: z.boolean().describe('Whether `references` rests on a sample.'),
    uncovered: z.array(z.string()).describe('Collections with no rule and no trace of the tenant.'),
    leftBehind: z
      .array(z.object({ collection: z.string(), count, reason: z.string() }))
      .describe(
        'Documents of the tenant that stay where they are, such as those of a shared user.',
      ),
    idleRules: z
      .array(z.string())
      .optional()
      .describe('A sentence for each entry of the profile that matches nothing in the database.'),
  })
  .meta({ id: 'Accounting', description: 'What a check that does not rest on the profile found.' });
export type Accounting = z.infer<typeof accounting>;

const sharedDocuments = z.object({
  collection: z.string(),
  winner: z.enum(['source', 'target']).describe('The side whose content the target now has.'),
  reason: z
    .enum(['changed', 'conflict', 'shape'])
    .describe(
      "Only that side had changed; or both had, and `onSharedConflict` decided; or the target's version could not read the source's copy.",
    ),
  count,
  paths: z.array(z.string()).describe('Where the two copies differed.'),
  sampleIds: z.array(z.string()),
});
export type SharedDocuments = z.infer<typeof sharedDocuments>;

export const maskingReport = z.object({
  keyFingerprint: z.string().describe('Equal for jobs under one TENANTFLOW_MASKING_KEY.'),
  values: z.record(z.string(), count).describe('How many values and keys each rule met.'),
});
export type MaskingReport = z.infer<typeof maskingReport>;

const verification = z.object({
  passed: z.boolean(),
  findings: z.array(finding),
  retained: z.array(retained).optional(),
});
export type Verification = z.infer<typeof verification>;

export const policyChange = z.object({
  text: z.string().describe('A sentence, with labels in place of ids.'),
  needsSignOff: z.boolean().describe('Whether it affects a system role.'),
});

const policyReport = z.object({
  name: z.string(),
  version: count.describe('The one that the job publishes, if it succeeds.'),
  rollbackTo: count.optional(),
  changes: z.array(policyChange),
  needsSignOff: z.boolean(),
  tests: z.object({ cases: count, pairs: count, pairsAllowed: count }).optional(),
});
export type PolicyReport = z.infer<typeof policyReport>;

export const report = z
  .object({
    type: z.string(),
    dryRun: z.boolean(),
    tenantCode: z.string(),
    durationMs: z.number(),
    collections: z.array(collectionReport),
    skipped: z.array(skipped),
    warnings: z.array(warning),
    errors: z
      .array(collectionError)
      .optional()
      .describe('Collections that could not be processed. Any entry means that the job failed.'),
    error: z
      .object({ code: z.string(), message: z.string() })
      .optional()
      .describe('Why a command failed. A job has its own `error`.'),
    users: z.array(userReport).optional(),
    policy: policyReport.optional().describe('What a release changes. It has no tenant.'),
    masking: maskingReport.optional().describe('Present if the documents were masked.'),
    archive: archiveReceipt.optional(),
    safetyDump: safetyDumpReceipt.optional(),
    checksums: checksums
      .optional()
      .describe("A move's SHA-256 of each side, as they were when the freeze ended."),
    retained: z.array(retained).optional().describe('What a delete keeps on purpose.'),
    accounting: accounting.optional(),
    sharedDocuments: z
      .array(sharedDocuments)
      .optional()
      .describe('Documents that both sides of a move held, with different content.'),
    migrations: z
      .array(z.object({ id: z.string(), direction: z.enum(['up', 'down']) }))
      .optional()
      .describe("Those that the job ran, or would run, to bring the tenant to the target's shape."),
    verification: verification.optional(),
    freezeMs: z
      .number()
      .optional()
      .describe('From just before a move froze the source until the target took writes.'),
    services: z
      .array(serviceReport)
      .optional()
      .describe(
        "Each store that the job moved, erased or restored. The first is the instance's MongoDB.",
      ),
    estimate: z
      .object({ totalSeconds: z.number(), freezeSeconds: z.number() })
      .optional()
      .describe("A dry run's rough guess, from sizes alone."),
    retainedUntil: z.iso
      .datetime()
      .optional()
      .describe('When the copy that a move left at its source is to be purged.'),
  })
  .meta({
    id: 'Report',
    description: 'What a job or command did, or in a dry run would do. Fields are only ever added.',
  });
export type Report = z.infer<typeof report>;
