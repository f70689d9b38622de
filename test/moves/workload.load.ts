import { SampleApplication } from '../../src/dev/samples/application.js';
import { Traffic } from '../../src/dev/samples/traffic.js';
import { newDatabase, rawDocuments, stateOf } from '../engine/engine.js';
import { relayTo } from '../jobs/jobs.js';
import { afterTestFile } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { waitUntil } from '../support/wait.js';
import {
  addInstance,
  addRegions,
  approve,
  beforeUndo,
  isFreeze,
  requestMove,
  startMove,
} from './moves.js';

const SEED = 20_251_220;
const ROWS = 6000;
const SEATS = 10;

let plane;
beforeAll(async () => {
  plane = await ControlPlane.start({ worker: false });
});

function seededRandom(seed: number) {
  let state = seed;
  return (limit: number) => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
}

/** Each request makes one random change, and leaves a receipt of it before it is acknowledged. */
async function startApplication({ uri }, acknowledged: number[]) {
  const application = new SampleApplication(uri);
  const { db } = application;
  const [rows, seats] = [db.collection('row'), db.collection('seat')];
  const below = seededRandom(SEED);
  const ours = () => ({ _id: below(ROWS), tenantId: 'ACM' });
  let swapping = Promise.resolve();
  const swap = async (a, b) => {
    const [first, second] = await Promise.all([
      seats.findOne({ _id: a }),
      seats.findOne({ _id: b }),
    ]);
    await seats.updateOne({ _id: a }, { $set: { label: 'spare' } });
    await seats.updateOne({ _id: b }, { $set: { label: first.label } });
    await seats.updateOne({ _id: a }, { $set: { label: second.label } });
  };
  const changes = [
    (n) => rows.insertOne({ _id: 10 * ROWS + n, tenantId: 'ACM' }),
    (n) => rows.updateOne(ours(), { $set: { touchedBy: n } }),
    (n) => rows.replaceOne(ours(), { tenantId: 'ACM', replacedBy: n }),
    () => rows.deleteOne(ours()),
    () => rows.updateOne(ours(), { $set: { tenantId: 'GLB' } }),
    () => rows.updateOne({ _id: ROWS + below(100) }, { $set: { tenantId: 'ACM' } }),
    () => {
      const pair = [below(SEATS), below(SEATS)];
      return (swapping = swapping.then(() => swap(...pair)));
    },
    (n) => db.collection(`custom_ACM_${Math.floor(Math.sqrt(n) / 5)}`).insertOne({ n }),
  ];
  application.routes.post('/changes/:n', async ({ params }, response) => {
    const n = Number(params.n);
    await changes[below(changes.length)](n);
    await db.collection('receipt').insertOne({ _id: n, tenantId: 'ACM' });
    acknowledged.push(n);
    response.status(204).end();
  });
  afterTestFile(() => application.stop());
  return application.start();
}

