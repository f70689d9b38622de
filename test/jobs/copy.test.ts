import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ObjectId } from 'mongodb';
import { countsOf, newDatabase, stateOf } from '../engine/engine.js';
import { ACM_COUNTS } from '../engine/shop.js';
import { newDirectory } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { addNeighbourhood, addShop, CLONE, injectedFailure, worldOf } from './jobs.js';

const COPY = '/migrations';

let plane;
let shop;

const copyTo = ({ id }) => ({ tenantId: shop.tenants.ACM.id, targetInstanceId: id });

beforeAll(async () => {
  plane = await ControlPlane.start();
  shop = await addShop(plane);
});

test('a copy keeps code, name, ids and members, after a dry run and an undone try', async () => {
  const target = await addNeighbourhood(plane);
  await plane.must('PUT', `/tenants/${shop.tenants.ACM.id}/members`, [
    { email: 'ann@acme.test', role: 'owner' },
  ]);
  const before = await worldOf(plane, shop, target);
  const dry = await plane.run(COPY, { ...copyTo(target), dryRun: true });
  plane.traps.before('activateTenant', injectedFailure);
  await plane.run(COPY, copyTo(target), 'failed');
  expect(await worldOf(plane, shop, target)).toEqual(before);

  let filesDuring;
  plane.traps.before('compareImport', async () => (filesDuring = await plane.storedFiles()));
  const job = await plane.run(COPY, copyTo(target));
  expect(filesDuring).toEqual([]);
  const [{ kind, content }] = await plane.get(`/jobs/${job.id}/artifacts`);
  expect([kind, countsOf(content)]).toEqual(['migration_report', ACM_COUNTS]);
  expect((await plane.reportOf(dry)).collections).toEqual(content.collections);

  const ofAcm = { tenantId: 'ACM' };
  expect(await target.all('order', ofAcm)).toEqual(await shop.all('order', ofAcm));
  expect(await target.all('user', { _id: shop.ids.bob })).toMatchObject([{ tenantIDs: ['ACM'] }]);
  expect(await stateOf(shop.db)).toEqual(before.databases[0]);
  const copy = `/tenants/${job.createdTenantId}`;
  expect(await plane.get(copy)).toMatchObject({ code: 'ACM', name: 'Acme', status: 'active' });
  expect(await plane.get(`${copy}/members`)).toContainEqual({
    email: 'ann@acme.test',
    role: 'owner',
  });
  expect((await plane.call('POST', COPY, copyTo(target))).body.code).toBe('tenant_code_taken');
});

test('a copy to the same database under another address is refused', async () => {
  const mongoUri = `${shop.uri}${shop.uri.includes('?') ? '&' : '?'}appName=other`;
  const twin = await plane.post('/instances', { name: 'twin', region: 'us', mongoUri });
  expect((await plane.run(COPY, copyTo(twin), 'failed')).error.code).toBe('same_database');
});

test("every job works on another application's data, by its profile", async () => {
  const TENANTFLOW_PROFILE = join(await newDirectory(), 'profile.json');
  const profile = {
    keyType: 'objectId',
    scope: { scalar: ['org.id'] },
    tenantRecord: { collection: 'orgs', code: '_id' },
    children: [{ collection: 'comments', field: 'post', parent: 'posts' }],
  };
  await writeFile(TENANTFLOW_PROFILE, JSON.stringify(profile));
  const other = await ControlPlane.start({ env: { TENANTFLOW_PROFILE } });
  const [ours, theirs, ourPost, theirPost] = [1, 2, 3, 4].map(() => new ObjectId());
  const blog = await other.addInstance(
    await newDatabase({
      orgs: [
        { _id: ours, name: 'Ours' },
        { _id: theirs, name: 'Theirs' },
      ],
      posts: [
        { _id: ourPost, org: { id: ours } },
        { _id: theirPost, org: { id: theirs } },
      ],
      comments: [{ post: ourPost }, { post: theirPost }],
    }),
  );
  const tenant = { tenantId: blog.tenants[ours.toHexString()].id };
  const counts = { orgs: 1, posts: 1, comments: 1 };
  const before = await stateOf(blog.db);

  expect(
    countsOf(await other.reportOf(await other.run('/migrations/tenant-dump', tenant))),
  ).toEqual(counts);
  const far = await other.addInstance(await newDatabase({}, { server: 1 }));
  await other.run(COPY, { ...tenant, targetInstanceId: far.id });
  expect(await far.all('comments')).toMatchObject([{ post: ourPost }]);

  const deletion = await other.run('/migrations/tenant-delete', tenant);
  expect(await blog.all('comments')).toMatchObject([{ post: theirPost }]);
  await other.run('/migrations/tenant-verify', tenant);
  await other.run('/migrations/tenant-restore', { ...tenant, fromJobId: deletion.id });
  expect(await stateOf(blog.db)).toEqual(before);

  const clone = await other.run(CLONE, { ...tenant, targetTenantName: 'Clone' });
  const [post] = await blog.all('posts', { 'org.id': new ObjectId(clone.createdTenantCode) });
  expect(await blog.all('comments', { post: post._id })).toHaveLength(1);
});
