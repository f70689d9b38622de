import { jest } from '@jest/globals';
import { GridFSBucket } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import { newRelay } from '../support/relay.js';
import { countsOf, failureOf, newDatabase, newWork, stateOf, warningCodes } from './engine.js';
import { beginMove, move } from './move.js';
import { ACM_COUNTS, newShop } from './shop.js';

const elsewhere = (data = {}) => newDatabase(data, { server: 1 });

function expectEqualChecksums(report) {
  expect(warningCodes(report)).not.toContain('checksums_differ');
  expect(report.checksums.target).toBe(report.checksums.source);
}

test('a move keeps every id, takes sessions and excluded rows, and leaves neighbours’ parts behind', async () => {
  const shop = await newShop();
  const before = await stateOf(shop.db);
  const target = await elsewhere({ order: [{ tenantId: 'ZED' }] });
  const report = await move(shop, target);

  expect(countsOf(report)).toEqual({ ...ACM_COUNTS, 'user-session': 1, appAudit: 1 });
  expectEqualChecksums(report);
  expect(await stateOf(shop.db)).toEqual(before);
  const after = await stateOf(target.db);
  expect(JSON.stringify(after)).not.toMatch(/GLB|globex|ACM2/);
  for (const name of ['custom_ACM_parts', 'x_ACM_stock', 'open-orders'])
    expect(after[name]).toEqual(before[name]);
  expect(await target.all('order', { tenantId: 'ACM' })).toEqual(
    await shop.all('order', { tenantId: 'ACM' }),
  );
  expect(await target.all('user', { _id: shop.ids.bob })).toMatchObject([{ tenantIDs: ['ACM'] }]);
});

test('a tenant that moves back replaces its stale copy, and the purge erases the other', async () => {
  const [home, away] = [await newShop(), await elsewhere({ order: [{ tenantId: 'ZED' }] })];
  await move(home, away);
  await away.db.collection('invoice').deleteMany({ tenantID: 'ACM' });
  await away.db
    .collection('user')
    .updateMany({ tenantIDs: 'ACM', email: { $ne: 'bob@both.test' } }, { $set: { seen: 1 } });
  expect((await failureOf(move(away, home))).code).toBe('tenant_code_in_use');

  expectEqualChecksums(await move(away, home, { replacesStaleCopy: true }));
  expect(await home.all('invoice')).toMatchObject([{ tenantID: 'GLB' }]);
  expect(await home.all('user', { seen: 1 })).toHaveLength(2);
  expect(await home.all('user', { _id: home.ids.bob })).toMatchObject([
    { tenantIDs: ['GLB', 'ACM'], byTenant: { GLB: { role: 'owner' }, ACM: { role: 'clerk' } } },
  ]);

  const purged = await engine.purgeTenant(
    await engine.Lease.acquire(away.database, 'ACM', 'purge'),
    newWork(),
  );
  expect(purged.verification.passed).toBe(true);
  expect(await away.all('order')).toMatchObject([{ tenantId: 'ZED' }]);
  expect(await away.all('appAudit')).toEqual([]);
});

test('a whole database moves with every tenant, unowned document and view, into an empty one only', async () => {
  const shop = await newShop();
  await shop.db.collection('migrationVersion').insertOne({ version: 4 });
  const code = engine.WHOLE_DATABASE;
  expect((await failureOf(beginMove(shop, await elsewhere({ a: [{}] }), { code }))).code).toBe(
    'target_not_empty',
  );

  const target = await elsewhere();
  const moving = await beginMove(shop, target, { code });
  expect((await failureOf(engine.Lease.acquire(shop.database, 'GLB', 'other'))).code).toBe(
    'database_busy',
  );
  await moving.untilFreeze();
  await shop.db.collection('country').insertOne({ _id: 'SE' });
  expectEqualChecksums(await moving.finish());
  expect(await stateOf(target.db)).toEqual(await stateOf(shop.db));
});

