import type { TenantFilter } from '../client/filters.js';
import type { NewTenant, Tenant } from '../client/registry.js';
import { holdOpen } from './instance-lifetime.js';
import { readPage, type Page, type PageRequest } from './paging.js';
import { firstRow, isoTime, rows, violatedConstraint, type Sql } from './postgres.js';
import { Conflict, NotFound } from './refusals.js';

const COLUMNS = `id, instance_id AS "instanceId", code, name, customer_id AS "customerId", status,
  write_frozen AS "writeFrozen", ${isoTime('created_at')} AS "createdAt"`;

type Identity = Pick<Tenant, 'instanceId' | 'code' | 'name'>;

/**
 * Call it in a transaction. A tenant that a job makes starts as `provisioning`. One that is
 * registered is `active`.
 */
export async function createTenant(sql: Sql, tenant: NewTenant, jobId?: string): Promise<Tenant> {
  const { instanceId, code, name, customerId } = tenant;
  await holdOpen(sql, instanceId);
  try {
    const [created] = await rows<Tenant>(
      sql,
      `INSERT INTO tenants (instance_id, code, name, customer_id, status, created_by_job)
       VALUES ($1, $2, $3, $4, $5, $6) RETURNING ${COLUMNS}`,
      [instanceId, code, name, customerId, jobId ? 'provisioning' : 'active', jobId],
    );
    return created as Tenant;
  } catch (error) {
    const constraint = violatedConstraint(error);
    if (constraint === 'tenant_code_taken') throw taken('code', code);
    if (constraint === 'tenant_name_taken') throw taken('name', name);
    throw error;
  }
}

/**
 * Registers many in one statement, in their order. Call it in a transaction. It gives each code,
 * which must come only once, its tenant or its refusal.
 */
export async function createTenants(
  sql: Sql,
  instanceId: string,
  wanted: Pick<Tenant, 'code' | 'name'>[],
): Promise<Map<string, Tenant | Conflict>> {
  await holdOpen(sql, instanceId);
  const created = await rows<Tenant>(
    sql,
    `INSERT INTO tenants (instance_id, code, name, status)
     SELECT $1, code, name, 'active'
     FROM unnest($2::text[], $3::text[]) WITH ORDINALITY AS wanted (code, name, place) ORDER BY place
     ON CONFLICT DO NOTHING RETURNING ${COLUMNS}`,
    [instanceId, wanted.map(({ code }) => code), wanted.map(({ name }) => name)],
  );
  const outcomes = new Map<string, Tenant | Conflict>(created.map((one) => [one.code, one]));
  const refused = wanted.filter(({ code }) => !outcomes.has(code));
  if (refused.length === 0) return outcomes;

  const rivals = await rows<{ code: string }>(
    sql,
    'SELECT code FROM tenants WHERE instance_id = $1 AND code = ANY ($2)',
    [instanceId, refused.map(({ code }) => code)],
  );
  for (const { code, name } of refused) outcomes.set(code, taken('name', name));
  for (const { code } of rivals) outcomes.set(code, taken('code', code));
  return outcomes;
}

/** An early, friendly answer. The constraints behind `createTenant` have the last word. */
export async function checkTenantIsFree(sql: Sql, wanted: Identity): Promise<void> {
  const rival = await firstRow<{ code: string }>(
    sql,
    `SELECT code FROM tenants WHERE instance_id = $1 AND (code = $2 OR name = $3)
     ORDER BY code = $2 DESC`,
    [wanted.instanceId, wanted.code, wanted.name],
  );
  if (!rival) return;
  throw rival.code === wanted.code ? taken('code', wanted.code) : taken('name', wanted.name);
}

function taken(field: 'code' | 'name', value: string): Conflict {
  return new Conflict(
    `tenant_${field}_taken`,
    `The instance already has a tenant with the ${field} ${JSON.stringify(value)}. Choose another.`,
  );
}

