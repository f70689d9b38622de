import { readdir, readFile, writeFile } from 'node:fs/promises';
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { ObjectId } from 'mongodb';
import { DirectoryStore } from '../../src/archive/directory-store.js';
import * as engine from '../../src/tenant-data/index.js';
import { newDirectory } from '../support/cleanup.js';
import {
  countsOf,
  deleteTenant,
  dumpTenant,
  failureOf,
  newDatabase,
  newWork,
  restoreTenant,
  stagedRestore,
  stateOf,
  warningCodes,
} from './engine.js';
import { newShop } from './shop.js';

const verify = ({ database }, code = 'ACM', options = {}) =>
  engine.verifyTenant(database, code, options, newWork());

test('delete removes what is only the tenant’s, spares the rest, and restore gives it all back', async () => {
  const shop = await newShop();
  const { ids } = shop;
  const before = await stateOf(shop.db);
  const predicted = await engine.predictDelete(shop.database, 'ACM', {}, newWork());
  expect(await stateOf(shop.db)).toEqual(before);
  expect((await verify(shop)).verification.findings).toEqual(
    expect.arrayContaining([
      {
        collection: 'order',
        kind: 'owned_document',
        count: 1,
        sampleIds: [ids.order.toHexString()],
      },
      { collection: 'x_ACM_stock', kind: 'namespaced_collection', count: 1, sampleIds: [] },
    ]),
  );

  const deleted = await deleteTenant(shop);
  const { report } = deleted;
  expect(report.collections).toEqual(predicted.collections);
  expect(report.collections.find(({ name }) => name === 'user')).toMatchObject({
    documents: 1,
    detached: 2,
  });
  expect(report.retained).toEqual([{ collection: 'appAudit', count: 1 }]);
  const file = await readFile(join(deleted.store.root, report.safetyDump.name));
  expect(createHash('sha256').update(file).digest('hex')).toBe(report.safetyDump.checksum);

  expect(await shop.all('user')).toEqual([
    {
      _id: ids.bob,
      email: 'bob@both.test',
      status: 1,
      password: 'b',
      tenantIDs: ['GLB'],
      byTenant: { GLB: { role: 'owner' } },
    },
    { _id: ids.dev, email: 'dev@vendor.test', username: 'dev', status: 0, tenantIDs: [] },
    { _id: ids.gus, email: 'gus@globex.test', status: 1, tenantIDs: ['GLB'] },
    { _id: ids.loner, email: 'loner@nowhere.test', status: 1 },
  ]);
  expect(await shop.all('template')).toEqual([
    { _id: ids.template, title: 'Shared', tenantIDs: ['GLB'], byTenant: { GLB: 2 } },
  ]);
  expect((await shop.all('order')).map(({ tenantId }) => tenantId)).toEqual([
    'GLB',
    'ACM2',
    'acm',
    undefined,
  ]);
  expect(await shop.all('fs.chunks')).toMatchObject([{ files_id: ids.otherFile }]);
  expect(await shop.all('user-session')).toMatchObject([{ tenantId: 'GLB' }]);
  const after = await stateOf(shop.db);
  expect(
    Object.keys(before)
      .filter((name) => !after[name])
      .sort(),
  ).toEqual(['custom_ACM_parts', 'x_ACM_stock']);
  for (const name of ['appAudit', 'country', 'custom_GLB_parts'])
    expect(after[name]).toEqual(before[name]);
  expect((await verify(shop)).verification).toEqual({
    passed: true,
    findings: [],
    retained: report.retained,
  });

  const again = await deleteTenant(shop);
  expect(warningCodes(again.report)).toEqual(['nothing_to_delete']);
  expect(await stateOf(shop.db)).toEqual(after);

  expect((await restoreTenant(shop, deleted)).verification.passed).toBe(true);
  expect(await stateOf(shop.db)).toEqual(before);
  expect((await failureOf(restoreTenant(shop, deleted))).code).toBe('tenant_code_in_use');
  expect(await stateOf(shop.db)).toEqual(before);
});

