import type { Pool } from 'pg';
import { addressProblem } from '../../drivers/postgres.js';
import { Failure } from '../../runtime/errors.js';
import { setting, type Store } from './store.js';

export interface Postgres {
  sql: Pool;
}

const LAG =
  'SELECT 1000 * extract(epoch FROM max(replay_lag))::float8 AS lag FROM pg_stat_replication';
const ignore = (): void => {};

/** The service `{kind: "postgres", url}` of this name. */
export function postgres(service: string): Store<Postgres> {
  return {
    kind: 'postgres',
    service,
    async open(place) {
      const { default: pg } = await import('pg');
      const sql = new pg.Pool({
        connectionString: setting(place, service, 'url'),
        application_name: 'tenantflow-migrate',
        connectionTimeoutMillis: 60_000,
        keepAlive: true,
      });
      // A broken connection fails its next query, which is where the error belongs.
      sql.on('error', ignore).on('connect', (client) => client.on('error', ignore));
      try {
        // A pooler in statement mode shows only when a transaction stays open.
        const client = await sql.connect();
        await client
          .query('BEGIN')
          .then(() => client.query('COMMIT'))
          .finally(() => client.release());
      } catch (cause) {
        await sql.end();
        const problem = addressProblem(cause);
        if (!problem) throw cause;
        const message = `The Postgres of service ${service} cannot be used. ${problem}`;
        throw new Failure('service_refused', message, { cause });
      }
      return {
        clientFor: () => ({ sql }),
        lagMs: async () => (await sql.query<{ lag: number | null }>(LAG)).rows[0]?.lag ?? undefined,
        close: () => sql.end(),
      };
    },
  };
}
