import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Lease } from '../../src/tenant-data/index.js';
import { ControlPlane, stepStatuses } from '../support/control-plane.js';
import { servers } from '../support/servers.js';
import { waitUntil } from '../support/wait.js';
import { addLargeTenant, addShop, CLONE, cloneRequest } from './jobs.js';
import { injectedFailure, relayTo, worldOf } from './jobs.js';

const STEPS = [
  ['preflight', 'preflightImport', 'none'],
  ['identity_check', 'checkIdentities', 'none'],
  ['create_tenant', 'createTenant', 'none'],
  ['dump', 'stageSource', 'completed'],
  ['import', 'importTenant', 'completed'],
  ['compare', 'compareImport', 'completed'],
  ['activate', 'activateTenant', 'completed'],
];

let plane;
let shop;
let relay;
let before;

// Reused users make the clone change documents that exist, besides adding its own.
const start = (overrides = {}) =>
  plane.post(CLONE, cloneRequest(shop, { reuseExistingUsers: true, ...overrides }));
const steer = (job, action) => plane.call('POST', `/jobs/${job.id}/${action}`);

/** Makes Postgres refuse a kind of write, until the returned function is called. */
async function refuse(write: string, table: string) {
  await plane.pool.query(`
    CREATE OR REPLACE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql
      AS $$ BEGIN RAISE 'refused for ann@acme.test'; END $$;
    CREATE TRIGGER refuse BEFORE ${write} ON ${table} FOR EACH ROW EXECUTE FUNCTION refuse()`);
  return () => plane.pool.query(`DROP TRIGGER refuse ON ${table}`);
}

beforeAll(async () => {
  plane = await ControlPlane.start();
  shop = await addShop(plane);
  relay = await relayTo(plane, shop);
});

beforeEach(async () => {
  before = await worldOf(plane, shop);
});

afterEach(() => {
  plane.traps.clear();
  plane.instanceApi.recover();
  plane.zitadel.recover();
});

