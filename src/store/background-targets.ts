// A target is a tenant, or a whole instance. Targets come from the registry each time they are
// read, so new, moved and archived tenants need no bookkeeping. Only their state is stored.
import type { RecordCounts } from '../client/evolution.js';
import { firstRow, prepared, rows, type Sql } from './postgres.js';

export type Goal = 'up' | 'down' | 'contract';

export interface TargetSet {
  migrationId: string;
  instanceIds: string[];
  byTenant: boolean;
}

/** Times are in milliseconds since 1970. */
export interface TargetState {
  progress: number | null;
  /** The counts behind `progress`. A worker of an older release leaves them as they were. */
  census?: RecordCounts | null;
  countedAt: number | null;
  countMs: number;
  /** Whether a batch may have made new-shaped data since the last count. */
  uncounted: boolean;
  /** Since when it has been at its goal. */
  doneAt: number | null;
  /** The best progress since it last left its goal, and the passes that have not bettered it. */
  best: number | null;
  idlePasses: number;
  /** The counts within a pass that have not bettered it, for a pass that never ends. */
  idleCounts?: number;
  /** A last count has found nothing in the old shape, and contract has begun here. */
  isCleared?: boolean;
  batches: number;
  error: {
    message: string;
    stack: string | null;
    at: string;
    count: number;
    resolved: boolean;
  } | null;
}

export interface Target {
  instanceId: string;
  tenantId: string | null;
  tenantCode: string | null;
  /** The tenant's place in the registry, or else the instance's. */
  position: number;
  /** Why it must be left alone for now. */
  deferral: 'frozen' | 'held' | null;
  /** These are null until it is first visited. */
  goal: Goal | null;
  state: TargetState | null;
  dueAt: Date | null;
  reached: boolean;
  /** In a row. */
  failures: number;
}

export type TargetWithCheckpoint = Target & { checkpoint: Buffer | null };

const COLUMNS = `i.id AS "instanceId", t.id AS "tenantId", t.code AS "tenantCode",
  coalesce(t.position, i.position)::float8 AS position,
  CASE
    WHEN t.write_frozen OR t.id IS NULL AND EXISTS (
      SELECT FROM tenants WHERE instance_id = i.id AND write_frozen AND status = 'active'
    ) THEN 'frozen'
    WHEN EXISTS (SELECT FROM holds WHERE resource = 'tenant/' || i.id || '/' || t.code)
      OR EXISTS (SELECT FROM holds WHERE resource = 'instance/' || i.id AND upper_inf(seats))
      OR t.id IS NULL AND EXISTS (SELECT FROM holds WHERE starts_with(resource, 'tenant/' || i.id || '/'))
    THEN 'held'
  END AS deferral,
  s.goal, s.state, s.due_at AS "dueAt", coalesce(s.reached, false) AS reached,
  coalesce(s.failures, 0) AS failures`;

// `OFFSET 0` keeps it a look-up by key. The statistics know nothing of a new migration's rows, and
// with a plain join Postgres then compares each of them with every tenant.
const TARGETS = `instances i
  LEFT JOIN tenants t ON $3 AND t.instance_id = i.id AND t.status = 'active'
  LEFT JOIN LATERAL (
    SELECT * FROM background_targets
    WHERE migration_id = $1 AND instance_id = i.id AND tenant_id = coalesce(t.id, '') OFFSET 0
  ) s ON true
  WHERE i.id = ANY ($2) AND (t.id IS NOT NULL OR NOT $3)`;

function valuesOf({ migrationId, instanceIds, byTenant }: TargetSet): unknown[] {
  return [migrationId, instanceIds, byTenant];
}

export function listTargets(sql: Sql, set: TargetSet): Promise<Target[]> {
  return rows(
    sql,
    `SELECT ${COLUMNS} FROM ${TARGETS} ORDER BY i.position, t.position`,
    valuesOf(set),
  );
}

export function findTarget(
  sql: Sql,
  set: TargetSet,
  { instanceId, tenantId }: Target,
): Promise<TargetWithCheckpoint | undefined> {
  return prepared(
    sql,
    'find_target',
    `SELECT ${COLUMNS}, s.checkpoint FROM ${TARGETS} AND i.id = $4 AND ($5::text IS NULL OR t.id = $5)`,
    [...valuesOf(set), instanceId, tenantId],
  );
}

/** The targets that are free, soonest first. While a canary has not finished, only canaries are. */
export function nextTargets(
  sql: Sql,
  set: TargetSet,
  goal: Goal,
  canaries: { codes: string[]; instanceIds: string[] },
  wanted: { instanceIds: string[]; limit: number },
): Promise<Target[]> {
  return rows(
    sql,
    `WITH targets AS (
       SELECT ${COLUMNS},
         t.code = ANY ($5) AND i.id = ANY ($6) AND (s.goal = $4 AND s.reached) IS NOT TRUE AS leads,
         CASE WHEN s.goal = $4 THEN s.due_at ELSE '-infinity' END AS due
       FROM ${TARGETS}
     )
     SELECT * FROM targets
     WHERE "instanceId" = ANY ($8) AND deferral IS NULL AND due IS NOT NULL
       AND (leads OR NOT EXISTS (SELECT FROM targets WHERE leads))
     ORDER BY due, position LIMIT $7`,
    [
      ...valuesOf(set),
      goal,
      canaries.codes,
      canaries.instanceIds,
      wanted.limit,
      wanted.instanceIds,
    ],
  );
}

