// Options, indexes and kinds of collection that are handled, named or refused.
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { jest } from '@jest/globals';
import { BSON, Collection, Decimal128, Double, Long, MongoServerError, UUID } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import { listCollections } from '../../src/tenant-data/mongo/catalog.js';
import { changeExactly, removeExactly } from '../../src/tenant-data/mongo/changes.js';
import { toBson } from '../../src/tenant-data/mongo/driver-values.js';
import { newDirectory } from '../support/cleanup.js';
import {
  clone,
  deleteOptions,
  deleteTenant,
  dumpTenant,
  failureOf,
  importFile,
  newDatabase,
  newWork,
  stateOf,
  warningCodes,
} from './engine.js';
import { beginMove, move } from './move.js';

const TWO = () => [
  { _id: 'a', tenantId: 'ACM' },
  { _id: 'g', tenantId: 'GLB' },
];

async function placeWith(options, documents: object[] = TWO(), server = 0) {
  const place = await newDatabase({}, { server });
  await place.db.command({ create: 'doc', ...options });
  await place.db.collection('doc').insertMany(documents);
  return place;
}
const messagesOf = (report, code) =>
  report.warnings.filter((one) => one.code === code).map(({ message }) => message);

afterEach(() => jest.restoreAllMocks());

test("an index that can refuse a neighbour's write is built only on request", async () => {
  const refusing = [
    { name: 'text', key: { title: 'text' } },
    { name: 'sphere', key: { loc: '2dsphere' } },
    { name: 'flat', key: { xy: '2d' } },
    { name: 'hashed', key: { h: 'hashed' } },
    { name: 'two', key: { a: 1, b: 1 } },
    { name: 'three', key: { tenantId: 1, a: 1, b: -1 } },
    { name: 'list', key: { tenantIDs: 1, a: 1 } },
  ];
  const harmless = [
    { name: 'all', key: { '$**': 1 } },
    { name: 'one', key: { a: 1 } },
    { name: 'own_ACM', key: { b: 1, a: 1 }, partialFilterExpression: { tenantId: 'ACM' } },
    { name: 'usual', key: { tenantId: 1, a: 1, _id: 1 } },
  ];
  const source = await placeWith({}, [{ tenantId: 'ACM' }]);
  await source.db.command({ createIndexes: 'doc', indexes: [...refusing, ...harmless] });
  const target = await newDatabase({ doc: [{ tenantId: 'ZED' }] });
  const names = async () => (await stateOf(target.db)).doc.indexes.map(({ name }) => name);

  const report = await clone(source, target);
  expect(messagesOf(report, 'shared_index_not_built')).toHaveLength(refusing.length);
  expect(await names()).toEqual(['_id_', 'all', 'one', 'own_NEW', 'usual']);
  const awkward = {
    language: 'ja',
    title: 't',
    loc: 'Berlin',
    xy: [999, 0],
    a: [1],
    b: [2],
    h: [3],
  };
  await target.db.collection('doc').insertOne({ tenantId: 'ZED', tenantIDs: ['ZED'], ...awkward });

  await target.db.collection('doc').deleteOne({ language: 'ja' });
  await clone(source, target, { code: 'TWO', name: 'Two', applySharedIndexes: true });
  expect(await names()).toEqual(expect.arrayContaining(refusing.map(({ name }) => name)));
});

test.each([
  ['new', ['_id_']],
  ['ZED', ['_id_', 'ttl_NEW']],
])('a TTL for the tenant alone, under a collation, beside the tenant %s', async (other, built) => {
  const collation = { locale: 'en', strength: 2 };
  const source = await placeWith({ collation });
  const confined = { partialFilterExpression: { tenantId: 'ACM' }, expireAfterSeconds: 60 };
  await source.db.collection('doc').createIndex({ at: 1 }, { name: 'ttl', ...confined });
  const target = await placeWith({ collation }, [{ tenantId: other, at: new Date(0) }]);
  const report = await clone(source, target);
  expect((await stateOf(target.db)).doc.indexes.map(({ name }) => name)).toEqual(built);
  expect(messagesOf(report, 'shared_index_not_built')).toHaveLength(2 - built.length);
});

