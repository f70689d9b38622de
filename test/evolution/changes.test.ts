import { execFile } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { ControlPlane } from '../support/control-plane.js';
import { newMongoDatabase } from '../support/databases.js';
import { waitUntil } from '../support/wait.js';
import { folderOf, migrate } from './command.js';
import { backdateExpand, daysAgo } from './expand-time.js';
import { newExampleTables } from './stores.js';

const ID = 'invoice-amount-cents';
const PATH = `/changes/${ID}`;

async function invoices() {
  const tables = await newExampleTables();
  await tables.sql.query(`INSERT INTO invoice (tenant_id, amount)
    SELECT (ARRAY['ACME', 'GLOBEX'])[1 + n % 2], n / 4.0 FROM generate_series(1, 40) n`);
  return tables;
}

test('the examples run, and contract is refused for each unmet condition in turn', async () => {
  const env = { TENANTFLOW_MIGRATIONS_DIR: resolve('examples/background') };
  const plane = await ControlPlane.start({ env });
  const { url, sql, column } = await invoices();
  const database = await newMongoDatabase();
  await database.db.collection('customer').insertMany([{ code: 'ACME' }, { code: 'GLOBEX' }]);
  await database.db
    .collection('order')
    .insertOne({ tenantId: 'ACME', placedAt: new Date('2024-05-05') });
  const instance = await plane.addInstance(database);
  const until = (holds) =>
    waitUntil(async () => [await plane.get(PATH)].find(holds), { intervalMs: 150 });
  const refusal = async (path, body?) => {
    const { status, body: problem } = await plane.call('POST', path, body);
    return `${status} ${problem.detail}`;
  };
  const start = (more = {}) => plane.post('/changes', { id: ID, ...more });

  expect((await plane.get('/changes')).map(({ phase }) => phase)).toEqual(
    Array(5).fill('not_started'),
  );
  expect(await refusal('/changes', { id: ID })).toMatch(/^409 No instance has the store/);
  const services = {
    billing: { kind: 'postgres', url, tables: ['invoice'] },
    preferences: { kind: 'lmdb', path: join(await folderOf({}), 'mistyped') },
  };
  await plane.must('PATCH', `/instances/${instance.id}`, { services, appVersion: '3.10' });
  await waitUntil(() => database.db.collection('order').findOne({ year: 2024 }));
  expect(await refusal('/changes', { id: ID, compatibilityDays: 179 })).toMatch(
    /^400 .*at least 180 days/,
  );
  expect(await refusal('/changes', { id: 'attachment-paths', compatibilityDays: 200 })).toMatch(
    /^400 .*365 days/,
  );
  expect(await refusal(`${PATH}/contract`)).toMatch(/^409 .*not been started/);

  await plane.post('/changes', { id: 'preferences-json' });
  const failing = await waitUntil(async () =>
    [await plane.get('/changes/preferences-json')].find(({ error }) => error),
  );
  expect(failing).toMatchObject({
    phase: 'expanding',
    error: expect.stringContaining('does not exist'),
  });

  await plane.must('PATCH', `/background-migrations/${ID}`, { intervalMs: 0, batchSize: 7 });
  await start();
  await until(({ migration }) => migration.status === 'finished');
  await plane.post(`${PATH}/confirmation`);
  await plane.post(`${PATH}/reverse`);
  expect(await until(({ migration }) => migration.status === 'reversed')).toMatchObject({
    phase: 'reversed',
    confirmation: null,
  });
  expect(await column('SELECT count(amount)::int, count(amount_cents)::int FROM invoice')).toEqual([
    40, 0,
  ]);
  expect(await refusal(`${PATH}/contract`)).toMatch(/^409 .*is reversed/);

  await start({ compatibilityDays: 200 });
  const { conditions } = await until(({ migration }) => migration.status === 'finished');
  expect(conditions.map(({ name, met }) => [name, met])).toEqual([
    ['migrated', true],
    ['window', false],
    ['confirmation', false],
    ['rehearsal', false],
  ]);
  await backdateExpand(plane.pool, ID, 201);
  const meetAll = async () => {
    await sql.query(`DELETE FROM invoice WHERE tenant_id = 'UNREGISTERED'`);
    await plane.post(`${PATH}/rollout`, { at: daysAgo(200.01) });
    await plane.post(`${PATH}/confirmation`, { note: 'Release 5.0 is everywhere' });
    await plane.post(`${PATH}/rehearsal`, { peakMs: 99.9 });
  };
  for (const [spoil, reason] of [
    [
      () => sql.query(`INSERT INTO invoice (tenant_id, amount) VALUES ('UNREGISTERED', 1)`),
      /A count found 1 record.* old shape.* owns\./,
    ],
    [
      () => plane.post(`${PATH}/rollout`, { at: daysAgo(199.99) }),
      /The compatibility window of 200 days lasts until \S+/,
    ],
    [
      () => plane.post(`${PATH}/confirmation`, { confirmed: false }),
      /No operator has confirmed[^.]*\./,
    ],
    [
      () => plane.post(`${PATH}/rehearsal`, { peakMs: 100, passed: true }),
      /The load rehearsal failed.*100 ms\./,
    ],
  ]) {
    await meetAll();
    await spoil();
    expect(await refusal(`${PATH}/contract`)).toMatch(
      new RegExp(`^409 Contract is refused. ${reason.source}$`),
    );
    const unmet = (await plane.get(PATH)).conditions.filter(({ met }) => !met);
    expect(unmet).toMatchObject([{ reason: expect.stringMatching(reason) }]);
  }
  expect(await column('SELECT count(amount)::int FROM invoice')).toEqual([40]);

  expect(await plane.get('/background-migrations/check?to=3.9')).toMatchObject({
    blockers: [{ id: ID }],
  });

  // While a frozen tenant holds contract up, old code writes once more.
  const freeze = (frozen) => plane.pool.query('UPDATE tenants SET write_frozen = $1', [frozen]);
  await meetAll();
  await freeze(true);
  expect(await plane.call('POST', `${PATH}/contract`)).toMatchObject({ status: 202 });
  await sql.query(`INSERT INTO invoice (tenant_id, amount) VALUES ('LATE', 1)`);
  await freeze(false);
  await until(({ migration }) =>
    migration.errors.some(({ message }) => message.includes('old shape again')),
  );
  expect(await column('SELECT count(amount)::int FROM invoice')).toEqual([41]);
  await sql.query(`UPDATE invoice SET amount_cents = 100 WHERE tenant_id = 'LATE'`);
  await plane.must('PATCH', `/background-migrations/${ID}`, { paused: false });
  await until(({ phase }) => phase === 'contracted');
  expect((await sql.query('SELECT * FROM invoice WHERE id = 3')).rows).toEqual([
    { id: '3', tenant_id: 'GLOBEX', amount_cents: '75' },
  ]);
  await expect(sql.query(`INSERT INTO invoice (tenant_id) VALUES ('ACME')`)).rejects.toMatchObject({
    code: '23502',
  });
  expect(await refusal(`${PATH}/reverse`)).toMatch(/^409 .*no way back/);
  expect(await plane.get('/background-migrations/check?to=3.9')).toMatchObject({
    blockers: [{ id: ID }],
  });
  expect(await plane.get('/background-migrations/check?to=5')).toMatchObject({ allowed: true });
});

