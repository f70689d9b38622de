// What the API says about jobs. job.ts passes the types on, without loading zod.
import { z } from 'zod';
import { archiveReceipt, report } from '../report.js';
import { time } from './fields.js';
import { JOB_STATUSES, JOB_TYPES } from './job-terms.js';

const approval = z.object({
  status: z.enum(['pending', 'approved', 'rejected', 'expired']),
  expiresAt: time,
  approver: z.string().optional(),
  decidedAt: time.optional(),
  reason: z.string().optional(),
});
export type Approval = z.infer<typeof approval>;

const jobStep = z.object({
  name: z.string(),
  status: z.enum(['pending', 'running', 'succeeded', 'skipped', 'failed', 'cancelled']),
  startedAt: time.nullable(),
  finishedAt: time.nullable(),
  attempts: z.int(),
  note: z.string().optional().describe('Why the step, or a part of it, was skipped.'),
  undone: z.boolean().optional(),
});
export type JobStep = z.infer<typeof jobStep>;
export type StepStatus = JobStep['status'];

const jobError = z.object({ code: z.string(), message: z.string() }).meta({ id: 'JobError' });
export type JobError = z.infer<typeof jobError>;

const counts = z
  .object({
    phase: z.string(),
    documents: z.number(),
    totalDocuments: z
      .number()
      .optional()
      .describe('While a live tenant is read, this is an estimate from above.'),
  })
  .describe('How far the running step has come.');
export type Counts = z.infer<typeof counts>;

export const job = z
  .object({
    id: z.string(),
    type: z.enum(JOB_TYPES),
    status: z.enum(JOB_STATUSES),
    course: z
      .enum(['reversible', 'committed', 'undoing'])
      .describe(
        'Only a `reversible` job can be cancelled. A `committed` one is past its point of no return.',
      ),
    dryRun: z.boolean(),
    progress: z.int().min(0).max(100).describe('It never falls.'),
    counts: counts.nullable(),
    maxDocumentsPerSecond: z.int().nullable(),
    step: z.string().nullable(),
    steps: z.array(jobStep),
    tenantId: z.string().nullable(),
    tenantCode: z.string().nullable(),
    targetTenantCode: z
      .string()
      .nullable()
      .describe('The code that a clone, copy, import or move gives its tenant in the target.'),
    sourceInstanceId: z.string().nullable(),
    targetInstanceId: z.string().nullable(),
    createdTenantId: z
      .string()
      .nullable()
      .describe('The tenant that it made, until that is undone.'),
    createdTenantCode: z.string().nullable(),
    error: jobError.nullable(),
    rollback: z.enum(['none', 'completed', 'failed']),
    rollbackError: jobError.nullable(),
    files: z.array(archiveReceipt).describe('The archives that the job has stored.'),
    filesExpireAt: time.nullable(),
    requestedBy: z.string(),
    request: z
      .record(z.string(), z.unknown())
      .optional()
      .describe('For a move or a policy release: what was asked, for its approver to read.'),
    approval: approval.optional().describe("The job's sign-off, once it is asked for."),
    verification: z
      .object({ passed: z.boolean(), message: z.string().optional() })
      .optional()
      .describe(
        'For a move that has succeeded. If it has not `passed`, the tenant has moved, and the target lacks a write that the source has.',
      ),
    abandoned: z
      .object({
        by: z.string(),
        at: time,
        reason: z.string().optional(),
        mayBeLeft: z.array(z.string()),
      })
      .optional()
      .describe('Who gave the job up while it was blocked, and what it may have left.'),
    createdAt: time,
    finishedAt: time.nullable(),
    temporalUrl: z.string().nullable(),
  })
  .meta({ id: 'Job' });
export type Job = z.infer<typeof job>;

export const artifact = z.object({ kind: z.string(), content: report }).meta({ id: 'Artifact' });
export type Artifact = z.infer<typeof artifact>;

export const logLine = z
  .object({ at: time, level: z.enum(['info', 'warn', 'error']), message: z.string() })
  .meta({ id: 'LogLine' });
export type LogLine = z.infer<typeof logLine>;

export const tenantflowEvent = z
  .object({
    specversion: z.literal('1.0'),
    id: z.string().describe('What `GET /events?after=` takes.'),
    source: z.string(),
    type: z.string(),
    subject: z.string(),
    time,
    datacontenttype: z.literal('application/json'),
    data: z.record(z.string(), z.unknown()),
  })
  .meta({ id: 'Event', description: 'A CloudEvent.' });
export type TenantflowEvent = z.infer<typeof tenantflowEvent>;
