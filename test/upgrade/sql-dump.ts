// A plain-SQL dump of our Postgres, made and loaded without pg_dump.
import { readdir, readFile } from 'node:fs/promises';

const MIGRATIONS = new URL('../../migrations/', import.meta.url);
const MIGRATIONS_TABLE = `CREATE TABLE schema_migrations (
  id serial PRIMARY KEY, name varchar(255) NOT NULL, run_on timestamp NOT NULL
);`;

export async function dumpPostgres(pool): Promise<string> {
  const column = async (text, ...values) =>
    (await pool.query({ text, values, rowMode: 'array' })).rows.flat();
  const parts = ['BEGIN;', MIGRATIONS_TABLE];
  for (const name of (await readdir(MIGRATIONS)).sort()) {
    const text = await readFile(new URL(name, MIGRATIONS), 'utf8');
    parts.push(`-- ${name}\n${text.split(/^-- Down Migration/m)[0]}`);
  }

  parts.push('-- Foreign keys are not checked, so tables can be filled in any order.');
  parts.push('SET LOCAL session_replication_role = replica;');
  const inPublic = "SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1";
  for (const table of await column(inPublic)) {
    const names = await column(
      `SELECT quote_ident(column_name) FROM information_schema.columns
       WHERE table_schema = 'public' AND table_name = $1 AND is_generated = 'NEVER'
       ORDER BY ordinal_position`,
      table,
    );
    const values = names.map((name) => `quote_nullable(${name})`);
    const rows = await column(`SELECT concat_ws(', ', ${values}) FROM ${table}`);
    if (rows.length === 0) throw new Error(`The recording leaves table ${table} empty. Fill it.`);
    const tuples = rows.map((row) => `(${row})`).join(',\n');
    parts.push(
      // A migration may have put a row there.
      `DELETE FROM ${table};`,
      `INSERT INTO ${table} (${names.join(', ')}) OVERRIDING SYSTEM VALUE VALUES\n${tuples};`,
    );
  }
  const positions = await column(
    `SELECT format('SELECT setval(%L, %s);', sequencename, last_value) FROM pg_sequences
     WHERE last_value IS NOT NULL ORDER BY 1`,
  );
  return [...parts, positions.join('\n'), 'COMMIT;\n'].join('\n\n');
}