test('collections, views, indexes and files that come and go during the move are followed', async () => {
  const source = await newDatabase({
    x_ACM_dropped: [{ _id: 1 }],
    x_ACM_old: [{ _id: 1 }],
    x_ACM_kept: [{ _id: 1, a: 1 }],
    gone: [{ tenantId: 'ACM' }, { tenantId: 'GLB' }],
  });
  const { db } = source;
  await db.collection('x_ACM_kept').createIndex({ a: 1 });
  const upload = (text, tenantId) =>
    new Promise((done) => {
      const stream = new GridFSBucket(db, { chunkSizeBytes: 2 }).openUploadStream(text, {
        metadata: { tenantId },
      });
      stream.end(text, () => done(stream.id));
    });
  const doomed = await upload('doomed', 'ACM');
  const target = await elsewhere({ gone: [{ _id: 1, tenantId: 'ZED' }] });
  const moving = await beginMove(source, target);
  await moving.untilFreeze();

  await db.dropCollection('x_ACM_dropped');
  await db.dropCollection('gone');
  await db.renameCollection('x_ACM_old', 'x_ACM_new');
  await db.collection('x_ACM_kept').dropIndex('a_1');
  await db.collection('x_ACM_kept').createIndex({ b: 1 }, { unique: true });
  await db.createCollection('x_ACM_empty', { validator: { a: 1 } });
  await db.createCollection('x_ACM_view', { viewOn: 'x_ACM_new', pipeline: [] });
  await new GridFSBucket(db).delete(doomed);
  const [file] = [await upload('fresh', 'ACM'), await upload('theirs', 'GLB')];
  expectEqualChecksums(await moving.finish());

  const own = (state) =>
    Object.entries(state)
      .filter(([name]) => name.startsWith('x_'))
      .sort();
  expect(own(await stateOf(target.db))).toEqual(own(await stateOf(db)));
  expect(await target.all('gone')).toEqual([{ _id: 1, tenantId: 'ZED' }]);
  expect(await target.all('fs.chunks')).toEqual(await source.all('fs.chunks', { files_id: file }));
});

describe('a document that both regions hold', () => {
  const user = { _id: 1, email: 'bob@both.test', password: 'old' };
  const places = async () => [
    await newDatabase({
      user: [{ ...user, tenantIDs: ['ACM', 'GLB'], byTenant: { ACM: 'ours', GLB: 'theirs' } }],
    }),
    await elsewhere({ user: [{ ...user, tenantIDs: ['ZED'] }] }),
  ];

  test('gains the tenant, follows its edits, and is as before once the move is discarded', async () => {
    const [source, target] = await places();
    const before = await stateOf(target.db);
    const moving = await beginMove(source, target);
    await moving.untilFreeze();
    await source.db.collection('user').updateOne({}, { $set: { password: 'new' } });
    await moving.step('follow');
    expect(await target.all('user')).toEqual([
      { ...user, password: 'new', tenantIDs: ['ZED', 'ACM'], byTenant: { ACM: 'ours' } },
    ]);
    await moving.discard();
    expect(await stateOf(target.db)).toEqual(before);
  });

  test('stops the move if both sides change it', async () => {
    const [source, target] = await places();
    const moving = await beginMove(source, target);
    await moving.untilFreeze();
    await source.db.collection('user').updateOne({}, { $set: { password: 'here' } });
    await target.db.collection('user').updateOne({}, { $set: { password: 'there' } });
    expect((await failureOf(moving.step('follow'))).code).toBe('shared_document_conflict');
    await moving.discard();
    expect(await target.all('user')).toEqual([{ ...user, password: 'there', tenantIDs: ['ZED'] }]);
  });

  test.each([
    ['differs', { _id: 1, tenantIDs: ['ACM'], a: 1 }, { _id: 1, tenantIDs: ['ZED'], a: 2 }],
    [
      'is equal only by chance',
      { _id: 'counter', tenantId: 'ACM', n: 0 },
      { _id: 'counter', tenantId: 'ZED', n: 0 },
    ],
  ])('is refused in preflight if it %s', async (_why, ours, theirs) => {
    const error = await failureOf(
      beginMove(await newDatabase({ doc: [ours] }), await elsewhere({ doc: [theirs] })),
    );
    expect(error).toMatchObject({ name: 'Refusal', code: 'id_collision' });
  });
});

test('a unique value that a neighbour in the target holds stops the move, before or during it', async () => {
  const source = await newDatabase({ doc: [{ _id: 1, tenantId: 'ACM', sku: 'a' }] });
  const target = await elsewhere({ doc: [{ _id: 2, tenantId: 'ZED', sku: 'z' }] });
  await target.db.collection('doc').createIndex({ sku: 1 }, { unique: true });
  const before = await stateOf(target.db);
  const moving = await beginMove(source, target);
  await moving.untilFreeze();
  await source.db.collection('doc').updateOne({}, { $set: { sku: 'z' } });
  expect((await failureOf(moving.step('follow'))).code).toBe('unique_collision');
  await moving.discard();
  expect(await stateOf(target.db)).toEqual(before);
  expect(await failureOf(beginMove(source, target))).toMatchObject({
    name: 'Refusal',
    code: 'unique_collision',
  });
});

