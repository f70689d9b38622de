// Two things that the table does not reach: an undo that can never succeed, and one that meets a
// neighbour's first write.
import { newDatabase, stateOf } from '../engine/engine.js';
import { addLargeTenant, CLONE, cloneRequest, injectedFailure, relayTo } from '../jobs/jobs.js';
import { addRegions, FREEZE_BUDGET_SECONDS, isThaw, runMove } from '../moves/moves.js';
import { ControlPlane } from '../support/control-plane.js';

let plane;
beforeAll(async () => {
  plane = await ControlPlane.start();
});

describe('abandoning', () => {
  const abandon = ({ id }, body?) => plane.call('POST', `/jobs/${id}/abandon`, body);
  const holdsOf = async ({ id }) => (await plane.registry()).holds.filter((h) => h.job_id === id);
  const patient = { freezeBudgetSeconds: FREEZE_BUDGET_SECONDS };

  test('a move whose target is gone for good frees the tenant at its source', async () => {
    const { eu, us, request } = await addRegions(plane);
    const before = await stateOf(eu.db);
    plane.traps.before('drainSource', async () => {
      await (await relayTo(plane, us, { patienceMs: 200 })).goAway();
    });
    const blocked = await runMove(plane, { ...request, ...patient }, 'blocked');
    expect(blocked.rollbackError.code).toBe('database_unreachable');

    expect((await abandon(blocked, { reason: 'The cluster was deleted' })).status).toBe(202);
    expect(await plane.waitFor(blocked, 'failed')).toMatchObject({
      error: { code: 'abandoned' },
      rollback: 'failed',
      abandoned: {
        by: 'the admin',
        reason: 'The cluster was deleted',
        mayBeLeft: [expect.stringContaining('may hold a copy'), expect.stringContaining('lease')],
      },
    });
    expect(await holdsOf(blocked)).toEqual([]);
    expect(await stateOf(eu.db)).toEqual(before);
    expect((await abandon(blocked)).body.code).toBe('job_not_blocked');
    await plane.run('/migrations/tenant-delete', { tenantId: request.tenantId });
  });

  test("a move that has switched keeps the source's copy", async () => {
    const { us, request } = await addRegions(plane);
    us.api.failNext(500, { when: isThaw, times: Infinity });
    const blocked = await runMove(plane, { ...request, ...patient }, 'blocked');
    await abandon(blocked);
    const job = await plane.waitFor(blocked, 'failed');
    expect(job).toMatchObject({ step: 'switch', rollback: 'none' });
    expect(job.error.message).toContain('writes may still be frozen');
    expect(await plane.get(`/retained-copies/${job.id}`)).toMatchObject({ status: 'kept' });
    expect(await holdsOf(job)).toEqual([]);
  });

  test('a delete past its point of no return keeps its safety dump', async () => {
    const { tenants } = await addLargeTenant(plane, 2);
    plane.traps.before('verifyErased', injectedFailure);
    const job = await plane.run(
      '/migrations/tenant-delete',
      { tenantId: tenants.ACM.id },
      'blocked',
    );
    await abandon(job);
    expect((await plane.waitFor(job, 'failed')).files).toHaveLength(1);
    const { token } = await plane.post(`/jobs/${job.id}/download-token`);
    expect((await plane.call('GET', `/jobs/${job.id}/download?token=${token}`)).status).toBe(200);
  });

  test('is refused for a job that can still be cancelled', async () => {
    plane.traps.before('preflightImport', injectedFailure);
    const request = cloneRequest(await addLargeTenant(plane, 2), { onFailure: 'hold' });
    const job = await plane.run(CLONE, request, 'blocked');
    expect(await abandon(job)).toMatchObject({ status: 409, body: { code: 'job_can_be_undone' } });
    await plane.waitFor(await plane.post(`/jobs/${job.id}/cancel`), 'cancelled');
  });
});

describe("a neighbour's first write, to a collection that an undo has just found empty,", () => {
  test.each([1, 2])('is kept, with %i in all', async (writes) => {
    const source = await addLargeTenant(plane, 2);
    const target = await plane.addInstance(await newDatabase({ customer: [{ code: 'HOST' }] }));
    const relay = await relayTo(plane, target);
    const write = (_id) => target.db.collection('row').insertOne({ _id, tenantId: 'HOST' });

    plane.traps.before('compareImport', injectedFailure);
    const renaming = relay.hold('renameCollection', `${target.name}.row`);
    const job = await plane.post(CLONE, cloneRequest(source, { targetInstanceId: target.id }));
    const release = await renaming;
    await write(1);
    // The next command that has this name in it is the rename back.
    const renamingBack = writes === 2 && relay.hold('to', `${target.name}.row`);
    release();
    if (renamingBack) await renamingBack.then((go) => write(2).finally(go));

    expect((await plane.waitFor(job, 'failed')).rollback).toBe('completed');
    expect((await target.db.collection('row').distinct('_id')).sort()).toEqual(
      [1, 2].slice(0, writes),
    );
    expect(await target.db.listCollections({ name: /dropping/ }).toArray()).toEqual([]);
  });
});
