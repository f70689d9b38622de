// Indexes, options and kinds of collection: the ways in which other tools' copies went wrong.
import { Long } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import { toBson } from '../../src/tenant-data/mongo/driver-values.js';
import {
  clone,
  countsOf,
  deleteTenant,
  dumpTenant,
  failureOf,
  importFile,
  importRequest,
  newDatabase,
  newWork,
  restoreTenant,
  runImport,
  staged,
  stateOf,
  warningCodes,
} from './engine.js';

const indexesOf = async (place, name = 'doc') => (await stateOf(place.db))[name].indexes;

async function placeWith(documents, indexes = [], options = {}) {
  const place = await newDatabase();
  await place.db.createCollection('doc', options);
  if (indexes.length > 0) await place.db.command({ createIndexes: 'doc', indexes });
  await place.db.collection('doc').insertMany(documents, { bypassDocumentValidation: true });
  return place;
}

test('every kind of index and option arrives as it was, by clone and through an archive', async () => {
  const source = await placeWith(
    [
      { tenantId: 'ACM', geom: { type: 'Point', coordinates: [1, 2] }, age: 'not a number' },
      { tenantId: 'GLB', email: 'g' },
    ],
    [
      { name: 'geo', key: { geom: '2dsphere' } },
      {
        name: 'words',
        key: { title: 'text', body: 'text' },
        weights: { title: 5 },
        default_language: 'none',
        collation: { locale: 'simple' },
      },
      { name: 'live', key: { email: 1 }, unique: true, partialFilterExpression: { deleted: null } },
      { name: 'wild', key: { '$**': 1 }, wildcardProjection: { extra: 1 } },
      {
        name: 'bytes',
        key: new Map([
          ['b', 1],
          ['2', -1],
          ['1', 1],
        ]),
        collation: { locale: 'simple' },
      },
      { name: 'german', key: { title: 1 }, collation: { locale: 'de', strength: 1 }, sparse: true },
      { name: 'hashed', key: { tenantId: 'hashed' } },
      { name: 'ttl', key: { at: 1 }, expireAfterSeconds: Long.fromInt(0) },
    ],
    { collation: { locale: 'en', strength: 2 }, validator: { age: { $type: 'number' } } },
  );
  const { options, indexes } = (await stateOf(source.db)).doc;
  const [cloned, imported] = [await newDatabase(), await newDatabase()];
  await clone(source, cloned);
  await importFile((await dumpTenant(source)).path, imported);
  for (const target of [cloned, imported]) {
    expect((await stateOf(target.db)).doc).toEqual({
      options,
      indexes,
      documents: [expect.stringContaining('not a number')],
    });
    const specs = await target.db.collection('doc').listIndexes({ raw: true }).toArray();
    expect(specs.map((spec) => Buffer.from(spec).toString('latin1')).join()).toMatch(
      /b\0.{5}2\0.{5}1\0/s,
    );
  }
});

test('an equivalent index under another name is fine, and a different one of the same name is kept and reported', async () => {
  const source = await placeWith(
    [{ tenantId: 'ACM', email: 'a' }],
    [
      { name: 'email_1', key: { email: 1 }, unique: true },
      { name: 'words', key: { body: 'text' }, default_language: 'english' },
    ],
  );
  const target = await placeWith(
    [{ tenantId: 'ZED', email: 'z' }],
    [
      { name: 'by_email', key: { email: 1 }, unique: true },
      { name: 'words', key: { body: 'text' }, default_language: 'none' },
    ],
  );
  const before = await indexesOf(target);
  const { warnings } = await clone(source, target);
  expect(warnings.filter(({ code }) => code.includes('index'))).toEqual([
    { code: 'index_conflict', message: expect.stringContaining('"words"') },
  ]);
  expect(await indexesOf(target)).toEqual(before);
});

