import { purgeNowSignal, retentionWorkflowId } from '../../src/client/index.js';
import { stateOf, warningCodes } from '../engine/engine.js';
import { relayTo } from '../jobs/jobs.js';
import { ControlPlane } from '../support/control-plane.js';
import { startInProcess } from '../support/terminal.js';
import { waitUntil } from '../support/wait.js';
import { addRegions, approve, copyBecomes, eventsOf, requestMove, runMove } from './moves.js';

const SECOND_IN_DAYS = 1 / 86_400;

let plane;
beforeAll(async () => {
  plane = await ControlPlane.start();
});

const timerOf = ({ id }) => plane.temporal.workflow.getHandle(retentionWorkflowId(id));
const problemOf = ({ status, body }) => `${status} ${body.code}`;

test('the purge comes on time after a restart, and erases only the copy', async () => {
  const { eu, us, tenant, request } = await addRegions(plane, { shop: true });
  const neighbours = (await eu.all('order')).filter(({ tenantId }) => tenantId !== 'ACM');
  const job = await runMove(plane, { ...request, retainDays: 4 * SECOND_IN_DAYS });
  await plane.worker.stop();
  const moved = await stateOf(us.db);
  plane.worker = await plane.startWorker();

  const copy = await copyBecomes(plane, job, 'purged');
  const purge = await plane.waitFor({ id: copy.purgeJobId }, 'succeeded');
  expect(Date.parse(purge.createdAt)).toBeGreaterThanOrEqual(Date.parse(copy.purgeAt));
  expect(await eu.all('order')).toEqual(neighbours);
  expect(await eu.all('appAudit')).toMatchObject([{ tenantId: 'GLB' }]);
  expect(await plane.reportOf(purge)).toMatchObject({ verification: { passed: true } });
  expect(await plane.storedFiles()).toEqual([]);
  expect(await stateOf(us.db)).toEqual(moved);
  expect(await plane.get(`/tenants/${tenant.id}`)).toMatchObject({
    status: 'active',
    writeFrozen: false,
  });
  expect(await timerOf(job).result()).toBe('purged');
});

test('the approver sees a collection that is left out, and the purge keeps it', async () => {
  const { eu, us, request } = await addRegions(plane);
  const orders = await eu.all('order');
  const asked = await requestMove(plane, { ...request, excludeCollections: ['order'] });
  expect((await plane.reportOf(asked)).warnings).toContainEqual({
    code: 'collection_left_out',
    message: expect.stringContaining('"order" is left out, with 2'),
  });
  const job = await plane.waitFor(await approve(plane, asked), 'succeeded');
  await plane.post(`/retained-copies/${job.id}/purge`);
  await copyBecomes(plane, job, 'purged');
  expect(await eu.all('order')).toEqual(orders);
  expect(await eu.all('customer')).toMatchObject([{ code: 'GLB' }]);
  expect(await us.all('order')).toMatchObject([{ tenantId: 'HOST' }]);
});

test('a retained copy keeps its code, and operators can cancel its purge or bring it forward', async () => {
  const { eu, us, request } = await addRegions(plane);
  const job = await runMove(plane, request);
  const [copy] = await plane.get(`/retained-copies?instanceId=${eu.id}`);
  expect((Date.parse(copy.purgeAt) - Date.parse(copy.createdAt)) / 86_400_000).toBe(30);

  expect(await plane.post(`/instances/${eu.id}/discover`)).toMatchObject({
    registered: [],
    skipped: [{ code: 'ACM' }],
  });
  const another = { instanceId: eu.id, code: 'ACM', name: 'Another' };
  expect(problemOf(await plane.call('POST', '/tenants', another))).toBe('409 tenant_code_retained');
  const clone = {
    tenantId: us.tenants.HOST.id,
    targetInstanceId: eu.id,
    targetTenantCode: 'ACM',
    targetTenantName: 'A',
  };
  expect(problemOf(await plane.call('POST', '/migrations/tenant-clone', clone))).toBe(
    '409 tenant_code_retained',
  );

  expect(await plane.post(`/retained-copies/${job.id}/cancel`)).toMatchObject({ status: 'kept' });
  expect(await timerOf(job).result()).toBe('kept');
  expect(await eu.all('order')).toHaveLength(3);

  await plane.post(`/retained-copies/${job.id}/purge`);
  await plane.waitFor({ id: (await copyBecomes(plane, job, 'purged')).purgeJobId }, 'succeeded');
  expect(await eu.all('order')).toMatchObject([{ tenantId: 'GLB' }]);
  expect(problemOf(await plane.call('POST', `/retained-copies/${job.id}/cancel`))).toBe(
    '409 copy_gone',
  );
  await plane.post('/tenants', another);
});