describe.each(['live', 'frozen'])('after the freeze of a %s move', (strategy) => {
  async function frozen() {
    const source = await newDatabase({
      doc: [
        { _id: 'own', tenantId: 'ACM' },
        { _id: 'shared', tenantIDs: ['ACM', 'GLB'] },
        { _id: 'expired', tenantId: 'ACM', at: new Date(0) },
        { _id: 'theirs', tenantId: 'GLB' },
      ],
    });
    await source.db.collection('doc').createIndex({ at: 1 }, { expireAfterSeconds: 1 });
    const target = await elsewhere({ doc: [{ _id: 'zed', tenantId: 'ZED' }] });
    const moving = await beginMove(source, target, { strategy });
    if (strategy === 'frozen') await moving.step('markFrozen');
    await moving.untilFreeze();
    await moving.step('markFrozen');
    return { moving, target, documents: source.db.collection('doc') };
  }

  test.each([
    ['an insert', (documents) => documents.insertOne({ _id: 'late', tenantId: 'ACM' }), 'late'],
    ['an update', (documents) => documents.updateOne({ _id: 'own' }, { $set: { a: 1 } }), 'own'],
    ['a delete', (documents) => documents.deleteOne({ _id: 'own' }), 'own'],
  ])('%s by the tenant stops it, and is named', async (_write, write, id) => {
    const { moving, documents } = await frozen();
    await write(documents);
    expect(await failureOf(moving.step('drain'))).toMatchObject({
      code: 'write_after_freeze',
      details: `The _id is ${id}.`,
    });
  });

  test('expiry and neighbours’ writes are followed', async () => {
    const { moving, target, documents } = await frozen();
    await documents.deleteOne({ _id: 'expired' });
    await documents.updateOne({ _id: 'shared' }, { $set: { title: 'Edited' } });
    await documents.deleteOne({ _id: 'theirs' });
    expectEqualChecksums(await moving.finish());
    expect(await target.all('doc', { _id: { $ne: 'zed' } })).toEqual([
      { _id: 'own', tenantId: 'ACM' },
      { _id: 'shared', tenantIDs: ['ACM'], title: 'Edited' },
    ]);
  });
});

test('a time series is copied under the freeze', async () => {
  const source = await newDatabase();
  await source.db.createCollection('reading', {
    timeseries: { timeField: 'at', metaField: 'tenantId' },
  });
  const add = (tenantId) => source.db.collection('reading').insertOne({ at: new Date(), tenantId });
  await Promise.all([add('ACM'), add('GLB')]);
  const target = await elsewhere();
  const moving = await beginMove(source, target);
  await moving.untilFreeze();
  await add('ACM');
  await moving.steps('markFrozen', 'drain');
  expectEqualChecksums(await moving.finish());
  expect(await target.all('reading')).toMatchObject([{ tenantId: 'ACM' }, { tenantId: 'ACM' }]);
});

describe('rows of a time series that go from the target while it is copied', () => {
  const HOUR_MS = 3_600_000;
  const FIRST_BATCH = 1000;
  afterEach(() => jest.restoreAllMocks());

  /** The copy seems to take two hours, and rows are removed as the server's expiry would do it. */
  async function drainWithout(hoursToLive) {
    const source = await newDatabase();
    await source.db.createCollection('reading', {
      timeseries: { timeField: 'at', metaField: 'tenantId' },
      expireAfterSeconds: 100 * 3600,
    });
    const row = (tenantId, hours) => ({
      tenantId,
      at: new Date(Date.now() + (hours - 100) * HOUR_MS),
    });
    await source.db
      .collection('reading')
      .insertMany([
        ...Array.from({ length: FIRST_BATCH }, () => row('ACM', hoursToLive)),
        row('ACM', 99),
        row('GLB', 99),
      ]);
    const target = await elsewhere();
    const relay = await newRelay(target);
    const relayed = await newDatabase({}, { plain: { ...target, uri: relay.uri } });
    const moving = await beginMove(source, relayed);
    await moving.untilFreeze();
    await moving.step('markFrozen');

    const secondInsert = relay.hold('insert', 'reading', 1);
    // The limit must not shrink these batches.
    const draining = moving.step('drain', newWork({ largestBatch: () => 1 }));
    const release = await secondInsert;
    expect(await target.db.collection('reading').countDocuments()).toBe(FIRST_BATCH);
    await target.db.collection('reading').deleteMany({ tenantId: 'ACM' });
    const realNow = Date.now;
    jest.spyOn(Date, 'now').mockImplementation(() => realNow() + 2 * HOUR_MS);
    release();
    await draining;
    return target;
  }

  test('are no difference if they have expired', async () => {
    const target = await drainWithout(1);
    expect(await target.all('reading')).toMatchObject([{ tenantId: 'ACM' }]);
  });

  test('fail the move if they have not', async () => {
    expect((await failureOf(drainWithout(50))).code).toBe('verification_failed');
  });
});

