import { Failure } from '../../runtime/errors.js';
import type { Batch, BatchResult, Scope } from '../batch.js';
import type { Census } from '../census.js';
import type { Traffic } from '../definition.js';
import { MOST_NAMED } from '../differences.js';
import { postgres, type Postgres } from '../stores/postgres.js';
import { alter, createIndex, quote, quoteTable, setNotNull } from '../stores/postgres-ddl.js';
import { recipe, type Recipe } from './recipe.js';
import { SAMPLE_SIZE, trafficOver } from './traffic.js';

export interface PostgresColumn {
  service: string;
  table: string;
  /** A unique column that is never null. The default is `id`. */
  key?: string;
  /** It holds the tenant's code. Without it, the migration is global. */
  tenantColumn?: string;
  from: string;
  to: string;
  /** SQL: the new column's type. */
  type: string;
  /** SQL: the new value, from the row. The default is the old column. */
  convert?: string;
  /** A value that converts to NULL may be dropped. Otherwise it remains, and holds up contract. */
  mayBecomeNull?: boolean;
  /** SQL: the old value. Needed only to reverse rows whose old column is no longer written. */
  revert?: string;
  /** The columns of an index that expand builds. */
  index?: string[];
  /** Whether contract makes the new column NOT NULL. */
  notNull?: boolean;
}

