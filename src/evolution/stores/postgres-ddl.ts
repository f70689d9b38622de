import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Pool, PoolClient } from 'pg';
import { isPooled } from '../../drivers/postgres.js';
import { Failure, Unavailable } from '../../runtime/errors.js';

/** Queries queue behind a statement that waits for a lock, so this is the most that they lose. */
const LOCK_TIMEOUT_MS = 40;
/** A concurrent build waits for old transactions, but nothing waits behind it. */
const CONCURRENT_LOCK_TIMEOUT_MS = 60_000;
const RETRY_FOR_MS = 120_000;
const LOCK_NOT_AVAILABLE = '55P03';
const DEADLOCK = '40P01';
const NOT_IN_TRANSACTION = '25001';

interface Session {
  sql: Pool;
  signal: AbortSignal;
}

interface Index {
  name: string;
  table: string;
  columns: string[];
  unique?: boolean;
}

/** Runs DDL under a short lock time-out, and tries again. Several statements are one transaction. */
export async function alter(session: Session, statements: string): Promise<void> {
  try {
    await untilLocked(session, async (client) => {
      await client.query(`BEGIN; SET LOCAL lock_timeout = ${LOCK_TIMEOUT_MS}`);
      try {
        await client.query(statements);
        await client.query('COMMIT');
      } catch (error) {
        await client.query('ROLLBACK').catch(() => undefined);
        throw error;
      }
    });
  } catch (error) {
    if ((error as { code?: string }).code !== NOT_IN_TRANSACTION) throw error;
    await outsideTransaction(session, LOCK_TIMEOUT_MS, (client) => client.query(statements));
  }
}

/** Builds concurrently. On a partitioned table it builds one for each partition, and attaches it. */
export async function createIndex(session: Session, index: Index): Promise<void> {
  await buildIndex(session, index, quoteTable(index.table), index.name);
}

/** Gives the index's name as SQL. */
async function buildIndex(
  session: Session,
  index: Index,
  table: string,
  name: string,
): Promise<string> {
  const find = async (
    sql: Pool | PoolClient,
  ): Promise<{ sql: string; valid: boolean } | undefined> => {
    const { rows } = await sql.query<{ sql: string; valid: boolean }>(
      `SELECT indexrelid::regclass::text AS sql, indisvalid AS valid
       FROM pg_index JOIN pg_class ON oid = indexrelid
       WHERE indrelid = $1::regclass AND relname = $2::name`,
      [table, name],
    );
    return rows[0];
  };
  const create = `CREATE ${index.unique ? 'UNIQUE ' : ''}INDEX`;
  const columns = `(${index.columns.map(quote).join(', ')})`;
  const { rows } = await session.sql.query<{ kind: string; foreign: string | null }>(
    `SELECT relkind AS kind, (SELECT min(relid::text) FROM pg_partition_tree(oid)
       JOIN pg_foreign_table ON ftrelid = relid) AS "foreign"
     FROM pg_class WHERE oid = $1::regclass`,
    [table],
  );
  if (rows[0]?.foreign) {
    throw new Failure(
      'index_unsupported',
      `${table} has the foreign partition ${rows[0].foreign}, so its index cannot be built concurrently. Leave the index out.`,
    );
  }
  if (rows[0]?.kind !== 'p') {
    await outsideTransaction(session, CONCURRENT_LOCK_TIMEOUT_MS, async (client) => {
      const existing = await find(client);
      if (existing?.valid) return;
      // A build that fails leaves an invalid index, which IF NOT EXISTS would take for a finished one.
      if (existing) await client.query(`DROP INDEX CONCURRENTLY IF EXISTS ${existing.sql}`);
      await client.query(`${create} CONCURRENTLY ${quote(name)} ON ${table} ${columns}`);
    });
    return (await find(session.sql))!.sql;
  }

  // The parent's index is empty, and turns valid when the last partition's is attached.
  if (!(await find(session.sql))) {
    await alter(session, `${create} ${quote(name)} ON ONLY ${table} ${columns}`);
  }
  const parent = (await find(session.sql))!.sql;
  for (const partition of await unfinishedPartitions(session, table, parent)) {
    const own = partition.index ?? partitionIndexName(name, partition.sql);
    const built = await buildIndex(session, index, partition.sql, own);
    await alter(session, `ALTER INDEX ${parent} ATTACH PARTITION ${built}`);
  }
  return parent;
}

