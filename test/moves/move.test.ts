import { approveUpdate, rejectUpdate, statusQuery } from '../../src/client/index.js';
import { newDatabase, stateOf } from '../engine/engine.js';
import { newShop } from '../engine/shop.js';
import { ControlPlane, stepStatuses } from '../support/control-plane.js';
import { uniqueName } from '../support/databases.js';
import { waitUntil } from '../support/wait.js';
import {
  addInstance,
  addRegions,
  approve,
  beforeUndo,
  CHANGED,
  copyBecomes,
  eventsOf,
  FAILED,
  FREEZE_BUDGET_SECONDS,
} from './moves.js';
import { isThaw, MOVE, REPLACE, requestMove, runMove, startMove } from './moves.js';

let plane;
beforeAll(async () => {
  plane = await ControlPlane.start();
});

const problemOf = ({ status, body }) => `${status} ${body.code}`;

describe('a move', () => {
  test.each(['live', 'frozen'])(
    'with the strategy %s takes the tenant and nothing else',
    async (strategy) => {
      const { eu, us, tenant, request } = await addRegions(plane, { shop: true });
      const before = await stateOf(eu.db);
      let frozenWhileCopying;
      plane.traps.before(
        'copyServices',
        async () => (frozenWhileCopying = eu.api.tenants.has('ACM')),
      );
      const job = await runMove(plane, { ...request, strategy });

      expect(frozenWhileCopying).toBe(strategy === 'frozen');
      expect(await plane.get(`/tenants/${tenant.id}`)).toEqual({ ...tenant, instanceId: us.id });
      expect(await stateOf(eu.db)).toEqual(before);
      for (const name of ['order', 'appAudit', 'user-session']) {
        expect(await us.all(name, { tenantId: 'ACM' })).toEqual(
          await eu.all(name, { tenantId: 'ACM' }),
        );
      }
      const arrived = Object.values(await stateOf(us.db)).flatMap(
        ({ documents = [] }) => documents,
      );
      expect(arrived.join()).not.toContain('GLB');
      expect(await us.all('order', { tenantId: 'HOST' })).toHaveLength(1);

      const told = ({ api }) =>
        api.calls.map(({ body }) => `${body.region} ${body.writeFrozen ? 'frozen' : 'open'}`);
      expect(told(eu)).toEqual(['eu frozen', 'us frozen']);
      expect(told(us)).toEqual(['eu frozen', 'us open']);
      const report = await plane.reportOf(job);
      expect(report).toMatchObject({
        type: 'tenant_residency',
        dryRun: false,
        services: [{ kind: 'mongodb' }],
      });
      expect(report.freezeMs).toBeGreaterThan(0);
      expect(report.services[0].checksums.target).toMatch(/^[0-9a-f]{64}$/);
      expect(report.services[0].checksums.target).toBe(report.services[0].checksums.source);
      expect(await eventsOf(plane, job, CHANGED)).toMatchObject([
        {
          subject: tenant.id,
          data: { sourceRegion: 'eu', targetRegion: 'us', approvedBy: 'the approver' },
        },
      ]);
      expect(await eventsOf(plane, job, FAILED)).toEqual([]);
      expect(await plane.historyOf(job)).not.toMatch(/mongodb:\/\/|@acme|stand-in-token/);
    },
  );

  test('in a dry run gives sizes and an estimate, and changes nothing', async () => {
    const { eu, us, request } = await addRegions(plane);
    const before = await stateOf(us.db);
    const job = await plane.run(MOVE, { ...request, dryRun: true });
    expect(await plane.reportOf(job)).toMatchObject({
      dryRun: true,
      services: [{ items: 3 }],
      estimate: { freezeSeconds: 1 },
    });
    expect(await stateOf(us.db)).toEqual(before);
    expect([...eu.api.calls, ...us.api.calls]).toEqual([]);
  });

  test('from an instance with no API needs writesStopped', async () => {
    const { eu, us, request } = await addRegions(plane, { source: { apiUrl: null } });
    expect(problemOf(await plane.call('POST', MOVE, request))).toBe('422 cannot_freeze');
    const home = { ...request, targetInstanceId: eu.id };
    expect(problemOf(await plane.call('POST', MOVE, home))).toBe('400 same_instance');
    const job = await runMove(plane, { ...request, writesStopped: true });
    expect(stepStatuses(job).freeze).toBe('skipped');
    expect(await us.all('order', { tenantId: 'ACM' })).toHaveLength(2);
  });

  test('keeps its half-made copy from being registered in the target', async () => {
    const { us, request } = await addRegions(plane);
    const held = plane.traps.holdBefore('catchUp');
    const job = await startMove(plane, request);
    const release = await held;
    expect(await plane.post(`/instances/${us.id}/discover`)).toMatchObject({
      registered: [],
      skipped: [{ code: 'ACM' }],
    });
    release();
    await plane.waitFor(job, 'succeeded');
  });
});

