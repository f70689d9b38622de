import fc from 'fast-check';
import { DBRef, ObjectId } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import { failureOf, newDatabase, newWork, stateOf, warningCodes } from './engine.js';
import { expectVerified, moved, purge } from './move-people.js';
import { beginMove } from './move.js';

const profileOf = (collections) => ({ version: 2, owner: ['org'], collections });
const places = (collections, ours, theirs = {}) =>
  Promise.all([
    newDatabase(ours, { profile: profileOf(collections) }),
    newDatabase(theirs, { profile: profileOf(collections), server: 1 }),
  ]);
const idsIn = async ({ all }, name) => (await all(name)).map(({ _id }) => _id).sort();

describe('links in any form, by any key and at any depth', () => {
  const rules = {
    task: { owner: [{ path: 'project', to: 'project', key: 'ref' }] },
    note: { owner: [{ path: 'on', to: ['task', 'project'] }] },
    file: { owner: [{ listedBy: 'note', path: 'files' }] },
  };
  const [project, task, theirs] = [new ObjectId(), new ObjectId(), new ObjectId()];
  const data = () => ({
    project: [
      { _id: project, org: 'ACM', ref: 'p1' },
      { org: 'GLB', ref: 'p2' },
    ],
    task: [
      { _id: task, project: 'p1' },
      { _id: theirs, project: 'p2' },
    ],
    note: [
      { _id: 'text', on: String(task), files: ['f1'] },
      { _id: 'dbref', on: new DBRef('project', project) },
      { _id: 'theirs', on: theirs, files: ['f2'] },
    ],
    file: [{ _id: 'f1' }, { _id: 'f2' }],
  });

  test('are followed when they change, and purged', async () => {
    const [source, target] = await places(rules, data(), { file: [{ _id: 'z' }] });
    const moving = await beginMove(source, target);
    await moving.untilFreeze();
    expect(await idsIn(target, 'note')).toEqual(['dbref', 'text']);
    await source.db.collection('task').updateOne({ _id: theirs }, { $set: { project: 'p1' } });
    await source.db.collection('task').updateOne({ _id: task }, { $set: { project: 'p2' } });
    await moving.step('follow');
    expect(await idsIn(target, 'file')).toEqual(['f2', 'z']);
    await source.db.collection('note').updateOne({ _id: 'dbref' }, { $set: { files: ['f2'] } });
    await source.db.collection('project').updateOne({ _id: project }, { $set: { ref: 'p3' } });
    await source.db.collection('task').deleteOne({ _id: theirs });
    await source.db.collection('note').deleteOne({ _id: 'theirs' });
    expectVerified(await moving.finish());
    expect(await idsIn(target, 'task')).toEqual([]);
    expect(await idsIn(target, 'note')).toEqual(['dbref']);
    expect(await idsIn(target, 'file')).toEqual(['f2', 'z']);

    await purge(source, 'ACM');
    expect(await idsIn(source, 'note')).toEqual(['text']);
    expect(await idsIn(source, 'file')).toEqual(['f1']);
  });

  test.each([
    ['ambiguous_link', { project: [{ org: 'ZED', ref: 'p1' }] }],
    ['id_collision', { file: [{ _id: 'f1', name: 'another' }] }],
    ['id_collision', { file: [{ _id: 'f9' }] }],
  ])('are refused as %s where they would lead to a stranger', async (code, strangers) => {
    const [source, target] = await places(rules, data(), strangers);
    await source.db.collection('note').updateOne({ _id: 'text' }, { $push: { files: 'f9' } });
    expect(await failureOf(beginMove(source, target))).toMatchObject({ name: 'Refusal', code });
  });

  test('a stale copy’s unique value does not stand in the way of a move back', async () => {
    const [home, away] = await places(rules, data());
    await home.db.collection('task').createIndex({ project: 1 }, { unique: true });
    await moved(home, away, 'ACM');
    await away.db.collection('note').deleteOne({ _id: 'text' });
    await away.db.collection('file').deleteOne({ _id: 'f1' });
    await away.db.collection('task').deleteOne({ _id: task });
    await away.db.collection('task').insertOne({ _id: 'again', project: 'p1' });
    await moved(away, home, 'ACM', { replacesStaleCopy: true });
    expect(await home.all('task', { project: 'p1' })).toMatchObject([{ _id: 'again' }]);
  });
});

