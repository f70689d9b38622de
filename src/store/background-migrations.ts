import type { Change, MigrationDescription, Pace } from '../client/evolution.js';
import type { Instance } from '../client/registry.js';
import { readPage, type Page, type PageRequest } from './paging.js';
import { isoTime, prepared, type Sql } from './postgres.js';

export interface ChangeRecord extends Pick<
  Change,
  'rolledOutAt' | 'confirmation' | 'rehearsal' | 'error'
> {
  phase: 'started' | 'contracting' | 'contracted';
  /** What the operator asked for. The definition's own window still counts if it is longer. */
  compatibilityDays: number;
  /** Instance ids. */
  expanded: string[];
  /** Null until expand has ended. A change that 0.1.1 started has none. */
  expandedAt?: string | null;
  /** By task queue. The common one is ''. `found` is null if the definition cannot compare. */
  comparisons?: Record<string, { request: string | null; found: Change['differences'] }>;
  /** Whose request for contract said that the new shape is right wherever the two differ. */
  differencesAcceptedBy?: string | null;
  /** Those of them that were empty, and stay so for a replace. Expand runs once they have a tenant. */
  postponed?: string[];
  /** Set while a request for contract waits for its count. */
  countRequest: string | null;
  /** The last count. `remaining` is null if it failed. */
  count: { remaining: number | null; at: string } | null;
}

export interface Steering {
  applyReverse: boolean;
  pauseReason: string | null;
  pace: Partial<Pace>;
}

export interface MigrationRecord extends Steering {
  definition: MigrationDescription;
  slowdown: { level: number; reason: string } | null;
  runner: string | null;
  attendedAt: string;
  /** By task queue. The common one is ''. While it rests, this is when the rest ends. */
  attendedOn: Record<string, string>;
  /** Null for a background migration, and for a change that has not been started. */
  change: ChangeRecord | null;
  /** Every instance that is not retired or removed, with its region's task queue if that has one. */
  instances: (Pick<Instance, 'id' | 'name' | 'appVersion' | 'serviceNames'> & {
    queue: string | null;
    hasTenants: boolean;
  })[];
}

const COLUMNS = `definition, apply_reverse AS "applyReverse", pause_reason AS "pauseReason", pace,
  slowdown, runner, ${isoTime('attended_at')} AS "attendedAt", attended_on AS "attendedOn",
  (SELECT state FROM changes WHERE changes.id = background_migrations.id) AS change,
  (SELECT coalesce(json_agg(json_build_object(
     'id', id, 'name', instances.name, 'appVersion', app_version, 'serviceNames', service_names,
     'queue', task_queue,
     'hasTenants', EXISTS (SELECT FROM tenants WHERE instance_id = instances.id AND status = 'active')
   ) ORDER BY instances.position), '[]')
   FROM instances LEFT JOIN regions ON regions.name = region
   WHERE replaced_by IS NULL AND removed_at IS NULL) AS instances`;

export async function saveDefinition(sql: Sql, definition: MigrationDescription): Promise<void> {
  await sql.query(
    `INSERT INTO background_migrations (id, definition) VALUES ($1, $2)
     ON CONFLICT (id) DO UPDATE SET definition = $2`,
    [definition.id, JSON.stringify(definition)],
  );
}

export async function hasMigrations(sql: Sql): Promise<boolean> {
  return (await sql.query('SELECT FROM background_migrations LIMIT 1')).rowCount === 1;
}

export function findMigration(sql: Sql, id: string): Promise<MigrationRecord | undefined> {
  return prepared(
    sql,
    'find_migration',
    `SELECT ${COLUMNS} FROM background_migrations WHERE id = $1`,
    [id],
  );
}

/** The lock covers the change's row too. The read comes after it, so as to see that row afresh. */
export async function lockMigration(sql: Sql, id: string): Promise<MigrationRecord | undefined> {
  await sql.query('SELECT FROM background_migrations WHERE id = $1 FOR NO KEY UPDATE', [id]);
  return findMigration(sql, id);
}

export function listMigrations(
  sql: Sql,
  page: PageRequest = {},
  kind?: MigrationDescription['kind'],
): Promise<Page<MigrationRecord>> {
  const where = `$1::text IS NULL OR definition->>'kind' = $1`;
  return readPage(
    sql,
    { columns: COLUMNS, table: 'background_migrations', where, values: [kind] },
    page,
  );
}

/** Call it under `lockMigration`. */
export async function saveSteering(sql: Sql, record: MigrationRecord): Promise<void> {
  const { definition, applyReverse, pauseReason, pace, change } = record;
  await sql.query(
    'UPDATE background_migrations SET apply_reverse = $2, pause_reason = $3, pace = $4, attended_at = now() WHERE id = $1',
    [definition.id, applyReverse, pauseReason, JSON.stringify(pace)],
  );
  if (!change) return;
  await sql.query(
    'INSERT INTO changes (id, state) VALUES ($1, $2) ON CONFLICT (id) DO UPDATE SET state = $2',
    [definition.id, JSON.stringify(change)],
  );
}

/** From now on, an earlier attempt can save nothing. */
export async function claimMigration(sql: Sql, id: string, runner: string): Promise<void> {
  await sql.query('UPDATE background_migrations SET runner = $2 WHERE id = $1', [id, runner]);
}

export async function noteQueues(sql: Sql, id: string, queues: (string | null)[]): Promise<void> {
  await sql.query(
    `UPDATE background_migrations SET attended_at = now(), attended_on = (
       SELECT coalesce(jsonb_object_agg(queue, least((attended_on ->> queue)::timestamptz, now())), '{}')
       FROM unnest($2::text[]) queue
     ) WHERE id = $1`,
    [id, queues.map((queue) => queue ?? '')],
  );
}

export async function noteAttendance(
  sql: Sql,
  id: string,
  {
    runner,
    queue,
    slowdown,
    restMs,
  }: Pick<MigrationRecord, 'runner' | 'slowdown'> & { queue: string | null; restMs: number },
): Promise<void> {
  await sql.query(
    `UPDATE background_migrations SET slowdown = $3, attended_at = now(),
       attended_on = attended_on || jsonb_build_object($4::text, now() + $5 * interval '1 ms')
     WHERE id = $1 AND runner = $2`,
    [id, runner, slowdown && JSON.stringify(slowdown), queue ?? '', restMs],
  );
}

export async function pauseMigration(sql: Sql, id: string, reason: string): Promise<void> {
  await sql.query(
    'UPDATE background_migrations SET pause_reason = coalesce(pause_reason, $2) WHERE id = $1',
    [id, reason],
  );
}

export async function forgetMigration(sql: Sql, id: string): Promise<void> {
  await sql.query('DELETE FROM background_migrations WHERE id = $1', [id]);
}
