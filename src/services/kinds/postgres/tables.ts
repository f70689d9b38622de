// What the catalog says of a service's tables. Names reach SQL only as the server has quoted them.
import pg from 'pg';
import { Failure } from '../../../runtime/errors.js';
import type { Task } from '../kind.js';
import { query, type PostgresSite } from './session.js';

export interface Column {
  sql: string;
  type: string;
}

export interface Table {
  oid: number;
  sql: string;
  /** For FROM: with its partitions, but without the tables that inherit from it. */
  rows: string;
  /** The name in the settings, by which the two ends are paired. */
  name: string;
  /** Itself and its partitions, at any depth. */
  parts: number[];
  /** The tables that it is a partition of. */
  above: number[];
  /** Sorted by name, and without generated columns, which COPY cannot write. */
  columns: Column[];
  generated: Column[];
  /** The condition that picks the tenant's rows from the table under this alias. */
  owned(alias: string): string;
}

/** A table in one end's transaction. */
export interface OpenTable extends Table {
  client: pg.Client;
}

export type Pair = [from: OpenTable, to: OpenTable];

/** Both ends of a move. The pairs are in an order in which the target takes them. */
export interface Ends {
  pairs: Pair[];
  source: { client: pg.Client; tables: Table[] };
  target: { client: pg.Client; tables: Table[] };
}

interface Found extends Omit<Table, 'owned'> {
  tenantColumn: string | null;
  kind: string;
  hidesRows: boolean;
  foreignPart: string | null;
}

const OTHER_KINDS: Record<string, string> = {
  v: 'a view',
  m: 'a materialized view',
  f: 'a foreign table',
  S: 'a sequence',
};

/** SQL that gives `Table.rows` for the table with this oid. */
export function rowsOf(oid: string): string {
  return `(SELECT CASE relkind WHEN 'r' THEN 'ONLY ' ELSE '' END || own.oid::regclass::text
           FROM pg_class own WHERE own.oid = ${oid})`;
}

export function listedIn({ settings }: PostgresSite): { name: string; tenantColumn: string }[] {
  return settings.tables.map((table) =>
    typeof table === 'string' ? { name: table, tenantColumn: settings.tenantColumn } : table,
  );
}

export async function readTables(
  client: pg.Client,
  { service, tenantCode }: Task,
  location: PostgresSite,
): Promise<Table[]> {
  const wanted = listedIn(location);
  const columnsWhere = (condition: string): string =>
    `(SELECT coalesce(json_agg(json_build_object('sql', quote_ident(attname),
        'type', format_type(atttypid, atttypmod)) ORDER BY attname), '[]') FROM pg_attribute
      WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND ${condition})`;
  const found = await query<Found>(
    client,
    `SELECT wanted.name, c.oid, c.oid::regclass::text AS sql, ${rowsOf('c.oid')} AS rows,
       c.relkind AS kind, row_security_active(c.oid) AS "hidesRows",
       ARRAY(SELECT c.oid UNION SELECT relid::oid FROM pg_partition_tree(c.oid)) AS parts,
       ARRAY(SELECT relid::oid FROM pg_partition_ancestors(c.oid) WHERE relid <> c.oid) AS above,
       (SELECT min(relid::text) FROM pg_partition_tree(c.oid)
        JOIN pg_foreign_table ON ftrelid = relid) AS "foreignPart",
       (SELECT quote_ident(attname) FROM pg_attribute
        WHERE attrelid = c.oid AND attname = wanted.owner AND attnum > 0) AS "tenantColumn",
       ${columnsWhere("attgenerated = ''")} AS columns,
       ${columnsWhere("attgenerated <> ''")} AS generated
     FROM unnest($1::text[], $2::text[]) WITH ORDINALITY wanted (name, owner, position)
     LEFT JOIN pg_class c ON c.oid = to_regclass(wanted.name)
     ORDER BY wanted.position`,
    [wanted.map(({ name }) => name), wanted.map(({ tenantColumn }) => tenantColumn)],
  );
  return found.map(({ tenantColumn, kind, hidesRows, foreignPart, ...table }, at) => {
    const subject = `Table ${table.name} of service ${service} in ${location.region}`;
    const refuse = (problem: string): Failure =>
      new Failure(
        'service_misconfigured',
        `${subject} ${problem}. Correct the instance's services.`,
      );
    if (!table.oid) throw refuse('does not exist');
    if (kind !== 'r' && kind !== 'p') throw refuse(`is ${OTHER_KINDS[kind] ?? 'no table'}`);
    if (foreignPart) throw refuse(`has a partition on another server, ${foreignPart}`);
    if (!tenantColumn) throw refuse(`has no column ${wanted[at]?.tenantColumn}`);
    if (found.findIndex(({ oid }) => oid === table.oid) !== at) throw refuse('is listed twice');
    const whole = found.find(({ oid }) => table.above.includes(oid));
    if (whole) throw refuse(`is a partition of ${whole.name}, which is listed too`);
    if (hidesRows) {
      throw new Failure(
        'service_refused',
        `${subject} has row-level security, which may hide rows. Use a role with BYPASSRLS.`,
      );
    }
    return { ...table, owned: (alias) => ownedBy(`${alias}.${tenantColumn}`, tenantCode) };
  });
}

/** The first test can use an index. The second is exact, whatever the type and the collation. */
export function ownedBy(column: string, code: string | null): string {
  if (code === null) return 'true';
  const literal = pg.escapeLiteral(code);
  return `(${column} = ${literal} AND ${column}::text COLLATE "C" = ${literal})`;
}

/** Whether the two have rows in common. */
export function overlaps(table: Table, oid: number): boolean {
  return table.parts.includes(oid) || table.above.includes(oid);
}

/** The condition that a row of any table, listed or not, is in the move. It is never NULL. */
export function inMove(tables: Table[], oid: number, alias: string): string {
  const ways = tables
    .filter((table) => overlaps(table, oid))
    .map((table) =>
      table.above.includes(oid)
        ? `${alias}.tableoid IN (${table.parts.join()}) AND ${table.owned(alias)}`
        : table.owned(alias),
    );
  return `((${ways.join(' OR ') || 'false'}) IS TRUE)`;
}

export function columnsOf({ columns }: Table): string {
  return columns.map(({ sql }) => sql).join();
}

export async function hasRows(client: pg.Client, table: Table, where = 'true'): Promise<boolean> {
  const text = `SELECT FROM ${table.rows} t WHERE ${table.owned('t')} AND ${where} LIMIT 1`;
  return (await query(client, text)).length > 0;
}
