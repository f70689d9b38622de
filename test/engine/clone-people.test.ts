// People who belong to several tenants, however their membership is stored.
import { ObjectId } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import { uniqueName } from '../support/databases.js';
import {
  clone,
  dumpTenant,
  failureOf,
  importFile,
  importRequest,
  newDatabase,
  newWork,
  staged,
  stateOf,
  warningCodes,
} from './engine.js';

const [ann, sam, gus] = [new ObjectId(), new ObjectId(), new ObjectId()];
const orgs = () => [{ code: 'ACM' }, { code: 'GLB' }];
const common = { version: 2, tenants: { collection: 'org', key: 'code' }, owner: ['org'] };
const ofUser = { owner: [{ path: 'user', to: 'user' }] };
const leftOutOf = (report) =>
  Object.fromEntries(
    report.collections.flatMap(({ name, leftOut }) => (leftOut ? [[name, leftOut]] : [])),
  );

describe('with a membership collection', () => {
  const profile = {
    ...common,
    users: { collection: 'user' },
    collections: {
      user: { owner: [{ listedBy: 'member', path: 'user' }] },
      account: { ...ofUser, signIn: true },
      preference: ofUser,
    },
  };
  const people = { ann, sam, gus };
  const data = () => ({
    org: orgs(),
    user: Object.entries(people).map(([name, _id]) => ({ _id, email: `${name}@x.test` })),
    member: [
      { org: 'ACM', user: ann, role: 'owner' },
      { org: 'ACM', user: sam, role: 'reader' },
      { org: 'GLB', user: sam, role: 'owner' },
      { org: 'GLB', user: gus, role: 'reader' },
    ],
    account: Object.entries(people).map(([name, user]) => ({ user, password: `of ${name}` })),
    preference: Object.entries(people).map(([name, user]) => ({ user, theme: `of ${name}` })),
  });

  test('a reused user gains a row with the same role, and no second account', async () => {
    const place = await newDatabase(data(), { profile });
    const before = await stateOf(place.db);
    const report = await clone(place, place, { reuseExistingUsers: true });

    expect(await place.all('member', { org: 'NEW' })).toMatchObject([
      { user: ann, role: 'owner' },
      { user: sam, role: 'reader' },
    ]);
    const { user, account, preference } = await stateOf(place.db);
    expect(before).toMatchObject({ user, account, preference });
    expect(leftOutOf(report)).toEqual({ account: 2, preference: 1 });
  });

  test('elsewhere, a shared user brings what signing in needs, and nothing else', async () => {
    const [source, target] = [
      await newDatabase(data(), { profile }),
      await newDatabase({}, { profile }),
    ];
    await clone(source, target);
    const [newAnn, newSam] = (await target.all('user')).sort((a, b) =>
      a.email.localeCompare(b.email),
    );
    expect(
      (await target.all('account')).map(({ user, password }) => [user, password]).sort(),
    ).toEqual(
      [
        [newAnn._id, 'of ann'],
        [newSam._id, 'of sam'],
      ].sort(),
    );
    expect(await target.all('preference')).toMatchObject([{ user: newAnn._id, theme: 'of ann' }]);
  });

  test('an undo leaves a reused user who had no tenant, and her account', async () => {
    const source = await newDatabase(data(), { profile });
    const there = new ObjectId();
    const target = await newDatabase(
      { user: [{ _id: there, email: 'ann@x.test' }], account: [{ user: there, password: 'own' }] },
      { profile },
    );
    const before = await stateOf(target.db);
    const request = importRequest({ reuseExistingUsers: true });
    const lease = await engine.Lease.acquire(target.database, 'NEW', uniqueName('job'));
    const files = await staged(source);
    await engine.importTenant(files, lease, request, newWork());
    await engine.compareImport(files, lease, request, newWork());
    expect(await target.all('member', { user: there })).toHaveLength(1);
    await engine.undoImport(lease, newWork());
    expect(await stateOf(target.db)).toEqual(before);
  });

  test('users who are mapped to one address get one row, and no credentials', async () => {
    const [source, target] = [
      await newDatabase(data(), { profile }),
      await newDatabase({}, { profile }),
    ];
    await source.db.collection('member').createIndex({ org: 1, user: 1 }, { unique: true });
    const report = await clone(source, target, { userRemap: { default: 'tester@y.test' } });
    const [tester, ...others] = await target.all('user');
    expect([tester.email, others]).toEqual(['tester@y.test', []]);
    expect(await target.all('member')).toMatchObject([{ user: tester._id }]);
    expect(await target.all('account')).toEqual([]);
    expect(leftOutOf(report)).toEqual({ account: 2, member: 1 });
  });

  test('a second account under one address is warned of', async () => {
    const place = await newDatabase(data(), { profile });
    expect(warningCodes(await clone(place, place))).toContain('duplicate_addresses');
  });
});