/** Those with no valid index under the parent's. */
async function unfinishedPartitions(
  { sql }: Session,
  table: string,
  parentIndex: string,
): Promise<{ sql: string; index: string | null }[]> {
  const { rows } = await sql.query<{ sql: string; index: string | null }>(
    `SELECT part.inhrelid::regclass::text AS sql, relname AS index FROM pg_inherits part
     LEFT JOIN (pg_inherits attached JOIN pg_index ON indexrelid = attached.inhrelid
                JOIN pg_class ON oid = indexrelid)
       ON attached.inhparent = $2::regclass AND indrelid = part.inhrelid
     WHERE part.inhparent = $1::regclass AND indisvalid IS NOT TRUE ORDER BY 1`,
    [table, parentIndex],
  );
  return rows;
}

/** Postgres cuts a name at 63 bytes, so what tells two apart must end before that. */
function partitionIndexName(parent: string, partition: string): string {
  const hash = createHash('sha256').update(`${parent} ${partition}`).digest('hex');
  return `${partition.replace(/\W+/g, '_').slice(-40)}_${hash.slice(0, 12)}_idx`;
}

/** A validated check lets SET NOT NULL skip its scan, which it would make under an exclusive lock. */
export async function setNotNull(session: Session, table: string, column: string): Promise<void> {
  const altered = `ALTER TABLE ${quoteTable(table)}`;
  const check = quote(`tenantflow_filled_${column}`);
  const drop = `DROP CONSTRAINT IF EXISTS ${check}`;
  const add = `ADD CONSTRAINT ${check} CHECK (${quote(column)} IS NOT NULL) NOT VALID`;
  await alter(session, `${altered} ${drop}, ${add}`);
  try {
    await alter(session, `${altered} VALIDATE CONSTRAINT ${check}`);
    await alter(session, `${altered} ALTER ${quote(column)} SET NOT NULL`);
  } finally {
    await alter(session, `${altered} ${drop}`);
  }
}

export function quote(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** `table` or `schema.table`. */
export function quoteTable(name: string): string {
  return name.split('.').map(quote).join('.');
}

/** Here a time-out can be set only for the session, and a pooler would pass that on to others. */
function outsideTransaction(
  session: Session,
  timeoutMs: number,
  work: (client: PoolClient) => Promise<unknown>,
): Promise<void> {
  return untilLocked(session, async (client) => {
    if (!(await isPooled(client))) await client.query(`SET lock_timeout = ${timeoutMs}`);
    await work(client);
  });
}

async function untilLocked(
  { sql, signal }: Session,
  work: (client: PoolClient) => Promise<unknown>,
): Promise<void> {
  const deadline = Date.now() + RETRY_FOR_MS;
  const client = await sql.connect();
  try {
    for (let attempt = 0; ; attempt++) {
      try {
        await work(client);
        return;
      } catch (cause) {
        const { code } = cause as { code?: string };
        if (code !== LOCK_NOT_AVAILABLE && code !== DEADLOCK) throw cause;
        if (Date.now() > deadline) {
          const message =
            'The table stayed locked. Look for a long transaction in pg_stat_activity.';
          throw new Unavailable('table_locked', message, { cause });
        }
      }
      await sleep(Math.min(100 * 2 ** attempt, 5000) * (0.5 + Math.random()), undefined, {
        signal,
      });
    }
  } finally {
    // Closed, so that no later query inherits the time-out.
    client.release(true);
  }
}
