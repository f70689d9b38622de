// The snapshot window is the whole server's, so this file starts a server of its own.
import { BSON, MongoClient, ObjectId } from 'mongodb';
import { openDump } from '../../src/archive/open-dump.js';
import { databaseUri, startMongo } from '../../src/dev/servers/mongodb.js';
import * as engine from '../../src/tenant-data/index.js';
import { newDatabase, newStore, newWork, staged, warningCodes } from '../engine/engine.js';
import { ACME, acme, acmePost, ann, bob, globex, globexPost } from '../engine/teams.js';
import { teamsData, teamsProfile, toPost, toUser } from '../engine/teams.js';
import { masking } from '../masking/people.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { PATIENT, uniqueName } from '../support/databases.js';
import { waitUntil } from '../support/wait.js';
import { addNeighbourhood, CLONE, cloneRequest } from './jobs.js';

const ACCOUNTS = 400;
const BOOKS = ['checking', 'savings'];
let server;
let client;

beforeAll(async () => {
  server = await startMongo({
    directory: await newDirectory(),
    replicaSet: 'brief',
    forTests: true,
    cacheGb: 0.25,
  });
  afterTestFile(() => server.stop());
  client = await MongoClient.connect(server.uri);
  afterTestFile(() => client.close());
  await client.db('admin').command({ setParameter: 1, minSnapshotHistoryWindowInSeconds: 1 });
});

function place(data, options = {}) {
  const name = uniqueName();
  const uri = `${databaseUri(server.uri, name)}&${PATIENT}`;
  return newDatabase(data, { ...options, plain: { name, client, db: client.db(name), uri } });
}

/** The server lets go of history only as writes move its clock on. */
function expireSnapshot({ db }, { collections: [first], snapshot }) {
  return waitUntil(async () => {
    await db.collection('_tenantflow_clock').insertOne({});
    await documentsOf({ collections: [first] });
    return !snapshot.note.consistent;
  });
}

async function documentsOf({ collections }) {
  const found = {};
  for (const collection of collections) {
    found[collection.name] = [];
    for await (const batch of collection.read())
      found[collection.name].push(...batch.map((bytes) => BSON.deserialize(bytes)));
    found[collection.name].sort((a, b) => String(a._id).localeCompare(String(b._id)));
  }
  return found;
}

describe('a tenant under transfers, read long past the snapshot window', () => {
  let plane;
  let bank;
  let traffic;
  let isOver = false;
  let transfers = 0;

  /** Each moves money between two books, and every fifth also closes an account and opens another. */
  async function transfer(session, n) {
    const [from, to] = (n % 2 ? BOOKS : BOOKS.toReversed()).map((name) => bank.db.collection(name));
    const at = (number) => ({ tenantId: n % 7 ? 'ACM' : 'GLB', number: number % ACCOUNTS });
    await from.updateOne(at(n * 37), { $inc: { balance: -n } }, { session });
    await to.updateOne(at(n * 101), { $inc: { balance: n } }, { session });
    if (n % 5) return;
    const closed = await from.findOneAndDelete(at(n * 13), { session });
    await from.insertOne({ ...closed, _id: new ObjectId() }, { session });
  }

  beforeAll(async () => {
    const accounts = () =>
      ['ACM', 'GLB'].flatMap((tenantId) =>
        Array.from({ length: ACCOUNTS }, (_, number) => ({ tenantId, number, balance: 0 })),
      );
    const customer = ['ACM', 'GLB'].map((code) => ({ code, name: code }));
    const env = { TENANTFLOW_PART_DOCUMENTS: '150', TENANTFLOW_SHARES_WHEN_ALONE: '2' };
    plane = await ControlPlane.start({ env });
    bank = await plane.addInstance(
      await place({ customer, checking: accounts(), savings: accounts() }),
    );
    traffic = client.withSession(async (session) => {
      while (!isOver) await session.withTransaction(() => transfer(session, ++transfers));
    });
  });

  afterAll(async () => {
    isOver = true;
    await traffic;
  });

  async function run(path, request) {
    const before = transfers;
    const job = await plane.run(path, { ...request, maxDocumentsPerSecond: 200 });
    expect(transfers).toBeGreaterThan(before + 10);
    expect(await plane.logOf(job)).toContain('Following the changes');
    expect(warningCodes(await plane.reportOf(job))).not.toContain('no_snapshot');
    return job;
  }

  function expectBalanced(books, code) {
    const accounts = books.flat();
    expect(accounts.filter(({ balance }) => balance !== 0)).not.toEqual([]);
    expect(accounts.reduce((sum, { balance }) => sum + balance, 0)).toBe(0);
    expect(new Set(accounts.map(({ tenantId }) => tenantId))).toEqual(new Set([code]));
    const numbers = Array.from({ length: ACCOUNTS }, (_, number) => number);
    for (const book of books)
      expect(book.map(({ number }) => number).sort((a, b) => a - b)).toEqual(numbers);
  }

  test.concurrent('is cloned with its sum intact', async () => {
    const target = await addNeighbourhood(plane);
    const request = cloneRequest(bank, { targetInstanceId: target.id });
    await run(CLONE, request);
    expectBalanced(
      await Promise.all(BOOKS.map((name) => target.all(name))),
      request.targetTenantCode,
    );
  });

  test.concurrent('is copied with its sum intact', async () => {
    const target = await addNeighbourhood(plane);
    await run('/migrations', { tenantId: bank.tenants.ACM.id, targetInstanceId: target.id });
    expectBalanced(await Promise.all(BOOKS.map((name) => target.all(name))), 'ACM');
    expect(await target.all('_tenantflow_journal')).toEqual([]);
  });

  test.concurrent('is dumped with its sum intact', async () => {
    const job = await run('/migrations/tenant-dump', { tenantId: bank.tenants.ACM.id });
    const [path] = (await plane.storedFiles()).filter((file) => file.endsWith('.zip'));
    const dump = await openDump({ path }, { scratchDir: await newDirectory() });
    const found = await documentsOf(dump).finally(() => dump.close());
    expect([job.status, dump.metadata.snapshot.consistent]).toEqual(['succeeded', true]);
    expectBalanced(
      BOOKS.map((book) => found[book]),
      'ACM',
    );
  });
});