describe('with rows in the user', () => {
  const users = {
    collection: 'user',
    email: 'emails.address',
    credentials: ['services', 'emails.token'],
  };
  const profile = { ...common, users, collections: { user: { owner: ['orgs.org'] } } };
  const rowId = new ObjectId().toHexString();
  const rows = [
    { org: 'GLB', roles: ['reader'] },
    { org: 'ACM', roles: ['owner'], id: rowId },
  ];
  const emails = [{ address: 'sam@x.test', token: 't' }, { address: 'sam@home.test' }];
  const data = () => ({
    org: orgs(),
    user: [{ _id: sam, emails, services: { hash: 'h' }, orgs: rows }],
  });

  test('a reused user gains a row of its own with the same roles', async () => {
    const place = await newDatabase(data(), { profile });
    await clone(place, place, { reuseExistingUsers: true });
    const [user, ...others] = await place.all('user');
    expect(others).toEqual([]);
    expect(user.orgs).toEqual([
      ...rows,
      { org: 'NEW', roles: ['owner'], id: expect.not.stringMatching(rowId) },
    ]);
  });

  test.each([[{ default: 'tester@y.test' }], [{ users: { 'SAM@home.test': 'tester@y.test' } }]])(
    'by the map %j, no real address and no credential is cloned',
    async (userRemap) => {
      const [source, target] = [
        await newDatabase(data(), { profile }),
        await newDatabase({}, { profile }),
      ];
      await clone(source, target, { userRemap });
      expect(await target.all('user')).toEqual([
        {
          _id: expect.any(ObjectId),
          emails: [{ address: 'tester@y.test' }, { address: 'tester@y.test' }],
          orgs: [{ ...rows[1], org: 'NEW' }],
        },
      ]);
    },
  );

  test('a map that matches no address is refused, or under version 1 warned of', async () => {
    const userRemap = { default: 'tester@y.test' };
    const blind = { ...profile, users: { collection: 'user', email: 'services' } };
    const place = await newDatabase(data(), { profile: blind });
    expect((await failureOf(clone(place, place, { userRemap }))).code).toBe('user_map_unmatched');

    const old = await newDatabase({ user: [{ emails, tenantId: 'ACM' }, { tenantId: 'GLB' }] });
    expect(warningCodes(await clone(old, old, { userRemap }))).toContain('user_map_unmatched');
  });
});

test('a reused user who gains a row, and keeps a single key, is warned of', async () => {
  const user = [{ email: 'ann@x.test', org: 'ACM', roles: [{ org: 'ACM' }] }, { org: 'GLB' }];
  const collections = { user: { owner: ['org', 'roles.org'] } };
  const profile = { ...common, users: { collection: 'user' }, collections };
  const place = await newDatabase({ org: orgs(), user }, { profile });
  const report = await clone(place, place, { reuseExistingUsers: true });
  expect(await place.all('user', { 'roles.org': 'NEW' })).toMatchObject([{ org: 'ACM' }]);
  expect(warningCodes(report)).toContain('users_keep_key');
});

test('a dry run refuses to reuse a user who can have only one tenant', async () => {
  const place = await newDatabase(
    {
      org: orgs(),
      user: [
        { email: 'ann@x.test', org: 'ACM' },
        { email: 'gus@x.test', org: 'GLB' },
      ],
    },
    { profile: { ...common, users: { collection: 'user' } } },
  );
  const request = importRequest({ reuseExistingUsers: true });
  const error = await failureOf(
    engine.predictImport(await staged(place), place.database, request, newWork()),
  );
  expect(error.code).toBe('cannot_share_document');
});

test("a version that names the tenant adds nothing to a neighbour's post, by clone or by archive", async () => {
  const [ours, reassigned] = [new ObjectId(), new ObjectId()];
  const place = await newDatabase(
    {
      org: orgs(),
      post: [
        { _id: ours, org: 'ACM' },
        { _id: reassigned, org: 'GLB' },
      ],
      version: [
        { org: 'ACM', parent: ours },
        { org: 'ACM', parent: reassigned },
      ],
    },
    {
      profile: {
        ...common,
        collections: { version: { owner: ['org', { path: 'parent', to: 'post' }] } },
      },
    },
  );
  await clone(place, place);
  const report = await importFile((await dumpTenant(place)).path, place, {
    code: 'TWO',
    name: 'Two',
  });

  expect(await place.all('version', { parent: reassigned })).toHaveLength(1);
  expect(await place.all('version', { org: { $in: ['NEW', 'TWO'] } })).toHaveLength(2);
  expect(leftOutOf(report)).toEqual({ version: 1 });
});
