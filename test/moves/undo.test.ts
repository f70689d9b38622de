import { injectedFailure } from '../jobs/jobs.js';
import { ControlPlane } from '../support/control-plane.js';
import { waitUntil } from '../support/wait.js';
import {
  addRegions,
  approve,
  beforeUndo,
  CHANGED,
  eventsOf,
  FAILED,
  isFreeze,
  isThaw,
  spendBudget,
} from './moves.js';
import { MOVE, requestMove, runMove, startMove } from './moves.js';

const AFTER_SIGN_OFF = [
  'prepareTarget',
  'copyServices',
  'rebuildIndexes',
  'catchUp',
  'freezeSource',
  'drainSource',
  'switchOver',
];

let plane;
beforeAll(async () => {
  plane = await ControlPlane.start();
});

describe('before the switch', () => {
  // Every test moves the same tenant, so each also shows that the one before left nothing in the way.
  let regions, request, expectUndone;
  beforeAll(async () => {
    regions = await addRegions(plane);
    request = regions.request;
    expectUndone = await beforeUndo(plane, regions);
  });

  const cancel = ({ id }) => plane.post(`/jobs/${id}/cancel`);

  test('a failure of the preflight is announced', async () => {
    plane.traps.before('preflightMove', injectedFailure);
    await expectUndone(await plane.run(MOVE, request, 'failed'));
  });

  test('a cancel while it awaits approval ends it', async () => {
    await expectUndone(
      await plane.waitFor(await cancel(await requestMove(plane, request)), 'cancelled'),
    );
  });

  test.each(AFTER_SIGN_OFF)('a failure of %s is undone', async (activity) => {
    plane.traps.before(activity, injectedFailure);
    const job = await runMove(plane, request, 'failed');
    expect(job.error.code).toBe('injected');
    await expectUndone(job);
  });

  test.each(AFTER_SIGN_OFF)('a cancel at %s is undone', async (activity) => {
    const job = await requestMove(plane, request);
    plane.traps.before(activity, () => cancel(job));
    await expectUndone(await plane.waitFor(await approve(plane, job), 'cancelled'));
  });

  test('the source is unfrozen before anything is discarded, with the strategy "frozen" too', async () => {
    let atDiscard;
    plane.traps.before('drainSource', injectedFailure);
    plane.traps.before('discardCopies', async () => (atDiscard = regions.eu.api.calls.at(-1).body));
    await expectUndone(await runMove(plane, { ...request, strategy: 'frozen' }, 'failed'));
    expect(atDiscard.writeFrozen).toBe(false);
  });

  test('a freeze that is never confirmed overruns the budget, and its late arrival is harmless', async () => {
    const hold = regions.eu.api.holdNext({ when: isFreeze });
    const started = await startMove(plane, request);
    const late = await hold.reached;
    await spendBudget(plane, started);
    const job = await plane.waitFor(started, 'failed');
    hold.release();
    await waitUntil(() => late.status);
    expect(job).toMatchObject({ error: { code: 'freeze_budget_exceeded' }, rollback: 'completed' });
    await expectUndone(job);
  });

  test('the budget unfreezes the source while a step is stuck and the job is paused', async () => {
    const held = plane.traps.holdBefore('drainSource');
    const job = await startMove(plane, request);
    const release = await held;
    expect(regions.eu.api.tenants.get('ACM').writeFrozen).toBe(true);
    await plane.post(`/jobs/${job.id}/pause`);
    await spendBudget(plane, job);
    await waitUntil(() => !regions.eu.api.tenants.get('ACM').writeFrozen);
    release();
    await expectUndone(await plane.waitFor(job, 'failed'));
  });

  test('a target whose API refuses us stops the move before the copy', async () => {
    regions.us.api.failNext(401, { times: 2 });
    const job = await runMove(plane, request, 'failed');
    expect(job).toMatchObject({ step: 'prepare', error: { code: 'instance_api_unauthorized' } });
    await expectUndone(job);
  });

  test('a write that ignores the freeze stops the move, and is named', async () => {
    const orders = regions.eu.db.collection('order');
    plane.traps.before('drainSource', () => orders.insertOne({ _id: 'too-late', tenantId: 'ACM' }));
    const job = await runMove(plane, request, 'failed');
    expect(job.error).toMatchObject({
      code: 'write_after_freeze',
      message: expect.stringContaining('too-late'),
    });
    await orders.deleteOne({ _id: 'too-late' });
    await expectUndone(job);
  });
});

test('after the switch, a failure blocks the job, which cannot be cancelled and goes on when retried', async () => {
  const { eu, us, tenant, request } = await addRegions(plane);
  us.api.failNext(500, { when: isThaw, times: Infinity });
  const job = await runMove(plane, request, 'blocked');
  expect(await plane.get(`/tenants/${tenant.id}`)).toMatchObject({
    instanceId: us.id,
    writeFrozen: true,
  });
  expect((await plane.call('POST', `/jobs/${job.id}/cancel`)).status).toBe(409);
  await plane.temporal.workflow.getHandle(job.id).cancel();

  us.api.recover();
  plane.traps.before('reportMove', injectedFailure);
  await plane.waitFor(await plane.post(`/jobs/${job.id}/retry`), 'blocked');
  await plane.waitFor(await plane.post(`/jobs/${job.id}/retry`), 'succeeded');
  expect(us.api.tenants.get('ACM').writeFrozen).toBe(false);
  expect(new Set(us.api.calls.filter(isThaw).map(({ body }) => body.sequence)).size).toBe(1);
  expect(eu.api.calls.filter(isThaw)).toEqual([]);
  expect(await us.all('order', { tenantId: 'ACM' })).toHaveLength(2);
  expect(await eventsOf(plane, job, CHANGED)).toHaveLength(1);
  expect(await eventsOf(plane, job, FAILED)).toEqual([]);
});
