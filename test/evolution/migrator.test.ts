import { appendFile, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promiseLimit } from '../../src/evolution/index.js';
import { loadDefinitions } from '../../src/evolution/load-definitions.js';
import { Lease, parseProfile, TenantDatabase } from '../../src/tenant-data/index.js';
import { afterTestFile } from '../support/cleanup.js';
import { newMongoDatabase } from '../support/databases.js';
import { waitUntil } from '../support/wait.js';
import { folderOf, migrate, startMigrate } from './command.js';

/** A migration that notes each of its runs, and then does `more`. */
const noting = (version: number, more = '', flags = '') => `export default {
  version: ${version}, description: 'number ${version}', ${flags}
  async migrate({ db }) {
    await db.collection('runs').updateOne({ _id: 1 }, { $push: { order: ${version} } }, { upsert: true });
    ${more}
  },
  down: ({ db }) => db.collection('runs').updateOne({ _id: 1 }, { $pull: { order: ${version} } }),
};`;
const HANG = `if (process.env.HANG) { console.log('hanging'); await new Promise(() => setInterval(() => {}, 1000)); }`;

async function project(files) {
  const { db, uri } = await newMongoDatabase();
  const folder = await folderOf(files);
  const args = (words) => [...words, '--mongo-uri', uri, '--dir', folder];
  return {
    db,
    folder,
    run: (...words) => migrate(args(words)),
    start: (words, env = {}) => startMigrate(args(words), env),
    async hang() {
      const runner = startMigrate(args(['up']), { HANG: '1' });
      await waitUntil(() => runner.output.stdout.includes('hanging'));
      return runner;
    },
    async connect() {
      const database = await TenantDatabase.connect(uri, { profile: parseProfile({}) });
      afterTestFile(() => database.close());
      return database;
    },
    runs: async () => (await db.collection('runs').findOne())?.order ?? [],
    version: async () => (await db.collection('migrationVersion').findOne())?.version,
    log: () => db.collection('migrationLog').find().sort({ sequence: 1 }).toArray(),
  };
}

test('four runners started together apply each migration once, in numeric order', async () => {
  const app = await project({
    '1.ts': noting(1, 'await new Promise<void>((done) => setTimeout(done, 1500));'),
    '2.js': noting(2).replace('export default', 'module.exports ='),
    '10-last.ts': Buffer.from(`\ufeff${noting(10).replaceAll('\n', '\r\n')}`, 'utf16le'),
    'shared.ts': 'export const notAMigration = 1;',
  });
  const results = await Promise.all([1, 2, 3, 4].map(() => app.run('up')));
  expect(results).toMatchObject(Array(4).fill({ exit: 0 }));
  expect(await app.runs()).toEqual([1, 2, 10]);
  expect(await (await app.connect()).schemaVersion()).toBe(10);
  expect((await app.log()).map(({ status }) => status)).toEqual(Array(3).fill('completed'));

  expect(await app.run('down', '--to', '1')).toMatchObject({ exit: 0 });
  expect([await app.runs(), await app.version()]).toEqual([[1], 1]);
});

test('a failure stops the run, is logged with its stack, and is tried again', async () => {
  const app = await project({
    '1.ts': noting(1),
    '2.ts': noting(2, `if (process.env.FAIL) throw new Error('no luck');`, 'transactional: true,'),
    '3.ts': noting(3),
  });
  const failed = await app.start(['up'], { FAIL: '1' }).ended;
  expect(failed).toMatchObject({ exit: 1, stderr: expect.stringContaining('no luck') });
  expect([await app.runs(), await app.version()]).toEqual([[1], 1]);
  expect((await app.log())[1]).toMatchObject({
    status: 'failed',
    error: 'no luck',
    errorStack: expect.stringMatching(/2\.ts:5/),
  });
  const { migrations } = JSON.parse((await app.run('status', '--json')).stdout);
  expect(migrations.map(({ status }) => status)).toEqual(['applied', 'failed', 'pending']);

  expect(await app.run('up')).toMatchObject({ exit: 0 });
  expect([await app.runs(), await app.version()]).toEqual([[1, 2, 3], 3]);
});

test('after a kill, only a transactional or repeatable migration runs again unasked', async () => {
  const killAndRerun = async (flags) => {
    const app = await project({ '1.ts': noting(1, HANG, flags) });
    const { child, ended } = await app.hang();
    child.kill('SIGKILL');
    await ended;
    return { app, next: await app.run('up', '--wait', '120') };
  };
  const [plain, repeatable, transactional] = await Promise.all(
    ['', 'repeatable: true,', 'transactional: true,'].map(killAndRerun),
  );
  expect([repeatable.next.exit, await repeatable.app.runs()]).toEqual([0, [1, 1]]);
  expect([transactional.next.exit, await transactional.app.runs()]).toEqual([0, [1]]);

  expect(plain.next).toMatchObject({ exit: 1, stderr: expect.stringMatching(/retry-interrupted/) });
  expect([await plain.app.runs(), await plain.app.version()]).toEqual([[1], undefined]);
  expect(await plain.app.run('up', '--retry-interrupted')).toMatchObject({ exit: 0 });
  expect((await plain.app.log()).map(({ status }) => status)).toEqual(['failed', 'completed']);
});

