// A server has one fail point for all of its clients, so this file starts a server of its own.
import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { MongoClient, ObjectId } from 'mongodb';
import { databaseUri, startMongo } from '../../src/dev/servers/mongodb.js';
import * as engine from '../../src/tenant-data/index.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { PATIENT, uniqueName } from '../support/databases.js';
import { waitUntil } from '../support/wait.js';
import {
  countsOf,
  deleteTenant,
  failureOf,
  importRequest,
  newDatabase,
  newStore,
  newWork,
  runImport,
  staged,
  stateOf,
} from './engine.js';

import { beginMove } from './move.js';

const ORDERS = 1200;
const request = importRequest({ batchSize: 100 });
let server;
let client;
let source;
let dump;

async function place(data, options = '') {
  const name = uniqueName();
  return newDatabase(data, {
    plain: {
      name,
      client,
      db: client.db(name),
      uri: `${databaseUri(server.uri, name)}&${PATIENT}${options}`,
    },
  });
}

const newTarget = () => place({ order: [{ tenantId: 'ZED' }] });
const ordersIn = (target) => target.db.collection('order').countDocuments({ tenantId: 'NEW' });

function fail({ name }, mode, { collection = undefined, ...data }) {
  const namespace = collection ? { namespace: `${name}.${collection}` } : {};
  return client.db('admin').command({
    configureFailPoint: 'failCommand',
    mode,
    data: { appName: name, ...namespace, ...data },
  });
}

/**
 * Work that runs `action` once, between two batches, when so many documents have been written.
 * The notes are written beside the orders, and must be done by then, or the fault could hit them.
 */
function workThat(documents, action, overrides = {}) {
  let written = 0;
  let acted = false;
  const work = newWork({
    progress: (progress) => void (written = progress.phase === 'import' ? progress.documents : 0),
    async pace() {
      if (acted || written < documents) return;
      acted = true;
      await waitUntil(() => work.logs.some((line) => /^Wrote .*"note"/.test(line)));
      await action();
    },
    ...overrides,
  });
  return work;
}

beforeAll(async () => {
  server = await startMongo({
    directory: await newDirectory(),
    replicaSet: 'faults',
    forTests: true,
    cacheGb: 0.25,
  });
  afterTestFile(() => server.stop());
  client = await new MongoClient(server.uri).connect();
  afterTestFile(() => client.close());
  const mixedIds = ['a', 'b', 7, ...Array.from({ length: ORDERS - 3 }, () => new ObjectId())];
  source = await place({
    order: [...mixedIds.map((_id) => ({ _id, tenantId: 'ACM' })), { tenantId: 'GLB' }],
    note: [{ tenantId: 'ACM' }],
  });
  await source.db.collection('order').createIndex({ tenantId: 1 });
  dump = await staged(source);
});

afterEach(() => client.db('admin').command({ configureFailPoint: 'failCommand', mode: 'off' }));

test.each([
  ['a dropped connection', { closeConnection: true }],
  ['a primary that steps down', { errorCode: 11602 }],
  [
    'a write that was not acknowledged by a majority',
    { writeConcernError: { code: 64, errmsg: 'timed out' } },
  ],
])('%s is retried, with nothing doubled or lost', async (_fault, data) => {
  const target = await newTarget();
  const work = workThat(300, () =>
    fail(target, { times: 2 }, { failCommands: ['insert'], ...data }),
  );
  await runImport(dump, target, request, work);
  expect(await ordersIn(target)).toBe(ORDERS);
  expect(work.logs.filter((line) => line.includes('Trying again'))).toHaveLength(2);
});

test('a batch that keeps failing is halved down to one document, which is named, and the others are tried', async () => {
  const target = await newTarget();
  const before = await stateOf(target.db);
  await fail(target, 'alwaysOn', { failCommands: ['insert'], errorCode: 89, collection: 'order' });
  const error = await failureOf(runImport(dump, target, request));
  expect(error).toMatchObject({ name: 'Unavailable', details: expect.stringContaining('_id a.') });
  expect(error.report.errors).toMatchObject([{ collection: 'order' }]);
  expect(countsOf(error.report)).toEqual({ note: 1 });
  expect(await stateOf(target.db)).toEqual(before);
});

