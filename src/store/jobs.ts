import { isFinal, type Counts, type JobStatus, type JobType } from '../client/job.js';
import { appendEvent } from './events.js';
import { withoutDetails, type JobRecord, type NewJob } from './job-record.js';
import { releaseLocks } from './locks.js';
import { readPage, type Page, type PageRequest } from './paging.js';
import { firstRow, inTransaction, isoTime, type Pool, type Sql } from './postgres.js';
import { NotFound } from './refusals.js';

const FIXED: (keyof NewJob)[] = [
  'id',
  'type',
  'dryRun',
  'request',
  'requestedBy',
  'idempotencyKey',
  'fingerprint',
  'filesKey',
  'tenantId',
  'tenantCode',
  'sourceInstanceId',
  'targetInstanceId',
  'targetTenantCode',
  'targetTenantName',
  'profile',
];
const CHANGING: (keyof JobRecord)[] = [
  'status',
  'commitState',
  'revision',
  'progress',
  'counts',
  'step',
  'steps',
  'memo',
  'maxDocumentsPerSecond',
  'createdTenantId',
  'error',
  'rollback',
  'rollbackError',
  'finishedAt',
];

const columnOf = (field: string): string =>
  field === 'commitState' ? 'course' : field.replace(/[A-Z]/g, '_$&').toLowerCase();
const toParameter = (value: unknown): unknown =>
  typeof value === 'object' && value !== null ? JSON.stringify(value) : value;

const COLUMNS = [...FIXED, ...CHANGING, 'createdAt']
  .map((field) => `${field.endsWith('At') ? isoTime(columnOf(field)) : columnOf(field)} "${field}"`)
  .join(', ');

/** Keeps releases without masking off a masked job. `migrations/0640_masking.sql` says how. */
function maskedRevision({ memo, revision }: Pick<JobRecord, 'memo' | 'revision'>): number | null {
  return memo.masking ? revision : null;
}

/** Gives nothing if the id, or the caller's idempotency key, is already in use. */
export function insertJob(
  sql: Sql,
  job: NewJob & Pick<JobRecord, 'memo' | 'maxDocumentsPerSecond'>,
): Promise<JobRecord | undefined> {
  const fields = [...FIXED, 'memo', 'maxDocumentsPerSecond'] as const;
  return firstRow(
    sql,
    `INSERT INTO jobs (masked_revision, ${fields.map(columnOf).join()})
     VALUES ($1, ${fields.map((_, index) => `$${index + 2}`).join()})
     ON CONFLICT DO NOTHING RETURNING ${COLUMNS}`,
    [maskedRevision({ ...job, revision: 0 }), ...fields.map((field) => toParameter(job[field]))],
  );
}

export function findJob(
  sql: Sql,
  { id, requestedBy, idempotencyKey }: Pick<NewJob, 'id'> & Partial<NewJob>,
): Promise<JobRecord | undefined> {
  return firstRow(
    sql,
    `SELECT ${COLUMNS} FROM jobs WHERE id = $1 OR (requested_by = $2 AND idempotency_key = $3)`,
    [id, requestedBy, idempotencyKey],
  );
}

export async function getJob(sql: Sql, id: string, { lock = false } = {}): Promise<JobRecord> {
  const job = await firstRow<JobRecord>(
    sql,
    `SELECT ${COLUMNS} FROM jobs WHERE id = $1 ${lock ? 'FOR NO KEY UPDATE' : ''}`,
    [id],
  );
  if (!job) throw new NotFound('job', id);
  return job;
}

export interface JobFilter {
  status?: JobStatus;
  type?: JobType;
  dryRun?: 'true' | 'false';
  tenantId?: string;
  instanceId?: string;
  unfinished?: boolean;
}