test('the full comparison puts right whatever has happened to the copy', async () => {
  const source = await newDatabase({
    doc: [...[1, 2, 3].map((_id) => ({ _id, tenantId: 'ACM' })), { tenantId: 'GLB' }],
  });
  const target = await elsewhere();
  const moving = await beginMove(source, target);
  await moving.steps('copyForMove', 'rebuildIndexes');
  await target.db
    .collection('doc')
    .bulkWrite([
      { deleteOne: { filter: { _id: 1 } } },
      { updateOne: { filter: { _id: 2 }, update: { $set: { wrong: true } } } },
      { insertOne: { document: { _id: 4, tenantId: 'ACM' } } },
    ]);
  await moving.step('catchUp');
  expect((await stateOf(target.db)).doc.documents).toEqual(
    (await stateOf(source.db)).doc.documents.filter((one) => one.includes('ACM')),
  );
});

test('in the tenant’s own collections, a field that only looks like a scope field is data', async () => {
  const sso = { _id: 1, tenantId: '72f988bf-of-the-identity-provider', byTenant: { shop1: 1 } };
  const source = await newDatabase({ x_ACM_sso: [sso], customer: [{ code: 'GLB' }] });
  const target = await elsewhere();
  expectEqualChecksums(await move(source, target));
  expect(await target.all('x_ACM_sso')).toEqual([sso]);
});

test('a target that would expire documents sooner than the source is refused', async () => {
  const source = await newDatabase({ doc: [{ tenantId: 'ACM', at: new Date(0) }] });
  const target = await elsewhere({ doc: [{ tenantId: 'ZED' }] });
  await target.db.collection('doc').createIndex({ at: 1 }, { expireAfterSeconds: 3600 });
  expect(await failureOf(beginMove(source, target))).toMatchObject({
    name: 'Refusal',
    code: 'shorter_lifetime',
  });
});

test('a capped collection arrives with the same rows in the same order, and a late row is named', async () => {
  const source = await newDatabase();
  await source.db.createCollection('x_ACM_log', { capped: true, size: 4096, max: 5 });
  const log = (...ids) => source.db.collection('x_ACM_log').insertMany(ids.map((_id) => ({ _id })));
  await log(9, 8, 7, 6);
  const target = await elsewhere();
  const moving = await beginMove(source, target);
  await moving.untilFreeze();
  await log(3, 5, 1, 4, 2, 0);
  await moving.steps('markFrozen', 'drain');
  expect(await target.all('x_ACM_log')).toEqual([5, 1, 4, 2, 0].map((_id) => ({ _id })));
  await log('late');
  expect((await failureOf(moving.step('drain'))).code).toBe('write_after_freeze');
});

test('a copy that a neighbour in the target has adopted and edited is never overwritten', async () => {
  const source = await newDatabase({ user: [{ _id: 1, password: 'old', tenantIDs: ['ACM'] }] });
  const target = await elsewhere();
  const moving = await beginMove(source, target);
  await moving.steps('copyForMove', 'rebuildIndexes');
  await target.db
    .collection('user')
    .updateOne({}, { $set: { password: 'new' }, $push: { tenantIDs: 'ZED' } });
  expect((await failureOf(moving.step('catchUp'))).code).toBe('shared_document_conflict');
  await moving.discard();
  expect(await target.all('user')).toEqual([{ _id: 1, password: 'new', tenantIDs: ['ZED'] }]);
});

test('the checksums show the tenant’s last-moment write, and neither a neighbour’s nor a capped collection hides it', async () => {
  const source = await newDatabase({
    order: [{ tenantId: 'ACM' }],
    user: [{ tenantIDs: ['ACM', 'GLB'] }],
  });
  await source.db.createCollection('applog', { capped: true, size: 4096 });
  const moving = await beginMove(source, await elsewhere());
  await moving.untilFreeze();
  await moving.step('markFrozen');
  // The drain paces itself once it has dealt with its last event.
  const pace = async () => {
    await source.db.collection('order').insertOne({ tenantId: 'ACM' });
    await source.db.collection('user').updateOne({}, { $inc: { edits: 1 } });
  };
  await moving.step('drain', newWork({ pace }));
  expect((await moving.step('measureMove')).warnings).toEqual([
    { code: 'checksums_differ', message: expect.stringContaining('of order differ') },
  ]);
});

test('under the freeze, a neighbour may leave a shared document, and the tenant may not give one away', async () => {
  const source = await newDatabase({
    doc: [
      { _id: 1, tenantIDs: ['ACM', 'GLB'] },
      { _id: 2, tenantId: 'ACM' },
    ],
  });
  const moving = await beginMove(source, await elsewhere());
  await moving.untilFreeze();
  await moving.step('markFrozen');
  await source.db
    .collection('doc')
    .updateOne({ _id: 1 }, { $pull: { tenantIDs: 'GLB' }, $set: { updatedAt: 1 } });
  await moving.step('drain');
  await source.db.collection('doc').updateOne({ _id: 2 }, { $set: { tenantId: 'GLB' } });
  expect((await failureOf(moving.step('drain'))).code).toBe('write_after_freeze');
});
