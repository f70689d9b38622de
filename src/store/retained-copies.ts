import type { RetainedCopy } from '../client/registry.js';
import type { JobRecord } from './job-record.js';
import { readPage, type Page, type PageRequest } from './paging.js';
import { firstRow, isoTime, rows, type Sql } from './postgres.js';
import { Conflict, NotFound } from './refusals.js';

const COLUMNS = `id, tenant_id AS "tenantId", tenant_code AS "tenantCode", instance_id AS "instanceId",
  status, overwritten, ${isoTime('purge_at')} AS "purgeAt", purge_job_id AS "purgeJobId",
  accept_unaccounted IS TRUE AS "acceptUnaccounted", ${isoTime('created_at')} AS "createdAt"`;

/** Its data may still be in the instance. */
const PRESENT = `status IN ('retained', 'kept')`;

/** Of a superseded copy, only what the move back overwrote is left to keep or purge. */
const STANDING = 'coalesce(overwritten, status)';
const UNPURGED = `${STANDING} IN ('retained', 'kept')`;

const setStanding = (value: string): string =>
  `status = CASE WHEN overwritten IS NULL THEN ${value} ELSE status END,
   overwritten = CASE WHEN overwritten IS NOT NULL THEN ${value} END`;

export function standingOf({ overwritten, status }: RetainedCopy): RetainedCopy['status'] {
  return overwritten ?? status;
}

/** Part of a move's switch. A copy that an earlier move left in the target has been replaced. */
export async function retainCopy(sql: Sql, move: JobRecord, days: number): Promise<void> {
  const { id, tenantId, tenantCode, sourceInstanceId, targetInstanceId, request } = move;
  const accepts = 'acceptUnaccounted' in request && request.acceptUnaccounted === true;
  await sql.query(
    `UPDATE retained_copies SET status = 'superseded', overwritten = status
     WHERE tenant_id = $1 AND instance_id = $2 AND ${PRESENT}`,
    [tenantId, targetInstanceId],
  );
  await sql.query(
    `INSERT INTO retained_copies (id, tenant_id, tenant_code, instance_id, purge_at, accept_unaccounted)
     VALUES ($1, $2, $3, $4, now() + $5::float8 * interval '24 hours', $6)`,
    [id, tenantId, tenantCode, sourceInstanceId, days, accepts],
  );
}

/** Copies go with their database when an instance is replaced. */
export async function relocateCopies(sql: Sql, from: string, to: string): Promise<void> {
  const text = `UPDATE retained_copies SET instance_id = $2 WHERE instance_id = $1 AND ${UNPURGED}`;
  await sql.query(text, [from, to]);
}

export async function getRetainedCopy(
  sql: Sql,
  id: string,
  { lock = false } = {},
): Promise<RetainedCopy> {
  const text = `SELECT ${COLUMNS} FROM retained_copies WHERE id = $1 ${lock ? 'FOR UPDATE' : ''}`;
  const copy = await firstRow<RetainedCopy>(sql, text, [id]);
  if (!copy) throw new NotFound('retained_copy', id);
  return copy;
}

export function listRetainedCopies(
  sql: Sql,
  filter: Partial<Pick<RetainedCopy, 'tenantId' | 'instanceId' | 'status'>>,
  page: PageRequest,
): Promise<Page<RetainedCopy>> {
  const where = `($1::text IS NULL OR tenant_id = $1) AND ($2::text IS NULL OR instance_id = $2)
    AND ($3::text IS NULL OR status = $3)`;
  const values = [filter.tenantId, filter.instanceId, filter.status];
  return readPage(sql, { columns: COLUMNS, table: 'retained_copies', where, values }, page);
}

export function copiesIn(sql: Sql, instanceId: string): Promise<RetainedCopy[]> {
  const text = `SELECT ${COLUMNS} FROM retained_copies WHERE instance_id = $1 AND ${PRESENT}`;
  return rows(sql, text, [instanceId]);
}

