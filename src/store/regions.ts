// A region stays listed while its workers are down, so its data steps wait rather than go abroad.
import type { Region } from '../client/registry.js';
import { readPage, type Page, type PageRequest } from './paging.js';
import { firstRow, isoTime, type Sql } from './postgres.js';
import { Conflict, NotFound } from './refusals.js';

const COLUMNS = `name, task_queue AS "taskQueue", ${isoTime('created_at')} AS "createdAt"`;

export async function addRegion(sql: Sql, name: string, taskQueue: string): Promise<string> {
  await sql.query(
    `INSERT INTO regions (name, task_queue) VALUES ($1, $2)
     ON CONFLICT (name) DO UPDATE SET task_queue = $2`,
    [name, taskQueue],
  );
  return taskQueue;
}

/** The task queue of the instance's region, if that has one. */
export async function taskQueueOf(
  sql: Sql,
  instanceId: string | null,
): Promise<string | undefined> {
  const region = await firstRow<Pick<Region, 'taskQueue'>>(
    sql,
    `SELECT task_queue AS "taskQueue" FROM regions JOIN instances ON region = regions.name
     WHERE instances.id = $1`,
    [instanceId],
  );
  return region?.taskQueue;
}

export function listRegions(sql: Sql, page: PageRequest): Promise<Page<Region>> {
  return readPage(sql, { columns: COLUMNS, table: 'regions' }, page);
}

/** A job keeps the task queues that it was opened with, so it must end first. */
export async function removeRegion(sql: Sql, name: string): Promise<Region> {
  const job = await firstRow<{ id: string }>(
    sql,
    `SELECT jobs.id FROM jobs JOIN instances ON instances.id IN (source_instance_id, target_instance_id)
     WHERE finished_at IS NULL AND region = $1`,
    [name],
  );
  if (job) {
    const message = `Job ${job.id} still needs a worker of region ${name}. Let it end first.`;
    throw new Conflict('region_busy', message, job.id);
  }
  const text = `DELETE FROM regions WHERE name = $1 RETURNING ${COLUMNS}`;
  const region = await firstRow<Region>(sql, text, [name]);
  if (!region) throw new NotFound('region', name);
  return region;
}
