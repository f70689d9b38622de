import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { countsOf, stateOf } from '../engine/engine.js';
import { ControlPlane, stepStatuses } from '../support/control-plane.js';
import { waitUntil } from '../support/wait.js';
import { addShop, worldOf } from './jobs.js';

const DELETE = '/migrations/tenant-delete';
const RESTORE = '/migrations/tenant-restore';
const VERIFY = '/migrations/tenant-verify';
const MEMBERS = [{ email: 'ann@acme.test', role: 'owner' }];

let plane;
let shop;
let acm;

const statusAtInstance = () => plane.instanceApi.tenants.get('ACM');
const isDeprovision = ({ path }) => path.endsWith('deprovision');

const warningsOf = async (job) => (await plane.reportOf(job)).warnings.map(({ code }) => code);

async function useNewShop(options = {}) {
  shop = await addShop(plane, options);
  acm = { tenantId: shop.tenants.ACM.id };
  await plane.must('PUT', `/tenants/${acm.tenantId}/members`, MEMBERS);
}

beforeAll(async () => {
  plane = await ControlPlane.start();
  await useNewShop();
});

afterEach(() => {
  plane.traps.clear();
  plane.instanceApi.recover();
});

describe('nothing is removed, and the tenant is writable, after', () => {
  let before;

  beforeEach(async () => {
    before = await worldOf(plane, shop);
  });

  afterEach(async () => {
    expect(await worldOf(plane, shop)).toEqual(before);
    expect(statusAtInstance()?.writeFrozen).not.toBe(true);
    expect(plane.instanceApi.deprovisioned.size).toBe(0);
  });

  test('a verify, which fails and lists what the tenant owns', async () => {
    const job = await plane.run(VERIFY, acm, 'failed');
    const [{ kind, content }] = await plane.get(`/jobs/${job.id}/artifacts`);
    expect(kind).toBe('verify_report');
    expect(content.verification.findings).toContainEqual(
      expect.objectContaining({ collection: 'order', count: 1 }),
    );
  });

  test.each(['freezeTenant', 'makeSafetyDump', 'deprovisionTenant'])(
    'a cancel before %s',
    async (activity) => {
      const held = plane.traps.holdBefore(activity);
      const job = await plane.post(DELETE, acm);
      const release = await held;
      await plane.post(`/jobs/${job.id}/cancel`);
      release();
      expect((await plane.waitFor(job, 'cancelled')).files).toEqual([]);
    },
  );

  test('a safety dump that cannot be written', async () => {
    const blocker = join(plane.env.TENANTFLOW_ARCHIVE_STORE, 'safety-dumps');
    await rm(blocker, { recursive: true, force: true });
    await writeFile(blocker, 'a file where the folder should be');
    const job = await plane.run(DELETE, acm, 'failed');
    await rm(blocker);
    expect(job).toMatchObject({
      step: 'safety_dump',
      error: { code: 'safety_dump_failed' },
      rollback: 'completed',
    });
  });

  test('a freeze that fails, though the job is blocked until the instance is told', async () => {
    plane.instanceApi.failNext(503, { times: Infinity });
    const job = await plane.run(DELETE, acm, 'blocked');
    expect(job).toMatchObject({ step: 'freeze', rollback: 'failed' });
    plane.instanceApi.recover();
    await plane.post(`/jobs/${job.id}/retry`);
    expect((await plane.waitFor(job, 'failed')).rollback).toBe('completed');
  });
});