describe('on a collection that others use', () => {
  const indexes = [
    { name: 'unique', key: { sku: 1 }, unique: true },
    { name: 'ttl', key: { at: 1 }, expireAfterSeconds: 3600 },
    { name: 'plain', key: { colour: 1 } },
    {
      name: 'own_ACM',
      key: { ref: 1 },
      unique: true,
      partialFilterExpression: { tenantId: 'ACM' },
    },
  ];
  let source;
  beforeAll(async () => void (source = await placeWith([{ tenantId: 'ACM', sku: 'a' }], indexes)));
  const namesOf = async (place) => (await indexesOf(place)).map(({ name }) => name);

  test('unique and TTL indexes are reported, unless they concern only the tenant', async () => {
    const target = await placeWith([{ tenantId: 'ZED', sku: 'z' }]);
    const report = await clone(source, target);
    expect(warningCodes(report).filter((code) => code === 'shared_index_not_built')).toHaveLength(
      2,
    );
    expect(await namesOf(target)).toEqual(['_id_', 'own_NEW', 'plain']);
    expect((await indexesOf(target))[1].partialFilterExpression).toEqual({ tenantId: 'NEW' });
  });

  test('applySharedIndexes builds them', async () => {
    const target = await placeWith([{ tenantId: 'ZED', sku: 'z' }]);
    await clone(source, target, { applySharedIndexes: true });
    expect(await namesOf(target)).toEqual(['_id_', 'own_NEW', 'plain', 'ttl', 'unique']);
  });

  test.each([
    ['duplicates', []],
    ['a clash of names', [{ name: 'unique', key: { other: 1 } }]],
  ])(
    'a unique index that %s keep from being built fails the job, which is undone',
    async (_why, existing) => {
      const target = await placeWith(
        [
          { tenantId: 'ZED', sku: 'z' },
          { tenantId: 'ZED', sku: 'z' },
        ],
        existing,
      );
      const before = await stateOf(target.db);
      expect((await failureOf(clone(source, target, { applySharedIndexes: true }))).code).toBe(
        'unique_index_failed',
      );
      expect(await stateOf(target.db)).toEqual(before);
    },
  );
});

test('a partial or sparse unique index collides only over the documents that it covers', async () => {
  const source = await placeWith([{ tenantId: 'ACM', sku: 'a', deleted: true }]);
  const target = await placeWith(
    [{ tenantId: 'ZED', sku: 'a', deleted: false }],
    [
      { name: 'live', key: { sku: 1 }, unique: true, partialFilterExpression: { deleted: false } },
      { name: 'some', key: { alias: 1 }, unique: true, sparse: true },
    ],
  );
  await clone(source, target);
  await source.db.collection('doc').updateMany({}, { $set: { deleted: false } });
  expect(await failureOf(clone(source, target, { code: 'TWO' }))).toMatchObject({
    name: 'Refusal',
    code: 'unique_collision',
  });
});

test('options that old servers tolerated are normalised, with a warning', async () => {
  const source = await staged(await placeWith([{ tenantId: 'ACM' }, { tenantId: 'GLB' }]));
  source.collections[0].indexes = [
    toBson({
      name: 'old',
      key: { a: '', b: -1 },
      safe: null,
      dropDups: true,
      unique: 1,
      background: true,
      ns: 'x.doc',
      v: 0,
    }),
    toBson({ key: { title: 'text' } }),
    toBson({ name: 'nonsense', key: { c: 'no-such-kind' } }),
  ];
  const target = await newDatabase();
  const report = await runImport(source, target, importRequest());
  expect(warningCodes(report)).toEqual(expect.arrayContaining(['legacy_index', 'index_not_built']));
  expect(await indexesOf(target)).toMatchObject([
    { name: '_id_' },
    { name: 'old', key: { a: 1, b: -1 }, unique: true },
    { name: 'title_text' },
  ]);
});

test('documents that a TTL index has expired are counted, and any other loss is a finding', async () => {
  const ttl = [{ name: 'ttl', key: { at: 1 }, expireAfterSeconds: Long.fromInt(0) }];
  const source = await placeWith(
    [
      { _id: 'old', tenantId: 'ACM', at: new Date(0) },
      { _id: 'new', tenantId: 'ACM', at: new Date('2999-01-01') },
    ],
    ttl,
  );
  const target = await placeWith([{ tenantId: 'ZED' }], ttl);
  const [dump, lease] = [
    await staged(source),
    await engine.Lease.acquire(target.database, 'NEW', 'job'),
  ];
  await engine.importTenant(dump, lease, importRequest(), newWork());
  // What the server's TTL monitor does, without waiting a minute for it.
  await target.db.collection('doc').deleteOne({ _id: 'old' });
  const report = await engine.compareImport(dump, lease, importRequest(), newWork());
  expect(report.collections).toMatchObject([{ documents: 2, expired: 1 }]);

  await target.db.collection('doc').deleteOne({ _id: 'new' });
  const error = await failureOf(engine.compareImport(dump, lease, importRequest(), newWork()));
  expect(error.report.verification.findings).toEqual([
    { collection: 'doc', kind: 'missing', count: 1, sampleIds: ['new'] },
  ]);
});