/** Does nothing if another attempt has claimed the migration. */
export async function saveTarget(
  sql: Sql,
  migrationId: string,
  runner: string,
  target: TargetWithCheckpoint,
): Promise<void> {
  const { instanceId, tenantId, goal, checkpoint, reached, failures, dueAt, state } = target;
  await prepared(
    sql,
    'save_target',
    `INSERT INTO background_targets
       (migration_id, instance_id, tenant_id, goal, checkpoint, reached, failures, due_at, state)
     SELECT id, $3, $4, $5, $6, $7, $8, $9, $10 FROM background_migrations WHERE id = $1 AND runner = $2
     ON CONFLICT (migration_id, instance_id, tenant_id) DO UPDATE
     SET goal = $5, checkpoint = $6, reached = $7, failures = $8, due_at = $9, state = $10`,
    [
      migrationId,
      runner,
      instanceId,
      tenantId ?? '',
      goal,
      checkpoint,
      reached,
      failures,
      dueAt,
      JSON.stringify(state),
    ],
  );
}

/** Gives failed tenants a fresh set of attempts, and has every tenant looked at now. */
export async function makeTargetsDue(sql: Sql, migrationId: string): Promise<void> {
  await sql.query(
    `UPDATE background_targets SET failures = 0, due_at = to_timestamp(0)
     WHERE migration_id = $1 AND due_at IS NOT NULL`,
    [migrationId],
  );
}

/** Has an instance's finished tenants counted again now. */
export async function makeFinishedDue(
  sql: Sql,
  migrationId: string,
  instanceId: string,
): Promise<void> {
  await sql.query(
    `UPDATE background_targets SET due_at = to_timestamp(0)
     WHERE migration_id = $1 AND instance_id = $2 AND due_at IS NOT NULL AND state->>'doneAt' IS NOT NULL`,
    [migrationId, instanceId],
  );
}

/** Also of a tenant that is no longer active. */
export async function storedState(
  sql: Sql,
  migrationId: string,
  { instanceId, tenantId }: { instanceId: string; tenantId: string },
): Promise<TargetState | undefined> {
  const text = `SELECT state FROM background_targets WHERE (migration_id, instance_id, tenant_id) = ($1, $2, $3)`;
  return (await firstRow<{ state: TargetState }>(sql, text, [migrationId, instanceId, tenantId]))
    ?.state;
}

/** A target that has not been counted is at 0. */
export async function meanProgress(sql: Sql, set: TargetSet): Promise<number> {
  const text = `SELECT avg(coalesce((s.state->>'progress')::float8, 0)) AS mean FROM ${TARGETS}`;
  return (await firstRow<{ mean: number | null }>(sql, text, valuesOf(set)))?.mean ?? 0;
}

/** Records what an arriving tenant's data has had, in place of what an earlier stay has left. */
export async function startTargetAt(
  sql: Sql,
  migrationId: string,
  { instanceId, tenantId }: { instanceId: string; tenantId: string },
  state: TargetState,
): Promise<void> {
  await sql.query(
    `INSERT INTO background_targets
       (migration_id, instance_id, tenant_id, goal, reached, failures, due_at, state)
     SELECT id, $2, $3, 'up', $4, 0, to_timestamp(0), $5 FROM background_migrations WHERE id = $1
     ON CONFLICT (migration_id, instance_id, tenant_id) DO UPDATE
     SET goal = 'up', checkpoint = NULL, reached = $4, failures = 0, due_at = to_timestamp(0), state = $5`,
    [migrationId, instanceId, tenantId, state.progress === 1, JSON.stringify(state)],
  );
}

/** Gives a replacement its predecessor's progress and checkpoints, to be looked at now. */
export async function handOverTargets(sql: Sql, from: string, to: string): Promise<void> {
  await sql.query(
    `INSERT INTO background_targets
       (migration_id, instance_id, tenant_id, goal, checkpoint, reached, failures, due_at, state)
     SELECT migration_id, $2, tenant_id, goal, checkpoint, reached, failures,
       CASE WHEN due_at IS NOT NULL THEN to_timestamp(0) END, state
     FROM background_targets WHERE instance_id = $1
     ON CONFLICT (migration_id, instance_id, tenant_id) DO UPDATE
     SET (goal, checkpoint, reached, failures, due_at, state) = (excluded.goal, excluded.checkpoint,
       excluded.reached, excluded.failures, excluded.due_at, excluded.state)`,
    [from, to],
  );
}