test('a rehearsal takes a change through its phases, and fails one that holds a lock', async () => {
  const folder = await folderOf({
    'lock.sql': 'BEGIN; LOCK invoice; SELECT pg_sleep(3); COMMIT',
    'idle.sql': 'SELECT 1',
  });
  const { url, column } = await invoices();
  const report = join(folder, 'report.json');
  const rehearse = (...args) => migrate(['rehearse', ...args, '--copy', url, '--report', report]);

  // Whether it passes depends on the machine, so that is left to the benchmark.
  const { stdout } = await rehearse(`examples/background/${ID}.ts`, '--interval-ms', '0');
  expect(stdout).toMatch(/Peak ms\n +1 +before +\d+ +[\d.]+[^]*contract/);
  const written = JSON.parse(await readFile(report, 'utf8'));
  expect(written).toMatchObject({ id: ID, errors: 0 });
  expect(written.operations).toBeGreaterThanOrEqual(1000);
  expect(await column('SELECT * FROM invoice WHERE id = 4')).toEqual(['4', 'ACME', '100']);

  expect(await rehearse(join(folder, 'lock.sql'), '--table', 'invoice')).toMatchObject({
    exit: 1,
    stdout: expect.stringContaining('Failed'),
  });
  expect(JSON.parse(await readFile(report, 'utf8')).peakMs).toBeGreaterThan(100);
  expect(await rehearse(join(folder, 'lock.sql'))).toMatchObject({ exit: 2 });

  expect(
    await rehearse(join(folder, 'idle.sql'), '--table', 'invoice', '--rate', '2'),
  ).toMatchObject({
    exit: 1,
    stdout: expect.stringContaining('needs 1000 operations'),
  });
});

test('a rehearsal with nothing to migrate is refused, not passed', async () => {
  const { url } = await invoices();
  const args = ['rehearse', `examples/background/${ID}.ts`, '--copy', url, '--tenant', 'TYPO'];
  expect(await migrate(args)).toMatchObject({
    exit: 2,
    stderr: expect.stringContaining('nothing for'),
  });
});

test('npm run migrate-dev applies the numbered example through npm run migrate', async () => {
  const { db, uri } = await newMongoDatabase();
  await db
    .collection('account')
    .insertMany([{ country: 'US' }, { country: 'DE' }, { currency: 'GBP' }]);
  const folder = await folderOf({
    'stack.json': JSON.stringify({ instances: [{ mongoUri: uri }] }),
  });
  await promisify(execFile)('npm', ['run', 'migrate-dev', '--', join(folder, 'stack.json')], {
    cwd: 'examples',
  });
  expect((await db.collection('account').find().toArray()).map(({ currency }) => currency)).toEqual(
    ['USD', 'EUR', 'GBP'],
  );
});

test('tenantflow/migrate loads no worker, and no client but MongoDB', async () => {
  const script = `await import('tenantflow/migrate');
    console.log(Object.keys((await import('node:module')).createRequire(process.cwd() + '/').cache).join())`;
  const { stdout } = await promisify(execFile)(process.execPath, [
    '--input-type=module',
    '-e',
    script,
  ]);
  expect(stdout).toMatch('node_modules/mongodb/');
  expect(stdout).not.toMatch(
    /node_modules\/(@temporalio|@aws-sdk|@?redis|pg|express|msgpackr|jiti)/,
  );
});