test('a cancel through Temporal keeps the copy, until the tenant is deleted', async () => {
  const { eu, tenant, request } = await addRegions(plane);
  const job = await runMove(plane, request);
  await timerOf(job).cancel();
  await copyBecomes(plane, job, 'kept');
  const dryRun = await plane.run('/migrations/tenant-delete', {
    tenantId: tenant.id,
    dryRun: true,
  });
  expect((await plane.reportOf(dryRun)).warnings).toContainEqual({
    code: 'retained_copy_purged',
    message: expect.stringContaining(eu.name),
  });
  await plane.run('/migrations/tenant-delete', { tenantId: tenant.id });
  await copyBecomes(plane, job, 'purged');
  expect(await eu.all('order')).toMatchObject([{ tenantId: 'GLB' }]);
});

test('a write that slips in as the drain ends is reported, and its copy is kept', async () => {
  const { eu, request } = await addRegions(plane);
  const relay = await relayTo(plane, eu);
  plane.traps.before('drainSource', async () => {
    // With no change to follow, the drain's first read is of its sample, after the change stream.
    void relay.hold('find', 'order').then(async (release) => {
      await eu.db.collection('order').insertOne({ tenantId: 'ACM' });
      release();
    });
  });
  const job = await runMove(plane, { ...request, retainDays: 0 });
  expect((await plane.reportOf(job)).verification.passed).toBe(false);
  expect(await timerOf(job).result()).toBe('kept');
  expect(await eu.all('order', { tenantId: 'ACM' })).toHaveLength(3);

  const verification = { passed: false, message: expect.stringContaining('order') };
  expect(job.verification).toEqual(verification);
  for (const type of [
    'tenantflow.job.succeeded.v1',
    'tenant.data_residency.verification_failed.v1',
  ])
    expect(await eventsOf(plane, job, type)).toMatchObject([{ data: { verification } }]);
  const env = { TENANTFLOW_URL: plane.api.url, TENANTFLOW_TOKEN: plane.tokens.admin };
  const run = (...args) => startInProcess(args, { env }).ended;
  expect(await run('jobs', 'watch', job.id)).toMatchObject({
    exit: 1,
    stderr: expect.stringContaining('its verification FAILED'),
  });
  expect((await run('jobs', 'list')).stdout).toContain('succeeded, verification FAILED');
  const back = await plane.run(`/jobs/${job.id}/move-back`, { dryRun: true });
  expect(warningCodes(await plane.reportOf(back))).toContain('retained_copy_differs');
});

test('a terminated timer is replaced once the purge is due', async () => {
  const { eu, request } = await addRegions(plane);
  const job = await runMove(plane, request);
  await timerOf(job).terminate();
  await plane.pool.query('UPDATE retained_copies SET purge_at = now() WHERE id = $1', [job.id]);
  await plane.schedule('settle').trigger();
  await copyBecomes(plane, job, 'purged');
  expect(await eu.all('order')).toMatchObject([{ tenantId: 'GLB' }]);
});

test('a tenant that moves back is spared, and its stale copy does not come back to life', async () => {
  const { eu, us, tenant, request } = await addRegions(plane);
  const away = await runMove(plane, request);
  await us.db.collection('order').deleteOne({ tenantId: 'ACM' });
  await us.db.collection('order').insertOne({ tenantId: 'ACM', placedIn: 'us' });
  const wanted = await us.all('order', { tenantId: 'ACM' });

  const back = await requestMove(plane, { tenantId: tenant.id, targetInstanceId: eu.id });
  await timerOf(away).signal(purgeNowSignal);
  await waitUntil(
    async () => Date.parse((await plane.get(`/retained-copies/${away.id}`)).purgeAt) <= Date.now(),
  );
  await plane.waitFor(await approve(plane, back), 'succeeded');

  expect(await timerOf(away).result()).toBe('superseded');
  expect(problemOf(await plane.call('POST', `/retained-copies/${away.id}/purge`))).toBe(
    '409 copy_gone',
  );
  await plane.post(`/retained-copies/${back.id}/purge`);
  await copyBecomes(plane, back, 'purged');
  expect(await eu.all('order', { tenantId: 'ACM' })).toEqual(wanted);
  expect(await us.all('order')).toMatchObject([{ tenantId: 'HOST' }]);
  expect(eu.api.tenants.get('ACM')).toMatchObject({ writeFrozen: false, region: 'eu' });
});

test("nothing is purged once the tenant's instance has been pointed back at the old database", async () => {
  const { eu, us, request } = await addRegions(plane);
  const job = await runMove(plane, request);
  await plane.must('PATCH', `/instances/${us.id}`, { mongoUri: eu.uri });
  await plane.post(`/retained-copies/${job.id}/purge`);
  const id = await waitUntil(
    async () => (await plane.get(`/retained-copies/${job.id}`)).purgeJobId,
  );
  expect((await plane.waitFor({ id }, 'failed')).error.code).toBe('tenant_lives_here');
  expect(await eu.all('order')).toHaveLength(3);
});
