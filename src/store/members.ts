import type { Member } from '../client/registry.js';
import { readPage, type Page, type PageRequest } from './paging.js';
import type { Sql } from './postgres.js';

export function listMembers(
  sql: Sql,
  tenantId: string,
  page: PageRequest = {},
): Promise<Page<Member>> {
  const listing = { columns: 'email, role', table: 'members', where: 'tenant_id = $1' };
  return readPage(sql, { ...listing, values: [tenantId], oldestFirst: true }, page);
}

/** An address that is already a member, in any case of letters, keeps its role. */
export async function addMembers(sql: Sql, tenantId: string, members: Member[]): Promise<void> {
  await sql.query(
    `INSERT INTO members (tenant_id, email, role)
     SELECT $1, email, role FROM unnest($2::text[], $3::text[]) AS given (email, role)
     ON CONFLICT DO NOTHING`,
    [tenantId, members.map(({ email }) => email), members.map(({ role }) => role)],
  );
}

/** Call it inside a transaction. The tenant's row lock keeps two replacements from mixing. */
export async function replaceMembers(sql: Sql, tenantId: string, members: Member[]): Promise<void> {
  await sql.query('SELECT FROM tenants WHERE id = $1 FOR NO KEY UPDATE', [tenantId]);
  await sql.query('DELETE FROM members WHERE tenant_id = $1', [tenantId]);
  await addMembers(sql, tenantId, members);
}
