import type { TenantflowEvent } from '../client/job.js';
import { readPage, type Page, type PageRequest } from './paging.js';
import { firstRow, isoTime, rows, type Sql } from './postgres.js';

const COLUMNS = `'1.0' AS specversion, position::text AS id, type, subject,
  (SELECT event_source FROM installation) AS source,
  ${isoTime('at')} AS time, 'application/json' AS datacontenttype, data`;

/**
 * Call it last in the transaction of the change that it announces. The lock lasts until the
 * commit, so ids become visible in order, and a reader paging with `after` misses none.
 */
export async function appendEvent(
  sql: Sql,
  type: string,
  subject: string,
  data: TenantflowEvent['data'],
): Promise<void> {
  await sql.query(`SELECT pg_advisory_xact_lock(hashtext('tenantflow events'))`);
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

export function undispatchedEvents(sql: Sql): Promise<TenantflowEvent[]> {
  return rows(
    sql,
    `SELECT ${COLUMNS} FROM events WHERE NOT dispatched ORDER BY position LIMIT 500`,
  );
}

export async function markDispatched(sql: Sql, id: string): Promise<void> {
  await sql.query('UPDATE events SET dispatched = true WHERE position = $1', [id]);
}
