import type { Instance, NewInstance } from '../client/registry.js';
import { readPage, type Page, type PageRequest } from './paging.js';
import { firstRow, isoTime, type Sql } from './postgres.js';
import { Conflict, NotFound } from './refusals.js';
import type { SecretBox } from './secrets.js';

export type InstanceSecrets = Pick<NewInstance, 'mongoUri' | 'apiToken' | 'services'>;

/** Stands for the query of an `apiUrl`, which may hold a token. */
export const HIDDEN_QUERY = '?hidden';

const COLUMNS = `id, name, region, database_name AS "databaseName",
  regexp_replace(api_url, '[?#].+', '${HIDDEN_QUERY}') AS "apiUrl",
  app_version AS "appVersion", service_names AS "serviceNames", replaced_by AS "replacedBy", profile,
  masking, coalesce(requires_masking, false) AS "requiresMasking",
  CASE WHEN replaced_by IS NULL THEN 'active' ELSE 'retired' END AS status,
  ${isoTime('closing_at')} AS "closingAt", ${isoTime('created_at')} AS "createdAt"`;
const PRESENT = 'removed_at IS NULL';

/** Adds the instance, or replaces the one with this id. */
export async function saveInstance(
  sql: Sql,
  box: SecretBox,
  instance: NewInstance & { id: string; databaseName: string },
): Promise<Instance> {
  const { id, mongoUri, apiToken, services } = instance;
  await sql.query(
    `INSERT INTO instances (id, name, region, database_name, api_url, app_version, service_names, secrets,
       profile, masking, requires_masking)
     VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)
     ON CONFLICT (id) DO UPDATE SET name = $2, region = $3, database_name = $4, api_url = $5,
       app_version = $6, service_names = $7, secrets = $8, profile = $9, masking = $10,
       requires_masking = $11`,
    [
      id,
      instance.name,
      instance.region,
      instance.databaseName,
      instance.apiUrl,
      instance.appVersion,
      Object.keys(services ?? {}),
      box.seal(JSON.stringify({ mongoUri, apiToken, services }), `instance ${id}`),
      instance.profile && JSON.stringify(instance.profile),
      instance.masking && JSON.stringify(instance.masking),
      instance.requiresMasking,
    ],
  );
  return getInstance(sql, id);
}

export async function getInstance(sql: Sql, id: string): Promise<Instance> {
  const text = `SELECT ${COLUMNS} FROM instances WHERE id = $1 AND ${PRESENT}`;
  const instance = await firstRow<Instance>(sql, text, [id]);
  if (!instance) throw await missing(sql, id);
  return instance;
}

export async function isRemoved(sql: Sql, id: string): Promise<boolean> {
  const text = `SELECT FROM instances WHERE id = $1 AND NOT ${PRESENT}`;
  return (await firstRow(sql, text, [id])) !== undefined;
}

/** Also of an instance that has been removed. */
export async function instanceName(sql: Sql, id: string): Promise<string> {
  const text = 'SELECT name FROM instances WHERE id = $1';
  return (await firstRow<{ name: string }>(sql, text, [id]))?.name ?? id;
}

async function missing(sql: Sql, id: string): Promise<NotFound> {
  const refusal = new NotFound('instance', id);
  if (await isRemoved(sql, id)) refusal.message = `Instance ${id} has been removed.`;
  return refusal;
}

export async function getInstanceWithSecrets(
  sql: Sql,
  box: SecretBox,
  id: string,
  { lock = false } = {},
): Promise<Instance & InstanceSecrets> {
  const row = await firstRow<Instance & { secrets: string; wholeUrl: string | null }>(
    sql,
    `SELECT ${COLUMNS}, secrets, api_url AS "wholeUrl" FROM instances
     WHERE id = $1 AND ${PRESENT} ${lock ? 'FOR UPDATE' : ''}`,
    [id],
  );
  if (!row) throw await missing(sql, id);
  const { secrets, wholeUrl, ...instance } = row;
  const opened = JSON.parse(box.open(secrets, `instance ${id}`)) as InstanceSecrets;
  return { ...instance, ...opened, apiUrl: wholeUrl };
}

export async function firstRegistration(sql: Sql): Promise<string> {
  const text = `SELECT ${isoTime('coalesce(min(created_at), now())')} AS at FROM instances`;
  return ((await firstRow(sql, text)) as { at: string }).at;
}

export function listInstances(sql: Sql, page: PageRequest): Promise<Page<Instance>> {
  return readPage(sql, { columns: COLUMNS, table: 'instances', where: PRESENT }, page);
}

/** Says whether it did. An instance that has a profile keeps it. */
export async function giveProfile(
  sql: Sql,
  id: string,
  profile: Instance['profile'],
): Promise<boolean> {
  const text = 'UPDATE instances SET profile = $2 WHERE id = $1 AND profile IS NULL';
  return (await sql.query(text, [id, JSON.stringify(profile)])).rowCount === 1;
}

export async function retireInstance(sql: Sql, id: string, replacedBy: string): Promise<void> {
  await sql.query('UPDATE instances SET replaced_by = $2 WHERE id = $1', [id, replacedBy]);
}

export async function handOverVersion(sql: Sql, from: string, to: string): Promise<void> {
  await sql.query(
    `UPDATE instances SET app_version = coalesce((SELECT app_version FROM instances WHERE id = $1), app_version)
     WHERE id = $2`,
    [from, to],
  );
}

/** The instance that has this one's data now: itself, or the last of its replacements. */
export async function successorOf(sql: Sql, id: string): Promise<string> {
  // Applications may still ask by the old id when that instance has been removed.
  const text = 'SELECT replaced_by AS next FROM instances WHERE id = $1';
  const { next } = (await firstRow<{ next: string | null }>(sql, text, [id])) ?? {};
  return next ? successorOf(sql, next) : (await getInstance(sql, id)).id;
}

export async function refuseRetired(sql: Sql, id: string): Promise<void> {
  const { name, replacedBy } = await getInstance(sql, id);
  if (!replacedBy) return;
  throw new Conflict(
    'instance_retired',
    `Instance ${name} is retired. Use its replacement, instance ${replacedBy}.`,
  );
}
