import { WHOLE_DATABASE } from '../../src/tenant-data/index.js';
import { failureOf, newDatabase, stateOf } from './engine.js';
import { A, addPerson, B, change, expectVerified, id, KINDS, moved } from './move-people.js';
import { namesIn, newHome, newRegion, purge } from './move-people.js';
import { beginMove } from './move.js';

const leftBehind = (report) =>
  Object.fromEntries(report.accounting.leftBehind.map((one) => [one.collection, one.count]));
const one = async ({ all }, collection, name) => (await all(collection, { _id: id[name] }))[0];

describe.each(Object.entries(KINDS))('with %s', (_name, kind) => {
  const places = () => Promise.all([newHome(kind), newRegion(kind)]);

  test('two tenants move in turn, each is undone exactly first, and nothing is lost', async () => {
    const [home, away] = await places();
    const undone = async (code) => {
      const before = await stateOf(away.db);
      const moving = await beginMove(home, away, { code });
      await moving.untilFreeze();
      await moving.discard();
      expect(await stateOf(away.db)).toEqual(before);
      return moving.preflight;
    };
    expect(leftBehind(await undone(A))).toEqual({ session: 1, device: 1 });
    expect(leftBehind(await moved(home, away, A))).toEqual({ session: 1, device: 1 });
    expect(await namesIn(away, 'account')).toEqual(['annKey', 'samKey', 'zoeKey']);
    expect(await namesIn(away, 'device')).toEqual(['annPhone', 'zoePhone']);
    expect(await namesIn(away, 'lock')).toEqual(['lockA']);
    expect(JSON.stringify(await stateOf(away.db))).not.toContain(B);
    expect((await purge(home, A)).retained).toEqual([]);
    expect(await namesIn(home, 'device')).toEqual(['catPhone', 'samPhone']);

    await away.db.collection('session').insertOne({ _id: id.samAway, user: id.sam });
    await change(away, 'user', 'sam', { seen: 1 });
    await change(home, 'account', 'samKey', { password: 'new' });
    const preflight = await undone(B);
    const report = await moved(home, away, B, { strategy: 'frozen' });
    for (const { sharedDocuments } of [preflight, report]) {
      expect(sharedDocuments).toMatchObject([
        { collection: 'account', winner: 'source', reason: 'changed', paths: ['password'] },
        { collection: 'user', winner: 'target', reason: 'changed', paths: ['seen'], count: 1 },
      ]);
    }
    expect(await kind.rolesOf(away, 'sam')).toEqual(['A writer', 'B owner']);
    expect(await one(away, 'user', 'sam')).toMatchObject({ seen: 1 });
    expect(await one(away, 'account', 'samKey')).toMatchObject({ password: 'new' });
    expect(await namesIn(away, 'session')).toEqual(['annVisit', 'samAway', 'samVisit', 'zoeVisit']);
    expect(await namesIn(away, 'device')).toEqual(['annPhone', 'samPhone', 'zoePhone']);
    expect((await purge(home, B)).retained).toEqual([]);
    expect(await namesIn(home, 'device')).toEqual(['catPhone']);
  });

  test('memberships that come and go during the move bring and take what they lead to', async () => {
    const [home, away] = await places();
    const moving = await beginMove(home, away, { code: A });
    await moving.untilFreeze();
    const after = async (write, devices, accounts) => {
      await write;
      await moving.step('follow');
      expect(await namesIn(away, 'device')).toEqual([...devices, 'zoe'].map((n) => `${n}Phone`));
      expect(await namesIn(away, 'account')).toEqual([...accounts, 'zoe'].map((n) => `${n}Key`));
      expect(await namesIn(away, 'user')).toEqual([...accounts, 'zoe']);
    };
    await after(kind.join(home.db, 'cat', 'A', 'guest'), ['ann'], ['ann', 'cat', 'sam']);
    await after(kind.leave(home.db, 'sam', 'B'), ['ann', 'sam'], ['ann', 'cat', 'sam']);
    await after(kind.join(home.db, 'ann', 'C', 'guest'), ['sam'], ['ann', 'cat', 'sam']);
    await after(kind.leave(home.db, 'sam', 'A'), [], ['ann', 'cat']);

    // A neighbour is not frozen.
    await moving.step('markFrozen');
    await kind.leave(home.db, 'cat', 'C');
    await home.db.collection('account').deleteOne({ _id: id.annKey });
    expectVerified(await moving.finish());
    expect(await namesIn(away, 'device')).toEqual(['catPhone', 'zoePhone']);
    expect(await namesIn(away, 'account')).toEqual(['catKey', 'zoeKey']);
  });
});

