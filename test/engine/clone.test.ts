import { GridFSBucket, ObjectId } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import {
  clone,
  countsOf,
  failureOf,
  importRequest,
  newDatabase,
  newWork,
  runImport,
  staged,
  stateOf,
  warningCodes,
} from './engine.js';
import { ACM_COUNTS, newShop } from './shop.js';

function expectContains(after, before) {
  for (const [name, { documents = [], indexes = [] }] of Object.entries(before)) {
    expect(after[name].documents ?? []).toEqual(expect.arrayContaining(documents));
    expect(after[name].indexes ?? []).toEqual(expect.arrayContaining(indexes));
  }
}

test('within one database, every id is replaced and every reference follows', async () => {
  const shop = await newShop();
  const before = await stateOf(shop.db);
  const report = await clone(shop, shop, { code: 'LONGER-1' });

  expect(countsOf(report)).toEqual(ACM_COUNTS);
  expect(report.verification).toEqual({ passed: true, findings: [] });
  expectContains(await stateOf(shop.db), before);

  const [record] = await shop.all('customer', { code: 'LONGER-1' });
  const [ann, bob] = await shop.all('user', { tenantIDs: 'LONGER-1' });
  const [order] = await shop.all('order', { tenantId: 'LONGER-1' });
  const [part] = await shop.all('custom_LONGER-1_parts');
  expect(record.name).toBe('New Ltd');
  expect(order._id).not.toEqual(shop.ids.order);
  expect(order._id.getTimestamp()).toEqual(shop.ids.order.getTimestamp());
  expect(order).toMatchObject({
    customer: record._id,
    buyer: ann._id,
    buyerHex: ann._id.toHexString(),
    note: 'ACM asked for it',
  });
  expect(order.lines[0].approvers).toEqual([[bob._id]]);
  expect(order.lines[0].part).toMatchObject({ collection: 'custom_LONGER-1_parts', oid: part._id });
  expect(part).toEqual({ _id: shop.ids.part, order: order._id });
  expect(ann.byTenant).toEqual({ 'LONGER-1': { role: 'admin', home: order._id } });
  expect(bob).toMatchObject({ tenantIDs: ['LONGER-1'], password: 'b' });
  expect(bob.byTenant).toEqual({ 'LONGER-1': { role: 'clerk' } });
  expect(await shop.all('invoice', { tenantID: 'LONGER-1' })).toMatchObject([{ order: order._id }]);
  expect(await shop.all('x_LONGER-1_stock')).toEqual([part]);
  expect(await shop.db.collection('user').indexExists('byTenant.LONGER-1.role_1')).toBe(true);

  const [file] = await shop.all('fs.files', { 'metadata.tenantId': 'LONGER-1' });
  const content = await new GridFSBucket(shop.db).openDownloadStream(file._id).toArray();
  expect(Buffer.concat(content).toString()).toBe('ab');
});

test('to another server, free ids stay and nothing of a neighbour arrives', async () => {
  const shop = await newShop();
  const target = await newDatabase(
    { invoice: [{ _id: shop.ids.other, tenantID: 'ZED' }] },
    { server: 1 },
  );
  const report = await clone(shop, target);

  expect(countsOf(report)).toEqual(ACM_COUNTS);
  const [order] = await target.all('order');
  const [ann] = await target.all('user');
  expect(order._id).toEqual(shop.ids.order);
  expect(ann._id).not.toEqual(shop.ids.ann);
  expect(order.buyer).toEqual(ann._id);
  const state = await stateOf(target.db);
  expect(JSON.stringify(state)).not.toMatch(/GLB|globex|nobody owns/);
  expect(Object.keys(state)).not.toEqual(expect.arrayContaining(['user-session']));
  expect(Object.fromEntries(report.skipped.map(({ name, reason }) => [name, reason]))).toEqual({
    appAudit: 'excluded by the tenancy profile',
    country: 'no document has an owner',
    custom_GLB_parts: "another tenant's namespaced collection",
    'user-session': 'sessions are never carried',
  });
  expect(warningCodes(report)).toEqual(
    expect.arrayContaining(['no_owners', 'full_scan', 'schema_version_unknown']),
  );
});

test('an id that collides in one collection is replaced in all of them', async () => {
  const id = new ObjectId();
  const source = await newDatabase({
    a: [{ _id: id, tenantId: 'ACM' }],
    b: [{ _id: id, tenantId: 'ACM' }],
  });
  const target = await newDatabase({ a: [{ _id: id, tenantId: 'ZED' }] });
  const report = await clone(source, target);

  const [a] = await target.all('a', { tenantId: 'NEW' });
  expect(a._id).not.toEqual(id);
  expect(await target.all('b')).toEqual([a]);
  expect(await target.all('a', { _id: id })).toEqual([{ _id: id, tenantId: 'ZED' }]);
  expect(report.collections.map(({ remappedIds }) => remappedIds)).toEqual([1, 1]);
});

test('a copy keeps the code and every free id, with no staged dump', async () => {
  const shop = await newShop();
  const target = await newDatabase(
    { order: [{ _id: shop.ids.order, tenantId: 'ZED' }] },
    { server: 1 },
  );
  const live = await engine.liveSource(shop.database, 'ACM', {}, newWork());
  const report = await runImport(live, target, { mode: 'copy', code: 'ACM', name: 'Acme' });

  expect(countsOf(report)).toEqual(ACM_COUNTS);
  const [order] = await target.all('order', { tenantId: 'ACM' });
  expect(order._id).not.toEqual(shop.ids.order);
  expect(order).toMatchObject({ buyer: shop.ids.ann, customer: shop.ids.record });
  expect(await target.all('custom_ACM_parts')).toEqual([{ _id: shop.ids.part, order: order._id }]);
});