describe('a delete and its restore', () => {
  let before;
  let predicted;
  let deletion;

  beforeAll(async () => {
    before = await worldOf(plane, shop);
    plane.instanceApi.calls.splice(0);
    predicted = await plane.reportOf(await plane.run(DELETE, { ...acm, dryRun: true }));
    expect([await worldOf(plane, shop), plane.instanceApi.calls]).toEqual([before, []]);
    deletion = await plane.run(DELETE, acm);
  });

  test('the delete freezes, deprovisions, erases as predicted, and archives', async () => {
    const report = await plane.reportOf(deletion);
    expect(report).toMatchObject({
      type: 'tenant_delete',
      dryRun: false,
      collections: predicted.collections,
      verification: { passed: true },
      safetyDump: deletion.files[0],
    });
    const owners = (await shop.all('order')).map(({ tenantId }) => tenantId);
    expect(owners).toEqual(['GLB', 'ACM2', 'acm', undefined]);
    expect(await shop.all('template')).toMatchObject([{ tenantIDs: ['GLB'] }]);
    expect((await shop.all('user')).map(({ email }) => email.split('@')[0])).toEqual([
      'bob',
      'dev',
      'gus',
      'loner',
    ]);
    expect(plane.instanceApi.calls.map(({ body }) => body)).toMatchObject([
      { tenantCode: 'ACM', status: 'active', writeFrozen: true },
      { tenantCode: 'ACM' },
      { tenantCode: 'ACM', status: 'archived' },
    ]);
    expect((await plane.get(`/tenants/${acm.tenantId}`)).status).toBe('archived');
    expect(await plane.get(`/tenants/${acm.tenantId}/members`)).toEqual([]);
    expect(await plane.historyOf(deletion)).not.toMatch(/@\w+\.test/);
  });

  test('the archived tenant passes verify, and other jobs refuse it', async () => {
    const { verification } = await plane.reportOf(await plane.run(VERIFY, acm));
    expect(verification).toMatchObject({ passed: true, retained: [{ collection: 'appAudit' }] });
    for (const path of [DELETE, '/migrations/tenant-dump']) {
      const reply = await plane.call('POST', path, acm);
      expect(reply).toMatchObject({ status: 409, body: { code: 'tenant_archived' } });
    }
  });

  test('only an admin may download the safety dump', async () => {
    const path = `/jobs/${deletion.id}/download-token`;
    expect((await plane.call('POST', path, {}, { role: 'operator' })).status).toBe(403);
    const { token } = await plane.post(path);
    const file = await plane.get(`/jobs/${deletion.id}/download?token=${token}`);
    expect(file).toHaveLength(deletion.files[0].bytes);
  });

  test('a restore needs the job that deleted this very tenant', async () => {
    const [verify] = await plane.get('/jobs?type=tenant_verify');
    const codeFor = async (body) => (await plane.call('POST', RESTORE, body)).body.code;
    expect(await codeFor({ ...acm, fromJobId: verify.id })).toBe('not_restorable');
    expect(await codeFor({ ...acm, fromJobId: 'none' })).toBe('job_not_found');
    const neighbour = { tenantId: shop.tenants.GLB.id, fromJobId: deletion.id };
    expect(await codeFor(neighbour)).toBe('tenant_not_archived');
  });

  test('a restore that fails is undone, and one that succeeds brings everything back', async () => {
    const request = { ...acm, fromJobId: deletion.id };
    const deleted = await worldOf(plane, shop);
    const dry = await plane.run(RESTORE, { ...request, dryRun: true });
    plane.instanceApi.failNext(400);
    expect((await plane.run(RESTORE, request, 'failed')).rollback).toBe('completed');
    expect(await worldOf(plane, shop)).toEqual(deleted);

    const job = await plane.run(RESTORE, request);
    expect([await stateOf(shop.db)]).toEqual(before.databases);
    expect(countsOf(await plane.reportOf(job))).toEqual(countsOf(await plane.reportOf(dry)));
    expect(await plane.get(`/tenants/${acm.tenantId}`)).toEqual(shop.tenants.ACM);
    expect(await plane.get(`/tenants/${acm.tenantId}/members`)).toEqual(MEMBERS);
    expect(statusAtInstance()).toMatchObject({ status: 'active', writeFrozen: false });
    expect(await warningsOf(job)).not.toContain('later_delete');
  });

  test('a restore from an earlier delete names the later one', async () => {
    const later = await plane.run(DELETE, acm);
    const job = await plane.run(RESTORE, { ...acm, fromJobId: deletion.id, dryRun: true });
    expect(await warningsOf(job)).toContain('later_delete');
    expect(await plane.logOf(job)).toContain(later.id);
  });
});

