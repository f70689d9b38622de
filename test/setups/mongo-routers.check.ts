// A cluster with two routers in its address. They are MongoDB 8, so this also tries that version.
import { collect, firstOf } from '../../src/bson/batches.js';
import { find } from '../../src/tenant-data/mongo/cursor.js';
import { Snapshot } from '../../src/tenant-data/mongo/snapshot.js';
import { clone, deleteTenant, newDatabase, restoreTenant, warningCodes } from '../engine/engine.js';
import { beginMove } from '../engine/move.js';
import { waitUntil } from '../support/wait.js';
import { newCluster } from './mongo-servers.js';

const orders = (count) =>
  Array.from({ length: count }, (_, n) => ({ tenantId: n % 4 ? 'ACM' : 'GLB', n }));

let cluster;
beforeAll(async () => void (cluster = await newCluster()));

const ofEachRouter = (read) =>
  Promise.all(
    cluster.routers.map(async ({ admin }) => read(await admin.command({ serverStatus: 1 }))),
  );

test('a cursor stays on its router, and is closed there', async () => {
  const { database } = await cluster.place({ order: orders(100) });
  const read = () => find(database.db, 'order', {}, undefined, { largestBatch: () => 5 });
  for (let round = 0; round < 20; round++) {
    let count = 0;
    for await (const batch of read()) count += batch.length;
    expect(count).toBe(100);
    expect(await firstOf(read())).toBeDefined();
  }
  const getMores = await ofEachRouter(({ metrics }) => metrics.commands.getMore.total);
  expect(Math.min(...getMores)).toBeGreaterThan(0);
  const idle = [
    { $currentOp: { localOps: true, idleCursors: true, allUsers: true } },
    { $match: { type: 'idleCursor', ns: `${database.name}.order` } },
  ];
  const open = () =>
    Promise.all(
      cluster.routers.map(async ({ admin }) => (await admin.aggregate(idle).toArray()).length),
    );
  const held = read();
  await held.next();
  expect((await open()).sort()).toEqual([0, 1]);
  await held.return(undefined);
  await waitUntil(async () => String(await open()) === '0,0', { timeoutMs: 30_000 });
});

test('a snapshot has every earlier write, whichever router took it', async () => {
  const { database, name } = await cluster.place({ order: orders(1) });
  for (let n = 1; n <= 20; n++) {
    await cluster.routers[n % 2].admin.client.db(name).collection('order').insertOne({ n });
    const snapshot = await Snapshot.take(database.db);
    const read = snapshot.read('order', (query) => find(database.db, 'order', query));
    expect(await collect(read)).toHaveLength(n + 1);
  }
});

test('a tenant is cloned, deleted, restored and moved through them', async () => {
  const source = await cluster.place({ order: orders(4000) });
  await source.db.collection('order').createIndex({ tenantId: 1, n: 1 });
  await source.db.createCollection('word', { collation: { locale: 'en', strength: 2 } });
  await source.db.collection('word').insertMany(orders(8));
  const count = (place, tenantId) => place.db.collection('order').countDocuments({ tenantId });

  const other = await cluster.place({ order: [{ tenantId: 'ZED' }] });
  expect(warningCodes(await clone(source, other))).not.toContain('search_indexes_unknown');
  expect(await count(other, 'NEW')).toBe(3000);
  expect(await other.db.collection('order').indexes()).toHaveLength(2);
  const deleted = await deleteTenant(source);
  expect([await count(source, 'ACM'), await count(source, 'GLB')]).toEqual([0, 1000]);
  await restoreTenant(source, deleted);

  const target = await newDatabase({ order: [{ tenantId: 'ZED' }] });
  const moving = await beginMove(source, target);
  await moving.untilFreeze();
  await source.db.collection('order').insertMany(orders(4000));
  await moving.finish();
  expect([await count(target, 'ACM'), await count(target, 'GLB')]).toEqual([6000, 0]);
});
