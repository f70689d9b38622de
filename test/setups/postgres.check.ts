import { chown, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { startPostgres } from '../../src/dev/servers/postgres.js';
import { runProgram } from '../../src/dev/servers/programs.js';
import { alter, postgres, postgresColumn } from '../../src/evolution/index.js';
import { inTransaction, openPostgres, prepared } from '../../src/store/postgres.js';
import { drive } from '../evolution/stores.js';
import { connect, stepsOf } from '../services/kinds.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { newPostgresDatabase } from '../support/databases.js';
import { waitUntil } from '../support/wait.js';
import { newPgBouncer } from './pgbouncer.js';

const DOC = 'CREATE TABLE doc (id serial PRIMARY KEY, tenant_id text, old text)';
const ROWS = `INSERT INTO doc (tenant_id, old) VALUES ('ACM', 'a'), ('NB', 'b')`;
const serviceAt = (url) => ({ kind: 'postgres', url, tables: ['doc'] });

/** Each way in which tenantflow connects. Gives the errors. */
async function errorsAt(url) {
  const errors = [];
  for (const open of [
    async () => (await openPostgres(url)).end(),
    async () => (await postgres('db').open({ settings: { url } })).close(),
    () => stepsOf(serviceAt(url), serviceAt(url)).overlap(),
  ]) {
    await open().catch(({ name, message }) =>
      errors.push({ isFinal: name !== 'Unavailable', message }),
    );
  }
  return errors;
}
const naming = (text) => Array(3).fill({ isFinal: true, message: expect.stringContaining(text) });

describe('through PgBouncer in transaction mode', () => {
  let pooled;
  beforeAll(async () => void (pooled = await newPgBouncer('transaction')));

  /** Holds all the pool's sessions at once, and so looks at each. */
  async function expectNoLeak(url) {
    const clients = await Promise.all([1, 2, 3, 4].map(() => connect(pooled(url))));
    for (const run of clients) await run('BEGIN');
    for (const run of clients) {
      const left =
        await run(`SELECT name FROM pg_settings WHERE source = 'session' AND name <> 'application_name'
        UNION ALL SELECT name FROM pg_prepared_statements
        UNION ALL SELECT locktype FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()`);
      expect(left).toEqual([]);
    }
    for (const run of clients) await run('COMMIT');
  }

  test('processes start together, and run their queries', async () => {
    const url = await newPostgresDatabase();
    const pools = await Promise.all([1, 2, 3].map(() => openPostgres(pooled(url))));
    for (const pool of pools) afterTestFile(() => pool.end());
    for (const pool of [...pools, ...pools]) {
      expect(await prepared(pool, 'one', 'SELECT $1::int AS n', [1])).toEqual({ n: 1 });
      const shown = await inTransaction(pool, (sql) =>
        prepared(
          sql,
          'limit',
          `SELECT current_setting('idle_in_transaction_session_timeout') AS is`,
          [],
        ),
      );
      expect(shown).toEqual({ is: '15s' });
    }
    await expectNoLeak(url);
  });

  test('a column changes, and a tenant moves', async () => {
    const [url, other] = [await newPostgresDatabase(), await newPostgresDatabase()];
    const [from, to] = [await connect(url), await connect(other)];
    await from(`${DOC}; ${ROWS}`);
    await to(DOC);
    const steps = stepsOf(serviceAt(pooled(url)), serviceAt(pooled(other)));
    expect(await steps.overlap()).toBe(false);
    await steps.move();
    expect(await to('TABLE doc')).toEqual([1, 'ACM', 'a']);

    const column = { service: 'db', table: 'doc', from: 'old', to: 'new', type: 'text' };
    const recipe = postgresColumn({ ...column, index: ['new'], notNull: true });
    const change = await drive(recipe, { settings: { url: pooled(url) } });
    await change.expand();
    await change.up();
    await change.contract();
    await alter(await change.scope(), 'DROP INDEX CONCURRENTLY new_doc_idx');
    expect(await from('SELECT * FROM doc ORDER BY id')).toEqual([1, 'ACM', 'a', 2, 'NB', 'b']);
    await expectNoLeak(url);
    await expectNoLeak(other);
  });
});

test('PgBouncer in statement mode is refused by name', async () => {
  const pooled = await newPgBouncer('statement');
  expect(await errorsAt(pooled(await newPostgresDatabase()))).toEqual(naming('pool_mode'));
});

test('a self-signed certificate is named, and both remedies work', async () => {
  const directory = await newDirectory();
  const server = await startPostgres({ directory, throwaway: true });
  afterTestFile(() => server.stop());
  const data = join(directory, 'cluster/data');
  const [key, certificate] = [join(data, 'server.key'), join(data, 'server.crt')];
  await runProgram('openssl', [
    ...['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', key, '-out', certificate],
    ...['-subj', '/CN=localhost', '-addext', 'subjectAltName=DNS:localhost'],
  ]);
  const { uid, gid } = await stat(data);
  await chown(key, uid, gid);
  const run = await connect(server.url);
  await run(DOC);
  await run('ALTER SYSTEM SET ssl = on');
  await run('SELECT pg_reload_conf()');
  await waitUntil(async () => (await run('SHOW ssl'))[0] === 'on');

  const trusting = `?sslmode=require&sslrootcert=${certificate}`;
  expect(await errorsAt(`${server.url}?sslmode=require`)).toEqual(naming('sslrootcert=FILE'));
  expect(await errorsAt(`${server.url}?sslmode=no-verify`)).toEqual([]);
  expect(await errorsAt(server.url.replace('127.0.0.1', 'localhost') + trusting)).toEqual([]);
});