describe('past the point of no return', () => {
  test('a failure blocks, cancel is refused or ignored, and a retry finishes', async () => {
    await useNewShop();
    plane.instanceApi.failNext(400, { when: isDeprovision });
    const job = await plane.run(DELETE, acm, 'blocked');
    expect(job).toMatchObject({ step: 'deprovision', rollback: 'none' });
    const refused = await plane.call('POST', `/jobs/${job.id}/cancel`);
    expect(refused).toMatchObject({ status: 409, body: { code: 'past_point_of_no_return' } });
    await plane.temporal.workflow.getHandle(job.id).cancel();
    await waitUntil(async () => (await plane.logOf(job)).includes('Ignored a request to cancel'));

    await plane.post(`/jobs/${job.id}/retry`);
    await plane.waitFor(job, 'succeeded');
    expect(await shop.all('order', { tenantId: 'ACM' })).toEqual([]);
  });

  test.each([
    [2, 'archived', false],
    [Infinity, 'active', true],
  ])(
    'an instance that misses %d calls about the archiving ends as %s',
    async (times, status, warns) => {
      await useNewShop();
      plane.instanceApi.failNext(503, { times, when: ({ body }) => body.status === 'archived' });
      const job = await plane.run(DELETE, acm);
      expect(statusAtInstance().status).toBe(status);
      expect((await warningsOf(job)).includes('instance_not_told')).toBe(warns);
    },
  );

  test('a terminated job is driven on to its end', async () => {
    await useNewShop();
    const hold = plane.instanceApi.holdNext({ when: isDeprovision });
    const job = await plane.post(DELETE, { ...acm, verify: false, purgeExcluded: true });
    await hold.reached;
    await plane.temporal.workflow.getHandle(job.id).terminate();
    await plane.schedule('settle').trigger('ALLOW_ALL');
    expect(stepStatuses(await plane.waitFor(job, 'succeeded')).verify).toBe('skipped');
    hold.release();
    expect(await shop.all('order', { tenantId: 'ACM' })).toEqual([]);
    expect(await shop.all('appAudit')).toMatchObject([{ tenantId: 'GLB' }]);
  });

  test('with no API to freeze it, a write after the erase is dumped, erased and restorable', async () => {
    await useNewShop({ withApi: false });
    const orders = shop.db.collection('order');
    plane.traps.before('verifyErased', () => orders.insertOne({ _id: 'late', tenantId: 'ACM' }));
    const job = await plane.run(DELETE, acm);
    expect(stepStatuses(job)).toMatchObject({ freeze: 'skipped', deprovision: 'skipped' });
    const { skipped } = await plane.reportOf(job);
    expect(skipped.map(({ name }) => name)).toEqual(
      expect.arrayContaining(['freeze', 'deprovision']),
    );
    expect(job.files).toHaveLength(2);
    expect(await orders.countDocuments({ tenantId: 'ACM' })).toBe(0);

    await plane.run(RESTORE, { ...acm, fromJobId: job.id });
    expect(await orders.distinct('_id', { tenantId: 'ACM' })).toEqual(['late', shop.ids.order]);
  });
});

test('a tenant that owns no data is deleted and restored like any other', async () => {
  const wanted = { instanceId: shop.tenants.ACM.instanceId, code: 'EMPTY', name: 'Empty' };
  const { id: tenantId } = await plane.must('POST', '/tenants', wanted);
  await plane.must('PUT', `/tenants/${tenantId}/members`, MEMBERS);
  const before = await stateOf(shop.db);
  const deletion = await plane.run(DELETE, { tenantId });
  expect(await warningsOf(deletion)).toContain('nothing_to_delete');
  await plane.run(RESTORE, { tenantId, fromJobId: deletion.id });
  expect(await plane.get(`/tenants/${tenantId}`)).toMatchObject({ status: 'active' });
  expect(await plane.get(`/tenants/${tenantId}/members`)).toMatchObject(MEMBERS);
  expect(await stateOf(shop.db)).toEqual(before);
});
