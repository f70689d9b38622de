// A move back is a move like any other, whose tenant and target come from an earlier one.
import { Refusal } from '../runtime/errors.js';
import { successorOf } from '../store/instances.js';
import type { JobRecord } from '../store/job-record.js';
import { getJob } from '../store/jobs.js';
import type { Sql } from '../store/postgres.js';
import { Conflict } from '../store/refusals.js';
import { getRetainedCopy, listRetainedCopies } from '../store/retained-copies.js';

interface WayBack {
  tenantId: string;
  targetInstanceId: string;
  backFromJobId: string;
}

/** The part of a request that leads back to where a move began, or to what has replaced that. */
export async function wayBackFrom(sql: Sql, jobId: string): Promise<WayBack> {
  const { type, dryRun, status, tenantId, sourceInstanceId } = await getJob(sql, jobId);
  if (type !== 'tenant_residency' || dryRun || !tenantId) {
    throw new Refusal(
      'not_a_move',
      `Job ${jobId} is no move of a tenant. Name the move that is to be reversed.`,
    );
  }
  if (status !== 'succeeded') {
    throw new Conflict(
      'move_not_succeeded',
      `Move ${jobId} is ${status}. Only one that has succeeded can be moved back.`,
    );
  }
  const targetInstanceId = await successorOf(sql, String(sourceInstanceId));
  return { tenantId, targetInstanceId, backFromJobId: jobId };
}

/** The approver reads that the job reverses a certain move, so that must be true. */
export async function checkWayBack(sql: Sql, job: JobRecord, jobId: string): Promise<void> {
  const { tenantId, targetInstanceId } = await wayBackFrom(sql, jobId);
  if (tenantId !== job.tenantId || targetInstanceId !== job.targetInstanceId) {
    throw new Refusal(
      'invalid_request',
      `backFromJobId must name a move that took this tenant away from the target. ${jobId} did not.`,
    );
  }
  const [latest] = (await listRetainedCopies(sql, { tenantId }, {})).items;
  if (!latest || latest.id === jobId) return;
  throw new Conflict(
    'tenant_moved',
    `Tenant ${job.tenantCode} has moved again since, in job ${latest.id}. Move that one back, or request a move.`,
    latest.id,
  );
}

/** The purge of a superseded copy touches nothing of the tenant, which lives there again. */
export async function purgesOverwritten(sql: Sql, { request }: JobRecord): Promise<boolean> {
  if (!('retainedCopyId' in request)) return false;
  return (await getRetainedCopy(sql, request.retainedCopyId)).status === 'superseded';
}
