import type { TenantflowEvent } from '../client/job.js';
import { readPage, type Page, type PageRequest } from './paging.js';
import { firstRow, isoTime, rows, type Sql } from './postgres.js';

const COLUMNS = `'1.0' AS specversion, position::text AS id, type, subject,
  (SELECT event_source FROM installation) AS source,
  ${isoTime('at')} AS time, 'application/json' AS datacontenttype, data`;

export const MEMBER_ADDED = 'tenant.membership.activated.v1';
export const ROLE_CREATED = 'tenant.role.created.v1';

/** It lasts until the commit, so ids become visible in order, and a reader paging with `after` misses none. */
export async function lockEvents(sql: Sql): Promise<void> {
  await sql.query(`SELECT pg_advisory_xact_lock(hashtext('tenantflow events'))`);
}

/** Call it last in the transaction of the change that it announces. */
export async function appendEvent(
  sql: Sql,
  type: string,
  subject: string,
  data: TenantflowEvent['data'],
): Promise<void> {
  await lockEvents(sql);
  await sql.query('INSERT INTO events (type, subject, data) VALUES ($1, $2, $3)', [
    type,
    subject,
    JSON.stringify(data),
  ]);
}

export function listEvents(sql: Sql, page: PageRequest): Promise<Page<TenantflowEvent>> {
  return readPage(sql, { columns: COLUMNS, table: 'events', oldestFirst: true }, page);
}

export function findEvent(sql: Sql, id: string): Promise<TenantflowEvent | undefined> {
  return firstRow(sql, `SELECT ${COLUMNS} FROM events WHERE position = $1`, [id]);
}

/** A large tenant's members, or a role for every tenant, must not keep other events waiting. */
export function undispatchedEvents(sql: Sql): Promise<TenantflowEvent[]> {
  return rows(
    sql,
    `SELECT ${COLUMNS} FROM events WHERE NOT dispatched ORDER BY type IN ($1, $2), position LIMIT 500`,
    [MEMBER_ADDED, ROLE_CREATED],
  );
}

export async function markAllDispatched(sql: Sql): Promise<void> {
  await sql.query(
    `UPDATE events SET dispatched = true
     WHERE position IN (SELECT position FROM events WHERE NOT dispatched FOR UPDATE SKIP LOCKED)`,
  );
}

export async function markDispatched(sql: Sql, id: string): Promise<void> {
  await sql.query('UPDATE events SET dispatched = true WHERE position = $1', [id]);
}
