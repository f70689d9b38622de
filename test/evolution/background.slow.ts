import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { assertVersionAllowed } from '../../src/evolution/index.js';
import { loadDefinitions } from '../../src/evolution/load-definitions.js';
import { Pacer } from '../../src/evolution/pacer.js';
import { lagAmong, replicationLagMs } from '../../src/tenant-data/mongo/replication-lag.js';
import { newDirectory } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { newMongoDatabase } from '../support/databases.js';
import { waitUntil } from '../support/wait.js';
import { folderOf, migrate } from './command.js';
import { numbers } from './stores.js';

const definition = (fields: string) => `
  import { defineBackgroundMigration, mongoField } from 'tenantflow/migrate';
  export default defineBackgroundMigration({
    id: 'it', team: 'orders', component: 'api', description: 'A test', introduced: '3.9', ${fields}
  });`;

/** Counts its own writes in `runs`, which a batch that ran twice on a document would raise. */
const DOUBLING = `
  nonDestructive: false,
  up: (batch) => batch.owned('item').updateNext(batch, { whole: { $exists: false } }, ({ half, poison }) => {
    if (poison) throw new Error('cannot convert ' + poison);
    return { update: { $set: { whole: half * 2 }, $inc: { runs: 1 } } };
  }),
  down: (batch) => batch.owned('item').updateNext(batch, { whole: { $exists: true } }, () => ({
    update: { $unset: { whole: '', runs: '' } },
  })),
  async progress({ owned, reverse }) {
    const all = await owned('item').count();
    return all ? (await owned('item').count({ whole: { $exists: true } })) / all : Number(!reverse);
  },`;

// A migration goes on for as long as it has a worker, and would slow the tests that follow.
const planes = [];
afterEach(() => Promise.all(planes.splice(0).map((plane) => plane.stopWorkers())));

async function setUp(fields: string, { tenants = 3, documents = 4, worker = true } = {}) {
  const folder = await folderOf({ 'it.ts': definition(fields) });
  const plane = await ControlPlane.start({ env: { TENANTFLOW_MIGRATIONS_DIR: folder }, worker });
  planes.push(plane);
  const database = await newMongoDatabase();
  const codes = numbers(tenants).map((n) => `T${n}`);
  const items = database.db.collection('item');
  await database.db.collection('customer').insertMany(codes.map((code) => ({ code, name: code })));
  await items.insertMany(
    [...codes, 'UNREGISTERED'].flatMap((tenantId) =>
      numbers(documents).map((half) => ({ tenantId, half })),
    ),
  );
  const instance = await plane.addInstance(database);
  const show = () => plane.get('/background-migrations/it');
  const history = () =>
    plane.temporal.workflow.getHandle(`${plane.env.TENANTFLOW_TASK_QUEUE}-background-it`);
  return {
    plane,
    instance,
    db: database.db,
    items,
    show,
    migrated: (filter = {}) => items.countDocuments({ whole: { $exists: true }, ...filter }),
    patch: (body) => plane.must('PATCH', '/background-migrations/it', body),
    deploy: (appVersion) => plane.must('PATCH', `/instances/${instance.id}`, { appVersion }),
    until: (holds) => waitUntil(async () => [await show()].find(holds), { intervalMs: 150 }),
    history,
    idle: () =>
      waitUntil(async () => {
        const { pendingActivities, pendingWorkflowTask } = (await history().describe()).raw;
        return !pendingActivities?.length && !pendingWorkflowTask;
      }),
  };
}

const is =
  (wanted) =>
  ({ status }) =>
    status === wanted;
const done = ({ tenants }) => tenants.filter(is('done')).length;

