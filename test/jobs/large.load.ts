// Parts of 100 documents make a small tenant take the way of a large one.
import { ObjectId } from 'mongodb';
import { Throttle } from '../../src/activities/saga/throttle.js';
import { newDatabase, stateOf } from '../engine/engine.js';
import { ControlPlane } from '../support/control-plane.js';
import { describeWithS3, newS3StandIn, S3_START_TIMEOUT_MS } from '../support/s3.js';
import { waitUntil } from '../support/wait.js';
import { addNeighbourhood, CLONE, cloneRequest, relayTo, worldOf } from './jobs.js';

const ROWS = 900;
const CHUNKS = 250;
const ACTIVITY_QUEUE = 2;
const SMALL_PARTS = { TENANTFLOW_PART_DOCUMENTS: '100' };

/** Ids of three types, so that ranges cross types. Each row points to one in another range. */
async function addTenant(plane) {
  const ids = Array.from({ length: ROWS }, () => new ObjectId());
  const file = new ObjectId();
  const database = await newDatabase({
    customer: [
      { code: 'ACM', name: 'Acme' },
      { code: 'GLB', name: 'Globex' },
    ],
    row: ids.flatMap((_id, n) => [
      { _id, tenantId: 'ACM', n, other: ids[ROWS - 1 - n] },
      ...(n % 3 ? [] : [{ tenantId: 'GLB', n }]),
    ]),
    'fs.files': [{ _id: file, tenantId: 'ACM' }],
    'fs.chunks': Array.from({ length: CHUNKS }, (_, n) => ({ files_id: file, n })),
    mixed: Array.from({ length: 300 }, (_, n) => ({
      _id: [n, `slug-${n}`, new ObjectId()][n % 3],
      tenantId: 'ACM',
    })),
  });
  await database.db.collection('row').createIndex({ tenantId: 1, n: 1 });
  return plane.addInstance(database);
}

async function expectWhole(database, code) {
  const rows = await database.all('row', { tenantId: code });
  const numbers = new Map(rows.map(({ _id, n }) => [String(_id), n]));
  expect(new Set(numbers.values()).size).toBe(ROWS);
  expect(rows.map(({ n, other }) => n + numbers.get(String(other)))).toEqual(
    Array(ROWS).fill(ROWS - 1),
  );
  const [file] = await database.all('fs.files', { tenantId: code });
  expect(await database.all('fs.chunks', { files_id: file._id })).toHaveLength(CHUNKS);
  expect(await database.db.collection('row').indexes()).toHaveLength(2);
}

const splitSteps = (log) => [...log.matchAll(/Step (\w+) is split/g)].map(([, name]) => name);

describe('with one worker', () => {
  let plane;
  let source;

  beforeAll(async () => {
    plane = await ControlPlane.start({
      env: { ...SMALL_PARTS, TENANTFLOW_SHARES_WHEN_ALONE: '2' },
    });
    source = await addTenant(plane);
  });

  test('a clone in slices follows references across parts, and writes parents first', async () => {
    const neighbours = await source.all('row', { tenantId: 'GLB' });
    const request = cloneRequest(source, { excludeCollections: ['mixed'] });
    const job = await plane.run(CLONE, request);
    await expectWhole(source, request.targetTenantCode);
    await expectWhole(source, 'ACM');
    expect(await source.all('row', { tenantId: 'GLB' })).toEqual(neighbours);
    expect(splitSteps(await plane.logOf(job))).toEqual(['dump', 'import', 'import', 'compare']);
    expect(job.steps.map(({ attempts }) => attempts)).toEqual([1, 1, 1, 1, 1, 1, 1]);
    expect(await source.all('_tenantflow_journal')).toEqual([]);
  });

  test('a copy writes a broken range again, and only that', async () => {
    const target = await addNeighbourhood(plane);
    const relay = await relayTo(plane, target);
    const held = relay.hold('delete', 'mixed');
    const started = await plane.post('/migrations', {
      tenantId: source.tenants.ACM.id,
      targetInstanceId: target.id,
    });
    await held;
    await relay.goAway();
    await relay.comeBack();
    await plane.waitFor(started, 'succeeded');
    await expectWhole(target, 'ACM');
    expect((await stateOf(target.db)).mixed).toEqual((await stateOf(source.db)).mixed);
    expect(await target.all('order')).toMatchObject([{ tenantId: 'HOST' }]);
  });

  test('a document that changes before the comparison is found by its slices', async () => {
    const target = await addNeighbourhood(plane);
    const before = await worldOf(plane, target);
    plane.traps.before('compareImport', () =>
      target.db.collection('row').updateOne({ n: 500 }, { $set: { n: -1 } }),
    );
    const request = cloneRequest(source, { targetInstanceId: target.id });
    const job = await plane.run(CLONE, request, 'failed');
    expect((await plane.reportOf(job)).verification.findings).toMatchObject([
      { collection: 'row', kind: 'different', count: 1 },
    ]);
    expect(await worldOf(plane, target)).toEqual(before);
  });

  test('a slice that is refused fails the step, which names the collection', async () => {
    const target = await addNeighbourhood(plane);
    const relay = await relayTo(plane, target);
    const held = relay.hold('create', 'mixed');
    const started = await plane.post(CLONE, cloneRequest(source, { targetInstanceId: target.id }));
    const release = await held;
    const squatter = { _id: 'slug-1', tenantId: 'HOST' };
    await target.db.collection('mixed').insertOne(squatter);
    release();
    const job = await plane.waitFor(started, 'failed');
    expect(job.error).toMatchObject({
      code: 'id_collision',
      message: expect.stringContaining('In "mixed"'),
    });
    expect(await plane.logOf(job)).toContain('Going on without slices');
    expect(await target.all('mixed')).toEqual([squatter]);
    expect(await target.all('row')).toEqual([]);
  });

  test('a limit holds for all slices together, and can be changed, paused under and lifted', async () => {
    const target = await addNeighbourhood(plane);
    const importing = plane.traps.holdBefore('importTenant');
    const request = { targetInstanceId: target.id, maxDocumentsPerSecond: 1_000_000 };
    const job = await plane.post(CLONE, cloneRequest(source, request));
    expect(job.maxDocumentsPerSecond).toBe(1_000_000);
    const release = await importing;
    await plane.post(`/jobs/${job.id}/pace`, { maxDocumentsPerSecond: 10 });
    const limitedAt = Date.now();
    release();

    const written = await waitUntil(async () => {
      const count = await target.db.collection('row').countDocuments();
      return count >= 20 && count;
    });
    // A slow machine only helps this hold. Each slice may be a batch ahead.
    expect(written).toBeLessThan(((Date.now() - limitedAt) / 1000) * 10 + 12);

    await plane.post(`/jobs/${job.id}/pause`);
    await plane.post(`/jobs/${job.id}/pace`, { maxDocumentsPerSecond: null });
    await plane.post(`/jobs/${job.id}/resume`);
    const done = await plane.waitFor(job, 'succeeded');
    await expectWhole(target, done.createdTenantCode);
    expect(await plane.logOf(job)).toContain('Limited to 1000000 documents a second');
    expect(await plane.logOf(job)).toContain('Limited to 10 documents a second by the admin');
    const late = await plane.call('POST', `/jobs/${job.id}/pace`, { maxDocumentsPerSecond: 10 });
    expect(late.body.code).toBe('job_finished');
  });

  test('a cancel waits for every slice, and then undoes them all', async () => {
    const target = await addNeighbourhood(plane);
    const before = await worldOf(plane, target);
    const held = (await relayTo(plane, target)).hold('insert', 'row', 3);
    const job = await plane.post(CLONE, cloneRequest(source, { targetInstanceId: target.id }));
    const release = await held;
    await plane.post(`/jobs/${job.id}/cancel`);
    release();
    expect((await plane.waitFor(job, 'cancelled')).rollback).toBe('completed');
    expect(await worldOf(plane, target)).toEqual(before);
  });
});

