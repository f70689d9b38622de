import type { LogLine } from '../client/job.js';
import { readPage, type Page, type PageRequest } from './paging.js';
import { isoTime, type Sql } from './postgres.js';

export function logLine(level: LogLine['level'], message: string): LogLine {
  return { at: new Date().toISOString(), level, message };
}

/** The job's row is locked first, so its lines commit in order and a follower misses none. */
export async function appendLogs(sql: Sql, jobId: string, lines: LogLine[]): Promise<void> {
  if (lines.length === 0) return;
  await sql.query(
    `WITH job AS (SELECT id FROM jobs WHERE id = $1 FOR NO KEY UPDATE)
     INSERT INTO job_logs (job_id, at, level, message)
     SELECT job.id, at, level, message
     FROM job, unnest($2::timestamptz[], $3::text[], $4::text[]) AS line (at, level, message)`,
    [
      jobId,
      lines.map(({ at }) => at),
      lines.map(({ level }) => level),
      lines.map(({ message }) => message.replaceAll('\0', '\\0')),
    ],
  );
}

export function appendLog(
  sql: Sql,
  jobId: string,
  level: LogLine['level'],
  message: string,
): Promise<void> {
  return appendLogs(sql, jobId, [logLine(level, message)]);
}

export function listLogs(sql: Sql, jobId: string, page: PageRequest): Promise<Page<LogLine>> {
  const columns = `${isoTime('at')} AS at, level, message`;
  return readPage(
    sql,
    { columns, table: 'job_logs', where: 'job_id = $1', values: [jobId], oldestFirst: true },
    page,
  );
}
