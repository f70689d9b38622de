// Every job comes in here, whether by REST or through Temporal, and so meets the same checks.
import { createHash, randomUUID } from 'node:crypto';
import { isMove, type JobType } from '../client/job.js';
import { jobRequests, type JobRequest } from '../client/requests.js';
import { Refusal } from '../errors.js';
import { holdCopySlot, holdInstances, holdTenants, type TenantHold } from '../store/holds.js';
import { getInstance, refuseRetired } from '../store/instances.js';
import { expiryOf } from '../store/job-folders.js';
import { appendLog } from '../store/job-logs.js';
import type { JobRecord, NewJob } from '../store/job-record.js';
import { findJob, getJob, insertJob } from '../store/jobs.js';
import { inTransaction, type Sql } from '../store/postgres.js';
import { Conflict } from '../store/refusals.js';
import { claimForPurge, getRetainedCopy, refuseRetainedCode } from '../store/retained-copies.js';
import { checkTenantIsFree, getTenant } from '../store/tenants.js';
import { checkNewCode, generateCode } from '../tenant-data/index.js';
import { checkMove } from './moves.js';
import type { Resources } from './resources.js';
import { describeLimit } from './steering.js';
import { validate } from './validate.js';

export interface Upload {
  filesKey: string;
  name: string | undefined;
  checksum: string;
}

export interface Submission {
  id?: string;
  type: JobType;
  request: unknown;
  requestedBy: string;
  idempotencyKey?: string;
  /** A file that is already in the job's work folder. */
  upload?: Upload;
}

const WRITES_TO_ITS_TENANT: JobType[] = [
  'tenant_delete',
  'tenant_restore',
  'tenant_residency',
  'tenant_purge',
];

/** Saves the job and takes its holds, or refuses it. A repeat gives the first job again. */
export async function admitJob(resources: Resources, submission: Submission): Promise<JobRecord> {
  const { type, requestedBy, upload } = submission;
  const request = validate<JobRequest>(jobRequests[type], submission.request);
  if (type === 'tenant_import' && !upload) {
    throw new Refusal('file_required', 'An import needs a file, uploaded through the REST API.');
  }
  const identity = {
    id: submission.id ?? randomUUID(),
    requestedBy,
    idempotencyKey: submission.idempotencyKey ?? null,
    fingerprint: fingerprintOf([type, request, upload?.checksum]),
  };

  return inTransaction(resources.pool, async (sql) => {
    // Before any check, since the first job may have changed what they look at.
    if (await findJob(sql, identity)) return firstJob(sql, identity);
    const job = await insertJob(sql, {
      ...identity,
      ...(await subjectsOf(resources, sql, type, request)),
      type,
      request,
      dryRun: request.dryRun ?? false,
      filesKey: upload?.filesKey ?? randomUUID(),
      maxDocumentsPerSecond: request.maxDocumentsPerSecond ?? null,
      memo: { uploadName: upload?.name },
    });
    if (!job) return firstJob(sql, identity);

    const instanceIds = [job.sourceInstanceId, job.targetInstanceId].filter((id) => id !== null);
    await holdInstances(sql, job.id, instanceIds, type === 'instance_replace' && !job.dryRun);
    await holdTenants(sql, job.id, holdsOf(job));
    // With the holds taken, no other job can change what is checked next.
    for (const id of instanceIds) await refuseRetired(sql, id);
    await checkRegistry(sql, job);
    if (isMove(type)) await checkMove(sql, job);
    if (type === 'tenant_copy' && !job.dryRun) await holdCopySlot(sql, job.id);
    await appendLog(sql, job.id, 'info', `Requested by ${requestedBy}`);
    if (job.maxDocumentsPerSecond)
      await appendLog(sql, job.id, 'info', describeLimit(job.maxDocumentsPerSecond));
    return job;
  });
}

async function firstJob(sql: Sql, repeat: Pick<NewJob, 'id' | 'fingerprint'>): Promise<JobRecord> {
  const first = await findJob(sql, repeat);
  if (first?.fingerprint === repeat.fingerprint) return first;
  throw new Refusal(
    'idempotency_key_reused',
    `This key or job id belongs to job ${first?.id}, whose request was different. Use a new one.`,
  );
}

/** The order of an object's keys does not count. */
function fingerprintOf(value: unknown): string {
  const sorted = (_: string, part: unknown): unknown =>
    typeof part === 'object' && part !== null && !Array.isArray(part)
      ? Object.fromEntries(Object.entries(part).sort(([a], [b]) => (a < b ? -1 : 1)))
      : part;
  return createHash('sha256').update(JSON.stringify(value, sorted)).digest('hex');
}

type Subjects = Pick<NewJob, `${'tenant' | 'source' | 'target'}${string}` & keyof NewJob>;