const kind = KINDS['a membership collection'];

test('a shared user’s sign-in stays if the target has the user, or if it names a neighbour', async () => {
  const [home, away] = await Promise.all([newHome(kind), newRegion(kind)]);
  await away.db.collection('user').insertOne({ _id: id.sam, email: 'sam@test', seen: 0 });
  await kind.join(home.db, 'cat', 'A', 'guest');
  await change(home, 'account', 'catKey', { lastPost: String(id.postC) });
  const moving = await beginMove(home, away, { code: A });
  await moving.untilFreeze();
  for (const { accounting } of [moving.preflight, expectVerified(await moving.finish())]) {
    const reasons = accounting.leftBehind.filter(({ collection }) => collection === 'account');
    expect(reasons.map(({ reason, count }) => `${count} ${reason}`).sort()).toEqual([
      '1 names_neighbour',
      '1 shared_parent',
    ]);
  }
  expect(await namesIn(away, 'account')).toEqual(['annKey', 'zoeKey']);
});

test('an undo keeps a user who had no owner in the target, and its children', async () => {
  const [home, away] = await Promise.all([newHome(kind), newRegion(kind)]);
  await addPerson(away.db, 'ann');
  await away.db.collection('session').insertOne({ _id: id.annAway, user: id.ann });
  await away.db.collection('lock').insertOne({ _id: id.orphan, post: id.postA });
  await home.db.collection('session').insertOne({ _id: id.annHome, user: id.ann });
  const before = await stateOf(away.db);
  const moving = await beginMove(home, away, { code: A });
  await moving.untilFreeze();
  expect(await namesIn(away, 'session')).toEqual(['annAway', 'annHome', 'annVisit', 'zoeVisit']);
  await moving.discard();
  expect(await stateOf(away.db)).toEqual(before);
  await moved(home, away, A);
  expect(await namesIn(away, 'lock')).toEqual(['lockA', 'orphan']);
});

test('a sign-in that was removed in the target is not brought back', async () => {
  const [home, away] = await Promise.all([newHome(kind), newRegion(kind)]);
  await moved(home, away, A);
  await purge(home, A);
  await away.db.collection('account').deleteOne({ _id: id.samKey });
  expect(leftBehind(await moved(home, away, B))).toEqual({ account: 1 });
  expect(await namesIn(away, 'account')).toEqual(['annKey', 'zoeKey']);
});

test('a third region finds what it has in common with the first', async () => {
  const [home, second, third] = await Promise.all([
    newHome(kind),
    newRegion(kind),
    newRegion(kind),
  ]);
  await moved(home, second, A);
  await change(second, 'user', 'sam', { seen: 1 });
  await moved(second, third, A);
  await moved(home, third, B);
  expect(await one(third, 'user', 'sam')).toMatchObject({ seen: 1 });
});

test('a purge keeps and lists what no move took along, and a move back takes it up again', async () => {
  const [home, east, west] = await Promise.all([newHome(kind), newRegion(kind), newRegion(kind)]);
  await moved(home, east, A);
  await moved(home, west, B);
  await purge(home, A);
  const report = await purge(home, B);
  expect(report.verification.passed).toBe(true);
  expect(report.retained).toEqual([
    { collection: 'device', count: 1, reason: 'left_behind' },
    { collection: 'session', count: 1, reason: 'left_behind' },
  ]);
  expect(await namesIn(home, 'user')).toEqual(['cat']);
  expect(await namesIn(home, 'account')).toEqual(['catKey']);
  await moved(west, home, B);
  expect(await namesIn(home, 'device')).toEqual(['catPhone', 'samPhone']);
});

test('two copies that no move has seen differ until the request decides', async () => {
  const [home, away] = await Promise.all([newHome(kind), newRegion(kind)]);
  await away.db.collection('user').insertOne({ _id: id.sam, email: 'sam@test', seen: 7 });
  expect(await failureOf(beginMove(home, away, { code: A }))).toMatchObject({
    code: 'id_collision',
    message: expect.stringMatching(/"seen".*onSharedConflict/),
  });
  await moved(home, away, A, { onSharedConflict: 'source' });
  expect(await one(away, 'user', 'sam')).toMatchObject({ seen: 0 });
});

