// What the catalog says of a service's tables. Names reach SQL only as the server has quoted them.
import pg from 'pg';
import { Failure } from '../../errors.js';
import type { Task } from './kind.js';
import type { PostgresSite } from './postgres-session.js';

export interface Table {
  oid: number;
  sql: string;
  /** The name in the settings, by which the two ends are paired. */
  name: string;
  /** Sorted by name, and without generated columns, which COPY cannot write. */
  columns: { sql: string; type: string }[];
  /** The condition that picks the tenant's rows from the table under this alias. */
  owned(alias: string): string;
}

export interface ForeignKey {
  child: number;
  childSql: string;
  parent: number;
  deferrable: boolean;
  /** Joins the child, as `c`, to the parent, as `p`. */
  join: string;
}

export async function query<Row>(
  client: pg.Client,
  text: string,
  values: unknown[] = [],
): Promise<Row[]> {
  return (await client.query(text, values)).rows as Row[];
}

export async function readTables(
  client: pg.Client,
  { service, tenantCode }: Task,
  { settings, region }: PostgresSite,
): Promise<Table[]> {
  const wanted = settings.tables.map((table) =>
    typeof table === 'string' ? { name: table, tenantColumn: settings.tenantColumn } : table,
  );
  const found = await query<Omit<Table, 'owned'> & { tenantColumn: string | null }>(
    client,
    `SELECT wanted.name, c.oid, c.oid::regclass::text AS sql,
       (SELECT quote_ident(attname) FROM pg_attribute
        WHERE attrelid = c.oid AND attname = wanted.owner AND attnum > 0) AS "tenantColumn",
       (SELECT json_agg(json_build_object('sql', quote_ident(attname),
          'type', format_type(atttypid, atttypmod)) ORDER BY attname) FROM pg_attribute
        WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = '') AS columns
     FROM unnest($1::text[], $2::text[]) WITH ORDINALITY wanted (name, owner, position)
     LEFT JOIN pg_class c ON c.oid = to_regclass(wanted.name) AND c.relkind IN ('r', 'p')
     ORDER BY wanted.position`,
    [wanted.map(({ name }) => name), wanted.map(({ tenantColumn }) => tenantColumn)],
  );
  return found.map(({ tenantColumn, ...table }, at) => {
    const refuse = (problem: string): Failure =>
      new Failure(
        'service_misconfigured',
        `Table ${table.name} of service ${service} in ${region} ${problem}. ` +
          "Correct the instance's services.",
      );
    if (!table.oid) throw refuse('does not exist');
    if (!tenantColumn) throw refuse(`has no column ${wanted[at]?.tenantColumn}`);
    if (found.findIndex(({ oid }) => oid === table.oid) !== at) throw refuse('is listed twice');
    return { ...table, owned: (alias) => ownedBy(`${alias}.${tenantColumn}`, tenantCode) };
  });
}

/** The first test can use an index. The second is exact, whatever the type and the collation. */
function ownedBy(column: string, code: string | null): string {
  if (code === null) return 'true';
  const literal = pg.escapeLiteral(code);
  return `(${column} = ${literal} AND ${column}::text COLLATE "C" = ${literal})`;
}

/** Every key that points at one of the tables, also from tables that are not listed. */
export function readForeignKeys(client: pg.Client, tables: Table[]): Promise<ForeignKey[]> {
  return query(
    client,
    `SELECT conrelid AS child, conrelid::regclass::text AS "childSql", confrelid AS parent,
       condeferrable AS deferrable,
       (SELECT string_agg(format('c.%I = p.%I', c.attname, p.attname), ' AND ')
        FROM unnest(conkey, confkey) AS pair (child, parent)
        JOIN pg_attribute c ON c.attrelid = conrelid AND c.attnum = pair.child
        JOIN pg_attribute p ON p.attrelid = confrelid AND p.attnum = pair.parent) AS "join"
     FROM pg_constraint WHERE contype = 'f' AND conparentid = 0 AND confrelid = ANY ($1)`,
    [tables.map(({ oid }) => oid)],
  );
}

/** Keys that can wait for the commit may form a circle. Others may not. */
export function parentsFirst(tables: Table[], keys: ForeignKey[], { service }: Task): Table[] {
  const ordered: Table[] = [];
  const waiting = new Map(tables.map((table) => [table.oid, table]));
  const firstFreeOf = (among: ForeignKey[]): Table | undefined =>
    [...waiting.values()].find(
      ({ oid }) =>
        !among.some((key) => key.child === oid && key.parent !== oid && waiting.has(key.parent)),
    );
  while (waiting.size > 0) {
    const next = firstFreeOf(keys) ?? firstFreeOf(keys.filter(({ deferrable }) => !deferrable));
    if (!next) {
      const names = [...waiting.values()].map(({ name }) => name).join(', ');
      throw new Failure(
        'service_foreign_key_cycle',
        `In service ${service}, the foreign keys of ${names} form a circle. Make one DEFERRABLE.`,
      );
    }
    ordered.push(next);
    waiting.delete(next.oid);
  }
  return ordered;
}

/** A cascade would take such rows with ours, and a move would leave them behind. */
export async function refuseOutsideReferences(
  client: pg.Client,
  tables: Table[],
  keys: ForeignKey[],
  { service }: Task,
): Promise<void> {
  for (const parent of tables) {
    for (const key of keys.filter((each) => each.parent === parent.oid)) {
      const ours = tables.find(({ oid }) => oid === key.child)?.owned('c') ?? 'false';
      const outside = await query(
        client,
        `SELECT FROM ${key.childSql} c JOIN ${parent.sql} p ON ${key.join}
         WHERE ${parent.owned('p')} AND ${ours} IS NOT TRUE LIMIT 1`,
      );
      if (outside.length === 0) continue;
      throw new Failure(
        'service_rows_referenced',
        `In service ${service}, rows of ${key.childSql} that are not in the move point at ` +
          `rows of ${parent.sql} that are. List that table too, or remove the references.`,
      );
    }
  }
}