test('the warning of an index that cannot be built quotes no document', async () => {
  const source = await placeWith({}, [{ tenantId: 'ACM', at: [13, 52] }]);
  await source.db.collection('doc').createIndex({ at: '2dsphere' });
  const target = await placeWith({}, [{ tenantId: 'ZED', at: 'Berlin', iban: 'DE89' }]);
  const report = await clone(source, target, { applySharedIndexes: true });
  expect(messagesOf(report, 'index_not_built')).toEqual([expect.stringContaining('at_2dsphere')]);
  expect(JSON.stringify(report)).not.toMatch(/Berlin|DE89/);
});

test('options and index kinds that we do not know are dropped, each with a warning', async () => {
  const folder = join(await newDirectory(), 'shop');
  const unknown = { recordIdsReplicated: true, autoIndexId: false, flags: 1, create: 'other' };
  const metadata = {
    options: { ...unknown, validationLevel: 'moderate' },
    indexes: [{ name: 'hay', key: { pos: 'geoHaystack', type: 1 }, bucketSize: 1 }],
  };
  await mkdir(folder);
  await writeFile(join(folder, 'doc.metadata.json'), JSON.stringify(metadata));
  await writeFile(join(folder, 'doc.bson'), toBson(TWO()[0]));
  const target = await newDatabase({ old: [{ tenantId: 'ZED' }] });

  const report = await importFile(folder, target);
  expect(messagesOf(report, 'option_dropped')).toEqual(
    Object.keys(unknown).map((name) => expect.stringContaining(`"${name}"`)),
  );
  expect(messagesOf(report, 'index_not_built')).toEqual([expect.stringContaining('geoHaystack')]);
  expect((await stateOf(target.db)).doc.options).toMatchObject({ validationLevel: 'moderate' });
  expect(await target.all('doc')).toEqual([{ _id: 'a', tenantId: 'NEW' }]);
});

describe('Queryable Encryption', () => {
  const encrypting = (path) => ({
    encryptedFields: { fields: [{ path, bsonType: 'string', keyId: new UUID() }] },
  });

  test('is refused before anything is erased or written, and a dump names it', async () => {
    const [source, target] = [await placeWith(encrypting('ssn')), await newDatabase()];
    const before = await stateOf(source.db);
    const refusal = { name: 'Refusal', code: 'encrypted_collection' };
    expect(await failureOf(deleteTenant(source))).toMatchObject(refusal);
    expect(await failureOf(clone(source, target))).toMatchObject(refusal);
    expect(await failureOf(move(source, target))).toMatchObject(refusal);
    expect(await failureOf(clone(await placeWith({}), source))).toMatchObject(refusal);
    expect(warningCodes((await dumpTenant(source)).report)).toContain('encrypted_collection');
    const lease = await engine.Lease.acquire(source.database, 'ACM', 'job');
    const saving = engine.makeSafetyDump(lease, await deleteOptions(), newWork());
    expect(await failureOf(saving)).toMatchObject(refusal);
    expect(await stateOf(source.db)).toEqual(before);
  });

  test("stops no delete where it holds only neighbours' documents, unless it hides whose they are", async () => {
    const source = await placeWith(encrypting('ssn'), [{ tenantId: 'GLB' }]);
    await source.db.collection('plain').insertMany(TWO());
    await deleteTenant(source);
    expect(await source.all('plain')).toEqual([TWO()[1]]);
    await source.db.command({ create: 'hidden', ...encrypting('tenantId') });
    expect(await failureOf(deleteTenant(source, 'XYZ'))).toMatchObject({
      code: 'encrypted_collection',
    });
  });
});