describe('everything is as it was after', () => {
  afterEach(async () => {
    expect(await worldOf(plane, shop)).toEqual(before);
    expect(await shop.all('_tenantflow_leases', { state: { $ne: 'undone' } })).toEqual([]);
  });

  test.each(STEPS)('a failure at %s', async (step, activity, rollback) => {
    plane.traps.before(activity, injectedFailure);
    const job = await plane.waitFor(await start(), 'failed');
    expect(job).toMatchObject({ step, rollback, createdTenantId: null });
    expect(job.error).toEqual({ code: 'injected', message: 'Broken by the test.' });
    expect(stepStatuses(job)[step]).toBe('failed');
  });

  test.each(STEPS)('a cancel at %s', async (_, activity, rollback) => {
    const held = plane.traps.holdBefore(activity);
    const job = await start();
    const release = await held;
    expect((await steer(job, 'cancel')).status).toBe(202);
    release();
    expect(await plane.waitFor(job, 'cancelled')).toMatchObject({ rollback, error: null });
    await plane.historyOf(job);
    const run = await plane.temporal.workflow.getHandle(job.id).describe();
    expect(run.status.name).toBe('CANCELLED');
  });

  test.each([
    ['create_tenant', 'update', '_tenantflow_leases'],
    ['import', 'insert', 'order'],
  ])('a cancel while %s has a write on its way', async (step, command, collection) => {
    const held = relay.hold(command, collection);
    const job = await start();
    const release = await held;
    await steer(job, 'cancel');
    expect((await steer(job, 'pause')).body.code).toBe('job_being_undone');
    await waitUntil(async () => {
      const { raw } = await plane.temporal.workflow.getHandle(job.id).describe();
      return raw.pendingActivities.some(({ state }) => state === 3 /* cancel requested */);
    });
    expect(await plane.logOf(job)).not.toContain('Undoing');
    release();
    expect(stepStatuses(await plane.waitFor(job, 'cancelled'))[step]).toBe('cancelled');
  });

  test('a cancel through Temporal, while the instance is being told', async () => {
    const hold = plane.instanceApi.holdNext();
    const job = await start({ targetTenantCode: 'TOLD' });
    await hold.reached;
    await plane.temporal.workflow.getHandle(job.id).cancel();
    await plane.waitFor(job, 'cancelled');
    hold.release();
    await waitUntil(() => plane.instanceApi.calls.every(({ status }) => status));
    expect(plane.instanceApi.tenants.get('TOLD').status).toBe('archived');
  });

  test("an instance's API that stays down", async () => {
    plane.instanceApi.failNext(503, { times: Infinity });
    const job = await plane.waitFor(await start(), 'failed');
    expect(job).toMatchObject({ step: 'activate', rollback: 'completed' });
    expect(job.steps.at(-1).attempts).toBe(3);
    const key = `${job.id}:activate`;
    const calls = plane.instanceApi.calls.filter((call) => call.headers['idempotency-key'] === key);
    expect(new Set(calls.map(({ body }) => JSON.stringify(body))).size).toBe(1);
    expect(await plane.logOf(job)).toContain('The instance was not told');
  });

  test("an attempt to point the instance at another server's database of that name", async () => {
    plane.traps.before('compareImport', injectedFailure);
    const job = await plane.waitFor(await start({ onFailure: 'hold' }), 'blocked');
    const patch = (mongoUri) => plane.call('PATCH', `/instances/${shop.id}`, { mongoUri });
    const elsewhere = Object.assign(new URL(servers().mongoUris[1]), { pathname: `/${shop.name}` });
    expect((await patch(elsewhere.href)).body).toMatchObject({
      code: 'instance_busy',
      jobId: job.id,
    });
    // Another way to the same database is taken.
    relay = await relayTo(plane, shop);
    await steer(job, 'cancel');
    await plane.waitFor(job, 'cancelled');
  });

  test('an archive store that takes no staged dump', async () => {
    const blocker = join(plane.env.TENANTFLOW_ARCHIVE_STORE, 'work');
    await rm(blocker, { recursive: true, force: true });
    await writeFile(blocker, 'a file where the folder should be');
    const job = await plane.waitFor(await start(), 'failed').finally(() => rm(blocker));
    expect(job).toMatchObject({ step: 'dump', rollback: 'completed' });
    expect(job.error.message).toContain('ENOTDIR');
  });

  test('a write that is refused in the middle of the import', async () => {
    const orders = shop.db.collection('order');
    const held = relay.hold('insert', 'order');
    const started = await start();
    const release = await held;
    const index = await orders.createIndex({ ledger: 1 }, { unique: true, sparse: true });
    release();
    const job = await plane.waitFor(started, 'failed').finally(() => orders.dropIndex(index));
    expect(job).toMatchObject({ step: 'import', rollback: 'completed' });
    expect((await plane.reportOf(job)).errors).toMatchObject([{ collection: 'order' }]);
    expect(await plane.historyOf(job)).not.toContain('9007199254740993');
  });

  test('a document that changes before the comparison, which the report names', async () => {
    plane.traps.before('compareImport', () =>
      shop.db.collection('order').updateOne({ tenantId: 'ODD' }, { $set: { note: 'changed' } }),
    );
    const job = await plane.waitFor(await start({ targetTenantCode: 'ODD' }), 'failed');
    expect(job.step).toBe('compare');
    expect((await plane.reportOf(job)).verification).toMatchObject({
      passed: false,
      findings: [{ collection: 'order', count: 1 }],
    });
  });

  test('an unforeseen error, whose words reach the job but not history', async () => {
    const allow = await refuse('INSERT', 'members');
    const job = await plane.waitFor(await start(), 'failed').finally(allow);
    expect(job.error.code).toBe('unexpected_error');
    expect(job.error.message).toContain('refused for ann@acme.test');
    expect(await plane.historyOf(job)).not.toContain('acme.test');
  });

  test('an unreachable database', async () => {
    await (await relayTo(plane, shop, { patienceMs: 500 })).goAway();
    const job = await plane.waitFor(await start(), 'failed');
    relay = await relayTo(plane, shop);
    expect(job).toMatchObject({ step: 'preflight', error: { code: 'database_unreachable' } });
  });

  test('an undo that fails, blocks the job with both errors, and is retried', async () => {
    const allow = await refuse('DELETE', 'tenants');
    plane.traps.before('compareImport', injectedFailure);
    const job = await plane.waitFor(await start({ targetTenantCode: 'STUCK' }), 'blocked');
    await allow();
    expect(job).toMatchObject({ rollback: 'failed', rollbackError: { code: 'unexpected_error' } });
    expect(job.error.message).toMatch(/Broken by the test.*undo failed too.*refused/);
    expect((await steer(job, 'cancel')).status).toBe(409);
    const rival = await plane.call(
      'POST',
      CLONE,
      cloneRequest(shop, { targetTenantCode: 'STUCK' }),
    );
    expect(rival.body).toMatchObject({ code: 'tenant_busy', jobId: job.id });

    await steer(job, 'retry');
    expect(await plane.waitFor(job, 'failed')).toMatchObject({
      error: { code: 'injected', message: 'Broken by the test.' },
      rollback: 'completed',
      rollbackError: null,
    });
  });

  test('a cancel of a held job', async () => {
    plane.traps.before('compareImport', injectedFailure);
    const job = await plane.waitFor(await start({ onFailure: 'hold' }), 'blocked');
    expect(await shop.all('order', { tenantId: job.createdTenantCode })).toHaveLength(1);
    await steer(job, 'cancel');
    expect((await plane.waitFor(job, 'cancelled')).rollback).toBe('completed');
  });
});

