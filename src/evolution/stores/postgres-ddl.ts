import { setTimeout as sleep } from 'node:timers/promises';
import type { Pool, PoolClient } from 'pg';
import { Unavailable } from '../../errors.js';

/** Queries queue behind a statement that waits for a lock, so this is the most that they lose. */
const LOCK_TIMEOUT_MS = 40;
/** A concurrent build waits for old transactions, but nothing waits behind it. */
const CONCURRENT_LOCK_TIMEOUT_MS = 60_000;
const RETRY_FOR_MS = 120_000;
const LOCK_NOT_AVAILABLE = '55P03';
const DEADLOCK = '40P01';

interface Session {
  sql: Pool;
  signal: AbortSignal;
}

/** Runs DDL under a short lock time-out, and tries again. Several statements are one transaction. */
export function alter(session: Session, statements: string): Promise<void> {
  return withLockTimeout(session, LOCK_TIMEOUT_MS, (client) => client.query(statements));
}

/** A build that fails leaves an invalid index, which IF NOT EXISTS would take for a finished one. */
export function createIndex(
  session: Session,
  index: { name: string; table: string; columns: string[]; unique?: boolean },
): Promise<void> {
  const table = quoteTable(index.table);
  return withLockTimeout(session, CONCURRENT_LOCK_TIMEOUT_MS, async (client) => {
    const { rows } = await client.query<{ name: string; valid: boolean }>(
      `SELECT indexrelid::regclass::text AS name, indisvalid AS valid
       FROM pg_index JOIN pg_class ON oid = indexrelid
       WHERE indrelid = $1::regclass AND relname = $2::name`,
      [table, index.name],
    );
    const [existing] = rows;
    if (existing?.valid) return;
    if (existing) await client.query(`DROP INDEX CONCURRENTLY IF EXISTS ${existing.name}`);
    await client.query(
      `CREATE ${index.unique ? 'UNIQUE ' : ''}INDEX CONCURRENTLY ${quote(index.name)}
       ON ${table} (${index.columns.map(quote).join(', ')})`,
    );
  });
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

async function withLockTimeout(
  { sql, signal }: Session,
  timeoutMs: number,
  work: (client: PoolClient) => Promise<unknown>,
): Promise<void> {
  const deadline = Date.now() + RETRY_FOR_MS;
  const client = await sql.connect();
  try {
    await client.query(`SET lock_timeout = ${timeoutMs}`);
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