test('a cursor that is killed after its first batch never gives a short dump, whatever the types of the ids', async () => {
  const work = newWork();
  const live = await engine.liveSource(source.database, 'ACM', {}, work);
  await fail(source, { times: 1 }, { failCommands: ['getMore'], errorCode: 43 });
  const target = await newTarget();
  await runImport(await engine.stageTenant(live, await newStore(), work), target, request);
  expect(work.logs.join()).toContain('CursorNotFound');
  expect(await ordersIn(target)).toBe(ORDERS);
});

test('a snapshot that is lost part-way is made up for, and the collection is read again', async () => {
  const live = await engine.liveSource(source.database, 'ACM', {}, newWork());
  await fail(source, { times: 1 }, { failCommands: ['getMore'], errorCode: 239 });
  const result = await engine.stageTenant(live, await newStore(), newWork());
  expect(countsOf(result)).toEqual({ note: 1, order: ORDERS });
  expect(result.metadata.snapshot.consistent).toBe(true);
});

test.each([
  [13, 'a warning, where there is no change stream'],
  [286, 'a failure, where the oplog is too short'],
])('a lost snapshot and error %i give %s', async (errorCode) => {
  const live = await engine.liveSource(source.database, 'ACM', {}, newWork());
  // The first stream only shows that there is one.
  const mode = errorCode === 13 ? 'alwaysOn' : { skip: 1 };
  const pace = async () => {
    if (!live.snapshot.note.consistent) return;
    live.snapshot.note = { consistent: false, reason: 'too old' };
    await fail(source, mode, { failCommands: ['aggregate'], errorCode });
  };
  const staging = engine.stageTenant(live, await newStore(), newWork({ pace }));
  if (errorCode === 13)
    expect((await staging).warnings).toContainEqual(
      expect.objectContaining({ code: 'no_snapshot' }),
    );
  else expect(await failureOf(staging)).toMatchObject({ code: 'cannot_catch_up' });
});

test('verify counts a collection that it cannot read as a finding', async () => {
  await fail(source, 'alwaysOn', { failCommands: ['find'], errorCode: 13, collection: 'note' });
  const { verification } = await engine.verifyTenant(source.database, 'GONE', {}, newWork());
  expect(verification).toMatchObject({
    passed: false,
    findings: [{ collection: 'note', kind: 'unreadable' }],
  });
});

describe('another attempt', () => {
  async function interrupted(from, target, asked) {
    const stop = new AbortController();
    const lease = await engine.Lease.acquire(target.database, asked.code, 'job');
    const work = workThat(500, () => stop.abort(new Error('killed')), { signal: stop.signal });
    expect((await failureOf(engine.importTenant(from, lease, asked, work))).message).toBe('killed');
    return engine.Lease.resume(target.database, asked.code, 'job');
  }

  test('goes on from the checkpoint', async () => {
    const target = await newTarget();
    const lease = await interrupted(dump, target, request);
    const work = newWork();
    await engine.importTenant(dump, lease, request, work);
    expect(work.logs.join()).toMatch(/from a checkpoint: [1-9]\d\d/);
    expect((await engine.compareImport(dump, lease, request, work)).verification.passed).toBe(true);
    expect(await ordersIn(target)).toBe(ORDERS);
  });

  test('at a copy gives the source as it was when the copy began', async () => {
    const changing = await place({
      order: Array.from({ length: ORDERS }, (_, _id) => ({ _id, tenantId: 'ACM' })),
      note: [{ tenantId: 'ACM' }],
    });
    const live = () => engine.liveSource(changing.database, 'ACM', {}, newWork());
    const copy = { ...request, mode: 'copy', code: 'ACM' };
    const target = await newTarget();
    const lease = await interrupted(await live(), target, copy);
    await changing.db.collection('order').updateMany({}, { $set: { late: true } });
    await engine.importTenant(await live(), lease, copy, newWork());
    await engine.compareImport(await live(), lease, copy, newWork());
    expect(await target.all('order', { tenantId: 'ACM', late: null })).toHaveLength(ORDERS);
  });

  test('stops the one before it', async () => {
    const target = await newTarget();
    const first = await engine.Lease.acquire(target.database, 'NEW', 'job');
    const work = workThat(300, () => engine.Lease.resume(target.database, 'NEW', 'job'));
    expect((await failureOf(engine.importTenant(dump, first, request, work))).code).toBe(
      'lease_lost',
    );
    expect(await ordersIn(target)).toBe(300);
  });
});