test('over 50 tenants it is killed, paused, re-paced and reversed, and one that throws is shown', async () => {
  const pace = 'pace: { batchSize: 2, intervalMs: 100 },';
  const it = await setUp(DOUBLING + pace, { tenants: 50, documents: 10, worker: false });
  const { plane, items, migrated, patch, until } = it;
  await items.updateMany({ tenantId: 'T7' }, { $set: { poison: 'ann@example.com' } });
  const before = await items.find().toArray();
  const wrong = () =>
    migrated({
      $or: [{ runs: { $ne: 1 } }, { $expr: { $ne: ['$whole', { $multiply: ['$half', 2] }] } }],
    });
  // Frozen tenants wait, so work is left at the kill and at the pause, however late those come.
  const freezeFrom = (first) =>
    plane.pool.query('UPDATE tenants SET write_frozen = substr(code, 2)::int >= $1', [first]);
  await freezeFrom(20);
  await it.deploy('3.10');

  const doomed = plane.spawn('worker');
  await waitUntil(async () => (await migrated()) > 50);
  await doomed.kill('SIGKILL');
  const atKill = await migrated();
  expect(await wrong()).toBe(0);

  await freezeFrom(35);
  await plane.startWorker();
  await waitUntil(async () => (await migrated()) > atKill + 20);
  expect(await patch({ paused: true })).toMatchObject({ status: 'paused' });
  await it.idle();
  const atPause = await migrated();
  await freezeFrom(50);
  await it.history().signal('wake');
  await it.idle();
  const counted = (await it.show()).tenants.reduce((sum, { batches }) => sum + batches, 0);
  expect([await migrated(), await wrong()]).toEqual([atPause, 0]);

  await patch({ paused: false, batchSize: 100, intervalMs: 0 });
  const stalled = await until(is('stalled'));
  expect([done(stalled), await migrated(), await wrong()]).toEqual([49, 490, 0]);
  expect(stalled.tenants.reduce((sum, { batches }) => sum + batches, 0)).toBeLessThan(counted + 50);
  expect(stalled.progress).toBeCloseTo(0.98);
  expect(stalled.errors).toMatchObject([
    {
      tenantCode: 'T7',
      message: 'cannot convert ann@example.com',
      stack: expect.stringContaining('it.ts'),
      resolved: false,
    },
  ]);

  for (const path of ['/background-migrations', '/background-migrations/it']) {
    const shown = JSON.stringify(await plane.must('GET', path, undefined, { role: 'viewer' }));
    expect(shown).toContain('"failed"');
    expect(shown).not.toContain('ann@example.com');
  }

  await patch({ applyReverse: true });
  expect(await until(is('reversed'))).toMatchObject({ direction: 'down', progress: 0 });
  expect(await items.find().toArray()).toEqual(before);
  await it.history().terminate();
  expect(await plane.historyOf({ id: it.history().workflowId })).not.toContain('ann@');
});

test('canaries go first, failures pause it, and a frozen or held tenant waits', async () => {
  const fields = `canaries: ['T4'], pace: { intervalMs: 0, maxFailedTenants: 1 },`;
  const it = await setUp(DOUBLING + fields, { tenants: 5 });
  const { plane, instance, items, migrated, patch, until } = it;
  const poison = (...codes) =>
    items.updateMany({ tenantId: { $in: codes } }, { $set: { poison: 1 } });
  const cure = () => items.updateMany({}, { $unset: { poison: '' } });
  expect(await it.show()).toMatchObject({
    status: 'waiting',
    reason: expect.stringContaining('3.9'),
  });

  await poison('T4');
  await it.deploy('3.9');
  expect([(await until(is('paused'))).reason, await migrated()]).toEqual([
    'The canary T4 has failed.',
    0,
  ]);

  await plane.pool.query(`UPDATE tenants SET write_frozen = true WHERE code = 'T0'`);
  const held = plane.traps.holdBefore('dumpTenant');
  const dump = await plane.post('/migrations/tenant-dump', { tenantId: instance.tenants.T1.id });
  const release = await held;
  await cure();
  await poison('T2', 'T3');
  await patch({ paused: false });
  expect((await until(is('paused'))).reason).toMatch('2 tenants have failed');

  await cure();
  await patch({ paused: false });
  const waiting = await until(is('waiting'));
  expect(waiting.tenants.map(({ status }) => status)).toEqual([
    'deferred',
    'deferred',
    'done',
    'done',
    'done',
  ]);
  expect([await migrated(), waiting.errors.map(({ resolved }) => resolved)]).toEqual([
    12,
    [true, true, true],
  ]);

  release();
  await plane.waitFor(dump, 'succeeded');
  await plane.pool.query('UPDATE tenants SET write_frozen = false');
  await patch({});
  await until(is('finished'));
  await items.insertOne({ tenantId: 'T1', half: 21 });
  await waitUntil(() => items.findOne({ whole: 42 }));
  expect(await migrated({ tenantId: 'UNREGISTERED' })).toBe(0);
});

test("an instance's batches run only on workers of its region", async () => {
  const it = await setUp(`${DOUBLING} pace: { intervalMs: 0 },`);
  const { plane } = it;
  await (await plane.startWorker({ TENANTFLOW_REGION: 'eu' })).stop();
  await it.deploy('4');
  const queueOfBatches = async () =>
    (await it.history().describe()).raw.pendingActivities?.find(
      ({ activityType }) => activityType.name === 'runBatches',
    )?.activityOptions.taskQueue.name;
  expect(await waitUntil(queueOfBatches)).toBe(`${plane.env.TENANTFLOW_TASK_QUEUE}-eu`);
  expect(await it.migrated()).toBe(0);
  const longAgo = { [`${plane.env.TENANTFLOW_TASK_QUEUE}-eu`]: '2020-01-01T00:00:00Z' };
  await plane.pool.query('UPDATE background_migrations SET attended_on = $1', [longAgo]);
  expect(await it.show()).toMatchObject({
    status: 'stalled',
    reason: expect.stringMatching(/No worker of .*-eu/),
  });
  await plane.startWorker({ TENANTFLOW_REGION: 'eu' });
  await it.until(is('finished'));
  expect(await it.migrated()).toBe(12);
});

