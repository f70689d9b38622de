import unzipper from 'unzipper';
import * as engine from '../../src/tenant-data/index.js';
import {
  countsOf,
  dumpTenant,
  importFile,
  newDatabase,
  newStore,
  newWork,
  warningCodes,
} from './engine.js';
import { ACM_COUNTS, newShop } from './shop.js';

async function entriesOf(path) {
  const { files } = await unzipper.Open.file(path);
  return Object.fromEntries(
    await Promise.all(files.map(async (file) => [file.path, String(await file.buffer())])),
  );
}

test('a dump holds nothing of a neighbour, and its dry run predicts it', async () => {
  const shop = await newShop();
  await shop.db
    .collection('order')
    .createIndex({ note: 1 }, { name: 'theirs', partialFilterExpression: { tenantId: 'GLB' } });
  await shop.db.createCollection('their-orders', {
    viewOn: 'order',
    pipeline: [{ $match: { $expr: { $eq: ['$tenantId', 'GLB'] } } }],
  });
  await shop.db.command({ collMod: 'invoice', validator: { tenantID: { $in: ['ACM', 'GLB'] } } });
  await shop.db.collection('template').insertOne({ tenantId: 'GLB', tenantIDs: ['ACM'] });
  await shop.db.collection('customer').updateOne({ code: 'GLB' }, { $set: { tenantIDs: ['ACM'] } });
  const $jsonSchema = { properties: { byTenant: { properties: { GLB: { bsonType: 'int' } } } } };
  await shop.db.command({ collMod: 'template', validator: { $jsonSchema } });
  await shop.db.collection('invoice').updateMany({}, { $set: { byTenant: [{ GLB: 1 }] } });
  await shop.db.collection('only_theirs').insertOne({ tenantId: 'GLB' });

  const predicted = await engine.predictDump(shop.database, 'ACM', {}, newWork());
  const { report, path } = await dumpTenant(shop);
  expect(countsOf(report)).toEqual({ ...ACM_COUNTS, template: 2 });
  expect(predicted.collections).toEqual(report.collections);
  expect(warningCodes(report)).toContain('validator_left_out');

  const entries = await entriesOf(path);
  expect(JSON.stringify(entries)).not.toMatch(
    /GLB|globex|ACM2|their|session|appAudit|nobody owns/i,
  );
  expect(entries[`${shop.name}/user.jsonl`]).toContain(
    '"tenantIDs":["ACM"],"byTenant":{"ACM":{"role":"clerk"}}',
  );
  expect(entries[`${shop.name}/user.indexes.jsonl`]).toContain('byTenant.ACM.role');
  expect(JSON.parse(entries['_metadata.json'])).toMatchObject({
    tenantCode: 'ACM',
    tenantName: 'Acme',
    snapshot: { consistent: true },
  });
  expect(countsOf(await importFile(path, await newDatabase()))).toEqual(countsOf(report));
});

test('all collections are read at one moment, whatever is written meanwhile', async () => {
  const place = await newDatabase({
    a: [{ _id: 1, tenantId: 'ACM' }],
    b: [
      { _id: 1, tenantId: 'ACM' },
      { _id: 9, tenantId: 'GLB' },
    ],
  });
  const live = await engine.liveSource(place.database, 'ACM', {}, newWork());
  await place.db.collection('a').deleteOne({ _id: 1 });
  await place.db.collection('b').insertOne({ _id: 2, tenantId: 'ACM' });
  const staged = await engine.stageTenant(live, await newStore(), newWork());
  expect(countsOf(staged)).toEqual({ a: 1, b: 1 });
  expect(staged.metadata.snapshot.consistent).toBe(true);
});

test('where the server gives no snapshot, the metadata and the report say so', async () => {
  const place = await newDatabase();
  await place.db.createCollection('log', { capped: true, size: 4096 });
  await place.db.collection('log').insertMany([{ tenantId: 'ACM' }, { tenantId: 'GLB' }]);
  const { report, path } = await dumpTenant(place);
  expect(countsOf(report)).toEqual({ log: 1 });
  expect(warningCodes(report)).toContain('no_snapshot');
  expect(JSON.parse((await entriesOf(path))['_metadata.json']).snapshot).toMatchObject({
    consistent: false,
  });
});

test('the warning of a full scan names the missing indexes, and goes when they exist', async () => {
  const profile = { scope: { scalar: ['tenantId'], array: [], map: ['byTenant'] } };
  const place = await newDatabase({ a: [{ tenantId: 'ACM' }, { tenantId: 'GLB' }] }, { profile });
  const warnings = async () =>
    (await engine.predictDump(place.database, 'ACM', {}, newWork())).warnings;
  await place.db.collection('a').createIndex({ tenantId: 1, x: 1 });
  expect(await warnings()).toEqual([
    { code: 'full_scan', message: expect.stringContaining('on {"byTenant.$**":1},') },
  ]);
  await place.db.collection('a').createIndex({ 'byTenant.$**': 1 });
  expect(await warnings()).toEqual([]);
});
