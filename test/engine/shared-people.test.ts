// People who belong to several tenants, through dump, delete and restore.
import { ObjectId } from 'mongodb';
import { predictDelete } from '../../src/tenant-data/index.js';
import {
  clone,
  deleteTenant,
  dumpTenant,
  failureOf,
  newDatabase,
  restoreTenant,
  stateOf,
  newWork,
} from './engine.js';
import { expectSameMembers, fill } from './made-up/checks.js';
import { madeUpSchema, profileOf } from './made-up/schema.js';
import { madeUpWorld } from './made-up/world.js';
import {
  acme,
  ACME,
  acmePost,
  ann,
  GLOBEX,
  globexPost,
  messagesOf,
  namesIn,
  namesInArchive,
  newTeams,
  sam,
  teamsProfile,
  toUser,
  under,
} from './teams.js';

const [A, B] = ['first', 'second'];

let place;
beforeAll(async () => (place = await newDatabase()));

describe.each([6, 7, 8, 9, 10, 11].map(madeUpSchema))('members by $membership', (drawn) => {
  // A tenant's first turn deletes it, and its second restores it. Other orders mirror these.
  test.each([
    ['integer', [A, B, A, B]],
    ['objectId', [A, B, B, A]],
  ])('with %s ids stay until their last tenant goes, in the order %j', async (kind, order) => {
    const user = { ...drawn.user, kind, form: 'plain', field: '_id', referenceForms: ['plain'] };
    const schema = { ...drawn, user, chain: drawn.chain.slice(0, 1) };
    const world = madeUpWorld(schema);
    const source = under(place, profileOf(schema));
    await fill(source, world);
    const gone = new Map();
    for (const tenant of order) {
      if (gone.has(tenant))
        await restoreTenant(source, gone.get(tenant)).then(() => gone.delete(tenant));
      else gone.set(tenant, await deleteTenant(source, world.orgOf(tenant).id));
      await expectSameMembers(source, world, [...gone.keys()]);
    }
  });
});

describe('the children of a shared user', () => {
  const data = () => ({
    account: [
      { is: 'Ann’s', userId: ann },
      { is: 'Sam’s', userId: sam },
      { is: 'Sam’s, with a neighbour’s key', userId: sam, home: `/orgs/${GLOBEX}` },
      { is: 'Sam’s, with a neighbour’s id', userId: sam, lastSeen: globexPost },
    ],
    preference: [
      { is: 'Ann’s', userId: ann, key: `post-${acmePost}` },
      { is: 'Sam’s', userId: sam, key: `post-${globexPost}` },
    ],
  });
  const rules = { account: { owner: [toUser], signIn: true }, preference: { owner: [toUser] } };
  const request = () => ({ sourceCode: ACME, code: new ObjectId().toHexString() });

  test('are left out of a download, also those for signing in, and counted', async () => {
    const { path, report } = await dumpTenant(await newTeams(data(), rules), ACME);
    expect(await namesInArchive(path, 'account')).toEqual(['Ann’s']);
    expect(await namesInArchive(path, 'preference')).toEqual(['Ann’s']);
    expect(report.accounting.leftBehind).toEqual([
      { collection: 'account', count: 3, reason: 'shared_parent' },
      { collection: 'preference', count: 1, reason: 'shared_parent' },
    ]);
    expect(messagesOf(report, 'left_behind')[1]).toMatch(/"preference", 1 documents stay/);
  });

  test('are listed as retained by a delete', async () => {
    const { database } = await newTeams(data(), rules);
    expect((await predictDelete(database, ACME, {}, newWork())).retained).toEqual([
      { collection: 'account', count: 3, reason: 'shared_parent' },
      { collection: 'preference', count: 1, reason: 'shared_parent' },
    ]);
  });

  test('travel only for signing in, and only if they say nothing of a neighbour', async () => {
    const target = await newDatabase({}, { profile: teamsProfile(rules) });
    await clone(await newTeams(data(), rules), target, request());
    expect(await namesIn(target, 'account')).toEqual(['Ann’s', 'Sam’s']);
    expect(await namesIn(target, 'preference')).toEqual(['Ann’s']);
  });

  test('do not travel if the target has the user', async () => {
    const place = await newTeams(data(), rules);
    const { account, preference, user } = await stateOf(place.db);
    await clone(place, place, { ...request(), reuseExistingUsers: true });
    expect(await stateOf(place.db)).toMatchObject({ account, preference, user });
    expect(await place.all('member', { userId: sam })).toHaveLength(3);
  });

  test('are not brought back by a restore once their user has removed them', async () => {
    const place = await newTeams(data(), rules);
    const deleted = await deleteTenant(place, ACME);
    await place.db.collection('account').deleteMany({ userId: sam });
    await restoreTenant(place, deleted);
    expect(await namesIn(place, 'account')).toEqual(['Ann’s']);
    expect(await place.all('member', { orgId: acme })).toHaveLength(2);
  });
});

test('a stranger who has since got a removed user’s number does not gain the tenant', async () => {
  const profile = {
    version: 2,
    owner: [{ path: 'orgIds', as: 'list' }],
    users: { collection: 'user' },
  };
  const place = await newDatabase(
    { user: [{ _id: 1, email: 'ann@example.com', orgIds: ['ACM'] }] },
    { profile },
  );
  const deleted = await deleteTenant(place);
  const stranger = { _id: 1, email: 'bob@example.com', orgIds: ['GLB'] };
  await place.db.collection('user').insertOne(stranger);
  expect((await failureOf(restoreTenant(place, deleted))).code).toBe('id_collision');
  expect(await place.all('user')).toEqual([stranger]);
});
