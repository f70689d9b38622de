// What is the tenant's in a database, and would not arrive with the rows of the listed tables.
import type pg from 'pg';
import type { Warning } from '../../../report.js';
import { Failure } from '../../../runtime/errors.js';
import type { Task, UnlistedTable } from '../kind.js';
import { query, tryQuery, type PostgresSite } from './session.js';
import {
  hasRows,
  inMove,
  listedIn,
  ownedBy,
  rowsOf,
  type OpenTable,
  type Table,
} from './tables.js';
import { readColumnTypes } from './types.js';

/** A child's rows show in its parent, but have columns that only the child shows. */
export async function refuseUnlistedHeirs(
  client: pg.Client,
  tables: Table[],
  { service }: Task,
): Promise<void> {
  const listed = tables.flatMap(({ parts }) => parts);
  for (const table of tables) {
    const heirs = await query<{ oid: number }>(
      client,
      `WITH RECURSIVE heir (oid) AS (
         SELECT $1::oid UNION SELECT inhrelid FROM pg_inherits JOIN heir ON inhparent = oid)
       SELECT oid FROM heir WHERE oid <> ALL ($2)`,
      [table.oid, listed],
    );
    if (heirs.length === 0) continue;
    // Through the parent, which needs no rights on the children.
    const [heir] = await query<{ name: string }>(
      client,
      `SELECT t.tableoid::regclass::text AS name FROM ${table.sql} t
       WHERE t.tableoid = ANY ($1) AND ${table.owned('t')} LIMIT 1`,
      [heirs.map(({ oid }) => oid)],
    );
    if (!heir) continue;
    throw new Failure(
      'service_table_inherited',
      `In service ${service}, ${heir.name} inherits from ${table.name} and holds rows of the ` +
        'tenant. List it too in both instances, so that they move with all their columns.',
    );
  }
}

/** A row holds only the number of a large object. */
export async function refuseLargeObjects(table: OpenTable, { service }: Task): Promise<void> {
  for (const { sql, holdsOid } of await readColumnTypes(table)) {
    if (!holdsOid) continue;
    const namesOne = `EXISTS (SELECT FROM regexp_matches(t.${sql}::text, '[0-9]+', 'g') number
      JOIN pg_largeobject_metadata object ON object.oid =
        CASE WHEN number[1]::numeric < 2 ^ 32 THEN number[1]::oid END)`;
    if (!(await hasRows(table.client, table, namesOne))) continue;
    throw new Failure(
      'service_large_objects',
      `In service ${service}, column ${sql} of ${table.name} points at large objects, which are ` +
        'neither copied nor dumped. Keep them as bytea, or leave this table to an external service.',
    );
  }
}

/** Some ORMs keep the number in a column of another type, where we cannot tell it from any other. */
export async function nameLargeObjects(client: pg.Client, { service }: Task): Promise<Warning[]> {
  if ((await query(client, 'SELECT FROM pg_largeobject_metadata LIMIT 1')).length === 0) return [];
  const message =
    `The database of service ${service} holds large objects, which stay as they are. No oid column ` +
    "of the tenant's rows points at one. Check that no other column does.";
  return [{ code: 'service_large_objects', message }];
}

interface Unlisted {
  oid: number;
  sql: string;
  rows: string;
  isForeign: boolean;
  columns: { sql: string; isText: boolean }[];
}

export async function nameUnlistedTables(
  client: pg.Client,
  tables: Table[],
  task: Task,
  location: PostgresSite,
): Promise<Warning[]> {
  return (await countUnlistedTables(client, tables, task, location)).map(({ table, count }) => {
    const holds =
      count === undefined
        ? 'could not be counted, so it may hold rows'
        : `holds ${count} ${count === 1 ? 'row' : 'rows'}`;
    return {
      code: 'service_table_unlisted',
      message:
        `Table ${table} is not listed in service ${task.service}, and ${holds} that will be neither ` +
        'moved nor purged. List it in both instances if they should be.',
    };
  });
}

/** Tables with a tenant column. For a replacement, which should take everything, all tables. */
export async function countUnlistedTables(
  client: pg.Client,
  tables: Table[],
  { tenantCode }: Task,
  location: PostgresSite,
): Promise<UnlistedTable[]> {
  const owners = [location.settings, ...listedIn(location)].map(({ tenantColumn }) => tenantColumn);
  const unlisted = await query<Unlisted>(
    client,
    `SELECT c.oid, c.oid::regclass::text AS sql, ${rowsOf('c.oid')} AS rows,
       relkind = 'f' AS "isForeign", coalesce(owner.columns, '[]') AS columns
     FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace, LATERAL (
       SELECT json_agg(json_build_object('sql', quote_ident(attname), 'isText', typcategory = 'S'))
       FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
       WHERE attrelid = c.oid AND attname = ANY ($1)) owner (columns)
     WHERE relkind IN ('r', 'p', 'm', 'f') AND NOT relispartition AND c.oid <> ALL ($2)
       AND (relkind <> 'm' OR relispopulated) AND nspname !~ '^(pg_|information_schema$)'
       AND (owner.columns IS NOT NULL OR $3)
     ORDER BY 2`,
    [owners, tables.map(({ oid }) => oid), tenantCode === null],
  );
  const found: UnlistedTable[] = [];
  for (const { oid, sql, rows, isForeign, columns } of unlisted) {
    const ways = columns.map((column) =>
      ownedBy(`t.${column.sql}${column.isText ? '' : '::text'}`, tenantCode),
    );
    const counting = `SELECT count(*) FROM ${rows} t
      WHERE (${ways.join(' OR ') || 'true'}) AND NOT ${inMove(tables, oid, 't')}`;
    const counted = isForeign ? undefined : await tryQuery<{ count: string }>(client, counting);
    const count = Array.isArray(counted) ? Number(counted[0]?.count) : undefined;
    if (count !== 0) found.push({ table: sql, count });
  }
  return found;
}