describe('an erase', () => {
  const collation = { locale: 'en', strength: 1, numericOrdering: true };
  const clusteredIndex = { key: { _id: 1 }, unique: true };
  const examined = async (db) =>
    (
      await db
        .collection('system.profile')
        .find({ op: 'remove', ns: /\.doc$/ })
        .toArray()
    ).reduce((sum, one) => sum + Math.max(one.docsExamined, one.keysExamined), 0);

  test('leaves a document that has changed only in ways that the server holds equal', async () => {
    const read = { tenantId: 'ACM', text: 'hello', deep: [{ n: '1' }], count: 1 };
    const changes = [
      { text: 'HELLO' },
      { text: 'héllo' },
      { tenantId: 'acm' },
      { deep: [{ n: '01' }] },
      { count: Long.fromInt(1) },
    ];
    const stored = [...changes, {}].map((change, _id) => ({ _id, ...read, ...change }));
    const place = await placeWith({ collation }, stored);
    const [doc] = await listCollections(place.db, 'doc');
    const asRead = stored.map(({ _id }) => toBson({ _id, ...read }));

    const [before, after] = [asRead[2], toBson({ _id: 2, ...read, tenantId: 'NEW' })];
    const updates = [true, false].map((keepOrder) => ({ before, after, keepOrder }));
    expect(await changeExactly(place.db, doc, updates)).toBe(0);
    expect(await removeExactly(place.db, doc, asRead)).toBe(1);
    expect((await place.all('doc')).map(({ _id }) => _id)).toEqual([0, 1, 2, 3, 4]);
  });

  test.each([
    ['plain', {}],
    ['collated', { collation }],
  ])('leaves a %s document whose numbers are equal, but not the same', async (_, options) => {
    const [long, double] = [Long.fromInt(1), new Double(1)];
    const pairs = [
      [long, double],
      [double, long],
      [new Double(0), new Double(-0)],
      [new Decimal128('1.0'), new Decimal128('1.00')],
      [
        [1, long],
        [long, 1],
      ],
      [{ 'a.b': [[{ $c: long }]] }, { 'a.b': [[{ $c: double }]] }],
    ];
    const same = [long, new Double(NaN), new Decimal128('1.0'), [{ a: double }, null, 'x']];
    const documentOf = (n, _id) => ({ _id, tenantId: 'ACM', n });
    const stored = [...pairs.map(([, now]) => now), ...same].map(documentOf);
    const read = [...pairs.map(([then]) => then), ...same].map(documentOf);
    const place = await placeWith(options, stored);
    const [doc] = await listCollections(place.db, 'doc');

    const updates = read.slice(0, pairs.length).flatMap((one) => {
      const [before, after] = [toBson(one), toBson({ ...one, n: 'new' })];
      return [true, false].map((keepOrder) => ({ before, after, keepOrder }));
    });
    expect(await changeExactly(place.db, doc, updates)).toBe(0);
    expect(await removeExactly(place.db, doc, read.map(toBson))).toBe(same.length);
    expect((await place.all('doc')).map(({ _id }) => _id)).toEqual([...pairs.keys()]);
  });

  test.each([
    ['clustered', { clusteredIndex }],
    ['collated', { collation }],
  ])('finds the documents of a %s collection by key', async (_, options) => {
    const documents = Array.from({ length: 1000 }, (_, n) => ({
      _id: `d${n}`,
      tenantId: n % 5 === 0 ? 'ACM' : 'GLB',
    }));
    const place = await placeWith(options, documents);
    await deleteTenant(place, 'ACM', { meanwhile: () => place.db.command({ profile: 2 }) });
    await place.db.command({ profile: 0 });
    expect(await place.all('doc', { tenantId: 'GLB' })).toHaveLength(800);
    expect(await place.all('doc')).toHaveLength(800);
    expect(await examined(place.db)).toBeGreaterThanOrEqual(200);
    expect(await examined(place.db)).toBeLessThanOrEqual(400);
  });
});