describe('data that the profile misses', () => {
  const post = new ObjectId();
  const data = () => ({
    post: [{ _id: post, org: 'ACM' }, { org: 'GLB' }],
    job: [{ _id: 1, post: String(post) }],
    memo: [{ _id: 1, company: 'ACM' }],
  });
  const corrected = engine.parseProfile(
    profileOf({ job: { owner: [{ path: 'post', to: 'post' }] }, memo: { owner: ['company'] } }),
  );
  const underCorrected = (place) => ({ ...place, database: place.database.under(corrected) });
  const retained = (reason) =>
    ['job', 'memo'].map((collection) => ({ collection, count: 1, reason }));

  test('is refused, or accepted and then listed by the move and its purge', async () => {
    const [source, target] = await places({}, data());
    expect((await failureOf(beginMove(source, target))).code).toBe('unaccounted_data');
    const report = await moved(source, target, 'ACM', { acceptUnaccounted: true });
    expect(warningCodes(report)).toContain('unaccounted_data');
    const purged = await purge(source, 'ACM');
    expect(purged.retained.toSorted((a, b) => a.collection.localeCompare(b.collection))).toEqual(
      retained('unaccounted'),
    );
    expect(await idsIn(source, 'job')).toEqual([1]);
  });

  test('is not purged under a profile that has been corrected since', async () => {
    const [source, target] = await places({}, data());
    await moved(source, target, 'ACM', { acceptUnaccounted: true });
    expect((await purge(underCorrected(source), 'ACM')).retained).toEqual(retained('left_behind'));
    expect(await source.all('memo')).toEqual(data().memo);
    expect(await source.all('job')).toEqual(data().job);
    expect(await source.all('post')).toMatchObject([{ org: 'GLB' }]);
  });

  test('is still there after a move back, and after its undo', async () => {
    const [source, target] = await places({}, data());
    await moved(source, target, 'ACM', { acceptUnaccounted: true });
    const [home, away] = [source, target].map(underCorrected);
    const moving = await beginMove(away, home, { replacesStaleCopy: true });
    await moving.untilFreeze();
    await moving.discard();
    await moved(away, home, 'ACM', { replacesStaleCopy: true });
    expect(await home.all('memo')).toEqual(data().memo);
    expect(await home.all('job')).toEqual(data().job);
  });
});

