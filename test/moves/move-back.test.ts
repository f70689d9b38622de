import { ObjectId } from 'mongodb';
import { retentionWorkflowId } from '../../src/client/index.js';
import { newDatabase, stateOf } from '../engine/engine.js';
import { ControlPlane } from '../support/control-plane.js';
import { startInProcess } from '../support/terminal.js';
import { waitUntil } from '../support/wait.js';
import { addInstance, addRegions, approve, CHANGED, eventsOf } from './moves.js';
import { FREEZE_BUDGET_SECONDS, MOVE, REPLACE, requestMove, runMove, startMove } from './moves.js';

const OVERWRITTEN = '_tenantflow_overwritten';

let plane;
beforeAll(async () => {
  plane = await ControlPlane.start();
});

const backOf = ({ id }) => `/jobs/${id}/move-back`;
const copyOf = ({ id }) => plane.get(`/retained-copies/${id}`);
const overwrittenIsPurged = (job) =>
  waitUntil(async () => (await copyOf(job)).overwritten === 'purged');

async function refusalOf(path, body = {}, options = {}) {
  const { status, body: problem } = await plane.call('POST', path, body, options);
  return `${status} ${problem.code}`;
}

describe('a tenant that has moved, and whose shared user has changed a password since', () => {
  const bob = { _id: new ObjectId(), tenantIDs: ['ACM', 'GLB'], password: 'old' };
  let eu, us, tenant, away, back;

  beforeAll(async () => {
    const regions = await addRegions(plane);
    ({ eu, us, tenant } = regions);
    await eu.db.collection('user').insertOne(bob);
    away = await runMove(plane, regions.request);
    await us.db.collection('user').updateOne({}, { $set: { password: 'new' } });
    await us.db.collection('order').deleteOne({ tenantId: 'ACM' });
    await us.db.collection('order').insertOne({ tenantId: 'ACM', placedIn: 'us' });
  });

  test('keeps its retained copy whole when a move back is cancelled', async () => {
    const [state, copy] = [await stateOf(eu.db), await copyOf(away)];
    const held = plane.traps.holdBefore('freezeSource');
    const job = await startMove(plane, {}, backOf(away));
    const release = await held;
    expect(await eu.all('order', { placedIn: 'us' })).toHaveLength(1);
    await plane.post(`/jobs/${job.id}/cancel`);
    release();
    await plane.waitFor(job, 'cancelled');
    expect(await stateOf(eu.db)).toEqual(state);
    expect(await copyOf(away)).toEqual(copy);
  });

  test('moves back by one command, once someone else approves, with every write', async () => {
    const env = { TENANTFLOW_URL: plane.api.url, TENANTFLOW_TOKEN: plane.tokens.admin };
    const line = `move-back ${away.id} --freeze-budget-seconds ${FREEZE_BUDGET_SECONDS} --idempotency-key k --no-wait --json`;
    const run = async () => (await startInProcess(line.split(' '), { env }).ended).json;
    back = await plane.waitFor(await run(), 'awaiting_approval');
    expect(back).toMatchObject({ targetInstanceId: eu.id, request: { backFromJobId: away.id } });
    expect(await refusalOf(`/jobs/${back.id}/approve`)).toBe('403 self_approval');
    expect(await refusalOf(backOf(back))).toBe('409 move_not_succeeded');

    const ended = await plane.waitFor(await approve(plane, back), 'succeeded');
    expect(ended.verification).toEqual({ passed: true });
    expect((await run()).id).toBe(back.id);
    expect(await plane.get(`/tenants/${tenant.id}`)).toMatchObject({ instanceId: eu.id });
    expect(await eu.all('order', { tenantId: 'ACM' })).toEqual(
      await us.all('order', { tenantId: 'ACM' }),
    );
    expect(await eu.all('order', { tenantId: 'GLB' })).toHaveLength(1);
    expect(await eu.all('user')).toEqual([{ ...bob, tenantIDs: ['GLB', 'ACM'], password: 'new' }]);
    expect((await plane.reportOf(back)).sharedDocuments).toMatchObject([
      { collection: 'user', winner: 'source', paths: ['password'] },
    ]);
    expect(await eventsOf(plane, back, CHANGED)).toMatchObject([
      { data: { backFromJobId: away.id } },
    ]);
  });

  test("has what that overwrote purged on the copy's date, and nothing else", async () => {
    expect(await copyOf(away)).toMatchObject({ status: 'superseded', overwritten: 'retained' });
    expect(await eu.all(OVERWRITTEN)).not.toEqual([]);
    const state = await stateOf(eu.db);
    await plane.pool.query('UPDATE retained_copies SET purge_at = now() WHERE id = $1', [away.id]);
    const timer = plane.temporal.workflow.getHandle(retentionWorkflowId(away.id));
    await timer.signal('changed');
    expect(await timer.result()).toBe('superseded');
    expect(await copyOf(away)).toMatchObject({ status: 'superseded', overwritten: 'purged' });
    expect(await eu.all(OVERWRITTEN)).toEqual([]);
    expect(await stateOf(eu.db)).toEqual(state);
    await plane.waitFor({ id: (await copyOf(away)).purgeJobId }, 'succeeded');
  });

  test('moves back only from its latest move, and to what has replaced the instance', async () => {
    expect(await refusalOf(backOf(away))).toBe('400 same_instance');
    expect(await refusalOf(backOf({ id: (await copyOf(away)).purgeJobId }))).toBe('400 not_a_move');
    const spare = await addInstance(plane, await newDatabase({}, { server: 1 }));
    const elsewhere = { tenantId: tenant.id, targetInstanceId: spare.id };
    expect(await refusalOf(MOVE, { ...elsewhere, backFromJobId: back.id })).toBe(
      '400 invalid_request',
    );
    const replace = { sourceInstanceId: us.id, targetInstanceId: spare.id };
    await runMove(plane, replace, 'succeeded', REPLACE);
    await plane.must('DELETE', `/instances/${us.id}`);
    const again = await requestMove(plane, {}, backOf(back));
    expect(again.targetInstanceId).toBe(spare.id);
    await plane.waitFor(await approve(plane, again), 'succeeded');
    expect(await refusalOf(backOf(away))).toBe('409 tenant_moved');

    // Even what an operator has asked to keep goes with the tenant.
    expect(await plane.post(`/retained-copies/${back.id}/cancel`)).toMatchObject({
      overwritten: 'kept',
    });
    const deletion = await plane.run('/migrations/tenant-delete', { tenantId: tenant.id });
    expect((await plane.reportOf(deletion)).warnings).toEqual(
      expect.arrayContaining([
        { code: 'retained_copy_purged', message: expect.stringContaining(spare.name) },
        // Removing it from the registry has not touched its database.
        { code: 'retired_instance_not_erased', message: expect.stringContaining(us.name) },
      ]),
    );
    await overwrittenIsPurged(back);
    expect(await spare.all(OVERWRITTEN)).toEqual([]);
    expect(await spare.all('order')).toMatchObject([{ tenantId: 'HOST' }]);
  });
});