export async function getTenant(sql: Sql, id: string): Promise<Tenant> {
  const tenant = await firstRow<Tenant>(sql, `SELECT ${COLUMNS} FROM tenants WHERE id = $1`, [id]);
  if (!tenant) throw new NotFound('tenant', id);
  return tenant;
}

export function listTenants(
  sql: Sql,
  filter: TenantFilter,
  page: PageRequest,
): Promise<Page<Tenant>> {
  const where = `($1::text IS NULL OR instance_id = $1) AND ($2::text IS NULL OR code = $2)
    AND ($3::text IS NULL OR status = $3) AND ($4::text IS NULL OR customer_id = $4)
    AND ($5::text IS NULL OR strpos(lower(code), lower($5)) > 0 OR strpos(lower(name), lower($5)) > 0)`;
  const values = [filter.instanceId, filter.code, filter.status, filter.customerId, filter.search];
  return readPage(sql, { columns: COLUMNS, table: 'tenants', where, values }, page);
}

export async function tenantCodes(sql: Sql, instanceId: string): Promise<string[]> {
  const found = await rows<{ code: string }>(
    sql,
    'SELECT code FROM tenants WHERE instance_id = $1',
    [instanceId],
  );
  return found.map(({ code }) => code);
}

/** Every code whose data the instance may hold: also one that has moved away, or is arriving. */
export async function codesWithData(sql: Sql, instanceId: string): Promise<string[]> {
  const found = await rows<{ code: string }>(
    sql,
    `SELECT code FROM tenants WHERE instance_id = $1
     UNION SELECT tenant_code FROM retained_copies
       WHERE instance_id = $1 AND status IN ('retained', 'kept')
     UNION SELECT tenant_code FROM jobs
       WHERE target_instance_id = $1 AND type = 'tenant_residency' AND finished_at IS NULL`,
    [instanceId],
  );
  return found.map(({ code }) => code);
}

/** `sequence` is taken under the row's lock, so a later change always has a higher one. */
export async function changeTenant(
  sql: Sql,
  id: string,
  change: Partial<Pick<Tenant, 'status' | 'writeFrozen'>>,
): Promise<Tenant & { sequence: number }> {
  const tenant = await firstRow<Tenant & { sequence: number }>(
    sql,
    `UPDATE tenants SET status = coalesce($2, status), write_frozen = coalesce($3, write_frozen)
     WHERE id = $1 RETURNING ${COLUMNS}, nextval('tenant_status_sequence')::float8 AS sequence`,
    [id, change.status, change.writeFrozen],
  );
  if (!tenant) throw new NotFound('tenant', id);
  return tenant;
}

/** Higher than that of every change so far. */
export async function nextSequence(sql: Sql): Promise<number> {
  const text = `SELECT nextval('tenant_status_sequence')::float8 AS sequence`;
  return ((await firstRow(sql, text)) as { sequence: number }).sequence;
}

export async function setWriteFrozen(sql: Sql, ids: string[], frozen: boolean): Promise<void> {
  await sql.query('UPDATE tenants SET write_frozen = $2 WHERE id = ANY ($1)', [ids, frozen]);
}

/** Points one tenant, or with `null` all, at another instance, if they still are where we think. */
export async function relocateTenants(
  sql: Sql,
  id: string | null,
  from: string,
  to: string,
): Promise<void> {
  await holdOpen(sql, to);
  const { rowCount } = await sql
    .query(
      'UPDATE tenants SET instance_id = $3 WHERE instance_id = $2 AND ($1::text IS NULL OR id = $1)',
      [id, from, to],
    )
    .catch((error: unknown) => {
      const constraint = violatedConstraint(error);
      if (!constraint) throw error;
      throw new Conflict(constraint, 'A tenant with that code or name has appeared in the target.');
    });
  if (id && rowCount === 0) throw new Conflict('tenant_moved', 'The tenant has left the source.');
}

export async function removeTenantMadeBy(sql: Sql, jobId: string): Promise<void> {
  await sql.query('DELETE FROM tenants WHERE created_by_job = $1', [jobId]);
}
