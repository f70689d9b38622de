import { fileURLToPath } from 'node:url';
import { PG_MIGRATE_LOCK_ID, runner } from 'node-pg-migrate';
import pg from 'pg';
import { addressProblem, isPooled } from '../drivers/postgres.js';
import { messageOf, Refusal, Unavailable } from '../runtime/errors.js';

export type Pool = pg.Pool;
/** The pool, or one connection inside a transaction. */
export type Sql = Pick<pg.PoolClient, 'query'>;

const MIGRATIONS = fileURLToPath(new URL('../../migrations', import.meta.url));
const UNIQUE_VIOLATION = '23505';
// A process that freezes inside a transaction must not keep a job's row locked. Nothing is set for
// a session, since a pooler may hand that to another client.
const BEGIN = `BEGIN; SET LOCAL idle_in_transaction_session_timeout = '15s'`;
const ignore = (): void => {};

/** The pools, and their connections, that keep their sessions and so their prepared statements. */
const direct = new WeakSet<Sql>();

/** Connects, and brings the schema up to date. Processes that start together take turns. */
export async function openPostgres(databaseUrl: string): Promise<Pool> {
  const pool = new pg.Pool({
    connectionString: databaseUrl,
    application_name: 'tenantflow',
    connectionTimeoutMillis: 10_000,
    keepAlive: true,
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
  let client: pg.PoolClient | undefined;
  try {
    client = await pool.connect();
    if (!(await isPooled(client))) direct.add(pool);
    // The runner's own lock would belong to the session. This one ends with the runner's commit.
    await client.query(`${BEGIN}; SELECT pg_advisory_xact_lock(${PG_MIGRATE_LOCK_ID})`);
    const applied = await runner({
      dbClient: client,
      dir: MIGRATIONS,
      direction: 'up',
      migrationsTable: 'schema_migrations',
      noLock: true,
      singleTransaction: true,
      // During an upgrade, an older process may start after a newer one has added migrations.
      checkOrder: false,
      log: ignore,
    });
    if (applied.length === 0) await client.query('COMMIT');
  } catch (error) {
    refuseAddress(error);
    if (client) throw error;
    const reason = messageOf(error) || (error as NodeJS.ErrnoException).code;
    throw new Unavailable('postgres_unreachable', `Cannot connect to DATABASE_URL: ${reason}`);
  } finally {
    client?.release();
  }
}

/** Throws if the error is one that a change to DATABASE_URL would cure. */
export function refuseAddress(error: unknown): void {
  const problem = addressProblem(error);
  if (problem)
    throw new Refusal(
      'postgres_unreachable',
      `Cannot use the Postgres at DATABASE_URL. ${problem}`,
    );
}

export async function inTransaction<Result>(
  pool: Pool,
  work: (sql: Sql) => Promise<Result>,
): Promise<Result> {
  const client = await pool.connect();
  if (direct.has(pool)) direct.add(client);
  let broken = false;
  try {
    await client.query(BEGIN);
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
  const query = { name: direct.has(sql) ? name : undefined, text, values };
  return (await sql.query(query)).rows[0] as Row | undefined;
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