describe('a stale attempt whose batch lands', () => {
  /** Holds the attempt between its check of the lease and its next insert, while `meanwhile` runs. */
  async function staleImport(target, meanwhile) {
    const lease = await engine.Lease.acquire(target.database, 'NEW', 'job');
    const work = workThat(300, () => {
      lease.check = async () => {
        await engine.Lease.prototype.check.call(lease);
        delete lease.check;
        await meanwhile();
      };
    });
    expect((await failureOf(engine.importTenant(dump, lease, request, work))).code).toBe(
      'lease_lost',
    );
  }

  test('after the undo removes it again', async () => {
    const target = await place({ other: [{ tenantId: 'ZED' }] });
    const before = await stateOf(target.db);
    await staleImport(target, async () => {
      const undoing = await engine.Lease.resumeToUndo(target.database, 'NEW', 'job');
      await engine.undoImport(undoing, newWork());
      await undoing.release();
    });
    expect(await stateOf(target.db)).toEqual(before);
    expect((await failureOf(engine.Lease.acquire(target.database, 'NEW', 'job'))).code).toBe(
      'lease_lost',
    );
  });

  test('after the job has succeeded removes nothing', async () => {
    const target = await newTarget();
    await staleImport(target, async () => {
      const retry = await engine.Lease.resume(target.database, 'NEW', 'job');
      await engine.importTenant(dump, retry, request, newWork());
      await retry.release();
    });
    expect(await ordersIn(target)).toBe(ORDERS);
  });
});

test('a second job on the tenant is refused, and its undo finds nothing to do', async () => {
  const target = await newTarget();
  await engine.Lease.acquire(target.database, 'NEW', 'first');
  expect(await failureOf(engine.Lease.acquire(target.database, 'NEW', 'second'))).toMatchObject({
    code: 'tenant_busy',
    message: expect.stringContaining('first'),
  });
  expect(await engine.Lease.resumeToUndo(target.database, 'NEW', 'second')).toBeUndefined();
});

test('a job that finds the code taken once it has the lease undoes nothing of the winner’s', async () => {
  const target = await newTarget();
  await runImport(dump, target, request);
  expect((await failureOf(runImport(dump, target, request))).code).toBe('tenant_code_in_use');
  expect(await ordersIn(target)).toBe(ORDERS);
});

test('a neighbour’s document that takes an id after the plan is never replaced', async () => {
  const target = await newTarget();
  const [last] = await source.db
    .collection('order')
    .find({ tenantId: 'ACM' })
    .sort({ _id: -1 })
    .limit(1)
    .toArray();
  const theirs = { _id: last._id, tenantId: 'ZED' };
  const work = workThat(100, () => target.db.collection('order').insertOne(theirs));
  expect((await failureOf(runImport(dump, target, request, work))).code).toBe('id_collision');
  expect(await target.all('order')).toEqual([expect.objectContaining({ tenantId: 'ZED' }), theirs]);
});

test('compare names what is different, missing and extra, and a lost index; undo spares what others now share', async () => {
  const target = await newTarget();
  const lease = await engine.Lease.acquire(target.database, 'NEW', 'job');
  await engine.importTenant(dump, lease, request, newWork());
  const orders = target.db.collection('order');
  await orders.updateOne({ _id: 'a' }, { $set: { tenantIDs: ['ZED'] } });
  await orders.deleteOne({ _id: 'b' });
  await orders.insertOne({ _id: 'c', tenantId: 'NEW' });
  await orders.dropIndex('tenantId_1');
  const error = await failureOf(engine.compareImport(dump, lease, request, newWork()));
  expect(error.code).toBe('verification_failed');
  expect(
    error.report.verification.findings.map(({ kind, sampleIds }) => [kind, ...sampleIds]),
  ).toEqual([
    ['missing_index', 'tenantId_1'],
    ['different', 'a'],
    ['extra', 'c'],
    ['missing', 'b'],
  ]);

  await target.db.collection('note').insertOne({ _id: 1, tenantId: 'ZED' });
  await engine.undoImport(lease, newWork());
  expect(await target.all('order')).toEqual([
    expect.objectContaining({ tenantId: 'ZED' }),
    { _id: 'a', tenantIDs: ['ZED'] },
  ]);
  expect(await target.all('note')).toEqual([{ _id: 1, tenantId: 'ZED' }]);
});