export function overdueCopies(sql: Sql): Promise<RetainedCopy[]> {
  const text = `SELECT ${COLUMNS} FROM retained_copies WHERE ${STANDING} = 'retained' AND purge_at <= now()`;
  return rows(sql, text);
}

/** The purge would erase whoever took the code, so only the tenant itself may come back to it. */
export async function refuseRetainedCode(
  sql: Sql,
  instanceId: string,
  code: string,
  returningTenantId: string | null = null,
): Promise<void> {
  const refusal = (await retainedCodes(sql, instanceId, [code], returningTenantId)).get(code);
  if (refusal) throw refusal;
}

/** Those of the codes that a copy still has, each with its refusal. */
export async function retainedCodes(
  sql: Sql,
  instanceId: string,
  codes: string[],
  returningTenantId: string | null = null,
): Promise<Map<string, Conflict>> {
  const copies = await rows<{ id: string; code: string }>(
    sql,
    `SELECT id, tenant_code AS code FROM retained_copies
     WHERE instance_id = $1 AND tenant_code = ANY ($2) AND tenant_id IS DISTINCT FROM $3 AND ${PRESENT}`,
    [instanceId, codes, returningTenantId],
  );
  return new Map(
    copies.map(({ id, code }) => {
      const message = `The instance retains the copy of ${code} that move ${id} left. Its purge frees the code.`;
      return [code, new Conflict('tenant_code_retained', message, id)];
    }),
  );
}

/** Makes one copy, or all of a tenant's, due now. That includes those whose purge was cancelled. */
export function bringPurgesForward(
  sql: Sql,
  which: { id?: string; tenantId?: string },
): Promise<RetainedCopy[]> {
  return rows(
    sql,
    `UPDATE retained_copies SET ${setStanding(`'retained'`)}, purge_at = least(purge_at, now()),
       purge_job_id = (SELECT id FROM jobs WHERE id = purge_job_id AND finished_at IS NULL)
     WHERE (id = $1 OR tenant_id = $2) AND ${UNPURGED} RETURNING ${COLUMNS}`,
    [which.id, which.tenantId],
  );
}

export async function letPurgeAcceptUnaccounted(sql: Sql, id: string): Promise<void> {
  await sql.query('UPDATE retained_copies SET accept_unaccounted = true WHERE id = $1', [id]);
}

/** Part of a purge's admission, so that a cancel comes either wholly before it or too late. */
export async function claimForPurge(sql: Sql, id: string, purge: JobRecord): Promise<void> {
  const { rowCount } = await sql.query(
    `UPDATE retained_copies SET purge_job_id = $2
     WHERE id = $1 AND instance_id = $3 AND ${STANDING} = 'retained' AND purge_at <= now()`,
    [id, purge.id, purge.sourceInstanceId],
  );
  if (rowCount === 0) throw new Conflict('purge_not_due', 'This copy is not due to be purged.');
}

export async function setCopyStatus(
  sql: Sql,
  id: string,
  status: RetainedCopy['status'],
): Promise<void> {
  const text = `UPDATE retained_copies SET ${setStanding('$2::text')} WHERE id = $1 AND ${UNPURGED}`;
  await sql.query(text, [id, status]);
}

/** Whether a move back has begun on the copy's part in that service, whatever became of that move. */
export async function wasTakenOver(sql: Sql, id: string, service: string): Promise<boolean> {
  const text = `SELECT jobs.id FROM retained_copies copies JOIN jobs USING (tenant_id)
    WHERE copies.id = $1 AND memo -> 'move' ->> 'retainedCopyId' = $1
      AND NOT coalesce((memo -> 'move' -> 'keepNothing')::jsonb ? $2, false) LIMIT 1`;
  return (await firstRow(sql, text, [id, service])) !== undefined;
}

/** Also a superseded copy, as long as what was overwritten of it is still there. */
export function firstUnpurgedIn(sql: Sql, instanceId: string): Promise<RetainedCopy | undefined> {
  const text = `SELECT ${COLUMNS} FROM retained_copies WHERE instance_id = $1 AND ${UNPURGED} LIMIT 1`;
  return firstRow(sql, text, [instanceId]);
}
