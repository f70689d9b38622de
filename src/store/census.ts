// Totals over all tenants, for the metrics.
import type { JobStatus, JobType } from '../client/job.js';
import { firstRow, rows, type Sql } from './postgres.js';

export function countJobs(
  sql: Sql,
): Promise<{ type: JobType; status: JobStatus; count: number }[]> {
  return rows(sql, 'SELECT type, status, count(*)::int FROM jobs GROUP BY type, status');
}

export async function secondsOfOldestJobs(sql: Sql): Promise<Map<JobStatus, number>> {
  const found = await rows<{ status: JobStatus; seconds: number }>(
    sql,
    `SELECT status, extract(epoch FROM now() - min(created_at))::float8 AS seconds
     FROM jobs WHERE finished_at IS NULL GROUP BY status`,
  );
  return new Map(found.map(({ status, seconds }) => [status, seconds]));
}

export async function secondsOfOldestUnsentEvent(sql: Sql): Promise<number> {
  const row = await firstRow<{ seconds: number | null }>(
    sql,
    'SELECT extract(epoch FROM now() - min(at))::float8 AS seconds FROM events WHERE NOT dispatched',
  );
  return row?.seconds ?? 0;
}
