// Questions about a migration's data at one instance, which workers answer.
import { firstRow, rows, type Sql } from './postgres.js';

/** A worker that is counting says so far more often. */
const ABANDONED = `seen_at < now() - interval '10 seconds'`;
const STILL_NEWS = `seen_at > now() - interval '2 minutes'`;

export interface Question {
  migrationId: string;
  instanceId: string;
  question: 'up' | 'down' | 'names';
}

export interface Counted {
  outcome: 'counted';
  /** How many tenants are not at the goal. A global migration has one, with no code. */
  behind: number;
  /** The first of them. With `lacksRecord`, only its documents show that there is such a tenant. */
  tenants: { code: string; isRegistered: boolean; lacksRecord?: boolean }[];
}

/** `undefined`: no worker has the migration's file. */
export type Answer = Counted | { outcome: 'failed' | 'undefined' };

export interface Recount {
  id: string;
  isTaken: boolean;
  answer: Answer | null;
}

export interface MissingCollection {
  name: string;
  nearest?: string;
}

/** Gives the recount's id. Those who ask before a worker has begun share one. */
export async function askForRecount(sql: Sql, asked: Question): Promise<string> {
  const values = [asked.migrationId, asked.instanceId, asked.question];
  const recount =
    (await firstRow<{ id: string }>(
      sql,
      `SELECT id FROM recounts WHERE (migration_id, instance_id, question) = ($1, $2, $3)
         AND is_overdue AND ${STILL_NEWS} ORDER BY id DESC`,
      values,
    )) ??
    (await firstRow<{ id: string }>(
      sql,
      `INSERT INTO recounts (migration_id, instance_id, question) VALUES ($1, $2, $3)
       ON CONFLICT (migration_id, instance_id, question) WHERE seen_at IS NULL
       DO UPDATE SET question = $3 RETURNING id`,
      values,
    ));
  return recount!.id;
}

export function readRecounts(sql: Sql, ids: string[]): Promise<Recount[]> {
  const text = `SELECT id, seen_at IS NOT NULL AS "isTaken", answer FROM recounts WHERE id = ANY ($1)`;
  return rows(sql, text, [ids]);
}

export async function markOverdue(sql: Sql, ids: string[]): Promise<void> {
  await sql.query(
    'UPDATE recounts SET is_overdue = true WHERE id = ANY ($1) AND seen_at IS NOT NULL AND answer IS NULL',
    [ids],
  );
}

/** A worker leaves a migration that it lacks for a second, to one that may have it. */
export function takeRecounts(
  sql: Sql,
  worker: { region: string | undefined; defined: string[]; limit: number },
): Promise<(Question & { id: string })[]> {
  return rows(
    sql,
    `UPDATE recounts SET seen_at = now() WHERE id = ANY (ARRAY(
       SELECT r.id FROM recounts r
       JOIN instances i ON i.id = r.instance_id LEFT JOIN regions ON regions.name = i.region
       WHERE answer IS NULL AND (seen_at IS NULL OR ${ABANDONED})
         AND (regions.name IS NULL OR regions.name = $1)
         AND (migration_id = ANY ($2) OR asked_at < now() - interval '1 second')
       ORDER BY question = 'names', r.id LIMIT $3 FOR UPDATE OF r SKIP LOCKED
     )) RETURNING id, migration_id AS "migrationId", instance_id AS "instanceId", question`,
    [worker.region, worker.defined, worker.limit],
  );
}

export async function keepRecounts(sql: Sql, ids: string[]): Promise<void> {
  await sql.query('UPDATE recounts SET seen_at = now() WHERE id = ANY ($1)', [ids]);
}

export async function answerRecount(sql: Sql, id: string, answer: Answer): Promise<void> {
  await sql.query('UPDATE recounts SET answer = $2, seen_at = now() WHERE id = $1', [
    id,
    JSON.stringify(answer),
  ]);
  await sql.query(`DELETE FROM recounts WHERE answer IS NOT NULL AND NOT ${STILL_NEWS}`);
}

export async function saveMissing(
  sql: Sql,
  { migrationId, instanceId }: Question,
  missing: MissingCollection[],
): Promise<void> {
  await sql.query(
    `INSERT INTO missing_collections (migration_id, instance_id, missing) VALUES ($1, $2, $3)
     ON CONFLICT (migration_id, instance_id) DO UPDATE SET missing = $3`,
    [migrationId, instanceId, JSON.stringify(missing)],
  );
}

/** By instance. One that has not been looked at is absent. */
export async function readMissing(
  sql: Sql,
  migrationId: string,
): Promise<Map<string, MissingCollection[]>> {
  const found = await rows<{ id: string; missing: MissingCollection[] }>(
    sql,
    'SELECT instance_id AS id, missing FROM missing_collections WHERE migration_id = $1',
    [migrationId],
  );
  return new Map(found.map(({ id, missing }) => [id, missing]));
}

export async function forgetMissing(sql: Sql, migrationId: string): Promise<void> {
  await sql.query('DELETE FROM missing_collections WHERE migration_id = $1', [migrationId]);
}
