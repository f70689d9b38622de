import { fileURLToPath } from 'node:url';
import { runner } from 'node-pg-migrate';
import pg from 'pg';
import { messageOf, Unavailable } from '../errors.js';

export type Pool = pg.Pool;
/** The pool, or one connection inside a transaction. */
export type Sql = Pick<pg.PoolClient, 'query'>;

const MIGRATIONS = fileURLToPath(new URL('../../migrations', import.meta.url));
const UNIQUE_VIOLATION = '23505';
const ignore = (): void => {};

/** Connects, and brings the schema up to date. Processes that start together take turns. */
export async function openPostgres(databaseUrl: string): Promise<Pool> {
  const pool = new pg.Pool({
    connectionString: databaseUrl,
    application_name: 'tenantflow',
    connectionTimeoutMillis: 10_000,
    keepAlive: true,
    // A process that freezes inside a transaction must not keep a job's row locked.
    idle_in_transaction_session_timeout: 15_000,
  });
  // A broken connection fails its next query, which is where the error belongs.
  pool.on('error', ignore).on('connect', (client) => client.on('error', ignore));
  try {
    await migrate(pool);
    return pool;
  } catch (error) {
    await pool.end();
    throw error;
  }
}

async function migrate(pool: Pool): Promise<void> {
  const client = await pool.connect().catch((error: NodeJS.ErrnoException) => {
    const reason = messageOf(error) || error.code;
    throw new Unavailable('postgres_unreachable', `Cannot connect to DATABASE_URL: ${reason}`);
  });
  try {
    await runner({
      dbClient: client,
      dir: MIGRATIONS,
      direction: 'up',
      migrationsTable: 'schema_migrations',
      advisoryLockMode: 'wait',
      singleTransaction: true,
      // During an upgrade, an older process may start after a newer one has added migrations.
      checkOrder: false,
      log: ignore,
    });
  } finally {
    client.release();
  }
}

export async function inTransaction<Result>(
  pool: Pool,
  work: (sql: Sql) => Promise<Result>,
): Promise<Result> {
  const client = await pool.connect();
  let broken = false;
  try {
    await client.query('BEGIN');
    const result = await work(client);
    await client.query('COMMIT');
    return result;
  } catch (error) {
    await client.query('ROLLBACK').catch(() => (broken = true));
    throw error;
  } finally {
    client.release(broken);
  }
}

export async function rows<Row>(sql: Sql, text: string, values: unknown[] = []): Promise<Row[]> {
  return (await sql.query(text, values)).rows as Row[];
}

export async function firstRow<Row>(
  sql: Sql,
  text: string,
  values: unknown[] = [],
): Promise<Row | undefined> {
  return (await rows<Row>(sql, text, values))[0];
}

/** For a query that runs for every batch, where planning it would cost more than running it. */
export async function prepared<Row>(
  sql: Sql,
  name: string,
  text: string,
  values: unknown[],
): Promise<Row | undefined> {
  return (await sql.query({ name, text, values })).rows[0] as Row | undefined;
}

/** The name of the unique constraint that an error is about, if it is about one. */
export function violatedConstraint(error: unknown): string | undefined {
  const { code, constraint } = error as pg.DatabaseError;
  return code === UNIQUE_VIOLATION ? constraint : undefined;
}

/** An SQL expression that gives a timestamp column as ISO 8601 text. */
export function isoTime(column: string): string {
  return `to_char(${column} AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')`;
}

/** Whether an error says that Postgres is down or restarting, rather than that a query is wrong. */
export function isPostgresAway(error: unknown): boolean {
  const { code = '', message = '' } = Object(error) as { code?: string; message?: string };
  return (
    /^(08|57P|53300|ECONN|EPIPE|ETIMEDOUT|E(HOST|NET)UNREACH)/.test(code) ||
    /^(Connection terminated|Client has encountered a connection|timeout exceeded when trying)/.test(
      message,
    )
  );
}