test('a capped collection keeps its options, is never written beside others’ rows, and can be erased from', async () => {
  const source = await placeWith([{ tenantId: 'ACM' }, { tenantId: 'GLB' }], [], {
    capped: true,
    size: 4096,
    max: 10,
  });
  const target = await newDatabase();
  await clone(source, target);
  expect((await stateOf(target.db)).doc.options).toEqual({ capped: true, size: 4096, max: 10 });
  expect(await failureOf(clone(source, source))).toMatchObject({
    name: 'Refusal',
    code: 'capped_collection',
  });
  await deleteTenant(source);
  expect(await source.all('doc')).toMatchObject([{ tenantId: 'GLB' }]);

  await source.db.collection('doc').insertOne({ tenantIDs: ['ACM', 'GLB'] });
  expect(await failureOf(deleteTenant(source))).toMatchObject({
    name: 'Refusal',
    code: 'capped_collection',
  });
});

describe('a time series', () => {
  const timeseries = { timeField: 'at', metaField: 'meta' };
  const rows = (owner) => [1, 2, 3].map((n) => ({ z: n, at: new Date(n * 1000), ...owner }));

  test('whose owner is under its meta field is cloned, deleted and restored', async () => {
    const place = await placeWith(
      [...rows({ meta: { tenantId: 'ACM', a: 1 } }), ...rows({ meta: { tenantId: 'GLB' } })],
      [{ name: 'by_a', key: { 'meta.a': 1 } }],
      { timeseries },
    );
    const elsewhere = await newDatabase();
    expect(countsOf(await clone(place, place))).toEqual({ doc: 3 });
    await importFile((await dumpTenant(place)).path, elsewhere);
    expect((await stateOf(elsewhere.db)).doc).toMatchObject({
      options: { timeseries },
      indexes: [{ name: 'by_a' }],
    });

    const deleted = await deleteTenant(place);
    expect((await place.db.collection('doc').distinct('meta.tenantId')).sort()).toEqual([
      'GLB',
      'NEW',
    ]);
    await restoreTenant(place, deleted);
    expect(await place.all('doc', { 'meta.tenantId': 'ACM' })).toHaveLength(3);
  });

  test('whose owner is not is refused by name, and can still be dumped', async () => {
    const place = await placeWith(
      [...rows({ tenantId: 'ACM' }), ...rows({ tenantId: 'GLB' })],
      [],
      { timeseries },
    );
    for (const attempt of [() => clone(place, place), () => deleteTenant(place)]) {
      expect(await failureOf(attempt())).toMatchObject({
        name: 'Refusal',
        code: 'time_series_owner',
        message: expect.stringContaining('"doc"'),
      });
    }
    expect(countsOf((await dumpTenant(place)).report)).toEqual({ doc: 3 });
  });
});

test('a view is carried as a definition that names the new tenant, and undo removes it', async () => {
  const source = await newDatabase({
    doc: [{ tenantId: 'ACM', status: 'ACM' }, { tenantId: 'GLB' }],
    x_ACM_extra: [{}],
  });
  const pipelineFor = (code) => [
    { $match: { tenantId: code, status: 'ACM' } },
    { $lookup: { from: `x_${code}_extra`, pipeline: [], as: 'extra' } },
    { $set: { mine: `$byTenant.${code}` } },
  ];
  await source.db.createCollection('x_ACM_view', { viewOn: 'doc', pipeline: pipelineFor('ACM') });
  const target = await newDatabase({ doc: [{ tenantId: 'ZED' }] });
  const before = await stateOf(target.db);
  const lease = await engine.Lease.acquire(target.database, 'NEW', 'job');
  await engine.importTenant(await staged(source), lease, importRequest(), newWork());
  expect((await stateOf(target.db)).x_NEW_view).toEqual({
    options: { viewOn: 'doc', pipeline: pipelineFor('NEW') },
  });
  await engine.undoImport(lease, newWork());
  expect(await stateOf(target.db)).toEqual(before);
});

test('odd collection names and a clustered collection come through an archive', async () => {
  const names = ['a/b', 'a\\b', 'a b', '50%', 'x', 'x.indexes'];
  const source = await newDatabase(
    Object.fromEntries(
      names.map((name) => [name, [{ tenantId: 'ACM', name }, { tenantId: 'GLB' }]]),
    ),
  );
  await source.db.createCollection('clustered', {
    clusteredIndex: { key: { _id: 1 }, unique: true },
  });
  await source.db.collection('clustered').insertOne({ tenantId: 'ACM', name: 'clustered' });
  const target = await newDatabase();
  await importFile((await dumpTenant(source)).path, target);
  for (const name of [...names, 'clustered'])
    expect(await target.all(name)).toMatchObject([{ tenantId: 'NEW', name }]);
  await deleteTenant(target, 'NEW');
  expect(await target.all('clustered')).toEqual([]);
});
