import { searchAttributes, statusQuery } from '../../src/client/index.js';
import { countsOf, stateOf } from '../engine/engine.js';
import { ACM_COUNTS } from '../engine/shop.js';
import { ControlPlane, stepStatuses } from '../support/control-plane.js';
import { addNeighbourhood, addShop, CLONE, cloneRequest, worldOf } from './jobs.js';

const STEPS = 'preflight identity_check create_tenant dump import compare activate'.split(' ');

let plane;
let shop;

beforeAll(async () => {
  plane = await ControlPlane.start();
  shop = await addShop(plane);
});

describe('a clone to another instance', () => {
  let target;
  let sourceBefore;
  let started;
  let job;

  beforeAll(async () => {
    target = await addNeighbourhood(plane);
    await plane.must('PUT', `/tenants/${shop.tenants.ACM.id}/members`, [
      { email: 'ANN@acme.test', role: 'owner' },
      { email: 'auditor@outside.test', role: 'reader' },
    ]);
    plane.zitadel.addIdentities(['anna@new.test']);
    sourceBefore = await stateOf(shop.db);
    const request = cloneRequest(shop, {
      targetInstanceId: target.id,
      targetTenantCode: 'FAR',
      targetCustomerId: 'customer-7',
      cloneUserAssignments: true,
      userRemap: { users: { 'ann@acme.test': 'anna@new.test' } },
    });
    started = await plane.call('POST', CLONE, request, { role: 'operator' });
    job = await plane.waitFor(started.body, 'succeeded');
  });

  test('is accepted with its address, and ends with every step done once', () => {
    expect(started.status).toBe(202);
    expect(started.headers.get('location')).toBe(`/api/v1/jobs/${job.id}`);
    expect(job).toMatchObject({
      type: 'tenant_clone',
      progress: 100,
      error: null,
      rollback: 'none',
      requestedBy: 'the operator',
      sourceInstanceId: shop.id,
      targetInstanceId: target.id,
      createdTenantCode: 'FAR',
      temporalUrl: expect.stringContaining(`/namespaces/default/workflows/${job.id}`),
      steps: STEPS.map((name) => ({ name, status: 'succeeded', attempts: 1 })),
    });
  });

  test('writes the tenant, reports it, and leaves the source and no staged file', async () => {
    const [artifact] = await plane.get(`/jobs/${job.id}/artifacts`);
    expect(artifact.kind).toBe('clone_report');
    expect(artifact.content).toMatchObject({
      type: 'tenant_clone',
      verification: { passed: true },
    });
    expect(countsOf(artifact.content)).toEqual(ACM_COUNTS);
    expect(await target.all('order', { tenantId: 'FAR' })).toMatchObject([
      { createdBy: 'anna@new.test' },
    ]);
    expect(await target.all('order', { tenantId: 'HOST' })).toHaveLength(1);
    expect(await target.all('_tenantflow_leases')).toEqual([]);
    expect(await stateOf(shop.db)).toEqual(sourceBefore);
    expect(await plane.storedFiles()).toEqual([]);
  });

  test('registers the tenant and its members, and tells the instance', async () => {
    expect(await plane.get(`/tenants/${job.createdTenantId}`)).toMatchObject({
      instanceId: target.id,
      code: 'FAR',
      customerId: 'customer-7',
      status: 'active',
      writeFrozen: false,
    });
    expect(await plane.get(`/tenants/${job.createdTenantId}/members`)).toEqual([
      { email: 'anna@new.test', role: 'owner' },
      { email: 'auditor@outside.test', role: 'reader' },
      { email: 'bob@both.test', role: 'member' },
    ]);
    expect(plane.instanceApi.calls).toMatchObject([
      {
        headers: { 'idempotency-key': `${job.id}:activate` },
        body: { tenantCode: 'FAR', status: 'active', writeFrozen: false, region: 'eu' },
      },
    ]);
  });

  test('keeps addresses and connection strings out of history and the log', async () => {
    const history = await plane.historyOf(job);
    expect(history).toContain('identity_check');
    expect(history + (await plane.logOf(job))).not.toMatch(
      /@\w+\.test|mongodb:\/\/|stand-in-token/,
    );
  });

  test('can be found and queried in Temporal', async () => {
    const handle = plane.temporal.workflow.getHandle(job.id);
    expect(await handle.result()).toEqual({ jobId: job.id, createdTenantId: job.createdTenantId });
    expect(await handle.query(statusQuery)).toMatchObject({ status: 'succeeded', progress: 100 });
    const run = await handle.describe();
    expect(await run.staticSummary()).toBe('Clone `ACM` to `FAR`');
    expect(run.typedSearchAttributes.get(searchAttributes.tenantId)).toBe(shop.tenants.ACM.id);
    expect(run.typedSearchAttributes.get(searchAttributes.targetInstanceId)).toBe(target.id);
  });
});

test('a clone with no code gets a generated one, on the same instance', async () => {
  const job = await plane.run(CLONE, cloneRequest(shop, { targetTenantCode: undefined }));
  expect(job.createdTenantCode).toMatch(/^[A-Z]{3}\d{4}$/);
  expect(await shop.all('order', { tenantId: job.createdTenantCode })).toHaveLength(1);
});