test('an idle migration rests for long, and a new tenant wakes it', async () => {
  const it = await setUp(`${DOUBLING} pace: { intervalMs: 0 },`, { tenants: 1 });
  const { plane } = it;
  await it.deploy('3.10');
  await it.until(is('finished'));
  // As it would be after two hours without work.
  await it.history().terminate();
  await plane.pool.query(`UPDATE background_targets SET due_at = now() + interval '1 minute'`);
  await plane.temporal.workflow.start('background_migration', {
    workflowId: it.history().workflowId,
    taskQueue: plane.env.TENANTFLOW_TASK_QUEUE,
    args: [{ id: 'it', busyAt: Date.now() - 7_200_000 }],
  });
  const timer = await waitUntil(async () =>
    (await it.history().fetchHistory()).events.find((event) => event.timerStartedEventAttributes),
  );
  expect(Number(timer.timerStartedEventAttributes.startToFireTimeout.seconds)).toBe(900);

  await plane.post('/tenants', { instanceId: it.instance.id, code: 'UNREGISTERED', name: 'New' });
  await waitUntil(async () => (await it.migrated({ tenantId: 'UNREGISTERED' })) === 4);
});

test('the gate blocks and allows the right versions', async () => {
  const it = await setUp(`${DOUBLING} deprecated: '3.12', pace: { intervalMs: 0 },`);
  const { plane, patch, until } = it;
  const VERSIONS = ['2.100', '3.8.9', '3.9', '3.10', '3.11.99', '3.12', 'v3.12.0-rc.1', '10'];
  const blocked = async () => {
    const replies = await Promise.all(
      VERSIONS.map((to) => plane.get(`/background-migrations/check?to=${to}`)),
    );
    return replies.filter(({ allowed }) => !allowed).map(({ to }) => to);
  };
  const [DOWNGRADES, UPGRADES] = [VERSIONS.slice(0, 2), VERSIONS.slice(5)];
  await it.deploy('3.8');
  expect(await blocked()).toEqual(UPGRADES);
  expect((await it.show()).upgradeWarnings).toEqual([expect.stringContaining('3.12')]);

  const { DATABASE_URL } = plane.env;
  expect(await migrate(['check', '--to', '3.12'], { DATABASE_URL })).toMatchObject({
    exit: 1,
    stdout: expect.stringContaining('it is unfinished'),
  });
  const token = plane.tokens.viewer;
  expect(
    await migrate(['check', '--to', '3.10', '--api-url', plane.api.url], {
      TENANTFLOW_TOKEN: token,
    }),
  ).toMatchObject({ exit: 0 });
  await expect(assertVersionAllowed({ to: '4', apiUrl: plane.api.url, token })).rejects.toThrow(
    'it is unfinished',
  );
  expect(await plane.call('GET', '/background-migrations/check?to=latest')).toMatchObject({
    status: 400,
  });

  await it.deploy('3.12');
  await until(({ tenants }) => tenants.every(({ progress }) => progress === 0));
  expect([await blocked(), await it.migrated()]).toEqual([UPGRADES, 0]);

  await it.deploy('3.11');
  await patch({ paused: false });
  await until(is('finished'));
  // No migration reaches an owner that has no tenant record.
  expect(await blocked()).toEqual([...DOWNGRADES, ...UPGRADES]);
  await it.items.deleteMany({ tenantId: 'UNREGISTERED' });
  expect(await blocked()).toEqual(DOWNGRADES);
  await patch({ applyReverse: true, paused: true });
  expect(await blocked()).toEqual([...DOWNGRADES, ...UPGRADES]);
  await patch({ paused: false });
  await until(is('reversed'));
  expect(await blocked()).toEqual(UPGRADES);
  expect(
    await plane.call('PATCH', '/background-migrations/it', { paused: true }, { role: 'viewer' }),
  ).toMatchObject({ status: 403 });
  expect(await plane.call('PATCH', '/background-migrations/it', { batchSize: 0 })).toMatchObject({
    status: 400,
  });
});