test('the second takes the children although the first is still retained, and both move back', async () => {
  const [home, away] = await Promise.all([newHome(kind), newRegion(kind)]);
  await moved(home, away, A);
  expect(leftBehind(await moved(home, away, B))).toEqual({});
  expect(await namesIn(away, 'device')).toContain('samPhone');

  await change(away, 'account', 'samKey', { password: 'new' });
  await away.db.collection('session').insertOne({ _id: id.samAway, user: id.sam });
  await moved(away, home, A, { replacesStaleCopy: true });
  expect(await one(home, 'account', 'samKey')).toMatchObject({ password: 'new' });
  expect(await namesIn(home, 'session')).not.toContain('samAway');
  await moved(away, home, B, { replacesStaleCopy: true });
  expect(await kind.rolesOf(home, 'sam')).toEqual(['A writer', 'B owner']);
  expect(await namesIn(home, 'session')).toEqual(['annVisit', 'catVisit', 'samAway', 'samVisit']);
  for (const code of [A, B]) expect((await purge(away, code)).retained).toEqual([]);
  expect(await namesIn(away, 'session')).toEqual(['zoeVisit']);
});

test('a change on both sides is refused with its paths, until the request decides', async () => {
  const kind = KINDS['rows in the user'];
  const [home, away] = await Promise.all([newHome(kind), newRegion(kind)]);
  await moved(home, away, A);
  await change(home, 'user', 'sam', { seen: 1, profile: { theme: 'dark' } });
  await change(away, 'user', 'sam', { seen: 2, profile: { theme: 'light' } });
  expect(await failureOf(beginMove(home, away, { code: B }))).toMatchObject({
    name: 'Refusal',
    code: 'shared_document_conflict',
    message: expect.stringContaining('"profile.theme", "seen"'),
  });

  const before = await stateOf(away.db);
  const moving = await beginMove(home, away, { code: B, onSharedConflict: 'source' });
  await moving.untilFreeze();
  expect(await one(away, 'user', 'sam')).toMatchObject({ seen: 1 });
  expect(await kind.rolesOf(away, 'sam')).toEqual(['A writer', 'B owner']);
  await moving.discard();
  expect(await stateOf(away.db)).toEqual(before);

  const report = await moved(home, away, B, { onSharedConflict: 'target' });
  expect(report.sharedDocuments).toMatchObject([{ winner: 'target', reason: 'conflict' }]);
  expect(await one(away, 'user', 'sam')).toMatchObject({ seen: 2 });
});

test('a user whom the target has stays when the membership goes, and keeps its own children', async () => {
  const kind = KINDS["a list in the tenant's record"];
  const [home, away] = await Promise.all([newHome(kind), newRegion(kind)]);
  await away.db.collection('user').insertOne({ _id: id.sam, email: 'sam@test', seen: 0 });
  await away.db.collection('account').insertOne({ _id: id.samOwn, user: id.sam });
  await kind.join(away.db, 'sam', 'Z', 'guest');
  const before = await stateOf(away.db);

  const moving = await beginMove(home, away, { code: A });
  await moving.untilFreeze();
  await kind.leave(home.db, 'sam', 'A');
  await moving.step('follow');
  expect(await kind.rolesOf(away, 'sam')).toEqual(['Z guest']);
  await moving.discard();
  expect(await stateOf(away.db)).toEqual(before);

  const report = await moved(home, away, B);
  expect(report.accounting.leftBehind).toEqual([]);
  expect(await namesIn(away, 'account')).toEqual(['samKey', 'samOwn', 'zoeKey']);
});

test('a database that replaces another takes over its agreements', async () => {
  const [home, away] = await Promise.all([newHome(kind), newRegion(kind)]);
  const heir = await newDatabase({}, { profile: kind.profile });
  await moved(home, away, A);
  await moved(home, heir, WHOLE_DATABASE);
  await change(heir, 'user', 'sam', { seen: 1 });
  await moved(heir, away, B);
  expect(await one(away, 'user', 'sam')).toMatchObject({ seen: 1 });
});