test('a dry run writes nothing and predicts the real run', async () => {
  const shop = await newShop();
  const request = importRequest({ reuseExistingUsers: true });
  const before = await shop.db.listCollections().toArray();
  const state = await stateOf(shop.db);
  const live = await engine.liveSource(shop.database, 'ACM', {}, newWork());
  const predicted = await engine.predictImport(live, shop.database, request, newWork());
  expect(await stateOf(shop.db)).toEqual(state);
  expect(await shop.db.listCollections().toArray()).toHaveLength(before.length);

  const real = await runImport(await staged(shop), shop, request);
  expect(predicted).toMatchObject({
    dryRun: true,
    collections: real.collections,
    users: real.users,
    warnings: real.warnings,
  });
});

test('include and exclude choose collections, but never namespaced ones or a file without its chunks', async () => {
  const shop = await newShop();
  const selection = {
    include: ['order', 'invoice', 'fs.files', 'tpyo'],
    exclude: ['invoice', 'custom_ACM_parts'],
  };
  const report = await clone(shop, await newDatabase(), { selection });
  expect(countsOf(report)).toEqual({
    order: 1,
    'fs.files': 1,
    'fs.chunks': 2,
    custom_ACM_parts: 1,
    x_ACM_stock: 0,
  });
  expect(warningCodes(report)).toEqual(
    expect.arrayContaining(['unknown_collection', 'no_tenant_record']),
  );
});

describe('preflight refuses, and changes nothing', () => {
  let shop;
  let before;
  beforeAll(async () => {
    shop = await newShop();
    before = await stateOf(shop.db);
  });

  test.each([
    [{ code: 'GLB' }, 'tenant_code_in_use'],
    [{ code: 'ACM2' }, 'tenant_code_in_use'],
    [{ code: 'field' }, 'tenant_code_in_use'],
    [{ name: 'Globex' }, 'tenant_name_in_use'],
    [{ code: '' }, 'invalid_tenant_code'],
    [{ code: '$ne' }, 'invalid_tenant_code'],
    [{ code: 'A.B' }, 'invalid_tenant_code'],
    [{ code: 'A_B' }, 'invalid_tenant_code'],
    [{ code: 'mt' }, 'invalid_tenant_code'],
    [{ sourceCode: '$gt' }, 'invalid_tenant_code'],
  ])('%j', async (request, code) => {
    expect(await failureOf(clone(shop, shop, request))).toMatchObject({ name: 'Refusal', code });
    expect(await stateOf(shop.db)).toEqual(before);
  });

  test('a code that owns nothing', async () => {
    const error = await failureOf(engine.requireTenant(shop.database, 'Acm', newWork()));
    expect(error.code).toBe('tenant_not_found');
    await engine.requireTenant(shop.database, 'ACM2', newWork());
  });
});

test('schema versions must be equal, unless a mismatch is allowed', async () => {
  const source = await newDatabase({
    a: [{ tenantId: 'ACM' }],
    migrationVersion: [{ version: 3 }],
  });
  const target = await newDatabase({
    a: [{ tenantId: 'ZED' }],
    migrationVersion: [{ version: 4 }],
  });
  expect((await failureOf(clone(source, target))).message).toMatch(/version 3 .* at 4/);
  expect(warningCodes(await clone(source, target, { allowSchemaMismatch: true }))).toContain(
    'schema_mismatch',
  );
  expect(await target.all('migrationVersion')).toMatchObject([{ version: 4 }]);
});

test('several tenant records are refused', async () => {
  const source = await newDatabase({
    customer: [{ code: 'ACM' }, { code: 'ACM' }, { code: 'GLB' }],
  });
  expect((await failureOf(clone(source, source))).code).toBe('several_tenant_records');
});

test.each([
  ['x_mt_A_f', 'mt'],
  ['custom_A_B_f', 'A_B'],
])('%s, which two known codes could claim, is refused with both', async (name, other) => {
  const source = await newDatabase(
    { [name]: [{}], a: [{ tenantId: 'A' }] },
    { knownCodes: [other] },
  );
  const error = await failureOf(clone(source, source, { sourceCode: 'A' }));
  expect(error.code).toBe('ambiguous_collection');
  expect(error.message).toMatch(new RegExp(`tenant A\\b`));
  expect(error.message).toContain(`tenant ${other}`);
});

test('two addresses of one database are the same, and a namesake on another server is not', async () => {
  const one = await newDatabase({ a: [{}] });
  const elsewhere = await newDatabase({}, { server: 1 });
  const connect = (uri) => engine.TenantDatabase.connect(uri, { profile: one.database.profile });
  const alias = await connect(
    `${one.uri.split('?')[0].replace('127.0.0.1', 'localhost')}?directConnection=true`,
  );
  const namesake = await connect(elsewhere.uri.replace(elsewhere.name, one.name));
  try {
    expect(await one.database.isSameAs(alias)).toBe(true);
    expect(await one.database.isSameAs(namesake)).toBe(false);
  } finally {
    await Promise.all([alias.close(), namesake.close()]);
  }
});

test('in the tenant’s own collection, a scope field is rewritten only if it names a tenant', async () => {
  const owners = ['ACM', 'GLB', '72f988bf-of-the-identity-provider'];
  const source = await newDatabase({
    customer: [{ code: 'ACM' }, { code: 'GLB' }],
    x_ACM_sso: owners.map((tenantId) => ({ tenantId })),
  });
  await clone(source, source);
  expect((await source.all('x_NEW_sso')).map(({ tenantId }) => tenantId)).toEqual([
    'NEW',
    'NEW',
    owners[2],
  ]);
});