/** A new column, filled from an old one. */
export function postgresColumn(column: PostgresColumn): Recipe<Postgres> {
  const { key: keyName = 'id', tenantColumn, type, convert, revert, index } = column;
  const [table, key] = [quoteTable(column.table), quote(keyName)];
  const [from, to] = [quote(column.from), quote(column.to)];
  // A cast to varchar(n) cuts a longer value silently, where an assignment refuses it.
  const cast = type.replace(
    /^\s*(varchar|character varying|character|bpchar|char)\s*\(\s*\d+\s*\)/i,
    'text',
  );
  const converted = `(${convert ?? from})::${cast}`;
  const oldOnly = `${to} IS NULL AND ${from} IS NOT NULL`;
  const convertible = `${oldOnly} AND ${converted} IS NOT NULL`;
  const remaining = column.mayBecomeNull ? convertible : oldOnly;
  // Not every type has "=". Text tells 1.0 from 1.00, and JSON sees the padding of a char(n).
  const differs = `${from} IS NOT NULL AND ${to} IS NOT NULL
    AND (${converted})::text COLLATE "C" IS DISTINCT FROM ${to}::text
    AND to_jsonb(${converted}) IS DISTINCT FROM to_jsonb(${to})`;

  /** The tenant's rows, by $1 and $2. The first test uses an index, and the second is exact. */
  const ownedBy = ({ tenant }: Scope): { owned: string; values: string[] } => {
    if (!tenant || !tenantColumn) return { owned: 'true', values: [] };
    const owner = quote(tenantColumn);
    const owned = `${owner} = $1 AND ${owner}::text COLLATE "C" = $2`;
    return { owned, values: [tenant.code, tenant.code] };
  };

  /** Rows that a policy hides would count as done, and contract would drop their only copy. */
  async function requireAllRows({ sql }: Postgres): Promise<void> {
    const hidden = await sql.query('SELECT WHERE row_security_active($1::regclass)', [table]);
    if (hidden.rows.length === 0) return;
    throw new Failure(
      'row_level_security',
      `Table ${column.table} has row-level security, which may hide rows from the migration. ` +
        `Give service ${column.service} a role with BYPASSRLS.`,
    );
  }

  // The rows are locked as they are read, so the value is computed from what is there now. Those
  // that the application has locked are left for the next pass, so that nobody waits for anybody.
  async function updateNext(
    batch: Postgres & Batch,
    where: string,
    set: string,
  ): Promise<BatchResult> {
    if (batch.checkpoint === undefined) await requireAllRows(batch);
    const { owned, values } = ownedBy(batch);
    const after =
      typeof batch.checkpoint === 'string' && `${key} > $${values.push(batch.checkpoint)}`;
    const { rows } = await batch.sql.query<{ last: string }>(
      `WITH tenantflow_page AS MATERIALIZED (
         SELECT ${key} FROM ${table} WHERE ${owned} AND ${where} AND ${after || 'true'}
         ORDER BY ${key} LIMIT ${batch.size} FOR NO KEY UPDATE SKIP LOCKED
       ), changed AS (
         UPDATE ${table} SET ${set}
         WHERE ${key} = ANY (ARRAY(TABLE tenantflow_page)) AND ${owned} AND ${where}
       )
       SELECT ${key}::text AS last FROM tenantflow_page
       ORDER BY tenantflow_page.${key} OFFSET ${batch.size - 1}`,
      values,
    );
    return { checkpoint: rows[0]?.last };
  }

  /** Instances may share the database, and then one's contract is every one's. */
  async function isContracted({ sql }: Postgres): Promise<boolean> {
    const { rows } = await sql.query<{ name: string }>(
      'SELECT attname AS name FROM pg_attribute WHERE attrelid = $1::regclass AND attname = ANY ($2) AND NOT attisdropped',
      [table, [column.from, column.to]],
    );
    return rows.length === 1 && rows[0]?.name === column.to;
  }

  const steps = recipe<Postgres>({
    store: postgres(column.service),
    global: !tenantColumn,

    async expand(scope) {
      await requireAllRows(scope);
      await alter(scope, `ALTER TABLE ${table} ADD COLUMN IF NOT EXISTS ${to} ${type}`);
      if (!index) return;
      const name = `${column.to}_${column.table.split('.').at(-1)}_idx`;
      await createIndex(scope, { name, table: column.table, columns: index });
    },

    up: (batch) => updateNext(batch, convertible, `${to} = ${converted}`),

    down(batch) {
      const reverted = revert ?? (convert ? undefined : to);
      if (!reverted) {
        return updateNext(batch, `${to} IS NOT NULL AND ${from} IS NOT NULL`, `${to} = NULL`);
      }
      const old = `CASE WHEN (${converted})::text = ${to}::text THEN ${from} ELSE (${reverted}) END`;
      return updateNext(batch, `${to} IS NOT NULL`, `${from} = ${old}, ${to} = NULL`);
    },

    async census(scope) {
      await requireAllRows(scope);
      const { owned, values } = ownedBy(scope);
      const { rows } = await scope.sql.query<Census>(
        `SELECT count(${to})::float8 AS migrated, (count(*) FILTER (WHERE ${remaining}))::float8 AS remaining
         FROM ${table} WHERE ${owned}`,
        values,
      );
      return rows[0] as Census;
    },

    async differing(scope) {
      if (await isContracted(scope)) return { count: 0, names: [] };
      await requireAllRows(scope);
      const { owned, values } = ownedBy(scope);
      const { rows } = await scope.sql.query<{ name: string; total: number }>(
        `SELECT ${key}::text AS name, (count(*) OVER ())::float8 AS total FROM ${table}
         WHERE ${owned} AND ${differs} ORDER BY ${table}.${key} LIMIT ${MOST_NAMED}`,
        values,
      );
      return { count: rows[0]?.total ?? 0, names: rows.map(({ name }) => name) };
    },

    async contract(batch) {
      await requireAllRows(batch);
      if (column.notNull) await setNotNull(batch, column.table, column.to);
      await alter(batch, `ALTER TABLE ${table} DROP COLUMN IF EXISTS ${from}`);
    },

    traffic: (scope) => tableTraffic(scope, column.table, keyName),
  });
  return {
    ...steps,
    remaining: async (scope) => ((await isContracted(scope)) ? 0 : steps.remaining(scope)),
  };
}

export async function tableTraffic(
  { sql }: Postgres,
  name: string,
  keyName: string,
): Promise<Traffic> {
  const [table, key] = [quoteTable(name), quote(keyName)];
  const { rows } = await sql.query<{ key: string }>(
    `SELECT ${key}::text AS key FROM ${table} ORDER BY random() LIMIT ${SAMPLE_SIZE}`,
  );
  // An identity column cannot be set, even to its own value, but its row can be locked as a write does.
  const write = await sql
    .query(`UPDATE ${table} SET ${key} = ${key} WHERE false`)
    .then(() => `UPDATE ${table} SET ${key} = ${key} WHERE ${key} = $1`)
    .catch(
      () => `WITH locked AS (SELECT FROM ${table} WHERE ${key} = $1 FOR NO KEY UPDATE),
               none AS (DELETE FROM ${table} WHERE false) TABLE locked`,
    );
  return trafficOver(
    rows,
    (row) => sql.query(`SELECT * FROM ${table} WHERE ${key} = $1`, [row.key]),
    (row) => sql.query(write, [row.key]),
  );
}
