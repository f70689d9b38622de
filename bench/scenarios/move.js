import { setTimeout as sleep } from 'node:timers/promises';
import { SampleApplication } from '../../dist/dev/samples/application.js';
import { Traffic } from '../../dist/dev/samples/traffic.js';
import { buildTenant, checkCopy, CODE, COLLECTIONS, idOf } from '../tenant.js';

const WRITES_PER_SECOND = 200;

export const liveMove = {
  name: 'move',
  title: 'Live move',
  peer: 'mongodump',
  async run(rig) {
    return timeMove(rig, await rig.newCopyOfSource(), rig.documents);
  },
};

export const smallLiveMove = {
  name: 'move-small',
  title: 'Live move, a tenth as large',
  async run(rig) {
    const documents = Math.ceil(rig.documents / 160) * 16;
    const source = rig.newDatabase(rig.sourceServer);
    await buildTenant(source.db, documents);
    return timeMove(rig, source, documents);
  },
};

async function timeMove(rig, source, documents) {
  const target = rig.newDatabase(rig.targetServer);
  const [from, to] = await Promise.all(
    [source, target].map(({ uri }) => startApplication(uri, documents)),
  );
  const traffic = new Traffic({
    code: CODE,
    regions: { from: from.url, to: to.url },
    perSecond: WRITES_PER_SECOND,
    pathOf: (n) => `/writes/${n}`,
  });
  try {
    const register = (region, { uri: mongoUri }, { url: apiUrl, token: apiToken }) =>
      rig.api.instances.create({ name: region, region, mongoUri, apiUrl, apiToken });
    const { id: instanceId } = await register('from', source, from);
    const { id: targetInstanceId } = await register('to', target, to);
    const tenant = await rig.api.tenants.create({
      instanceId,
      code: CODE,
      name: 'Benchmark',
    });
    await rig.settle();

    const startedAt = performance.now();
    traffic.start();
    const job = await move(rig, { tenantId: tenant.id, targetInstanceId });
    while (traffic.outageMs === undefined && traffic.failed === 0) await sleep(20);
    await traffic.stop();
    // A machine that cannot keep the rate drops writes, and the table must show that.
    const rate =
      ((traffic.acknowledged + traffic.refused) * 1000) / (performance.now() - startedAt);
    await checkCopy(target.db, CODE, documents);
    await checkWrites(target.db, traffic);

    const { freezeMs } = await rig.api.jobs.report(job.id);
    const seconds = (Date.parse(job.finishedAt) - Date.parse(job.createdAt)) / 1000;
    return {
      seconds,
      documents,
      job,
      freeze: { seenMs: traffic.outageMs, reportedMs: freezeMs, rate },
    };
  } finally {
    await traffic.stop();
    await Promise.all([from.stop(), to.stop()]);
  }
}

/** Every other write inserts a document. The rest update one, anywhere in the tenant. */
function startApplication(mongoUri, documents) {
  const application = new SampleApplication(mongoUri);
  const { db } = application;
  application.routes.post('/writes/:n', async ({ params }, response) => {
    const n = Number(params.n);
    const kind = (n >> 1) % COLLECTIONS.length;
    const _id = idOf(kind, ((n * 7919) % (documents / 16)) * 5);
    await (n % 2
      ? db.collection(COLLECTIONS[kind]).updateOne({ _id }, { $inc: { writes: 1 } })
      : db.collection('note').insertOne({ tenantId: CODE, writes: 1, text: 'x'.repeat(700) }));
    response.status(204).end();
  });
  return application.start();
}

async function move({ api, approver, worker }, request) {
  const follow = async (id, wanted) => {
    const job = await Promise.race([api.jobs.waitFor(id), worker.died]);
    if (job.status !== wanted) throw new Error(`The move is ${job.status}: ${job.error?.message}`);
    return job;
  };
  const { id } = await api.start.move(request);
  await follow(id, 'awaiting_approval');
  await approver.jobs.approve(id);
  return follow(id, 'succeeded');
}

async function checkWrites(db, { acknowledged, failed }) {
  let found = 0;
  for (const name of [...COLLECTIONS, 'note']) {
    const sum = db.collection(name).aggregate([{ $group: { _id: 0, all: { $sum: '$writes' } } }]);
    found += (await sum.next()).all;
  }
  if (found === acknowledged && failed === 0) return;
  throw new Error(`The target has ${found} of ${acknowledged} writes, and ${failed} failed.`);
}