describe('what changes after it was read, and before the read ends', () => {
  const profile = teamsProfile({
    comment: { owner: [toPost] },
    vote: { owner: [{ path: 'slug', to: ['comment'], key: 'slug' }] },
    device: { owner: [toUser] },
  });
  const dataOf = () => ({
    ...teamsData(),
    comment: [
      { _id: 1, postId: acmePost, slug: 'ours' },
      { _id: 2, postId: globexPost, slug: 'theirs' },
    ],
    vote: ['ours', 'theirs', 'later'].map((slug) => ({ _id: slug, slug })),
    device: [ann, bob].map((userId, _id) => ({ _id, userId })),
    last: [{ orgId: acme }, { orgId: globex }],
    tag: [acme, globex].map((orgId, _id) => ({ _id, orgId })),
  });
  const set = (name, _id, $set) => (db) => db.collection(name).updateOne({ _id }, { $set });

  const CHANGES = {
    'a parent goes to a neighbour': set('post', acmePost, { orgId: globex }),
    "a neighbour's parent arrives": set('post', globexPost, { orgId: acme }),
    'a parent is deleted': (db) => db.collection('post').deleteOne({ _id: acmePost }),
    'the key that children point to changes': set('comment', 1, { slug: 'later' }),
    'a membership ends': (db) => db.collection('member').deleteOne({ userId: ann }),
    'a membership changes its user': (db) =>
      db.collection('member').updateOne({ userId: ann }, { $set: { userId: bob } }),
    'a parent collection is dropped': (db) => db.dropCollection('comment'),
    'a collection is renamed': (db) => db.renameCollection('tag', 'label'),
    'a collection is made': (db) =>
      db.collection('note').insertMany([{ orgId: acme }, { orgId: globex }]),
  };

  test.concurrent.each(Object.keys(CHANGES))('%s', async (name) => {
    const source = await place(dataOf(), { profile });
    const before = await documentsOf(await staged(source, ACME));

    // All but one collection are read, and have their receipts.
    const store = await newStore();
    const open = (choice) => engine.liveSource(source.database, ACME, choice, newWork());
    const [early, whole] = [await open({ exclude: ['last'] }), await open({})];
    await engine.stageTenant(early, store, newWork());
    await store.remove('staged.json');
    await CHANGES[name](source.db);
    await expireSnapshot(source, whole);

    const followed = await engine.stageTenant(whole, store, newWork());
    const after = await documentsOf(await staged(source, ACME));
    expect(after).not.toEqual(before);
    expect(await documentsOf(followed)).toEqual(after);
    expect(followed.metadata.snapshot.consistent).toBe(true);
  });
});

test.each([
  ['keep', true],
  ['digits', false],
])('a late change is masked too, and followed if the ids stay (%s)', async (_id, isFollowed) => {
  const row = (_id) => ({ _id, tenantId: 'ACM', by: 'Zqxolo' });
  const source = await place({ note: [row(100), row(101)], last: [row(102)] });
  const rules = { _id, by: 'name' };
  const given = { masking: masking({ note: rules, last: rules }) };
  const open = (choice) => engine.sourceToCarry(source.database, 'ACM', choice, newWork());
  const [early, whole] = [await open({ ...given, exclude: ['last'] }), await open(given)];
  const store = await newStore();
  await engine.stageTenant(early, store, newWork());
  await store.remove('staged.json');
  await source.db.collection('note').updateOne({ _id: 100 }, { $set: { by: 'Ann Zqxolo' } });
  await expireSnapshot(source, whole);

  const followed = await engine.stageTenant(whole, store, newWork());
  const { note } = await documentsOf(followed);
  expect(JSON.stringify(note)).not.toContain('Zqxolo');
  expect(note.map(({ by }) => by.includes(' '))).toEqual([isFollowed, false]);
  expect(warningCodes(followed).includes('no_snapshot')).toBe(!isFollowed);
});