test('a collation that ignores case does not make a neighbour the same tenant', async () => {
  const place = await newDatabase();
  await place.db.createCollection('note', { collation: { locale: 'en', strength: 2 } });
  await place.db.collection('note').insertMany([
    { _id: 'a', tenantId: 'ACM' },
    { _id: 'b', tenantId: 'acm' },
    { _id: 'c', tenantIDs: ['acm', 'ACM'] },
  ]);
  await deleteTenant(place);
  expect(await place.all('note')).toEqual([
    { _id: 'b', tenantId: 'acm' },
    { _id: 'c', tenantIDs: ['acm'] },
  ]);
  expect((await verify(place)).verification.passed).toBe(true);
});

test('what is written after the safety dump goes into a further dump before it is erased', async () => {
  const place = await newDatabase({
    customer: [{ code: 'ACM' }],
    note: [
      { _id: 1, tenantId: 'ACM', v: 'old' },
      { _id: 2, tenantId: 'ACM' },
      { _id: 3, tenantId: 'GLB' },
    ],
  });
  let written;
  const deleted = await deleteTenant(place, 'ACM', {
    async meanwhile() {
      await place.db.collection('note').updateOne({ _id: 1 }, { $set: { v: 'new' } });
      await place.db.collection('note').insertOne({ _id: 4, tenantId: 'ACM' });
      await place.db.collection('custom_ACM_late').insertOne({ _id: 5 });
      written = await stateOf(place.db);
    },
  });
  expect(deleted.report.safetyDump.further).toHaveLength(1);
  expect(countsOf(deleted.report)).toEqual({ customer: 1, note: 3, custom_ACM_late: 1 });
  expect(await place.all('note')).toEqual([{ _id: 3, tenantId: 'GLB' }]);
  await restoreTenant(place, deleted);
  expect(await stateOf(place.db)).toEqual(written);
});

test('a restored shared document keeps what others changed, and a removed one returns as this tenant’s', async () => {
  const shared = { tenantIDs: ['ACM', 'GLB'], byTenant: { ACM: 'ours', GLB: 'theirs' } };
  const place = await newDatabase({
    doc: [
      { _id: 1, ...shared },
      { _id: 2, ...shared },
    ],
  });
  const deleted = await deleteTenant(place);
  await place.db
    .collection('doc')
    .updateOne({ _id: 1 }, { $set: { 'byTenant.GLB': 'edited', title: 'New' } });
  await place.db.collection('doc').deleteOne({ _id: 2 });
  await restoreTenant(place, deleted);
  expect(await place.all('doc')).toEqual([
    { _id: 1, tenantIDs: ['GLB', 'ACM'], byTenant: { GLB: 'edited', ACM: 'ours' }, title: 'New' },
    { _id: 2, tenantIDs: ['ACM'], byTenant: { ACM: 'ours' } },
  ]);
});

test('a restore is refused when a neighbour has taken one of its ids', async () => {
  const _id = new ObjectId();
  const place = await newDatabase({ doc: [{ _id, tenantId: 'ACM' }] });
  const deleted = await deleteTenant(place);
  await place.db.collection('doc').insertOne({ _id, tenantId: 'GLB' });
  expect(await failureOf(restoreTenant(place, deleted))).toMatchObject({
    name: 'Refusal',
    code: 'id_collision',
  });
  expect(await place.all('doc')).toEqual([{ _id, tenantId: 'GLB' }]);
});

test('undoing a restore leaves the database as the delete left it', async () => {
  const shop = await newShop();
  const deleted = await deleteTenant(shop);
  const afterDelete = await stateOf(shop.db);
  const lease = await engine.Lease.acquire(shop.database, 'ACM', 'restore');
  await engine.importTenant(
    await stagedRestore(shop, deleted),
    lease,
    { mode: 'restore', code: 'ACM', name: '' },
    newWork(),
  );
  expect(await shop.all('order', { tenantId: 'ACM' })).toHaveLength(1);
  await engine.undoImport(lease, newWork());
  expect(await stateOf(shop.db)).toEqual(afterDelete);
});

