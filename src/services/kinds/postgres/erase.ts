import type pg from 'pg';
import type { Task } from '../kind.js';
import { refuseOutsideReferences } from './foreign-keys.js';
import { refuseUnlistedHeirs } from './left-behind.js';
import { query } from './session.js';
import { hasRows, type Table } from './tables.js';

/** The lock lasts until the commit, so a stale attempt and its successor cannot interleave. */
export async function lockRows(client: pg.Client, task: Task): Promise<void> {
  await client.query('SELECT pg_advisory_xact_lock(hashtext($1))', [
    `tenantflow ${task.tenantCode}`,
  ]);
}

export async function erase(client: pg.Client, tables: Table[], task: Task): Promise<number> {
  await lockRows(client, task);
  await refuseUnlistedHeirs(client, tables, task);
  // An undo with nothing to remove must not fail for lack of the right to remove it.
  const filled: Table[] = [];
  for (const table of tables) if (await hasRows(client, table)) filled.push(table);
  if (filled.length === 0) return 0;
  await refuseOutsideReferences(client, tables, task);
  const [row] = await query<{ erased: string }>(client, deletionOf(filled));
  return Number(row?.erased);
}

/** In one statement, foreign keys are checked only when every table has lost its rows. */
export function deletionOf(tables: Table[]): string {
  const deletes = tables.map(
    (table, at) => `d${at} AS (DELETE FROM ${table.rows} t WHERE ${table.owned('t')} RETURNING 1)`,
  );
  const counts = tables.map((_, at) => `(SELECT count(*) FROM d${at})`);
  return `WITH ${deletes.join()} SELECT ${counts.join(' + ')} AS erased`;
}