async function subjectsOf(
  { profile }: Resources,
  sql: Sql,
  type: JobType,
  request: JobRequest,
): Promise<Subjects> {
  const noTarget = { targetInstanceId: null, targetTenantCode: null, targetTenantName: null };
  if ('retainedCopyId' in request) {
    const { tenantId, tenantCode, instanceId } = await getRetainedCopy(sql, request.retainedCopyId);
    return { tenantId, tenantCode, sourceInstanceId: instanceId, ...noTarget };
  }
  const tenant = 'tenantId' in request ? await getTenant(sql, request.tenantId) : undefined;
  const source = {
    tenantId: tenant?.id ?? null,
    tenantCode: tenant?.code ?? null,
    sourceInstanceId: tenant?.instanceId ?? null,
  };
  const named = 'targetInstanceId' in request ? request.targetInstanceId : undefined;
  const targetInstanceId = named ? (await getInstance(sql, named)).id : source.sourceInstanceId;

  if ('targetTenantName' in request) {
    const { targetTenantName, targetTenantCode = generateCode(profile) } = request;
    checkNewCode(targetTenantCode, profile);
    if (targetInstanceId === tenant?.instanceId && targetTenantCode === tenant.code) {
      throw new Conflict('tenant_code_taken', 'A clone needs a code other than its source has.');
    }
    return { ...source, targetInstanceId, targetTenantCode, targetTenantName };
  }
  if ('sourceInstanceId' in request) {
    const { id: sourceInstanceId } = await getInstance(sql, request.sourceInstanceId);
    if (sourceInstanceId === targetInstanceId) {
      throw new Refusal('same_instance', 'An instance cannot replace itself.');
    }
    return { ...source, sourceInstanceId, ...noTarget, targetInstanceId };
  }
  if ((type === 'tenant_copy' || type === 'tenant_residency') && tenant) {
    if (targetInstanceId === tenant.instanceId) {
      const remedy = type === 'tenant_copy' ? 'Clone it instead.' : 'Name another.';
      throw new Refusal('same_instance', `The tenant is already on that instance. ${remedy}`);
    }
    return {
      ...source,
      targetInstanceId,
      targetTenantCode: tenant.code,
      targetTenantName: tenant.name,
    };
  }
  return { ...source, ...noTarget };
}

function holdsOf(job: JobRecord): TenantHold[] {
  const holds: TenantHold[] = [];
  if (job.sourceInstanceId && job.tenantCode) {
    const writes = !job.dryRun && WRITES_TO_ITS_TENANT.includes(job.type);
    holds.push({ instanceId: job.sourceInstanceId, code: job.tenantCode, writes });
  }
  if (job.targetInstanceId && job.targetTenantCode) {
    const { targetInstanceId: instanceId, targetTenantCode: code } = job;
    holds.push({ instanceId, code, writes: !job.dryRun });
  }
  return holds;
}

async function checkRegistry(sql: Sql, job: JobRecord): Promise<void> {
  const { targetInstanceId: instanceId, targetTenantCode: code, targetTenantName: name } = job;
  if (instanceId && code && name) {
    await checkTenantIsFree(sql, { instanceId, code, name });
    await refuseRetainedCode(sql, instanceId, code, isMove(job.type) ? job.tenantId : null);
  }
  if ('retainedCopyId' in job.request) return claimForPurge(sql, job.request.retainedCopyId, job);
  if (!job.tenantId) return;

  const { status, instanceId: home } = await getTenant(sql, job.tenantId);
  if (home !== job.sourceInstanceId) {
    throw new Conflict('tenant_moved', `Tenant ${job.tenantCode} has just moved. Ask again.`);
  }
  if (job.type === 'tenant_verify') return;
  if ('fromJobId' in job.request) {
    if (status !== 'archived') {
      throw new Conflict('tenant_not_archived', `Tenant ${job.tenantCode} has not been deleted.`);
    }
    await checkRestorable(sql, job, await getJob(sql, job.request.fromJobId));
  } else if (status === 'archived') {
    throw new Conflict('tenant_archived', `Tenant ${job.tenantCode} has been deleted.`);
  }
}

async function checkRestorable(sql: Sql, restore: JobRecord, from: JobRecord): Promise<void> {
  const deleted = from.type === 'tenant_delete' && from.status === 'succeeded' && !from.dryRun;
  if (!deleted || from.tenantId !== restore.tenantId) {
    throw new Refusal(
      'not_restorable',
      `fromJobId must name the job that deleted tenant ${restore.tenantCode}.`,
    );
  }
  if (!(await expiryOf(sql, { filesKey: from.filesKey, kind: 'safety-dumps' }))) {
    throw new Refusal(
      'archive_expired',
      `The safety dump of job ${from.id} was removed at the end of its retention.`,
    );
  }
}
