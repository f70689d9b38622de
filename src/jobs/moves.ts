// What the registry requires of a move, what a move requires of the registry, and its events.
import { Refusal } from '../runtime/errors.js';
import { appendEvent } from '../store/events.js';
import { holdOpen } from '../store/instance-lifetime.js';
import { getInstance, refuseRetired } from '../store/instances.js';
import { withoutDetails, type JobRecord } from '../store/job-record.js';
import { getJob } from '../store/jobs.js';
import { refuseIfTaken } from '../store/locks.js';
import type { Sql } from '../store/postgres.js';
import { Conflict } from '../store/refusals.js';
import {
  copiesIn,
  getRetainedCopy,
  refuseRetainedCode,
  setCopyStatus,
  standingOf,
} from '../store/retained-copies.js';
import { checkTenantIsFree, tenantCodes } from '../store/tenants.js';
import { refuseUnmasked } from './masking.js';
import { checkWayBack } from './move-back.js';

/** Checked at admission and by both preflights, since the registry may change while a move waits. */
export async function checkMove(sql: Sql, job: JobRecord): Promise<void> {
  const source = await getInstance(sql, String(job.sourceInstanceId));
  const target = await getInstance(sql, String(job.targetInstanceId));
  await holdOpen(sql, target.id);
  await refuseUnmasked(sql, job, () => false);
  if (!source.apiUrl && !('writesStopped' in job.request && job.request.writesStopped)) {
    throw new Refusal(
      'cannot_freeze',
      `Instance ${source.name} has no apiUrl, so its writes cannot be frozen. Give it one, or ` +
        'stop the writes yourself and send writesStopped: true.',
    );
  }
  if ('backFromJobId' in job.request && job.request.backFromJobId)
    await checkWayBack(sql, job, job.request.backFromJobId);
  const { targetTenantCode: code, targetTenantName: name } = job;
  if (code && name) return checkTenantIsFree(sql, { instanceId: target.id, code, name });
  if ((await tenantCodes(sql, target.id)).length + (await copiesIn(sql, target.id)).length > 0) {
    throw new Conflict(
      'target_not_empty',
      `Instance ${target.name} has tenants or retained copies. A replacement must be empty.`,
    );
  }
}

/** Data that a move is bringing, or has left behind, is not a tenant to be registered. */
export async function checkMayRegister(sql: Sql, instanceId: string, code?: string): Promise<void> {
  await refuseRetired(sql, instanceId);
  await holdOpen(sql, instanceId);
  await refuseIfTaken(sql, instanceId, code);
  if (code) await refuseRetainedCode(sql, instanceId, code);
}

/** Cancels a copy's purge. Call it in a transaction. */
export async function keepCopy(sql: Sql, id: string): Promise<void> {
  const copy = await getRetainedCopy(sql, id, { lock: true });
  const { status, purgeJobId } = copy;
  if (['purged', 'superseded'].includes(standingOf(copy))) throw copyIsGone(status);
  if (purgeJobId && !(await getJob(sql, purgeJobId)).finishedAt) {
    throw new Conflict(
      'purge_started',
      `Job ${purgeJobId} is already purging the copy.`,
      purgeJobId,
    );
  }
  await setCopyStatus(sql, id, 'kept');
}

export function copyIsGone(status: string): Conflict {
  return new Conflict('copy_gone', `The copy has already been ${status}.`);
}

export function announceMove(sql: Sql, job: JobRecord): Promise<void> {
  return announceForEach(sql, job, 'tenant.data_residency.changed.v1');
}

/** The move was announced before its checksums were taken, so this is an event of its own. */
export function announceFailedVerification(sql: Sql, job: JobRecord): Promise<void> {
  return announceForEach(sql, job, 'tenant.data_residency.verification_failed.v1');
}

async function announceForEach(
  sql: Sql,
  job: JobRecord,
  type: `tenant.data_residency.${'changed' | 'verification_failed'}.v1`,
): Promise<void> {
  const { movers = [], switchedAt, freezeMs, verification } = job.memo.move ?? {};
  const facts = { ...(await factsOf(sql, job)), switchedAt, freezeMs, verification };
  for (const { id, code } of movers) {
    if (!id) continue;
    const data = { ...facts, tenantId: id, tenantCode: code };
    await appendEvent(sql, type, id, data);
  }
}

export async function announceFailedMove(sql: Sql, job: JobRecord): Promise<void> {
  const { tenantId, tenantCode, status, step } = job;
  const data = {
    ...(await factsOf(sql, job)),
    tenantId,
    tenantCode,
    status,
    step,
    error: withoutDetails(job.error),
  };
  const subject = String(tenantId ?? job.sourceInstanceId);
  await appendEvent(sql, 'tenant.data_residency.migration_failed.v1', subject, data);
}

async function factsOf(sql: Sql, job: JobRecord): Promise<Record<string, unknown>> {
  const { sourceInstanceId, targetInstanceId } = job;
  return {
    jobId: job.id,
    type: job.type,
    sourceInstanceId,
    targetInstanceId,
    sourceRegion: (await getInstance(sql, String(sourceInstanceId))).region,
    targetRegion: (await getInstance(sql, String(targetInstanceId))).region,
    backFromJobId: 'backFromJobId' in job.request ? job.request.backFromJobId : undefined,
    requestedBy: job.requestedBy,
    approvedBy: job.memo.approval?.status === 'approved' ? job.memo.approval.approver : null,
  };
}
