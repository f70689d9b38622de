import { rows, type Sql } from './postgres.js';

/** Held until the commit, so that two jobs cannot both take an instance's last place. */
export async function lockQueue(sql: Sql): Promise<void> {
  await sql.query(`SELECT pg_advisory_xact_lock(hashtext('tenantflow queue'))`);
}

/**
 * Which of the waiting jobs, or whether this one, has room on each of its instances. Earlier jobs
 * that wait count as if they ran, so a job that needs two instances is not overtaken for ever.
 */
export async function jobsWithRoom(sql: Sql, places: number, id?: string): Promise<string[]> {
  const found = await rows<{ id: string }>(
    sql,
    `WITH claims AS (
       SELECT DISTINCT id, position, instance_id,
         status = 'running' AND id IS DISTINCT FROM $2 AS runs,
         coalesce(id = $2, status = 'queued' AND json_array_length(steps) > 0) AS is_asked
       FROM jobs, unnest(ARRAY[source_instance_id, target_instance_id]) AS instance_id
       WHERE finished_at IS NULL AND instance_id IS NOT NULL
         AND (status = 'running' OR status = 'queued' AND course <> 'undoing' OR id = $2)
     ), ranked AS (
       SELECT *, row_number() OVER (PARTITION BY instance_id ORDER BY runs DESC, position) AS place
       FROM claims
     )
     SELECT id FROM ranked WHERE is_asked
     GROUP BY id, position HAVING max(place) <= $1 ORDER BY position`,
    [places, id],
  );
  return found.map((job) => job.id);
}