describe('the sign-off', () => {
  const handleOf = ({ id }) => plane.temporal.workflow.getHandle(id);
  const refusalOf = (update) =>
    update.then(
      () => 'accepted',
      (error) => error.cause.type,
    );

  test('is refused to the requester, by REST and through Temporal, and a rejection copies nothing', async () => {
    const regions = await addRegions(plane);
    const expectUndone = await beforeUndo(plane, regions);
    const job = await plane.waitFor(await plane.post(MOVE, regions.request), 'awaiting_approval');
    expect(await eventsOf(plane, job, 'tenantflow.job.approval_requested.v1')).toHaveLength(1);

    const path = `/jobs/${job.id}/approve`;
    expect(problemOf(await plane.call('POST', path))).toBe('403 self_approval');
    expect(problemOf(await plane.call('POST', path, {}, { role: 'operator' }))).toBe(
      '403 forbidden',
    );
    const decide = (update, decision) =>
      refusalOf(handleOf(job).executeUpdate(update, { args: [decision] }));
    expect(await decide(approveUpdate, { approver: ' The Admin' })).toBe('self_approval');
    expect(await decide(approveUpdate, {})).toBe('invalid_request');
    expect((await plane.get(`/jobs/${job.id}`)).status).toBe('awaiting_approval');

    expect(await decide(rejectUpdate, { approver: 'Kim', reason: 'Not today.' })).toBe('accepted');
    expect(await plane.waitFor(job, 'failed')).toMatchObject({
      error: { code: 'approval_rejected' },
      approval: { status: 'rejected', approver: 'Kim', reason: 'Not today.' },
    });
    await expectUndone(job);
    expect(regions.us.api.calls).toEqual([]);
    expect(problemOf(await plane.call('POST', path, {}, { role: 'approver' }))).toBe(
      '409 job_not_awaiting_approval',
    );
  });

  test('is given by a service that has only a Temporal client and our definitions', async () => {
    const { us, request } = await addRegions(plane);
    const handle = await plane.temporal.workflow.start('tenant_residency', {
      workflowId: uniqueName('move'),
      taskQueue: plane.env.TENANTFLOW_TASK_QUEUE,
      args: [
        {
          request: { ...request, freezeBudgetSeconds: FREEZE_BUDGET_SECONDS },
          requestedBy: 'billing',
        },
      ],
    });
    await waitUntil(async () => (await handle.query(statusQuery)).status === 'awaiting_approval');
    const approved = await handle.executeUpdate(approveUpdate, { args: [{ approver: 'legal' }] });
    expect(approved.status).toBe('running');
    await handle.result();
    expect(await us.all('order', { tenantId: 'ACM' })).toHaveLength(2);
    expect((await plane.get(`/jobs/${handle.workflowId}`)).approval).toMatchObject({
      status: 'approved',
      approver: 'legal',
    });
  });

  test('is followed by a second preflight', async () => {
    const { eu, us, request } = await addRegions(plane);
    const job = await requestMove(plane, request);
    const [{ _id }] = await eu.all('order', { tenantId: 'ACM' });
    await us.db.collection('order').insertOne({ _id, tenantId: 'HOST' });
    await approve(plane, job);
    expect(stepStatuses(await plane.waitFor(job, 'failed'))).toMatchObject({
      recheck: 'failed',
      copy: 'pending',
    });
  });
});