test('a tenant under a random workload loses no write, though its workers are killed in three phases', async () => {
  const rowsOf = (tenantId, length, first) =>
    Array.from({ length }, (_, n) => ({ _id: first + n, tenantId, text: 'x'.repeat(1000) }));
  const source = await newDatabase({
    customer: [
      { code: 'ACM', name: 'Acme' },
      { code: 'GLB', name: 'Globex' },
    ],
    row: [...rowsOf('ACM', ROWS, 0), ...rowsOf('GLB', 500, ROWS)],
    seat: Array.from({ length: SEATS }, (_, _id) => ({
      _id,
      tenantId: 'ACM',
      label: `seat ${_id}`,
    })),
  });
  await source.db.collection('seat').createIndex({ tenantId: 1, label: 1 }, { unique: true });
  const target = await newDatabase({ row: [{ _id: -1, tenantId: 'HOST' }] }, { server: 1 });
  const acknowledged = [];
  const eu = await addInstance(plane, source, {
    api: await startApplication(source, acknowledged),
  });
  const us = await addInstance(plane, target, {
    region: 'us',
    api: await startApplication(target, acknowledged),
  });
  const relay = await relayTo(plane, us);
  // The target's users are kept out until it has been compared, so that it stands still.
  const traffic = new Traffic({
    code: 'ACM',
    regions: { eu: eu.api.url },
    perSecond: 40,
    pathOf: (n) => `/changes/${n}`,
  });
  afterTestFile(() => traffic.stop());
  traffic.start();

  let worker = plane.spawn('worker');
  const job = await requestMove(plane, {
    tenantId: eu.tenants.ACM.id,
    targetInstanceId: us.id,
  });
  const stepNow = async () => (await plane.get(`/jobs/${job.id}`)).step;
  const killedIn = [];
  const kill = async (release) => {
    killedIn.push(await stepNow());
    await worker.kill('SIGKILL');
    release();
    await plane.noticeLostWorker(job);
    worker = plane.spawn('worker');
  };

  const copying = relay.hold('insert', 'row', 1);
  await approve(plane, job);
  const releaseCopy = await copying;
  await waitUntil(() => acknowledged.length > 200);
  await kill(releaseCopy);

  // Receipts never stop, so the follower has to write them.
  for (;;) {
    const release = await relay.hold('insert', 'receipt');
    if ((await stepNow()) === 'catch_up') {
      await kill(release);
      break;
    }
    release();
  }

  await new Promise((killed) => {
    eu.api.objectTo = async () => {
      eu.api.objectTo = undefined;
      // The first thing that a drain does is to resume its leases.
      killed(relay.hold('update', '_tenantflow_leases').then(kill));
    };
  });
  await plane.waitFor(job, 'succeeded');
  await traffic.stop();
  await worker.kill('SIGKILL');

  expect(killedIn).toEqual(['copy', 'catch_up', 'drain']);
  expect(traffic).toMatchObject({ failed: 0, acknowledged: acknowledged.length });
  expect(await us.db.collection('receipt').distinct('_id')).toEqual(
    acknowledged.sort((a, b) => a - b),
  );

  const bytesOf = async (db, name, filter) =>
    (await rawDocuments(db, name, filter)).map((bytes) => bytes.toString('base64')).sort();
  const names = Object.keys(await stateOf(eu.db)).sort();
  expect(Object.keys(await stateOf(us.db)).sort()).toEqual(names);
  for (const name of names) {
    const owned = name.startsWith('custom_') ? {} : { $or: [{ tenantId: 'ACM' }, { code: 'ACM' }] };
    expect(await bytesOf(us.db, name, { tenantId: { $ne: 'HOST' } })).toEqual(
      await bytesOf(eu.db, name, owned),
    );
  }
  expect(await us.all('row', { tenantId: 'HOST' })).toHaveLength(1);
  const writeAt = async ({ api }) =>
    (await fetch(`${api.url}/tenants/ACM/pages/1/views`, { method: 'POST' })).status;
  expect([await writeAt(eu), await writeAt(us)]).toEqual([503, 204]);
});

test('the budget holds when the worker that froze the tenant dies, and its loss is not noticed yet', async () => {
  const regions = await addRegions(plane);
  const expectUndone = await beforeUndo(plane, regions);
  const { api } = regions.eu;
  const hold = api.holdNext({ when: isFreeze });
  const doomed = plane.spawn('worker', { TENANTFLOW_HEARTBEAT_TIMEOUT_SECONDS: '3600' });
  // Real time, since no worker is left to tell of a change. The kill needs a hundredth of it.
  const job = await startMove(plane, { ...regions.request, freezeBudgetSeconds: 15 });
  await hold.reached;
  const handle = plane.temporal.workflow.getHandle(job.id);
  // The query is answered after the workflow task in progress, whose loss would only add a wait.
  await handle.query('status');
  await doomed.kill('SIGKILL');
  hold.release();
  await waitUntil(() => api.tenants.get('ACM')?.writeFrozen);

  await plane.startWorker();
  await waitUntil(() => !api.tenants.get('ACM').writeFrozen);
  const { pendingActivities } = (await handle.describe()).raw;
  const lost = pendingActivities.find(({ activityType }) => activityType.name === 'freezeSource');
  // This stands in for the heartbeat time-out, which is an hour away.
  await plane.temporal.activity.reportCancellation({
    workflowId: job.id,
    activityId: lost.activityId,
  });
  expect((await plane.waitFor(job, 'failed')).error.code).toBe('freeze_budget_exceeded');
  await expectUndone(job);
});