test('a dry run writes nothing anywhere, and predicts the real report', async () => {
  const request = cloneRequest(shop, { excludeCollections: ['invoice'], reuseExistingUsers: true });
  const before = await worldOf(plane, shop);
  const calls = plane.instanceApi.calls.length;
  const dry = await plane.run(CLONE, { ...request, dryRun: true });
  expect(await worldOf(plane, shop)).toEqual(before);
  expect(plane.instanceApi.calls).toHaveLength(calls);
  expect(dry).toMatchObject({ dryRun: true, createdTenantId: null });
  expect(stepStatuses(dry)).toMatchObject({ create_tenant: 'skipped', activate: 'skipped' });

  const predicted = await plane.reportOf(dry);
  const real = await plane.reportOf(await plane.run(CLONE, request));
  expect(countsOf(real)).not.toHaveProperty('invoice');
  expect(predicted).toMatchObject({ dryRun: true, collections: real.collections });
  expect(predicted.users).toEqual(real.users);
});

test('missing identities are all listed, before any tenant exists, and not in history', async () => {
  const before = await worldOf(plane, shop);
  const users = { 'ann@acme.test': 'no1@gone.test', 'bob@both.test': 'no2@gone.test' };
  const job = await plane.run(CLONE, cloneRequest(shop, { userRemap: { users } }), 'failed');
  expect(job.error.code).toBe('identities_missing');
  expect(job.error.message).toMatch(/no1@gone\.test.*no2@gone\.test/);
  expect(job).toMatchObject({ step: 'identity_check', rollback: 'none', createdTenantId: null });
  expect(stepStatuses(job).create_tenant).toBe('pending');
  expect(await worldOf(plane, shop)).toEqual(before);
  const elsewhere = [plane.historyOf(job), plane.logOf(job), plane.get('/events')];
  expect(JSON.stringify(await Promise.all(elsewhere))).not.toContain('gone.test');
});

test('with no Zitadel and no apiUrl, the job and the report say what was skipped', async () => {
  const bare = await ControlPlane.start({ env: { ZITADEL_URL: '', ZITADEL_TOKEN: '' } });
  const job = await bare.run(CLONE, cloneRequest(await addShop(bare, { withApi: false })));
  expect(job.steps).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ name: 'identity_check', status: 'skipped' }),
      expect.objectContaining({ name: 'activate', note: expect.stringContaining('no apiUrl') }),
    ]),
  );
  expect((await bare.reportOf(job)).skipped).toEqual(
    expect.arrayContaining([
      { name: 'identity_check', reason: 'ZITADEL_URL is not set.' },
      { name: 'notify_instance', reason: 'The instance has no apiUrl.' },
    ]),
  );
});

describe('two clones to one code, started together', () => {
  test('on one instance, the second is refused, naming the first', async () => {
    const request = cloneRequest(shop);
    const held = plane.traps.holdBefore('importTenant');
    const replies = await Promise.all(
      ['One', 'Two'].map((name) =>
        plane.call('POST', CLONE, { ...request, targetTenantName: name }),
      ),
    );
    const [winner, loser] = replies.sort((a, b) => a.status - b.status);
    expect([winner.status, loser.status]).toEqual([202, 409]);
    expect(loser.body).toMatchObject({ code: 'tenant_busy', jobId: winner.body.id });
    (await held)();
    await plane.waitFor(winner.body, 'succeeded');
    expect((await plane.call('POST', CLONE, request)).body.code).toBe('tenant_code_taken');
  });

  // Two instances on one database get past the registry, which leaves it to the lease and the engine.
  test.each([
    ['is still running', 'tenant_busy'],
    ['has finished', 'tenant_code_in_use'],
  ])(
    "through two instances, where the winner %s, the loser's undo spares it",
    async (when, code) => {
      const target = await addNeighbourhood(plane);
      const twin = await plane.addInstance(target);
      const request = cloneRequest(shop, { targetTenantCode: 'SAME' });

      const loserHeld = plane.traps.holdBefore('createTenant');
      const loser = await plane.post(CLONE, { ...request, targetInstanceId: twin.id });
      const releaseLoser = await loserHeld;
      const winnerHeld = plane.traps.holdBefore('compareImport');
      const winner = await plane.post(CLONE, { ...request, targetInstanceId: target.id });
      const releaseWinner = await winnerHeld;
      if (when === 'has finished') {
        releaseWinner();
        await plane.waitFor(winner, 'succeeded');
      }
      const written = await stateOf(target.db);

      releaseLoser();
      expect(await plane.waitFor(loser, 'failed')).toMatchObject({
        error: { code },
        rollback: 'completed',
      });
      releaseWinner();
      const { createdTenantId } = await plane.waitFor(winner, 'succeeded');
      expect(await stateOf(target.db)).toEqual(written);
      expect(await target.all('order', { tenantId: 'SAME' })).toHaveLength(1);
      expect((await plane.get(`/tenants?instanceId=${target.id}&code=SAME`))[0].id).toBe(
        createdTenantId,
      );
      expect(await plane.get(`/tenants?instanceId=${twin.id}&code=SAME`)).toEqual([]);
    },
  );
});
