import { ObjectId } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import {
  clone,
  countsOf,
  deleteTenant,
  dumpTenant,
  failureOf,
  importFile,
  newDatabase,
  newWork,
  restoreTenant,
  runImport,
  stateOf,
} from './engine.js';

describe('another application: ObjectId keys, a nested scope field and children', () => {
  const profile = {
    keyType: 'objectId',
    scope: { scalar: ['org.id'], array: ['memberships.org'], map: [] },
    tenantRecord: { collection: 'orgs', code: '_id', name: 'title' },
    users: null,
    children: [
      { collection: 'comments', field: 'post', parent: 'posts' },
      { collection: 'reactions', field: 'on.comment', parent: 'comments' },
    ],
  };
  const [ours, theirs, post, sharedPost, theirPost, comment] = Array.from(
    { length: 6 },
    () => new ObjectId(),
  );
  const code = ours.toHexString();
  const counts = { orgs: 1, posts: 2, comments: 2, reactions: 1 };
  const newBlog = () =>
    newDatabase(
      {
        orgs: [
          { _id: ours, title: 'Ours' },
          { _id: theirs, title: 'Theirs' },
        ],
        posts: [
          { _id: post, org: { id: ours, plan: 'gold' }, billedTo: ours },
          {
            _id: sharedPost,
            memberships: [
              { org: theirs, role: 'secret' },
              { org: ours, role: 'reader' },
            ],
          },
          { _id: theirPost, org: { id: theirs } },
        ],
        comments: [
          { _id: comment, post },
          { post: sharedPost },
          { post: theirPost },
          { post, org: { id: theirs } },
        ],
        reactions: [{ on: { comment } }, { on: { comment: new ObjectId() } }],
      },
      { profile },
    );

  async function expectNewBlog(place, id) {
    const [copy] = await place.all('posts', { 'org.id': id });
    expect(copy).toMatchObject({ org: { id, plan: 'gold' }, billedTo: id });
    expect(await place.all('posts', { 'memberships.org': id })).toMatchObject([
      { memberships: [{ org: id, role: 'reader' }] },
    ]);
    const [child, ...others] = await place.all('comments', { post: copy._id });
    expect([child, others]).toEqual([{ _id: expect.any(ObjectId), post: copy._id }, []]);
    expect(await place.all('reactions', { 'on.comment': child._id })).toHaveLength(1);
    expect(await place.all('orgs', { _id: id })).toHaveLength(1);
  }

  test('clone, and dump then import', async () => {
    const blog = await newBlog();
    const [cloned, imported] = [new ObjectId(), new ObjectId()];
    expect(
      countsOf(await clone(blog, blog, { sourceCode: code, code: cloned.toHexString() })),
    ).toEqual(counts);
    await expectNewBlog(blog, cloned);

    const { path } = await dumpTenant(blog, code);
    expect(
      countsOf(await importFile(path, blog, { code: imported.toHexString(), name: 'Imported' })),
    ).toEqual(counts);
    await expectNewBlog(blog, imported);
  });

  test('copy, delete, verify and restore', async () => {
    const blog = await newBlog();
    const before = await stateOf(blog.db);
    const target = await newDatabase({ orgs: [{ title: 'Neighbour' }] }, { profile, server: 1 });
    const live = await engine.liveSource(blog.database, code, {}, newWork());
    await runImport(live, target, { mode: 'copy', code, name: 'Ours' });
    await expectNewBlog(target, ours);

    const deleted = await deleteTenant(blog, code);
    expect(countsOf(deleted.report)).toEqual({ orgs: 1, posts: 1, comments: 1, reactions: 1 });
    expect(await blog.all('posts', { _id: sharedPost })).toEqual([
      { _id: sharedPost, memberships: [{ org: theirs, role: 'secret' }] },
    ]);
    expect(await blog.all('comments')).toMatchObject([
      { post: sharedPost },
      { post: theirPost },
      { org: { id: theirs } },
    ]);
    expect(
      (await engine.verifyTenant(blog.database, code, {}, newWork())).verification.passed,
    ).toBe(true);
    await restoreTenant(blog, deleted);
    expect(await stateOf(blog.db)).toEqual(before);
  });
});

test.each([
  [{ scoep: {} }, /scoep/],
  [{ scope: { scalar: ['$where'] } }, /scope\.scalar\.0/],
  [{ scope: { scalar: [], array: [], map: [] } }, /at least one field/],
  [{ scope: { scalar: ['byTenant.id'] } }, /inside another/],
  [{ namespacePrefixes: ['custom_{code}'] }, /separator/],
  [{ children: [{ collection: 'a', field: 'b', parent: 'a' }] }, /own ancestor/],
  [[], /expected object/],
])('the profile %j is refused, saying where', (profile, message) => {
  expect(() => engine.parseProfile(profile)).toThrow(message);
});

test('a code must be of the profile’s key type', () => {
  const profile = engine.parseProfile({ keyType: 'objectId' });
  expect(() => engine.checkCode('ACM', profile)).toThrow(/24 lower-case hex/);
  expect(engine.generateCode(profile)).toMatch(/^[0-9a-f]{24}$/);
  expect(engine.generateCode(engine.parseProfile({}))).toMatch(/^[A-Z]{3}\d{4}$/);
});

test('an archive is refused under a profile by which it is not the tenant’s', async () => {
  const data = { order: [{ org: 'ACM' }, { org: 'GLB' }] };
  const source = await newDatabase(data, { profile: { scope: { scalar: ['org'] } } });
  const target = await newDatabase(data);
  const { path } = await dumpTenant(source);
  expect((await failureOf(importFile(path, target))).code).toBe('profile_mismatch');
  expect((await failureOf(restoreTenant(target, await deleteTenant(source)))).code).toBe(
    'profile_mismatch',
  );
  expect(await target.all('order')).toHaveLength(2);
});

test('an entry in a list of subdocuments comes back, although others have edited the document', async () => {
  const members = [
    { org: 'GLB', role: 'reader' },
    { org: 'ACM', role: 'owner' },
  ];
  const place = await newDatabase(
    { doc: [{ _id: 1, members }] },
    { profile: { scope: { array: ['members.org', 'tenantIDs'] } } },
  );
  const deleted = await deleteTenant(place);
  await place.db.collection('doc').updateOne({}, { $set: { title: 'Edited' } });
  await restoreTenant(place, deleted);
  expect(await place.all('doc')).toEqual([{ _id: 1, members, title: 'Edited' }]);
});

test('children in the target that point to an arriving id are never adopted', async () => {
  const profile = { children: [{ collection: 'line', field: 'order', parent: 'order' }] };
  const _id = new ObjectId();
  const source = await newDatabase({ order: [{ _id, tenantId: 'ACM' }] }, { profile });
  const target = await newDatabase({ line: [{ order: _id }] }, { profile });
  await clone(source, target);
  expect((await target.all('order'))[0]._id).not.toEqual(_id);
  expect(await target.all('line')).toMatchObject([{ order: _id }]);
});

test('a code that is the hex of the tenant record’s id stays the code', async () => {
  const _id = new ObjectId();
  const code = _id.toHexString();
  const source = await newDatabase({
    customer: [{ _id, code }],
    order: [{ tenantId: code }, { tenantId: 'GLB' }],
  });
  const target = await newDatabase();
  await clone(source, target, { sourceCode: code, code });
  expect(await target.all('customer')).toMatchObject([{ _id, code }]);
  expect(await target.all('order')).toMatchObject([{ tenantId: code }]);
});