export function listJobs(sql: Sql, filter: JobFilter, page: PageRequest): Promise<Page<JobRecord>> {
  const where = `($1::text IS NULL OR status = $1) AND ($2::text IS NULL OR type = $2)
    AND ($3::text IS NULL OR tenant_id = $3 OR created_tenant_id = $3)
    AND ($4::text IS NULL OR $4 IN (source_instance_id, target_instance_id))
    AND (NOT $5 OR finished_at IS NULL) AND ($6::boolean IS NULL OR dry_run = $6)`;
  const { status, type, tenantId, instanceId, unfinished = false, dryRun } = filter;
  const values = [status, type, tenantId, instanceId, unfinished, dryRun];
  return readPage(sql, { columns: COLUMNS, table: 'jobs', where, values }, page);
}

/**
 * The one way to change a job: `change` edits the record under the row's lock, and its state with
 * `applyEvent`. Whatever it does, a finished job stays as it is, progress does not fall, locks go
 * when the job ends, and an outcome is stored together with its event.
 */
export function changeJob<Result>(
  pool: Pool,
  id: string,
  change: (job: JobRecord, sql: Sql) => Result | Promise<Result>,
): Promise<Result> {
  return inTransaction(pool, async (sql) => {
    const job = await getJob(sql, id, { lock: true });
    const { status, progress } = job;
    if (isFinal(status)) return change(job, sql);

    job.revision++;
    const result = await change(job, sql);
    // eslint-disable-next-line no-restricted-syntax -- A running step saves its progress by itself.
    Object.assign(job, { progress: Math.max(job.progress, progress) });
    if (isFinal(job.status)) {
      job.finishedAt = new Date().toISOString();
      await releaseLocks(sql, id);
    }
    const assignments = CHANGING.map((field, index) => `${columnOf(field)} = $${index + 3}`);
    await sql.query(`UPDATE jobs SET masked_revision = $2, ${assignments.join()} WHERE id = $1`, [
      id,
      maskedRevision(job),
      ...CHANGING.map((field) => toParameter(job[field])),
    ]);
    if (job.status !== status) await announce(sql, job);
    return result;
  });
}

const EVENTS: Partial<Record<JobStatus, string>> = {
  succeeded: 'succeeded',
  failed: 'failed',
  cancelled: 'cancelled',
  blocked: 'blocked',
  awaiting_approval: 'approval_requested',
};

async function announce(sql: Sql, job: JobRecord): Promise<void> {
  const event = EVENTS[job.status];
  if (!event) return;
  await appendEvent(sql, `tenantflow.job.${event}.v1`, job.id, {
    jobId: job.id,
    type: job.type,
    status: job.status,
    dryRun: job.dryRun,
    step: job.step,
    tenantId: job.tenantId,
    tenantCode: job.tenantCode,
    sourceInstanceId: job.sourceInstanceId,
    targetInstanceId: job.targetInstanceId,
    createdTenantId: job.createdTenantId,
    createdTenantCode: job.createdTenantId && job.targetTenantCode,
    error: withoutDetails(job.error),
    rollback: job.rollback,
    rollbackError: withoutDetails(job.rollbackError),
    requestedBy: job.requestedBy,
    approval: job.memo.approval,
    verification: job.memo.move?.verification,
  });
}

export type LiveState = Pick<
  JobRecord,
  'status' | 'commitState' | 'steps' | 'maxDocumentsPerSecond'
>;

/** What a running step must notice. It leaves out the request and the memo, which may be large. */
export function readLiveState(sql: Sql, id: string): Promise<LiveState | undefined> {
  const columns =
    'status, course "commitState", steps, max_documents_per_second "maxDocumentsPerSecond"';
  return firstRow(sql, `SELECT ${columns} FROM jobs WHERE id = $1`, [id]);
}

export async function saveProgress(
  sql: Sql,
  id: string,
  { step, progress, counts }: { step: string; progress: number; counts: Counts },
): Promise<void> {
  await sql.query(
    `UPDATE jobs SET progress = greatest(progress, $3), counts = $4
     WHERE id = $1 AND step = $2 AND finished_at IS NULL`,
    [id, step, progress, JSON.stringify(counts)],
  );
}