test('a runner keeps tenant jobs out, and stops when it loses its lease', async () => {
  const app = await project({ '1.ts': noting(1, HANG), '2.ts': noting(2) });
  const { ended } = await app.hang();
  await expect(Lease.acquire(await app.connect(), 'ACME', 'a job')).rejects.toMatchObject({
    code: 'database_busy',
  });
  await app.db.collection('_tenantflow_leases').updateMany({}, { $set: { token: 'another' } });
  expect(await ended).toMatchObject({ exit: 1, stderr: expect.stringMatching(/lost its lease/) });
  expect([await app.runs(), await app.version()]).toEqual([[1], undefined]);
});

test("goes on from ship's version, once a tenant job has ended", async () => {
  const app = await project({ '1.ts': `import 'long-gone';`, '2.ts': noting(2) });
  const ship = app.db.collection('__migrationVersion');
  await ship.insertOne({ _id: 'migration_version', version: 1 });
  const job = await Lease.acquire(await app.connect(), 'ACME', 'a job');
  const runner = app.start(['up']);
  await waitUntil(() => runner.output.stderr.includes('Waiting'));
  expect(await app.runs()).toEqual([]);
  await job.release();
  expect(await runner.ended).toMatchObject({ exit: 0 });
  expect([await app.runs(), await app.version()]).toEqual([[2], 2]);
  expect(await ship.findOne()).toMatchObject({ version: 2 });
});

test('refuses files that are misnumbered, and reports an edit', async () => {
  const app = await project({ '1.ts': noting(1), '3.ts': noting(3), '4.ts': noting(4) });
  const write = (name, text) => writeFile(join(app.folder, name), text);
  const refusal = (pattern) => ({ exit: 2, stderr: expect.stringMatching(pattern) });
  expect((await app.run('up', '--dry-run')).stdout).toMatch(/Would apply 4\.ts/);
  expect(await app.db.listCollections().toArray()).toEqual([]);
  await app.run('up', '--to', '3');

  await appendFile(join(app.folder, '1.ts'), '// an afterthought');
  await write('4.ts', noting(5));
  expect(await app.run('up')).toMatchObject(refusal(/1\.ts has been edited[^]*4\.ts.*differs/));
  await write('2.ts', noting(2));
  expect(await app.run('up')).toMatchObject(refusal(/2\.ts is new.*below the current version 3/));
  await write('03-again.ts', noting(3));
  expect(await app.run('up')).toMatchObject(refusal(/Duplicate migration number 3/));
  expect(await app.runs()).toEqual([1, 3]);
});

test('create writes the next file, which runs but cannot be undone', async () => {
  const app = await project({ '9.ts': noting(9) });
  const name = `../Say "it's" \${done}`;
  await app.run('create', name);
  expect(await readFile(join(app.folder, '10-say-it-s-done.ts'), 'utf8')).toMatch('Migration(10');
  await app.run('up');
  expect((await app.log())[1]).toMatchObject({ description: name, status: 'completed' });
  expect(await app.run('down', '--to', '0')).toMatchObject({ exit: 2 });
  expect(await app.version()).toBe(10);
});

test('promiseLimit bounds concurrency, draws items as needed, and stops at a failure', async () => {
  expect(await promiseLimit([3, 1, 2], 2, (n) => sleep(n, n * 2))).toEqual([6, 2, 4]);
  const seen = { drawn: 0, running: 0, most: 0 };
  async function* endless() {
    for (;;) yield seen.drawn++;
  }
  const limited = promiseLimit(endless(), 3, async (n) => {
    seen.most = Math.max(seen.most, ++seen.running);
    await sleep(1);
    seen.running--;
    if (n === 20) throw new Error('twenty');
  });
  await expect(limited).rejects.toThrow('twenty');
  expect(seen).toMatchObject({ running: 0, most: 3 });
  expect(seen.drawn).toBeLessThan(30);
  await expect(promiseLimit([1], 0, () => {})).rejects.toThrow('1 or more');
});

test('a migration that returns early when it is told to stop is not taken for applied', async () => {
  const app = await project({
    '1.ts': `export default { version: 1, description: 'obedient', async migrate({ signal }) {
      console.log('hanging');
      while (!signal.aborted) await new Promise((done) => setTimeout(done, 20));
    } };`,
  });
  const runner = await app.hang();
  runner.child.kill('SIGTERM');
  expect((await runner.ended).exit).toBe(1);
  expect([await app.version(), await app.log()]).toMatchObject([
    undefined,
    [{ status: 'running' }],
  ]);
});

test('a file that is named almost like a migration is refused, not passed over', async () => {
  const app = await project({ '1.ts': noting(1), 'V2-more.ts': noting(2) });
  expect((await app.run('up')).stderr).toContain('V2-more.ts would never run');
  expect(await app.runs()).toEqual([]);
});

test('a worker loads no old numbered migration, and refuses a definition that it would miss', async () => {
  expect(await loadDefinitions(await folderOf({ '1.ts': `import './removed.js';` }))).toEqual([]);
  const named = await folderOf({ 'a.ts': `export const a = { introduced: '1.0' };` });
  await expect(loadDefinitions(named)).rejects.toThrow('default export');
});