describe('replacing an instance', () => {
  test('moves all of it at once, keeps other jobs out, and retires it', async () => {
    const old = await addInstance(plane, await newShop());
    await old.db.collection('customer').insertOne({ code: 'LATE', name: 'Not registered' });
    const fresh = await addInstance(plane, await newDatabase({}, { server: 1 }), { region: 'us' });
    const before = await stateOf(old.db);
    const request = { sourceInstanceId: old.id, targetInstanceId: fresh.id };
    const job = await requestMove(plane, request, REPLACE);
    const dump = { tenantId: old.tenants.GLB.id };
    expect(problemOf(await plane.call('POST', '/migrations/tenant-dump', dump))).toBe(
      '409 instance_busy',
    );
    expect(problemOf(await plane.call('POST', `/instances/${fresh.id}/discover`))).toBe(
      '409 instance_busy',
    );
    await plane.waitFor(await approve(plane, job), 'succeeded');

    expect(await stateOf(fresh.db)).toEqual(before);
    expect(await stateOf(old.db)).toEqual(before);
    for (const code of ['ACM', 'GLB', 'LATE']) {
      expect(old.api.tenants.get(code)).toMatchObject({ writeFrozen: true, region: 'us' });
      expect(fresh.api.tenants.get(code)).toMatchObject({ writeFrozen: false, status: 'active' });
    }
    expect(await plane.get(`/tenants?instanceId=${fresh.id}`)).toMatchObject([
      { writeFrozen: false },
      { writeFrozen: false },
    ]);
    expect(await eventsOf(plane, job, CHANGED)).toHaveLength(2);
    expect(await plane.get(`/instances/${old.id}`)).toMatchObject({
      status: 'retired',
      replacedBy: fresh.id,
    });
    expect(await plane.get(`/retained-copies?instanceId=${old.id}`)).toEqual([]);
    const back = { ...dump, targetInstanceId: old.id };
    expect(problemOf(await plane.call('POST', MOVE, back))).toBe('409 instance_retired');
    expect(problemOf(await plane.call('POST', `/instances/${old.id}/discover`))).toBe(
      '409 instance_retired',
    );
  });

  test('needs an empty target, and leaves a tenant that has moved away frozen and retained', async () => {
    const { eu, us, request } = await addRegions(plane);
    const move = await runMove(plane, request);
    const replace = (target) => ({ sourceInstanceId: eu.id, targetInstanceId: target.id });
    expect(problemOf(await plane.call('POST', REPLACE, replace(us)))).toBe('409 target_not_empty');

    const fresh = await addInstance(plane, await newDatabase({}, { server: 1 }));
    await runMove(plane, replace(fresh), 'succeeded', REPLACE);
    expect(fresh.api.calls.filter(isThaw)).toMatchObject([{ body: { tenantCode: 'GLB' } }]);
    expect(fresh.api.tenants.get('ACM')).toMatchObject({ region: 'us' });
    await plane.post(`/retained-copies/${move.id}/purge`);
    await copyBecomes(plane, move, 'purged');
    expect(await fresh.all('order')).toMatchObject([{ tenantId: 'GLB' }]);
    expect(await eu.all('order')).toHaveLength(3);
  });
});

describe('with workers for each region', () => {
  let regional;
  beforeAll(async () => {
    regional = await ControlPlane.start({
      env: { TENANTFLOW_REGION: 'eu', TENANTFLOW_APPROVAL_DAYS: '0.00001' },
    });
  });

  async function queuesOf({ id }) {
    const { events } = await regional.temporal.workflow.getHandle(id).fetchHistory();
    const scheduled = events.flatMap((event) => event.activityTaskScheduledEventAttributes ?? []);
    const suffixOf = ({ name }) => name.slice(regional.env.TENANTFLOW_TASK_QUEUE.length);
    return Object.fromEntries(
      scheduled.map((each) => [each.activityType.name, suffixOf(each.taskQueue)]),
    );
  }

  test('a request that nobody approves expires, and copies nothing', async () => {
    const regions = await addRegions(regional);
    const expectUndone = await beforeUndo(regional, regions);
    const job = await regional.run(MOVE, regions.request, 'failed');
    expect(job).toMatchObject({
      error: { code: 'approval_expired' },
      approval: { status: 'expired' },
    });
    await expectUndone(job);
    expect(await queuesOf(job)).toMatchObject({
      preflightMove: '-eu',
      askForApproval: '',
      closeJob: '',
    });
  });

  test("a region's data steps wait for its workers, until the region is removed", async () => {
    const { tenant, us } = await addRegions(regional);
    await (await regional.startWorker({ TENANTFLOW_REGION: 'us' })).stop();
    expect(await regional.get('/regions')).toMatchObject([{ name: 'us' }, { name: 'eu' }]);
    const clone = { tenantId: tenant.id, targetInstanceId: us.id, targetTenantName: 'Copy' };
    const job = await regional.post('/migrations/tenant-clone', clone);
    await waitUntil(async () => (await queuesOf(job)).createTenant);
    expect(stepStatuses(await regional.get(`/jobs/${job.id}`)).create_tenant).toBe('pending');
    expect(problemOf(await regional.call('DELETE', '/regions/us'))).toBe('409 region_busy');

    const worker = await regional.startWorker({ TENANTFLOW_REGION: 'us' });
    await regional.waitFor(job, 'succeeded');
    await worker.stop();
    expect(await queuesOf(job)).toMatchObject({
      openJob: '',
      stageSource: '-eu',
      importTenant: '-us',
    });
    await regional.must('DELETE', '/regions/us');
    const dump = await regional.run('/migrations/tenant-dump', { tenantId: us.tenants.HOST.id });
    expect((await queuesOf(dump)).dumpTenant).toBe('');
  });
});