test('a staged file that has been altered fails the import', async () => {
  const files = await newStore();
  const altered = await engine.stageTenant(
    await engine.liveSource(source.database, 'ACM', {}, newWork()),
    files,
    newWork(),
  );
  for (const name of (await readdir(files.root)).filter((one) => one.endsWith('.bson'))) {
    const bytes = await readFile(join(files.root, name));
    await writeFile(
      join(files.root, name),
      bytes.fill('B', bytes.indexOf('ACM'), bytes.indexOf('ACM') + 1),
    );
  }
  const target = await newTarget();
  expect((await failureOf(runImport(altered, target, request))).code).toBe('staged_dump_damaged');
  expect(await ordersIn(target)).toBe(0);
});

test('no document of a damaged block is written, even in a file of many blocks', async () => {
  const row = (tenantId) => ({ tenantId, text: 'x'.repeat(500_000) });
  const from = await place({
    order: [...Array.from({ length: 10 }, () => row('ACM')), row('GLB')],
  });
  const files = await newStore();
  const live = await engine.liveSource(from.database, 'ACM', {}, newWork());
  const altered = await engine.stageTenant(live, files, newWork());
  const name = (await readdir(files.root)).find((one) => one.endsWith('.bson'));
  const bytes = await readFile(join(files.root, name));
  // Without its owner's field, no undo would find the document.
  bytes.write('X', bytes.indexOf('tenantId', 2.1 * 2 ** 20));
  await writeFile(join(files.root, name), bytes);

  const target = await place({ customer: [{ code: 'ZED' }] });
  expect((await failureOf(runImport(altered, target, request))).code).toBe('staged_dump_damaged');
  expect(await target.db.collection('order').countDocuments({ tenantId: null })).toBe(0);
});

test('a move whose position has left the oplog copies again, and skips nothing', async () => {
  const from = await place({
    doc: [
      { _id: 1, tenantId: 'ACM' },
      { _id: 2, tenantId: 'ACM' },
      { _id: 3, tenantId: 'GLB' },
    ],
  });
  const target = await newTarget();
  const moving = await beginMove(from, target);
  await moving.untilFreeze();
  await from.db.collection('doc').deleteOne({ _id: 1 });
  await from.db.collection('doc').insertOne({ _id: 4, tenantId: 'ACM' });
  await fail(from, { times: 1 }, { failCommands: ['aggregate'], errorCode: 286 });
  const work = newWork();
  await moving.step('follow', work);
  expect(work.logs.join()).toContain('Copying again');
  expect(await target.all('doc')).toEqual([
    { _id: 2, tenantId: 'ACM' },
    { _id: 4, tenantId: 'ACM' },
  ]);
});

test('an index that a stale attempt builds after the undo leaves no collection behind', async () => {
  const from = await place({ x_ACM_doc: [{ a: 1 }], other: [{ tenantId: 'GLB' }] });
  await from.db.collection('x_ACM_doc').createIndex({ a: 1 });
  const target = await newTarget();
  const before = await stateOf(target.db);
  const moving = await beginMove(from, target);
  await moving.step('copyForMove');

  const { db } = target.database;
  const send = db.command.bind(db);
  db.command = async (command, options) => {
    if (command.createIndexes) await moving.discard();
    return send(command, options);
  };
  expect(await failureOf(moving.step('rebuildIndexes'))).toBeInstanceOf(engine.LeaseLost);
  expect(await stateOf(target.db)).toEqual(before);
});

test('a move whose every copy outlasts the oplog gives up, and says what to change', async () => {
  const from = await place({ doc: [{ tenantId: 'ACM' }, { tenantId: 'GLB' }] });
  const target = await newTarget();
  const before = await stateOf(target.db);
  const moving = await beginMove(from, target);
  await moving.untilFreeze();
  await fail(from, 'alwaysOn', { failCommands: ['aggregate'], errorCode: 286 });
  const error = await failureOf(moving.step('follow'));
  expect(error).toMatchObject({
    code: 'cannot_catch_up',
    message: expect.stringContaining('Enlarge the oplog'),
  });
  await fail(from, 'off', {});
  await moving.discard();
  expect(await stateOf(target.db)).toEqual(before);
});