describe('under random writes to memberships and links', () => {
  const rules = {
    user: { owner: [{ listedBy: 'member', path: 'user' }] },
    key: { owner: [{ path: 'user', to: 'user' }], signIn: true },
    pref: { owner: [{ path: 'user', to: 'user' }] },
    lock: {
      owner: [
        { path: 'post', to: 'post' },
        { path: 'user', to: 'user' },
      ],
    },
    mark: { owner: [{ path: 'lock', to: 'lock' }] },
  };
  const NAMES = ['member', 'post', 'user', 'key', 'pref', 'lock', 'mark'];
  const SIZE = 6;
  const idOf = (name, n) => new ObjectId(Buffer.from(`${name}${n}`.padEnd(12, '.')));

  /** The test's own account of the rules, over what it has written. */
  function truthOf(model) {
    const get = (name, id) => model[name].get(String(id));
    const ownersOf = {
      member: ({ org }) => [org],
      post: ({ org }) => [org],
      user: ({ _id }) => [
        ...new Set([...model.member.values()].filter((m) => m.user.equals(_id)).map((m) => m.org)),
      ],
      key: ({ user }) => via('user', user),
      pref: ({ user }) => via('user', user),
      lock: ({ post, user }) => (get('post', post) ? via('post', post) : via('user', user)),
      mark: ({ lock }) => via('lock', lock),
    };
    const via = (name, id) => (get(name, id) ? ownersOf[name](get(name, id)) : []);
    const travels = (name, owners) =>
      owners.includes('ACM') && (owners.length === 1 || name === 'user' || name === 'key');
    return (name) => [...model[name].values()].filter((one) => travels(name, ownersOf[name](one)));
  }

  const seeds = Array.from(
    { length: Number(process.env.MOVE_SEEDS ?? 2) },
    (_, index) => index + 1,
  );
  test.each(seeds)('the target follows, and an undo restores it (seed %i)', async (seed) => {
    const numbers = fc.sample(fc.noBias(fc.nat(1_000_000)), { seed, numRuns: 5000 });
    const draw = (below) => numbers.pop() % below;
    const any = (name) => idOf(name, draw(SIZE));
    const org = () => (draw(3) ? 'ACM' : 'GLB');
    const fieldsOf = {
      member: () => ({ org: org(), user: any('user') }),
      post: () => ({ org: org() }),
      user: () => ({ n: draw(9) }),
      key: () => ({ user: any('user') }),
      pref: () => ({ user: any('user') }),
      lock: () => ({ post: any('post'), user: any('user') }),
      mark: () => ({ lock: any('lock') }),
    };
    const made = (name, n) => ({ _id: idOf(name, n), ...fieldsOf[name]() });
    const data = Object.fromEntries(
      NAMES.map((name) => [name, Array.from({ length: SIZE }, (_, n) => made(name, n))]),
    );
    const model = Object.fromEntries(
      NAMES.map((name) => [name, new Map(data[name].map((one) => [String(one._id), one]))]),
    );
    const zed = new ObjectId();
    const [source, target] = await places(rules, data, {
      member: [{ org: 'ZED', user: zed }],
      user: [{ _id: zed }],
      lock: [{ user: zed }],
    });
    const theirs = Object.fromEntries(
      await Promise.all(NAMES.map(async (name) => [name, await target.all(name)])),
    );
    const before = await stateOf(target.db);

    async function write() {
      const name = draw(3) ? NAMES[draw(NAMES.length)] : 'member';
      const { _id, ...fields } = made(name, draw(SIZE));
      const collection = source.db.collection(name);
      if (draw(4) === 0) {
        model[name].delete(String(_id));
        return collection.deleteOne({ _id });
      }
      model[name].set(String(_id), { _id, ...fields });
      return collection.updateOne({ _id }, { $set: fields }, { upsert: true });
    }
    const sorted = (all) => all.map((one) => JSON.stringify(one)).sort();

    const moving = await beginMove(source, target, { acceptUnaccounted: true });
    await moving.steps('copyForMove', 'rebuildIndexes');
    for (let round = 0; round < 8; round++) {
      // Half of the writes race with the follower.
      for (let count = 0; count < 3; count++) await write();
      // Some attempts die on the way.
      const signal = AbortSignal.timeout(draw(2) ? 10 + draw(60) : 60_000);
      const following = moving.step('follow', newWork({ signal })).catch((error) => {
        if (!signal.aborted) throw error;
      });
      await Promise.all([following, write().then(write).then(write)]);
      await moving.step('follow');
      const truth = truthOf(model);
      for (const name of NAMES) {
        expect([round, name, sorted(await target.all(name))]).toEqual([
          round,
          name,
          sorted([...theirs[name], ...truth(name)]),
        ]);
      }
    }
    await moving.discard();
    expect(await stateOf(target.db)).toEqual(before);
  });
});