describeWithS3('two worker processes that share only Temporal, Postgres and S3 (moto)', () => {
  let s3;

  beforeAll(async () => void (s3 = await newS3StandIn()), S3_START_TIMEOUT_MS);

  test("split one clone, and one finishes the other's slice", async () => {
    const env = { ...SMALL_PARTS, TENANTFLOW_HEARTBEAT_TIMEOUT_SECONDS: '20' };
    const plane = await ControlPlane.start({ env, worker: false });
    const store = { ...s3.env, TENANTFLOW_ARCHIVE_STORE: `s3://${s3.bucket}/jobs` };
    const workers = [plane.spawn('worker', store), plane.spawn('worker', store)];
    const [source, target] = [await addTenant(plane), await addNeighbourhood(plane)];
    const held = (await relayTo(plane, target)).hold('insert', 'fs.chunks');
    await waitUntil(async () => {
      const { pollers } = await plane.temporal.workflowService.describeTaskQueue({
        namespace: 'default',
        taskQueue: { name: plane.env.TENANTFLOW_TASK_QUEUE },
        taskQueueType: ACTIVITY_QUEUE,
      });
      return pollers.length === 2;
    });

    const started = await plane.post(CLONE, cloneRequest(source, { targetInstanceId: target.id }));
    await held;
    const handle = plane.temporal.workflow.getHandle(started.id);
    const [stuck] = await waitUntil(async () => {
      const { pendingActivities } = (await handle.describe()).raw;
      return pendingActivities.length === 1 && pendingActivities[0].lastWorkerIdentity
        ? pendingActivities
        : undefined;
    });
    const pid = Number.parseInt(stuck.lastWorkerIdentity);
    await workers.find((worker) => worker.pid === pid).kill('SIGKILL');

    const job = await plane.waitFor(started, 'succeeded');
    await expectWhole(target, job.createdTenantCode);
    expect(await target.all('order')).toMatchObject([{ tenantId: 'HOST' }]);
    const log = await plane.logOf(job);
    expect(splitSteps(log)).toContain('import');
    for (const worker of workers) expect(log).toContain(`was done by worker ${worker.pid}@`);
    expect((await s3.client.listObjectsV2({ Bucket: s3.bucket })).Contents).toBeUndefined();
  });
});

test('a caller that waits at one rate is let go when the limit is lifted', async () => {
  const throttle = new Throttle();
  const { signal } = new AbortController();
  throttle.setRate(1000);
  const startedAt = performance.now();
  await Promise.all([throttle.take(100, signal), throttle.take(200, signal)]);
  expect(performance.now() - startedAt).toBeGreaterThan(250);

  const years = throttle.take(1e11, signal);
  throttle.setRate(null);
  await expect(years).resolves.toBeUndefined();
});