test('search indexes are named, and so is a refusal to list them', async () => {
  const listing = jest.spyOn(Collection.prototype, 'listSearchIndexes');
  const [source, target] = [await placeWith({}), await newDatabase({}, { server: 1 })];
  // Only Atlas has them, so its answer is a stand-in.
  listing.mockImplementation(function () {
    const names = this.dbName === source.name ? ['default', 'vectors'] : ['default'];
    return { toArray: async () => names.map((name) => ({ name })) };
  } as never);
  const { preflight } = await beginMove(source, target);
  expect(messagesOf(preflight, 'search_index_not_carried')).toEqual([
    expect.stringContaining('"vectors" of "doc"'),
  ]);
  expect(messagesOf((await dumpTenant(source)).report, 'search_index_not_carried')).toHaveLength(2);

  const refusal = new MongoServerError({ code: 13, errmsg: 'not authorized' });
  listing.mockImplementation((() => ({ toArray: () => Promise.reject(refusal) })) as never);
  expect(warningCodes((await dumpTenant(source)).report)).toContain('search_indexes_unknown');
});

describe('a move', () => {
  const validator = { legacy: { $exists: false } };
  const relax = async (source, target) => {
    const moving = await beginMove(source, target);
    await moving.untilFreeze();
    await source.db.command({ collMod: 'doc', validator: { tenantId: { $type: 'string' } } });
    await source.db.collection('doc').insertOne({ _id: 'b', tenantId: 'ACM', legacy: 1 });
    return moving.finish();
  };

  test('follows a collMod of a collection that it has made', async () => {
    const [source, target] = [await placeWith({ validator }), await newDatabase({}, { server: 1 })];
    expect(warningCodes(await relax(source, target))).not.toContain('options_differ');
    await target.db.collection('doc').insertOne({ _id: 'c', tenantId: 'ACM', legacy: 1 });
    expect((await stateOf(target.db)).doc.options).toEqual((await stateOf(source.db)).doc.options);
  });

  test('warns of a collMod of a collection that neighbours use in the target', async () => {
    const target = await placeWith({ validator }, [{ tenantId: 'ZED' }], 1);
    const report = await relax(await placeWith({ validator }), target);
    expect(messagesOf(report, 'options_differ')).toEqual([
      expect.stringContaining('during the move'),
    ]);
    expect((await stateOf(target.db)).doc.options.validator).toEqual(validator);
    expect(await target.all('doc', { tenantId: 'ACM' })).toHaveLength(2);
  });

  test('keeps resume tokens whole, and goes on from one that release 0.1.1 stored', async () => {
    const [source, target] = [await placeWith({}), await newDatabase({}, { server: 1 })];
    const moving = await beginMove(source, target);
    await moving.untilFreeze();
    const journal = target.db.collection('_tenantflow_journal');
    const { _id, json } = await journal.findOne({ _id: /move\/position$/ });
    const position = JSON.parse(json);
    const { _data } = BSON.deserialize(Buffer.from(position.resumeAfter.bson, 'base64'));
    const released = JSON.stringify({ ...position, resumeAfter: _data });
    await journal.updateOne({ _id }, { $set: { json: released } });

    // The token of an event whose _id is such a number has _typeBits.
    const odd = [new Double(2), Long.fromInt(3)].map((_id) => ({ _id, tenantId: 'ACM' }));
    await source.db.collection('doc').insertMany(odd);
    await moving.finish();
    expect(await target.all('doc')).toHaveLength(3);
  });

  test('leaves a collection out by name, says so, and the purge keeps it', async () => {
    const source = await placeWith({ capped: true, size: 4096 });
    await source.db.collection('plain').insertMany(TWO());
    const target = await placeWith({ capped: true, size: 4096 }, [{ tenantId: 'ZED' }], 1);
    expect(await failureOf(move(source, target))).toMatchObject({ code: 'capped_collection' });
    expect(await failureOf(move(source, target, { exclude: ['dco'] }))).toMatchObject({
      code: 'unknown_collection',
    });

    const moving = await beginMove(source, target, { exclude: ['doc'] });
    await moving.untilFreeze();
    await source.db.collection('doc').insertOne({ _id: 'b', tenantId: 'ACM' });
    const report = await moving.finish();
    const leftOut = (one) => messagesOf(one, 'collection_left_out');
    expect(leftOut(moving.preflight)).toEqual([expect.stringMatching(/"doc".* 1 of/)]);
    expect(leftOut(report)).toEqual([expect.stringMatching(/"doc".* 2 of/)]);
    expect(await target.all('doc')).toHaveLength(1);

    const lease = await engine.Lease.acquire(source.database, 'ACM', 'purge');
    for (let run = 0; run < 2; run++) {
      const { retained } = await engine.purgeTenant(lease, newWork());
      expect(retained).toMatchObject([{ collection: 'doc', count: 2 }]);
    }
    await lease.release();
    expect(await source.all('plain')).toEqual([TWO()[1]]);

    expect(await failureOf(move(target, source))).toMatchObject({ code: 'tenant_code_in_use' });
    await move(target, source, { exclude: ['doc'] });
    expect(await source.all('plain')).toHaveLength(2);
    expect(await source.all('doc')).toHaveLength(3);
  });

  test.each([true, false])(
    'back finds what was left out again (stale copy: %s)',
    async (replacesStaleCopy) => {
      const source = await newDatabase({ doc: TWO(), plain: TWO() });
      const target = await newDatabase({}, { server: 1 });
      await move(source, target, { exclude: ['doc'] });
      await target.db.collection('doc').insertOne({ _id: 'b', tenantId: 'ACM' });
      if (!replacesStaleCopy) {
        const lease = await engine.Lease.acquire(source.database, 'ACM', 'purge');
        await engine.purgeTenant(lease, newWork()).finally(() => lease.release());
        const namesake = await newDatabase({ plain: TWO() });
        expect(await failureOf(move(namesake, source))).toMatchObject({
          code: 'tenant_code_in_use',
        });
      }

      const undone = await beginMove(target, source, { replacesStaleCopy });
      await undone.untilFreeze();
      await undone.discard();
      expect(await source.all('doc')).toEqual(TWO());
      const report = await move(target, source, { replacesStaleCopy });
      expect(warningCodes(report)).not.toContain('checksums_differ');
      expect(await source.all('doc')).toEqual([...TWO(), { _id: 'b', tenantId: 'ACM' }]);
    },
  );
});