test("a move's limit is charged once for a pass, and not for neighbours' writes or the last check", async () => {
  const rows = (tenantId, length) => Array.from({ length }, () => ({ tenantId }));
  const from = await place({ doc: [...rows('ACM', 30), ...rows('GLB', 5)] });
  const moving = await beginMove(from, await newTarget());
  const chargeOf = async (step) => {
    const batches = [];
    const pace = async (documents) => void batches.push(documents);
    await moving.step(step, newWork({ pace, largestBatch: () => 10 }));
    expect(Math.max(...batches)).toBeLessThanOrEqual(10);
    return batches.reduce((sum, documents) => sum + documents);
  };
  expect(await chargeOf('copyForMove')).toBe(30);
  await moving.step('rebuildIndexes');
  expect(await chargeOf('catchUp')).toBe(30);
  await from.db.collection('doc').insertMany([...rows('GLB', 500), ...rows('ACM', 2)]);
  expect(await chargeOf('follow')).toBe(2);
  await moving.steps('markFrozen', 'drain');
  expect(await chargeOf('measureMove')).toBe(0);
});

test('no write of an import, a delete or a move waits for a majority without a time limit', async () => {
  const watched = () => place({ order: [{ tenantId: 'ZED' }] }, '&monitorCommands=true');
  const [target, far] = [await watched(), await watched()];
  const commands = [];
  for (const { database } of [target, far]) {
    database.db.client.on('commandStarted', ({ command }) => commands.push(command));
  }
  await runImport(dump, target, importRequest());
  const moving = await beginMove(target, far, { code: 'NEW' });
  await moving.untilFreeze();
  await moving.discard();
  await deleteTenant(target, 'NEW');

  const WRITES =
    /^(insert|update|delete|findAndModify|create|createIndexes|drop|dropIndexes|renameCollection)$/;
  const sent = commands.filter((command) => WRITES.test(Object.keys(command)[0]));
  expect(sent.length).toBeGreaterThan(20);
  const unbounded = sent.filter(
    ({ writeConcern }) => writeConcern?.w !== 1 && !writeConcern?.wtimeout,
  );
  expect(unbounded.map((command) => Object.entries(command)[0].join(' '))).toEqual([]);
});

test('a store that gives a few bytes at a time still makes whole batches', async () => {
  const [store, work] = [await newStore(), newWork()];
  await engine.stageTenant(await engine.liveSource(source.database, 'ACM', {}, work), store, work);
  const read = store.read.bind(store);
  store.read = async function* (name) {
    for await (const chunk of read(name))
      for (let at = 0; at < chunk.length; at += 100) yield chunk.subarray(at, at + 100);
  };
  const { collections } = await engine.openStaged(store, source.database.profile);
  const sizes = [];
  for await (const batch of collections.find(({ name }) => name === 'order').read())
    sizes.push(batch.length);
  expect(sizes).toEqual([ORDERS]);
});

test('a collection that a move makes anew is filled again, although the first try is interrupted', async () => {
  const from = await place({ x_ACM_doc: [{ _id: 1 }, { _id: 2 }], other: [{ tenantId: 'GLB' }] });
  const target = await newTarget();
  const moving = await beginMove(from, target);
  await moving.untilFreeze();
  await from.db.command({ collMod: 'x_ACM_doc', validator: { _id: { $gt: 0 } } });
  await fail(
    from,
    { times: 1 },
    { failCommands: ['find'], errorCode: 189, collection: 'x_ACM_doc' },
  );
  await moving.step('follow');
  expect((await stateOf(target.db)).x_ACM_doc).toEqual((await stateOf(from.db)).x_ACM_doc);
});

test('inserts that an election rolls back are written again', async () => {
  const target = await newTarget();
  const work = workThat(300, async () => {
    // One member cannot really roll back, so its newest batch is removed by hand.
    const newest = await target.db
      .collection('order')
      .find()
      .sort({ $natural: -1 })
      .limit(100)
      .toArray();
    await target.db.collection('order').deleteMany({ _id: { $in: newest.map(({ _id }) => _id) } });
    await client
      .db('admin')
      .command({ replSetStepDown: 1, force: true, secondaryCatchUpPeriodSecs: 0 });
    await waitUntil(async () => (await client.db('admin').command({ hello: 1 })).isWritablePrimary);
  });
  // With the clock held, no checkpoint follows the first.
  const clock = jest.spyOn(performance, 'now').mockReturnValue(performance.now());
  try {
    await runImport(dump, target, request, work);
  } finally {
    clock.mockRestore();
  }
  expect(await ordersIn(target)).toBe(ORDERS);
});
