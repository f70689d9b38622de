import type { ConsumerStatus, PolicyKey, PolicyVersion } from '../client/policy.js';
import type { Policy } from '../policy/language.js';
import type { Kind } from '../policy/lint.js';
import { lockEvents } from './events.js';
import { readPage, type Page, type PageRequest } from './paging.js';
import { firstRow, isoTime, rows, type Sql } from './postgres.js';
import { Conflict, NotFound } from './refusals.js';

/** OPA takes a new id at each start, so silent consumers must be forgotten. */
const IS_RECENT = `reported_at > now() - interval '1 day'`;
const MOST_CONSUMERS = 1000;

const VERSION_COLUMNS = `version, released_by AS "releasedBy", approved_by AS "approvedBy",
  ${isoTime('published_at')} AS "publishedAt", rollback_to AS "rollbackTo", key_id AS "keyId",
  job_id AS "jobId", changes`;

export interface NewVersion extends Omit<PolicyVersion, 'publishedAt'> {
  name: string;
  policy: Policy;
  bundle: Buffer;
  publicKey: string;
}

/** 0 for a name that has none. */
export async function latestVersion(sql: Sql, name: string): Promise<number> {
  const text = 'SELECT coalesce(max(version), 0) AS version FROM policy_versions WHERE name = $1';
  return (await firstRow<{ version: number }>(sql, text, [name]))!.version;
}

/** An early, friendly answer. The key behind `publishVersion` has the last word. */
export async function requireLatest(sql: Sql, name: string, follows: number): Promise<void> {
  const latest = await latestVersion(sql, name);
  if (latest === follows) return;
  throw new Conflict(
    'policy_outdated',
    `The release follows version ${follows}, but the latest of ${name} is ${latest}. Look at what has changed, and follow that.`,
  );
}

export async function getPolicy(sql: Sql, name: string, version: number): Promise<Policy> {
  const text = 'SELECT policy FROM policy_versions WHERE name = $1 AND version = $2';
  const row = await firstRow<{ policy: Policy }>(sql, text, [name, version]);
  if (!row) throw new NotFound('policy_bundle', name);
  return row.policy;
}

export async function getBundle(sql: Sql, name: string, version: number): Promise<Buffer> {
  const text = 'SELECT bundle FROM policy_versions WHERE name = $1 AND version = $2';
  return (await firstRow<{ bundle: Buffer }>(sql, text, [name, version]))!.bundle;
}

/** What those of the ids that the bundle has ever had were. */
export async function kindsOf(sql: Sql, name: string, ids: string[]): Promise<Map<string, Kind>> {
  const text = 'SELECT id, kind FROM policy_ids WHERE name = $1 AND id = ANY ($2)';
  const found = await rows<{ id: string; kind: Kind }>(sql, text, [name, ids]);
  return new Map(found.map(({ id, kind }) => [id, kind]));
}

/** Call it in a transaction. It refuses if another release has taken the version. */
export async function publishVersion(sql: Sql, published: NewVersion): Promise<void> {
  const { name, version, jobId, policy, bundle, keyId, publicKey, changes } = published;
  const { rowCount } = await sql.query(
    `INSERT INTO policy_versions (name, version, job_id, policy, bundle, key_id, public_key, changes,
       rollback_to, released_by, approved_by)
     VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11) ON CONFLICT (name, version) DO NOTHING`,
    [
      ...[name, version, jobId, JSON.stringify(policy), bundle, keyId, publicKey],
      ...[JSON.stringify(changes), published.rollbackTo, published.releasedBy],
      published.approvedBy,
    ],
  );
  if (rowCount === 0) return requireLatest(sql, name, version - 1);
  const ids = [
    ...Object.keys(policy.permissions).map((id) => ({ id, kind: 'permission' })),
    ...Object.entries(policy.roles).map(([id, { system }]) => ({ id, kind: 'role', system })),
  ];
  await sql.query(
    `INSERT INTO policy_ids (name, id, kind, system_since)
     SELECT $1, id, kind, CASE WHEN system THEN $2::integer END
     FROM json_to_recordset($3) AS given (id text, kind text, system boolean)
     ON CONFLICT (name, id) DO UPDATE SET system_since = excluded.system_since
     WHERE policy_ids.system_since IS NULL AND excluded.system_since IS NOT NULL`,
    [name, version, JSON.stringify(ids)],
  );
}

/** The roles that are system roles for the first time in this version. */
export async function newSystemRoles(sql: Sql, name: string, version: number): Promise<string[]> {
  const text = 'SELECT id FROM policy_ids WHERE name = $1 AND system_since = $2 ORDER BY id';
  return (await rows<{ id: string }>(sql, text, [name, version])).map(({ id }) => id);
}

/** Like `appendEvent`, for each tenant that has not been deleted. */
export async function appendEventToTenants(sql: Sql, type: string, data: object): Promise<void> {
  await lockEvents(sql);
  await sql.query(
    `INSERT INTO events (type, subject, data)
     SELECT $1, id, ($2::jsonb || jsonb_build_object(
       'tenantId', id, 'tenantCode', code, 'instanceId', instance_id))::json
     FROM tenants WHERE status <> 'archived' ORDER BY position`,
    [type, JSON.stringify(data)],
  );
}

export function listBundleNames(sql: Sql, page: PageRequest): Promise<Page<{ name: string }>> {
  return readPage(sql, { columns: 'name', table: 'policy_versions', where: 'version = 1' }, page);
}

export function listVersions(
  sql: Sql,
  name: string,
  page: PageRequest,
): Promise<Page<PolicyVersion>> {
  const listing = { columns: VERSION_COLUMNS, table: 'policy_versions', where: 'name = $1' };
  return readPage(sql, { ...listing, values: [name] }, page);
}

/** The keys that have signed the bundles which consumers get now. */
export function keysInUse(sql: Sql): Promise<PolicyKey[]> {
  return rows(
    sql,
    `SELECT key_id AS "keyId", public_key AS "publicKey"
     FROM (SELECT DISTINCT ON (name) key_id, public_key, position FROM policy_versions
           ORDER BY name, version DESC) AS latest
     GROUP BY key_id, public_key ORDER BY max(position) DESC`,
  );
}

/** A report on a bundle that is not ours is dropped. */
export async function saveConsumerStatus(
  sql: Sql,
  name: string,
  { caller, id, agent, version, problem }: Omit<ConsumerStatus, 'reportedAt'>,
): Promise<void> {
  const { rows: saved } = await sql.query<{ isNew: boolean }>(
    `INSERT INTO policy_consumers (name, caller, id, agent, version, problem)
     SELECT name, $2, $3, $4, $5, $6 FROM policy_versions WHERE name = $1 AND version = 1
     ON CONFLICT (name, caller, id)
     DO UPDATE SET agent = $4, version = $5, problem = $6, reported_at = now()
     RETURNING xmax = 0 AS "isNew"`,
    [name, caller, id, agent, version, problem],
  );
  if (!saved[0]?.isNew) return;
  await sql.query(`DELETE FROM policy_consumers WHERE name = $1 AND NOT ${IS_RECENT}`, [name]);
}

/** Those that are furthest behind come first. */
export function listConsumers(sql: Sql, name: string): Promise<ConsumerStatus[]> {
  return rows(
    sql,
    `SELECT id, caller, agent, version, problem, ${isoTime('reported_at')} AS "reportedAt"
     FROM policy_consumers WHERE name = $1 AND ${IS_RECENT}
     ORDER BY version NULLS FIRST, caller, id LIMIT ${MOST_CONSUMERS}`,
    [name],
  );
}
