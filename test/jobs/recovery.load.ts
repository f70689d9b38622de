import { randomUUID } from 'node:crypto';
import { admitJob } from '../../src/jobs/admission.js';
import { parseProfile } from '../../src/tenant-data/index.js';
import { ControlPlane } from '../support/control-plane.js';
import { waitUntil } from '../support/wait.js';
import { addLargeTenant, addNeighbourhood, addShop, CLONE, cloneRequest } from './jobs.js';
import { injectedFailure, relayTo, worldOf } from './jobs.js';

describe('a worker process that is stopped during the import', () => {
  const ROWS = 60_000;
  let plane;
  let source;

  beforeAll(async () => {
    // With one attempt, the job would fail if the loss of a worker counted against it.
    const env = { TENANTFLOW_STEP_ATTEMPTS: '1' };
    plane = await ControlPlane.start({ env, worker: false });
    source = await addLargeTenant(plane, ROWS);
  });

  test.each(['SIGKILL', 'SIGTERM'])('by %s is replaced, without starting over', async (signal) => {
    const target = await addNeighbourhood(plane);
    const relay = await relayTo(plane, target);
    const request = cloneRequest(source, { targetInstanceId: target.id });
    const written = () => target.db.collection('row').countDocuments();

    const held = relay.hold('insert', 'row', 5);
    const first = plane.spawn('worker');
    const started = await plane.post(CLONE, request);
    const release = await held;
    const exited = first.kill(signal);
    if (signal === 'SIGTERM') await first.logged(/Stopping/);
    release();
    expect(await exited).toBe(signal === 'SIGTERM' ? 0 : null);
    await plane.noticeLostWorker(started);
    const atDeath = await written();
    expect(atDeath).toBeGreaterThan(ROWS / 10);
    expect(atDeath).toBeLessThan(ROWS);

    relay.resetCount();
    const second = await plane.startWorker();
    const job = await plane.waitFor(started, 'succeeded');
    await second.stop();
    expect(job.steps.map(({ attempts }) => attempts)).toEqual([1, 1, 1, 1, 2, 1, 1]);
    expect(await plane.logOf(job)).toContain('attempt 2. The attempt before it was cut off');
    expect(await written()).toBe(ROWS);
    const filter = { tenantId: request.targetTenantCode };
    expect(await target.db.collection('row').distinct('n', filter)).toHaveLength(ROWS);
    expect(await target.all('order')).toMatchObject([{ tenantId: 'HOST' }]);
    const rowBytes = (await plane.reportOf(job)).collections.find(
      ({ name }) => name === 'row',
    ).bytes;
    expect(relay.bytesSent()).toBeLessThan(rowBytes);
  });
});

describe('with Temporal used against a job', () => {
  let plane;
  let shop;

  const handleOf = ({ id }) => plane.temporal.workflow.getHandle(id);

  /** Resets the run to just before it scheduled the activity, and waits for the new run to close. */
  async function resetTo(job, activity: string, whileReset = () => {}) {
    const { events } = await handleOf(job).fetchHistory();
    const scheduled = events
      .map((event) => event.activityTaskScheduledEventAttributes)
      .find((attributes) => attributes?.activityType.name === activity);
    await plane.temporal.workflowService.resetWorkflowExecution({
      namespace: 'default',
      workflowExecution: { workflowId: job.id },
      workflowTaskFinishEventId: scheduled.workflowTaskCompletedEventId,
      requestId: randomUUID(),
      reason: 'a test',
    });
    whileReset();
    await plane.historyOf(job);
    return (await handleOf(job).describe()).status.name;
  }

  beforeAll(async () => {
    plane = await ControlPlane.start({ env: { TENANTFLOW_SETTLE_INTERVAL_SECONDS: '1' } });
    shop = await addShop(plane);
  });

  test('a terminated job is undone by the settle schedule', async () => {
    const before = await worldOf(plane, shop);
    const hold = plane.instanceApi.holdNext();
    const job = await plane.post(CLONE, cloneRequest(shop, { onFailure: 'hold' }));
    await hold.reached;
    await handleOf(job).terminate();
    expect(await plane.waitFor(job, 'failed')).toMatchObject({
      error: { code: 'terminated' },
      rollback: 'completed',
    });
    hold.release();
    expect(await worldOf(plane, shop)).toEqual(before);
  });

  test('a job that was saved but never started is started by the settle schedule', async () => {
    const resources = { pool: plane.pool, profile: parseProfile({}) };
    const application = { type: 'tenant_clone', request: cloneRequest(shop), requestedBy: 'x' };
    const job = await plane.waitFor(await admitJob(resources, application), 'succeeded');
    expect(await shop.all('order', { tenantId: job.createdTenantCode })).toHaveLength(1);
  });

  test('a reset of a job that succeeded changes nothing, even if it is then cancelled', async () => {
    const job = await plane.run(CLONE, cloneRequest(shop));
    const after = await worldOf(plane, shop);
    for (const activity of [
      'closeJob',
      'compareImport',
      'importTenant',
      'createTenant',
      'openJob',
    ]) {
      if (activity === 'compareImport') {
        plane.traps.before(activity, () => handleOf(job).cancel().then(injectedFailure));
      }
      expect(await resetTo(job, activity)).toBe('COMPLETED');
    }
    expect(await worldOf(plane, shop)).toEqual(after);
    expect(await plane.get(`/jobs/${job.id}`)).toEqual(job);
  });

  test("a reset of an undone job neither writes nor undoes its code's next owner", async () => {
    const request = cloneRequest(shop);
    plane.traps.before('activateTenant', injectedFailure);
    const job = await plane.run(CLONE, request, 'failed');
    await plane.run(CLONE, request);
    const after = await worldOf(plane, shop);
    for (const activity of ['removeCreatedTenant', 'undoImport', 'importTenant', 'createTenant']) {
      expect(await resetTo(job, activity)).toBe('FAILED');
    }
    expect(await worldOf(plane, shop)).toEqual(after);
    expect(await plane.get(`/jobs/${job.id}`)).toEqual(job);
  });

  test('a reset of a running job goes on from where the job is', async () => {
    const held = plane.traps.holdBefore('compareImport');
    const started = await plane.post(CLONE, cloneRequest(shop));
    expect(await resetTo(started, 'createTenant', await held)).toBe('COMPLETED');
    const job = await plane.waitFor(started, 'succeeded');
    expect(job.steps.slice(0, 5).map(({ attempts }) => attempts)).toEqual([1, 1, 1, 1, 1]);
    expect(await shop.all('order', { tenantId: job.createdTenantCode })).toHaveLength(1);
  });

  test('a job answers, and can be cancelled, while no worker runs', async () => {
    await plane.worker.stop();
    const job = await plane.post(CLONE, cloneRequest(shop));
    expect(await plane.get('/jobs?status=queued')).toEqual([job]);
    await plane.post(`/jobs/${job.id}/cancel`);
    await plane.startWorker();
    const { steps } = await plane.waitFor(job, 'cancelled');
    await waitUntil(async () => (await handleOf(job).describe()).closeTime);
    expect(steps.map(({ attempts }) => attempts)).toEqual([0, 0, 0, 0, 0, 0, 0]);
  });
});
