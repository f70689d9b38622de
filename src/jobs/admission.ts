// Every job comes in here, whether by REST or through Temporal, and so meets the same checks.
import { createHash, randomUUID } from 'node:crypto';
import { isMove, type JobType } from '../client/job.js';
import { jobRequests, type JobRequest } from '../client/requests.js';
import { Refusal } from '../runtime/errors.js';
import { holdOpen } from '../store/instance-lifetime.js';
import { getInstance, refuseRetired } from '../store/instances.js';
import { expiryOf } from '../store/job-folders.js';
import { appendLog } from '../store/job-logs.js';
import type { JobRecord, Memo, NewJob } from '../store/job-record.js';
import { findJob, getJob, insertJob } from '../store/jobs.js';
import { lockCopySlot, lockInstances, lockTenants, type TenantLock } from '../store/locks.js';
import { inTransaction, type Sql } from '../store/postgres.js';
import { Conflict, NotFound } from '../store/refusals.js';
import { claimForPurge, refuseRetainedCode } from '../store/retained-copies.js';
import { checkTenantIsFree, getTenant } from '../store/tenants.js';
import type { Profile } from '../tenant-data/index.js';
import { admitMasking, asksForMasking, refuseUnmasked } from './masking.js';
import { purgesOverwritten } from './move-back.js';
import { checkMove } from './moves.js';
import { admitRelease } from './policy-release.js';
import { compareProfiles } from './profiles.js';
import type { Resources } from './resources.js';
import { sealSet } from './set-values.js';
import { describeLimit } from './state/index.js';
import { metadataOfUpload, subjectsOf, type Subjects } from './subjects.js';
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

/** Saves the job and takes its locks, or refuses it. A repeat gives the first job again. */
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
    const filesKey = upload?.filesKey ?? randomUUID();
    const { subjects, profile } = await subjectsOf(resources, sql, { type, request, filesKey });
    const wanted = { ...subjects, type, dryRun: request.dryRun ?? false };
    const foreseen = await foresee(resources, sql, wanted, profile);
    const services = (await takesServices(sql, request)) ? {} : undefined;
    await refuseUnmasked(sql, wanted, async () =>
      upload ? !!(await metadataOfUpload(resources, filesKey))?.masking : asksForMasking(request),
    );
    const masked = await admitMasking(resources, sql, { ...wanted, id: identity.id, request });
    const stored = sealSet(resources.box, identity.id, masked.request);
    const ofPolicy = 'follows' in request ? await admitRelease(sql, request) : undefined;
    const job = await insertJob(sql, {
      ...identity,
      ...wanted,
      request: (ofPolicy ?? stored).request,
      profile: profile.written,
      filesKey,
      maxDocumentsPerSecond: request.maxDocumentsPerSecond ?? null,
      memo: {
        ...foreseen,
        ...masked.memo,
        services,
        uploadName: upload?.name,
        sealedSet: stored.sealedSet,
        release: ofPolicy?.release,
      },
    });
    if (!job) return firstJob(sql, identity);

    const instanceIds = [job.sourceInstanceId, job.targetInstanceId].filter((id) => id !== null);
    await lockInstances(sql, job.id, instanceIds, type === 'instance_replace' && !job.dryRun);
    if (!(await purgesOverwritten(sql, job))) await lockTenants(sql, job.id, locksOf(job));
    // With the locks taken, no other job can change what is checked next.
    for (const id of instanceIds) await refuseRetired(sql, id);
    const destination = type === 'tenant_restore' ? job.sourceInstanceId : job.targetInstanceId;
    if (destination) await holdOpen(sql, destination);
    await checkRegistry(sql, job);
    if (isMove(type)) await checkMove(sql, job);
    if (type === 'tenant_copy' && !job.dryRun) await lockCopySlot(sql, job.id);
    await appendLog(sql, job.id, 'info', `Requested by ${requestedBy}`);
    if (job.maxDocumentsPerSecond)
      await appendLog(sql, job.id, 'info', describeLimit(job.maxDocumentsPerSecond));
    for (const { message } of job.memo.warnings ?? [])
      await appendLog(sql, job.id, 'warn', message);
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

/** What the registry alone shows of a job that takes a tenant somewhere. */
async function foresee(
  resources: Resources,
  sql: Sql,
  { type, dryRun, sourceInstanceId, targetInstanceId }: Subjects & Pick<NewJob, 'type' | 'dryRun'>,
  profile: Profile,
): Promise<Pick<Memo, 'warnings' | 'targetTakesProfile'>> {
  if (!sourceInstanceId || !targetInstanceId) return {};
  const { serviceNames } = await getInstance(sql, sourceInstanceId);
  const target = await getInstance(sql, targetInstanceId);
  const differing = await compareProfiles(resources, sql, profile, target);
  const warnings = differing ? [differing.warning] : [];
  if (!isMove(type) && serviceNames.length > 0) {
    const message = `Only MongoDB is copied. The new tenant gets nothing of these services: ${serviceNames.join(', ')}.`;
    warnings.push({ code: 'services_not_copied', message });
  }
  return { warnings, targetTakesProfile: !dryRun && differing?.targetTakesProfile };
}

async function takesServices(sql: Sql, request: JobRequest): Promise<boolean> {
  if ('eraseServices' in request) return request.eraseServices === true;
  if (!('fromJobId' in request)) return false;
  // What is wrong with that id is said later, in its turn.
  const deletion = await getJob(sql, request.fromJobId).catch((error: unknown) => {
    if (!(error instanceof NotFound)) throw error;
  });
  return deletion?.memo.services?.dumps !== undefined;
}

function locksOf(job: JobRecord): TenantLock[] {
  const locks: TenantLock[] = [];
  if (job.sourceInstanceId && job.tenantCode) {
    const writes = !job.dryRun && WRITES_TO_ITS_TENANT.includes(job.type);
    locks.push({ instanceId: job.sourceInstanceId, code: job.tenantCode, writes });
  }
  if (job.targetInstanceId && job.targetTenantCode) {
    const { targetInstanceId: instanceId, targetTenantCode: code } = job;
    locks.push({ instanceId, code, writes: !job.dryRun });
  }
  return locks;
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