test('purgeExcluded dumps and erases the excluded collections too', async () => {
  const place = await newDatabase({
    appAudit: [
      { _id: 1, tenantId: 'ACM' },
      { _id: 2, tenantId: 'GLB' },
    ],
  });
  expect((await verify(place, 'ACM', { purgeExcluded: true })).verification.passed).toBe(false);
  const deleted = await deleteTenant(place, 'ACM', { purgeExcluded: true });
  expect(await place.all('appAudit')).toEqual([{ _id: 2, tenantId: 'GLB' }]);
  await restoreTenant(place, deleted);
  expect(await place.all('appAudit')).toHaveLength(2);
});

describe('a safety dump that is in doubt stops the delete, with nothing removed', () => {
  const documents = [
    { _id: 1, tenantId: 'ACM' },
    { _id: 2, tenantId: 'GLB' },
  ];

  class DamagingStore extends DirectoryStore {
    async write(name, content) {
      await super.write(name, content);
      await damage(join(this.root, name));
    }
  }

  async function damage(path) {
    const bytes = await readFile(path);
    await writeFile(path, bytes.subarray(0, -30));
  }

  test('one that cannot be written', async () => {
    const place = await newDatabase({ doc: documents });
    const file = join(await newDirectory(), 'file');
    await writeFile(file, '');
    const error = await failureOf(
      deleteTenant(place, 'ACM', { store: new DirectoryStore(join(file, 'below')) }),
    );
    expect(error.code).toBe('safety_dump_failed');
    expect(await place.all('doc')).toEqual(documents);
  });

  test('one that does not read back', async () => {
    const place = await newDatabase({ doc: documents });
    const store = new DamagingStore(await newDirectory());
    expect((await failureOf(deleteTenant(place, 'ACM', { store }))).code).toBe(
      'archive_not_read_back',
    );
    expect(await place.all('doc')).toEqual(documents);
    expect(await readdir(store.root)).toEqual([]);
  });

  test('one that is damaged after its check', async () => {
    const place = await newDatabase({ doc: documents });
    const store = new DirectoryStore(await newDirectory());
    const meanwhile = async () => damage(join(store.root, (await readdir(store.root))[0]));
    expect((await failureOf(deleteTenant(place, 'ACM', { store, meanwhile }))).code).toBe(
      'archive_damaged',
    );
    expect(await place.all('doc')).toEqual(documents);
  });
});

test('verify does not pass a database that does not exist', async () => {
  expect((await failureOf(verify(await newDatabase()))).code).toBe('database_not_found');
});

test('a neighbour’s tenant record that names the tenant is detached, never removed', async () => {
  const place = await newDatabase({
    customer: [
      { _id: 1, code: 'ACM' },
      { _id: 2, code: 'GLB', tenantIDs: ['ACM'] },
    ],
  });
  await deleteTenant(place);
  expect(await place.all('customer')).toEqual([{ _id: 2, code: 'GLB', tenantIDs: [] }]);
});

describe('a file and a user that two tenants share', () => {
  const [file, user] = [new ObjectId(), new ObjectId()];
  const newPlace = () =>
    newDatabase({
      user: [{ _id: user, email: 'bob@both.test', tenantIDs: ['ACM', 'GLB'] }],
      'fs.files': [{ _id: file, metadata: { tenantIDs: ['ACM', 'GLB'] } }],
      'fs.chunks': [0, 1].map((n) => ({ files_id: file, n })),
    });

  test('come back whole when both are deleted, and restored in the same order', async () => {
    const place = await newPlace();
    const before = await stateOf(place.db);
    const [first, second] = [await deleteTenant(place, 'ACM'), await deleteTenant(place, 'GLB')];
    expect(countsOf(first.report)).toEqual({ user: 0, 'fs.files': 0 });
    await restoreTenant(place, first);
    expect(await place.all('fs.chunks')).toHaveLength(2);
    await restoreTenant(place, second);
    expect(await stateOf(place.db)).toEqual(before);
  });

  test('keep what the other tenant has done to the children since', async () => {
    const place = await newPlace();
    const deleted = await deleteTenant(place);
    await place.db.collection('fs.chunks').deleteOne({ n: 1 });
    await restoreTenant(place, deleted);
    expect(await place.all('fs.chunks')).toMatchObject([{ n: 0 }]);
  });
});

