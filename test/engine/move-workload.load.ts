// A seeded random workload runs throughout a move whose steps keep being interrupted.
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { waitUntil } from '../support/wait.js';
import { failureOf, newDatabase, newWork, stateOf } from './engine.js';
import { beginMove } from './move.js';

const profile = { children: [{ collection: 'line', field: 'doc', parent: 'doc' }] };
const DOCUMENTS = 60;

function workload(db, seed) {
  const numbers = fc.sample(fc.noBias(fc.nat(1_000_000)), { seed, numRuns: 50_000 });
  let drawn = 0;
  const draw = (below) => numbers[drawn++ % numbers.length] % below;
  const owner = () =>
    [{ tenantId: 'ACM' }, { tenantId: 'ACM' }, { tenantId: 'GLB' }, { tenantIDs: ['GLB', 'ACM'] }][
      draw(4)
    ];
  const [docs, lines] = [db.collection('doc'), db.collection('line')];
  const _id = () => draw(DOCUMENTS * 2);
  const own = () => db.collection(`x_ACM_${draw(3)}`);
  const operations = [
    () => docs.replaceOne({ _id: _id() }, { ...owner(), key: `k${drawn}` }, { upsert: true }),
    () => docs.updateOne({ _id: _id() }, { $inc: { n: 1 } }),
    () => docs.updateOne({ _id: _id() }, { $push: { list: drawn } }),
    () => docs.deleteOne({ _id: _id() }),
    () => docs.updateOne({ _id: _id() }, { $set: { tenantId: draw(2) ? 'ACM' : 'GLB' } }),
    () => docs.updateOne({ _id: _id() }, { $pull: { tenantIDs: 'ACM' } }),
    () => lines.replaceOne({ _id: _id() }, { doc: _id() }, { upsert: true }),
    () => lines.deleteOne({ _id: _id() }),
    () => own().updateOne({ _id: draw(5) }, { $inc: { n: 1 } }, { upsert: true }),
    () => (draw(8) === 0 ? own().drop() : own().deleteOne({ _id: draw(5) })),
    async function swapUniqueValues() {
      const [a, b] = await docs.find({ _id: { $in: [_id(), _id()] } }).toArray();
      for (const [document, key] of b
        ? [
            [a, 'spare'],
            [b, a.key],
            [a, b.key],
          ]
        : []) {
        await docs.updateOne({ _id: document._id }, { $set: { key } });
      }
    },
  ];
  const step = () => operations[draw(operations.length)]();
  let isRunning = true;
  const running = (async () => {
    // Without a rest, it could outrun a follower that has little of a busy machine.
    while (isRunning) await Promise.all([step(), sleep(2)]);
  })();
  return {
    async burst() {
      const from = drawn;
      await waitUntil(() => drawn > from + 150);
    },
    async stop() {
      isRunning = false;
      await running;
    },
  };
}

/** The attempt dies after its first batch. */
function dyingWork() {
  const stop = new AbortController();
  const pace = async () => {
    stop.abort(new Error('killed'));
    stop.signal.throwIfAborted();
  };
  return newWork({ signal: stop.signal, pace });
}

test.each([1, 2])('the target ends equal to the frozen source (seed %i)', async (seed) => {
  const range = Array.from({ length: DOCUMENTS }, (_, index) => index);
  const source = await newDatabase(
    {
      doc: range.map((_id) => ({ _id, tenantId: _id % 3 ? 'ACM' : 'GLB', key: `first${_id}` })),
      line: range.map((_id) => ({ _id, doc: _id })),
    },
    { profile },
  );
  const neighbour = { _id: 'z', tenantId: 'ZED', key: 'z' };
  const target = await newDatabase({ doc: [neighbour] }, { profile, server: 1 });
  for (const { db } of [source, target])
    await db.collection('doc').createIndex({ key: 1 }, { unique: true });

  const writes = workload(source.db, seed);
  let moving;
  try {
    moving = await beginMove(source, target);
    for (const step of ['copyForMove', 'rebuildIndexes', 'catchUp', 'follow']) {
      await writes.burst();
      if (step !== 'rebuildIndexes')
        expect((await failureOf(moving.step(step, dyingWork()))).message).toBe('killed');
      await moving.step(step);
    }
    await writes.burst();
  } finally {
    await writes.stop();
  }
  await moving.step('markFrozen');
  await failureOf(moving.step('drain', dyingWork()));
  const report = await moving.finish();

  const byId = (a, b) => (a._id < b._id ? -1 : 1);
  const expected = (
    await source.all('doc', { $or: [{ tenantId: 'ACM' }, { tenantIDs: 'ACM' }] })
  ).map((document) => {
    const alone = { ...document };
    if (alone.tenantId === 'GLB') delete alone.tenantId;
    if (alone.tenantIDs) alone.tenantIDs = alone.tenantIDs.filter((code) => code === 'ACM');
    return alone;
  });
  expect(expected.length).toBeGreaterThan(10);
  expect((await target.all('doc', { _id: { $ne: 'z' } })).sort(byId)).toEqual(expected.sort(byId));
  expect(await target.all('doc', { _id: 'z' })).toEqual([neighbour]);
  const lines = await source.all('line', { doc: { $in: expected.map(({ _id }) => _id) } });
  expect((await target.all('line')).sort(byId)).toEqual(lines.sort(byId));
  const namespaced = async ({ db }) =>
    Object.entries(await stateOf(db))
      .filter(([name]) => name.startsWith('x_'))
      .sort();
  expect(await namespaced(target)).toEqual(await namespaced(source));
  expect(report.checksums.target).toBe(report.checksums.source);
});
