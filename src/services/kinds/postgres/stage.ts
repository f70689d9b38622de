/*
 * Loads safety dumps into temporary tables that have today's columns. A restore is then a move from
 * those, with a move's checks and copy. Only the session that made them sees them, and its
 * transaction is rolled back.
 */
import { pipeline } from 'node:stream/promises';
import type pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import type { ServiceDump } from '../../../archive/service-dump.js';
import type { Warning } from '../../../report.js';
import { Failure } from '../../../runtime/errors.js';
import type { RestoreTask } from '../kind.js';
import { explainRefusal } from './refusals.js';
import { query } from './session.js';
import { columnsOf, type Column, type Table } from './tables.js';

/** A table that had rows of the tenant. */
export interface SavedTable {
  name: string;
  entry: string;
  columns: Column[];
}

export interface Manifest {
  tables: SavedTable[];
  checksum: string;
}

const PART = 'pg_temp.tenantflow_part';

/** Gives a stand-in for each table. Of a row that several dumps hold, the latest counts. */
export async function stage(
  client: pg.Client,
  tables: Table[],
  dumps: ServiceDump[],
  task: RestoreTask,
): Promise<{ staged: Table[]; warnings: Warning[] }> {
  const warnings = dumps.flatMap((dump) => compareColumns(dump, tables, task));
  const staged: Table[] = [];
  for (const [at, table] of tables.entries()) {
    const sql = `pg_temp.tenantflow_saved_${at}`;
    const oid = await createLike(client, sql, table);
    const parts = dumps.toReversed().flatMap((dump) => {
      const saved = tablesIn(dump).find(({ name }) => name === table.name);
      return saved ? [{ dump, saved }] : [];
    });
    const [latest, ...earlier] = parts;
    if (latest) await load(client, sql, table, latest, task);
    for (const part of earlier) {
      await createLike(client, PART, table);
      await load(client, PART, table, part, task);
      const key = await keyOf(client, table);
      await client.query(
        `INSERT INTO ${sql} (${columnsOf(table)}) SELECT ${columnsOf(table)} FROM ${PART} older
         WHERE NOT EXISTS (SELECT FROM ${sql} newer WHERE ${key('newer')} = ${key('older')});
         DROP TABLE ${PART}`,
      );
    }
    if (latest) await client.query(`ANALYZE ${sql}`);
    await requireAllOwned(client, sql, table, task);
    staged.push({ ...table, oid, sql, rows: sql, parts: [oid], above: [] });
  }
  return { staged, warnings };
}

function tablesIn({ manifest }: ServiceDump): SavedTable[] {
  return (manifest as Manifest).tables;
}

/** A column that was added since is no difference: it gets its default. */
function compareColumns(dump: ServiceDump, tables: Table[], task: RestoreTask): Warning[] {
  const differences = tablesIn(dump).flatMap(({ name, columns }) => {
    const table = tables.find((each) => each.name === name);
    if (!table) return [`table ${name} is no longer listed`];
    return columns.flatMap(({ sql, type }) => {
      const now = table.columns.find((column) => column.sql === sql)?.type;
      if (now === type) return [];
      return [`column ${sql} of ${name} ${now ? `was ${type} and is ${now}` : 'is gone'}`];
    });
  });
  if (differences.length === 0) return [];
  const code = 'service_schema_mismatch';
  const message = `Service ${task.service} has changed since its safety dump: ${differences.join('; ')}.`;
  if (task.allowSchemaMismatch) return [{ code, message }];
  throw new Failure(
    code,
    `${message} Undo that, or set allowSchemaMismatch to convert the values and leave out what is gone.`,
  );
}

async function createLike(client: pg.Client, sql: string, table: Table): Promise<number> {
  await client.query(
    `CREATE TABLE ${sql} (LIKE ${table.sql} INCLUDING DEFAULTS INCLUDING GENERATED)`,
  );
  const [made] = await query<{ oid: number }>(client, 'SELECT $1::regclass::oid AS oid', [sql]);
  return made!.oid;
}

async function load(
  client: pg.Client,
  into: string,
  table: Table,
  { dump, saved }: { dump: ServiceDump; saved: SavedTable },
  task: RestoreTask,
): Promise<void> {
  // COPY cannot pass over a column, so one that is gone gets a place that nothing reads.
  const places: string[] = [];
  for (const [at, { sql }] of saved.columns.entries()) {
    const isThere = table.columns.some((column) => column.sql === sql);
    const place = isThere ? sql : `tenantflow_gone_${at}`;
    if (!isThere) await client.query(`ALTER TABLE ${into} ADD ${place} text`);
    places.push(place);
  }
  await pipeline(
    dump.read(saved.entry),
    client.query(copyFrom(`COPY ${into} (${places.join()}) FROM STDIN`)),
    { signal: task.signal },
  ).catch(explainRefusal(task, table.name));
}

/** The copy takes only the tenant's rows, and must not pass over any that were saved. */
async function requireAllOwned(
  client: pg.Client,
  sql: string,
  table: Table,
  task: RestoreTask,
): Promise<void> {
  const strays = await query(
    client,
    `SELECT FROM ${sql} t WHERE ${table.owned('t')} IS NOT TRUE LIMIT 1`,
  );
  if (strays.length === 0) return;
  throw new Failure(
    'service_schema_mismatch',
    `In service ${task.service}, the saved rows of ${table.name} are not the tenant's by today's ` +
      'tenant column. Give the table the one that it had at the delete.',
  );
}

/** What makes two rows the same one: their primary key, or else all that they hold. */
async function keyOf(client: pg.Client, table: Table): Promise<(alias: string) => string> {
  const primary = await query<{ sql: string }>(
    client,
    `SELECT quote_ident(attname) AS sql FROM pg_index
     JOIN pg_attribute ON attrelid = indrelid AND attnum = ANY (indkey[0:indnkeyatts - 1])
     WHERE indrelid = $1 AND indisprimary`,
    [table.oid],
  );
  const columns = primary.length > 0 ? primary : table.columns;
  return (alias) => `ROW(${columns.map(({ sql }) => `${alias}.${sql}`).join()})::text`;
}