test('a restore without all of its dumps is refused', async () => {
  const place = await newDatabase({ doc: [{ tenantId: 'ACM' }, { tenantId: 'GLB' }] });
  const meanwhile = () => place.db.collection('doc').insertOne({ tenantId: 'ACM' });
  const { report, store } = await deleteTenant(place, 'ACM', { meanwhile });
  const onlyFurther = { store, report: { ...report, safetyDump: report.safetyDump.further[0] } };
  expect((await failureOf(restoreTenant(place, onlyFurther))).code).toBe('safety_dump_incomplete');
});

test('chunks that have a scope field of their own are the tenant’s, with or without a file', async () => {
  const place = await newDatabase({
    'fs.files': [{ _id: 1, tenantId: 'GLB' }],
    'fs.chunks': [
      { _id: 1, files_id: 1 },
      { _id: 2, files_id: 9, tenantId: 'ACM' },
    ],
  });
  expect((await verify(place)).verification.findings).toMatchObject([
    { collection: 'fs.chunks', count: 1 },
  ]);
  const deleted = await deleteTenant(place);
  expect(await place.all('fs.chunks')).toEqual([{ _id: 1, files_id: 1 }]);
  await restoreTenant(place, deleted);
  expect(await place.all('fs.chunks')).toHaveLength(2);
});

test('delete and verify warn of collections in which nothing has an owner, as under a wrong profile', async () => {
  const place = await newDatabase({
    customer: [{ code: 'ACM' }],
    order: [{ org: 'ACM' }, { org: 'GLB' }],
  });
  for (const report of [
    await engine.predictDelete(place.database, 'ACM', {}, newWork()),
    await verify(place),
  ]) {
    expect(report.warnings).toEqual([
      { code: 'no_owners', message: expect.stringContaining('"order"') },
      { code: 'unaccounted_data', message: expect.stringContaining('The rule "org"') },
    ]);
  }
});

test.each([
  [
    'a mistyped code whose prefix fits a shared collection',
    'field',
    'ambiguous_collection',
    { custom_field_defs: [{ tenantId: 'GLB' }] },
  ],
  ['a code that is part of another prefix', 'mt', 'ambiguous_collection', { x_mt_GLB_rates: [{}] }],
  [
    'a code that a neighbour’s row holds too',
    'ACM',
    'several_tenant_records',
    { customer: [{ code: 'ACM' }, { code: 'ACM', tenantId: 'GLB' }] },
  ],
])('%s is neither deleted nor dumped', async (_case, code, refusal, data) => {
  const place = await newDatabase(data);
  const before = await stateOf(place.db);
  expect((await failureOf(deleteTenant(place, code))).code).toBe(refusal);
  expect((await failureOf(dumpTenant(place, code))).code).toBe(refusal);
  expect(await stateOf(place.db)).toEqual(before);
});

test('a shared document that a unique index would not let go is refused before anything is erased', async () => {
  const place = await newDatabase({
    doc: [{ tenantId: 'ACM', tenantIDs: ['GLB'], slug: 'default' }, { slug: 'default' }],
  });
  await place.db.collection('doc').createIndex({ tenantId: 1, slug: 1 }, { unique: true });
  expect(await failureOf(deleteTenant(place))).toMatchObject({
    name: 'Refusal',
    code: 'unique_collision',
  });
});