describe('a connection string', () => {
  const connect = (uri) => engine.TenantDatabase.connect(uri, { profile: engine.parseProfile({}) });

  test.each([
    'readPreference=secondaryPreferred&maxStalenessSeconds=120',
    'readPreference=secondary&readPreferenceTags=dc:east&readPreferenceTags=',
    'compressors=snappy,zstd',
    'compressors=zstd%2Czlib',
  ])('works with %s', async (options) => {
    const place = await placeWith({}, [{ tenantId: 'ACM' }, { tenantId: 'GLB' }]);
    const other = { ...place, database: await connect(`${place.uri}&${options}`) };
    await clone(other, other).finally(() => other.database.close());
    expect(await place.all('doc', { tenantId: 'NEW' })).toHaveLength(1);
  });

  test.each([
    ['nonsense=secret', '"nonsense"'],
    ['maxPoolSize=secret', '"maxPoolSize"'],
    ['compressors=secret', '"compressors"'],
  ])('is refused with %s, naming the option and not its value', async (option, named) => {
    const error = await failureOf(connect(`${(await newDatabase()).uri}&${option}`));
    expect(error).toMatchObject({
      code: 'invalid_mongo_uri',
      message: expect.stringContaining(named),
    });
    expect(error.fullMessage).not.toContain('secret');
  });
});