test('a migration that could never be counted keeps the gate shut, and one that never advances is stalled', async () => {
  const steps = `nonDestructive: true, deprecated: '4', pace: { intervalMs: 0 }, down() {},
    up: ({ checkpoint = 0 }) => ({ checkpoint: checkpoint + 1 }),
    async progress({ db }) {
      if (!(await db.collection('mended').findOne())) throw new Error('cannot count');
      return 0.5;
    },`;
  const it = await setUp(steps, { tenants: 1 });
  await it.deploy('4');
  await it.until(({ errors }) => errors.length > 0);
  expect(await it.plane.get('/background-migrations/check?to=4')).toMatchObject({ allowed: false });

  await it.db.collection('mended').insertOne({});
  await it.deploy('3.11');
  await it.until(({ tenants }) => tenants[0].batches > 1);
  // Counts are a second apart, so the record is brought to just before the twentieth.
  await it.patch({ paused: true });
  await it.idle();
  await it.plane.pool.query(
    `UPDATE background_targets SET state = state::jsonb || '{"idleCounts": 19}'`,
  );
  await it.patch({ paused: false });
  expect((await it.until(is('stalled'))).tenants[0].reason).toContain('does not advance');
});

test('it slows down for lag, keeps its history small over 10,000 batches, and shows a stall', async () => {
  // A stand-in for a store: a counter in memory, which lags at first. The second batch waits
  // until the test has seen the slowing.
  const seen = join(await newDirectory(), 'seen');
  const it = await setUp(
    `nonDestructive: true, global: true, pace: { intervalMs: 0 },
     store: { kind: 'counter', async open() {
       const counter = (globalThis[import.meta.url] ??= { at: 0 });
       return { clientFor: () => ({ counter }), lagMs: async () => (counter.at < 2 ? 60000 : 0), close() {} };
     } },
     async up({ counter, checkpoint = 0 }) {
       while (checkpoint === 1 && !process.getBuiltinModule('fs').existsSync(${JSON.stringify(seen)}))
         await new Promise((done) => setTimeout(done, 100));
       return { checkpoint: (counter.at = checkpoint + 1) < 10000 ? counter.at : undefined };
     },
     async down() {},
     progress: async ({ counter }) => counter.at / 10000,`,
    { tenants: 1 },
  );
  await it.deploy('4');
  expect((await it.until(({ slowed }) => slowed)).slowed).toMatchObject({
    batchSize: expect.any(Number),
    reason: expect.stringContaining('Replication lags by 60000 ms'),
  });
  await writeFile(seen, '');
  await waitUntil(async () => is('finished')(await it.show()), {
    timeoutMs: 1_200_000,
    intervalMs: 200,
  });
  expect((await it.show()).tenants).toMatchObject([{ tenantId: null, batches: 10_000 }]);
  const { historyLength, runId } = await it.history().describe();
  expect(historyLength).toBeLessThan(100);

  await waitUntil(async () => {
    await it.history().signal('wake');
    return (await it.history().describe()).runId !== runId;
  });
  await it.patch({ applyReverse: true });
  expect((await it.until(is('stalled'))).tenants[0].reason).toMatch('no progress');
}, 1_500_000);

test('slow batches slow it down at once, and it speeds up by steps', () => {
  const pacer = new Pacer(null);
  const levels = [3000, 3000, 1500, 10, 10, 10, 10, 10, 10].map((batchMs) => {
    pacer.observe({ slowBatchMs: 2000, maxLagMs: 10_000 }, batchMs);
    return pacer.slowdown?.level ?? 0;
  });
  expect(levels).toEqual([1, 2, 2, 2, 2, 1, 1, 1, 0]);
});

test('lag is that of the slowest secondary', async () => {
  const member = (stateStr, ms) => ({ stateStr, optimeDate: new Date(ms) });
  const members = [
    member('SECONDARY', 7000),
    member('PRIMARY', 9000),
    member('SECONDARY', 8000),
    member('RECOVERING', 1),
  ];
  expect(lagAmong(members)).toBe(2000);
  expect(await replicationLagMs((await newMongoDatabase()).db)).toBe(0);
});

test.each([
  ['deprecated: 3.10,', 'deprecated: must be text'],
  [`deprecated: '3.9.0',`, 'must be a later version'],
  [`depreciated: '4',`, 'depreciated'],
  ['compatibilityDays: 179,', 'at least 180 days'],
  ['down: undefined,', 'down: must be a function'],
])('a definition with %s is refused', async (field, problem) => {
  const folder = await folderOf({ 'it.ts': definition(DOUBLING + field) });
  await expect(loadDefinitions(folder)).rejects.toThrow(problem);
});