describe('under a version 1 profile', () => {
  const profile = { children: [{ collection: 'pref', field: 'user', parent: 'user' }] };
  const regions = (ours, theirs) =>
    Promise.all([newDatabase(ours, { profile }), newDatabase(theirs, { profile, server: 1 })]);

  test('children follow a shared parent, and must be equal where the target shares it', async () => {
    const [source, target] = await regions(
      { user: [{ _id: 1, tenantIDs: ['ACM', 'GLB'] }], pref: [{ _id: 1, user: 1 }] },
      {},
    );
    await moved(source, target, 'ACM');
    expect(await target.all('pref')).toEqual([{ _id: 1, user: 1 }]);
    await source.db.collection('pref').insertOne({ _id: 2, user: 1 });
    expect((await failureOf(beginMove(source, target, { code: 'GLB' }))).code).toBe(
      'shared_parent',
    );
    await source.db.collection('pref').deleteOne({ _id: 2 });
    await moved(source, target, 'GLB');
    expect(await target.all('user')).toEqual([{ _id: 1, tenantIDs: ['ACM', 'GLB'] }]);
  });

  test('a kept user’s children come back as they are now', async () => {
    const [home, away] = await regions(
      {
        user: [{ _id: 1, username: 'dev', tenantIDs: ['ACM'] }, { tenantId: 'GLB' }],
        pref: [{ _id: 1, user: 1, n: 0 }],
      },
      {},
    );
    await moved(home, away, 'ACM');
    await away.db.collection('pref').updateOne({}, { $set: { n: 1 } });
    await moved(away, home, 'ACM', { replacesStaleCopy: true });
    expect(await home.all('pref')).toEqual([{ _id: 1, user: 1, n: 1 }]);
  });

  test('the purge keeps what a move by release 0.1.1 could not see', async () => {
    const [org, seen, unseen] = [new ObjectId(), new ObjectId(), new ObjectId()];
    const source = await newDatabase(
      {
        user: [
          { _id: seen, tenantId: org },
          { _id: unseen, tenantId: String(org) },
          { tenantId: new ObjectId() },
        ],
        pref: [
          { _id: 'moved', user: seen },
          { _id: 'by text', user: String(seen) },
          { _id: 'of unseen', user: unseen },
        ],
      },
      { profile: { ...profile, keyType: 'objectId' } },
    );
    expect((await purge(source, String(org))).retained).toEqual([
      { collection: 'pref', count: 2, reason: 'left_behind' },
      { collection: 'user', count: 1, reason: 'left_behind' },
    ]);
    expect(await idsIn(source, 'pref')).toEqual(['by text', 'of unseen']);
    expect(await source.all('user', { _id: { $in: [seen, unseen] } })).toMatchObject([
      { _id: unseen },
    ]);
  });
});

test('what hangs from a sign-in that stays, stays with it', async () => {
  const user = { _id: new ObjectId() };
  const [source, target] = await places(
    {
      user: { owner: ['orgs'] },
      key: { owner: [{ path: 'user', to: 'user' }], signIn: true },
      code: { owner: [{ path: 'key', to: 'key' }], signIn: true },
    },
    {
      user: [{ ...user, orgs: ['ACM', 'GLB'] }],
      key: [{ _id: 1, user: user._id }],
      code: [{ _id: 1, key: 1 }],
    },
    { user: [{ ...user, orgs: ['ZED'] }] },
  );
  const { accounting } = await moved(source, target, 'ACM', { strategy: 'frozen' });
  expect(accounting.leftBehind.map(({ collection }) => collection)).toEqual(['code', 'key']);
  expect([...(await target.all('key')), ...(await target.all('code'))]).toEqual([]);
});

test('the children of a capped collection arrive after it, under the freeze', async () => {
  const [source, target] = await places({ line: { owner: [{ path: 'log', to: 'log' }] } }, {});
  await source.db.createCollection('log', { capped: true, size: 4096 });
  await source.db.collection('log').insertMany([
    { _id: 1, org: 'ACM' },
    { _id: 2, org: 'GLB' },
  ]);
  await source.db.collection('line').insertMany([1, 2].map((_id) => ({ _id, log: _id })));
  await moved(source, target, 'ACM');
  expect(await idsIn(target, 'line')).toEqual([1]);
});