test('a passing failure is retried, and the job succeeds', async () => {
  plane.instanceApi.failNext(503, { times: 2 });
  const job = await plane.waitFor(await start(), 'succeeded');
  expect(job.steps.at(-1)).toMatchObject({ name: 'activate', attempts: 3 });
  expect(job.error).toBeNull();
  expect(await plane.logOf(job)).not.toContain('cut off');
});

test('closing has all its attempts after others were lost', async () => {
  const source = await addLargeTenant(plane, 2);
  const standInForLostWorker = () => Promise.reject(new Error('Lost'));
  const attempts = [
    standInForLostWorker,
    standInForLostWorker,
    async () => (await relayTo(plane, source, { patienceMs: 200 })).goAway(),
    () => relayTo(plane, source),
  ];
  const trapNext = () =>
    plane.traps.before('closeJob', () => {
      if (attempts.length > 1) trapNext();
      return attempts.shift()();
    });
  trapNext();
  await plane.run(CLONE, cloneRequest(source));
  expect(attempts).toEqual([]);
  expect(await source.all('_tenantflow_leases')).toEqual([]);
});

test('a step whose lease a stale attempt has taken takes it back', async () => {
  const held = relay.hold('insert', 'order');
  const started = await start({ targetTenantCode: 'STALE' });
  const release = await held;
  await Lease.resume(shop.database, 'STALE', started.id);
  release();
  const job = await plane.waitFor(started, 'succeeded');
  expect(job.steps[4]).toMatchObject({ name: 'import', attempts: 2 });
  expect(await shop.all('order', { tenantId: 'STALE' })).toHaveLength(1);
});

test('a held job keeps its work, and a retry goes on from the step that failed', async () => {
  plane.instanceApi.failNext(503, { times: 5 });
  const blocked = await plane.waitFor(await start({ onFailure: 'hold' }), 'blocked');
  expect(blocked).toMatchObject({ step: 'activate', rollback: 'none', finishedAt: null });
  expect((await steer(blocked, 'resume')).status).toBe(409);

  expect((await steer(blocked, 'retry')).body.status).toBe('running');
  const job = await plane.waitFor(blocked, 'succeeded');
  expect(job.steps.map(({ attempts }) => attempts)).toEqual([1, 1, 1, 1, 1, 1, 6]);
  for (const action of ['cancel', 'pause', 'resume', 'retry']) {
    expect(await steer(job, action)).toMatchObject({ status: 409, body: { code: 'job_finished' } });
  }
});
