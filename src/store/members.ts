import type { Member } from '../client/registry.js';
import { lockEvents, MEMBER_ADDED } from './events.js';
import { readPage, type Page, type PageRequest } from './paging.js';
import { rows, type Sql } from './postgres.js';

export function listMembers(
  sql: Sql,
  tenantId: string,
  page: PageRequest = {},
): Promise<Page<Member>> {
  const listing = { columns: 'email, role', table: 'members', where: 'tenant_id = $1' };
  return readPage(sql, { ...listing, values: [tenantId], oldestFirst: true }, page);
}

/** An address that is already a member, in any case of letters, keeps its role. */
export async function addMembers(
  sql: Sql,
  tenantId: string,
  members: Member[],
  announced = new Set<string>(),
): Promise<void> {
  await sql.query(
    `INSERT INTO members (tenant_id, email, role, unannounced)
     SELECT $1, * FROM unnest($2::text[], $3::text[], $4::boolean[])
     ON CONFLICT DO NOTHING`,
    [
      tenantId,
      members.map(({ email }) => email),
      members.map(({ role }) => role),
      members.map(({ email }) => !announced.has(email.toLowerCase())),
    ],
  );
}

/** The tenant's row lock keeps two changes of its members from mixing, until the transaction ends. */
export async function lockMembers(sql: Sql, tenantId: string): Promise<void> {
  await sql.query('SELECT FROM tenants WHERE id = $1 FOR NO KEY UPDATE', [tenantId]);
}

/** Call it inside a transaction. One who stays a member is not announced again. */
export async function replaceMembers(sql: Sql, tenantId: string, members: Member[]): Promise<void> {
  await lockMembers(sql, tenantId);
  const before = await rows<{ email: string; unannounced: boolean | null }>(
    sql,
    'DELETE FROM members WHERE tenant_id = $1 RETURNING email, unannounced',
    [tenantId],
  );
  const announced = before.flatMap(({ email, unannounced }) =>
    unannounced ? [] : email.toLowerCase(),
  );
  await addMembers(sql, tenantId, members, new Set(announced));
}

/** One event for each member that has had none. Call it last in a transaction, under `lockMembers`. */
export async function announceMembers(
  sql: Sql,
  tenantId: string,
  jobId: string | null,
): Promise<void> {
  await lockEvents(sql);
  await sql.query(
    `WITH added AS (
       UPDATE members SET unannounced = false WHERE tenant_id = $1 AND unannounced RETURNING *
     )
     INSERT INTO events (type, subject, data)
     SELECT $3, tenant_id, json_build_object('tenantId', tenant_id, 'tenantCode', code,
       'instanceId', instance_id, 'email', email, 'role', role, 'jobId', $2::text)
     FROM added JOIN tenants ON tenants.id = tenant_id ORDER BY added.position`,
    [tenantId, jobId, MEMBER_ADDED],
  );
}
