// Whatever the server would refuse of a tenant's documents is refused before the first write.
// `runImport` makes the dry run first, and compares the two codes.
import { Binary } from 'mongodb';
import { bson, folderOf } from '../archive/dumps.js';
import { clone, failureOf, importFile, newDatabase, stateOf } from './engine.js';
import { beginMove } from './move.js';

const ours = (documents) => documents.map((one) => ({ tenantId: 'ACM', ...one }));
const CASE_BLIND = { collation: { locale: 'en', strength: 2 } };
const BASE_LETTERS = { collation: { locale: 'en', strength: 1 } };
const REFUSES = 'index_refuses_document';
const unique = (options = {}) => ({ unique: true, ...options });

async function sides(key, options, documents) {
  const source = await newDatabase({ doc: [...ours(documents), { tenantId: 'GLB' }] });
  const target = await newDatabase({ doc: [{ tenantId: 'ZED', a: 'theirs' }] });
  await target.db.collection('doc').createIndex(key, options);
  return { source, target };
}

test.each([
  ['one value twice', { tenantId: 1, a: 1 }, unique(), [{ a: 1 }, { a: 1.0 }], 'unique_collision'],
  ['missing and null', { a: 1 }, unique(), [{}, { a: null }], 'unique_collision'],
  ['in lists', { a: 1 }, unique(), [{ a: [1, 2] }, { a: [3, 2] }], 'unique_collision'],
  [
    'under a collation',
    { a: 1 },
    unique(CASE_BLIND),
    [{ a: 'Éa' }, { a: 'éA' }],
    'unique_collision',
  ],
  ['a stroke', { a: 1 }, unique(BASE_LETTERS), [{ a: 'Søæ' }, { a: 'soae' }], 'unique_collision'],
  ['two kanas', { a: 1 }, unique(CASE_BLIND), [{ a: 'あ' }, { a: 'ア' }], 'unique_collision'],
  ['lists in a row', { 'r.a': 1, 'r.b': 1 }, {}, [{ r: [{ a: [1], b: [2] }] }], REFUSES],
  ['a list beside a hash', { a: 1, b: 'hashed' }, {}, [{ a: [1, 2] }], REFUSES],
  ['a list before a text', { a: 1, b: 'text' }, {}, [{ a: [1, 2], b: 'xy' }], REFUSES],
  ['a list after a text', { b: 'text', a: 1 }, {}, [{ a: [1, 2], b: 'xy' }], REFUSES],
  ["a row's language", { 'r.b': 'text' }, {}, [{ r: [{ b: 'xy', language: 'ja' }] }], REFUSES],
  ['any language', { '$**': 'text' }, {}, [{ r: { s: { language: 'ja' } } }], REFUSES],
  ['two lists', { a: 1, b: 1 }, {}, [{ a: [1], b: [2] }], 'index_refuses_document'],
  ['a hashed list', { a: 'hashed' }, {}, [{ a: [1] }], 'index_refuses_document'],
  ['a language', { a: 'text' }, {}, [{ language: 'ja' }], 'index_refuses_document'],
  ['a place', { at: '2dsphere' }, {}, [{ at: 'Berlin' }], 'index_refuses_document'],
  ['a point', { at: '2d' }, {}, [{ at: [200, 1] }], 'index_refuses_document'],
])('%s, under an index that only the target has', async (_what, key, options, documents, code) => {
  const { source, target } = await sides(key, options, documents);
  const before = await stateOf(target.db);
  expect(await failureOf(clone(source, target))).toMatchObject({ name: 'Refusal', code });
  expect(await failureOf(beginMove(source, target))).toMatchObject({ name: 'Refusal', code });
  expect(await stateOf(target.db)).toEqual(before);
  // The server is the judge of whether that was right.
  await expect(target.db.collection('doc').insertMany(ours(documents))).rejects.toThrow();
});

test.each([
  ['a value twice in one list', { a: 1 }, unique(), [{ a: [1, 1] }, { a: 2 }]],
  ['missing from a sparse index', { a: 1 }, unique({ sparse: true }), [{}, {}]],
  [
    'outside a partial index',
    { a: 1 },
    unique({ partialFilterExpression: { on: true } }),
    [{ a: 1, on: true }, { a: 1 }],
  ],
  ['alike under a collation', { a: 1 }, unique(CASE_BLIND), [{ a: 'éa' }, { a: 'ea' }]],
  [
    'a language off the way',
    { 'r.b': 'text' },
    {},
    [{ s: { language: 'ja' }, r: { b: { language: 'ja' } } }],
  ],
  [
    'rows of one list',
    { 'r.a': 1, 'r.b': 1 },
    unique(),
    [
      {
        r: [
          { a: 1, b: 1 },
          { a: 2, b: 2 },
        ],
      },
      { r: [{ a: 1, b: 2 }] },
    ],
  ],
  [
    'a good point and language',
    { at: '2dsphere' },
    {},
    [{ at: { type: 'Point', coordinates: [13, 52] } }, { at: null }],
  ],
])('%s is not refused', async (_what, key, options, documents) => {
  const { source, target } = await sides(key, options, documents);
  await clone(source, target);
  expect(await target.all('doc', { tenantId: 'NEW' })).toHaveLength(documents.length);
});

describe('a collection that the target has made otherwise', () => {
  const series = (timeField, metaField) => ({ timeseries: { timeField, metaField } });
  const row = { at: new Date() };
  const kilobyte = { text: 'x'.repeat(1000) };
  async function made(options, documents) {
    const place = await newDatabase({ other: [{ tenantId: 'ZED' }] });
    await place.db.command({ create: 'doc', ...options });
    if (documents.length > 0) await place.db.collection('doc').insertMany(ours(documents));
    return place;
  }

  test.each([
    [
      'a time field',
      series('at', 'tenantId'),
      series('on', 'tenantId'),
      [row],
      'collection_conflict',
    ],
    ['a meta field', series('at', 'tenantId'), series('at', 'meta'), [row], 'time_series_owner'],
    ['a cap', {}, { capped: true, size: 4096, max: 2 }, [{}, {}, {}], 'capped_collection'],
    ['ids that are one there', {}, CASE_BLIND, [{ _id: 'a' }, { _id: 'A' }], 'unique_collision'],
  ])('refuses a clone and a move for %s', async (_what, from, to, documents, code) => {
    const [source, target] = [await made(from, documents), await made(to, [])];
    expect(await failureOf(clone(source, target))).toMatchObject({ name: 'Refusal', code });
    const moving = beginMove(source, target, { strategy: 'frozen' });
    expect(await failureOf(moving)).toMatchObject({ name: 'Refusal', code });
  });

  test.each([
    [{ max: 2 }, [{}, {}], {}],
    [{}, [kilobyte, kilobyte, kilobyte], kilobyte],
  ])('takes as much as fits under its cap %j, and refuses more', async (cap, fitting, more) => {
    const capped = { capped: true, size: 4096, ...cap };
    const target = await made(capped, []);
    const refusal = await failureOf(clone(await made({}, [...fitting, more]), target));
    expect(refusal).toMatchObject({ name: 'Refusal', code: 'capped_collection' });
    await clone(await made({}, fitting), target);
    expect(await target.all('doc')).toHaveLength(fitting.length);
  });

  test('refuses a duplicate under an index that is being made unique', async () => {
    const { source, target } = await sides({ a: 1 }, {}, [{ a: 1 }, { a: 1 }]);
    await source.db.collection('doc').createIndex({ a: 1 });
    await target.db.command({ collMod: 'doc', index: { name: 'a_1', prepareUnique: true } });
    const refusal = { name: 'Refusal', code: 'unique_collision' };
    expect(await failureOf(clone(source, target))).toMatchObject(refusal);
    expect(await failureOf(beginMove(source, target))).toMatchObject(refusal);
  });
});

describe('a file that holds', () => {
  const nested = (levels) => (levels === 1 ? { a: 1 } : { a: nested(levels - 1) });
  const frame = { _id: 1, tenantId: 'ACM', data: new Binary(Buffer.alloc(0)) };
  const importOf = async (documents, metadata = { indexes: [] }) => {
    const path = await folderOf({
      'doc.bson': Buffer.concat(ours(documents).map(bson)),
      'doc.metadata.json': JSON.stringify(metadata),
    });
    const target = await newDatabase({ other: [{ tenantId: 'ZED' }] });
    return { target, importing: importFile(path, target) };
  };

  test('collations of a server that has another ICU is imported under the same rules', async () => {
    const collation = { locale: 'en', strength: 2, version: '1.0' };
    const indexes = [{ name: 'word', key: { word: 1 }, unique: true, collation }];
    const metadata = { options: { collation }, indexes };
    const { target, importing } = await importOf([{ _id: 'a', word: 'A' }], metadata);
    expect((await importing).verification.passed).toBe(true);
    const doc = target.db.collection('doc');
    expect(await doc.countDocuments({ word: 'a' })).toBe(1);
    await expect(doc.insertOne({ word: 'a' })).rejects.toMatchObject({ code: 11000 });

    const twice = await importOf(
      [
        { _id: 'a', word: 'A' },
        { _id: 'b', word: 'a' },
      ],
      metadata,
    );
    expect(await failureOf(twice.importing)).toMatchObject({
      name: 'Refusal',
      code: 'unique_collision',
    });
  });

  test.each([
    ['181 levels', () => [nested(181)], 'document_too_deep', '180 levels'],
    [
      '16 MiB and a byte',
      () => [{ _id: 1, data: new Binary(Buffer.alloc(2 ** 24 + 1 - bson(frame).length)) }],
      'document_too_large',
      /has 16777217 bytes(?!.*code)/,
    ],
    ['an array as _id', () => [{ _id: [1] }], 'invalid_document', '_id'],
    [
      'one _id twice',
      () => [
        { _id: 1, n: 1 },
        { _id: 1, n: 2 },
      ],
      'id_collision',
      'two different',
    ],
  ])('%s is refused', async (_what, documents, code, words) => {
    const { target, importing } = await importOf(documents());
    const error = await failureOf(importing);
    expect(error).toMatchObject({ name: 'Refusal', code });
    expect(error.message).toMatch(words);
    expect(Object.keys(await stateOf(target.db))).toEqual(['other']);
  });

  test('a key twice under its own unique index is refused', async () => {
    const indexes = [{ key: { a: 1 }, name: 'a_1', unique: true }];
    const { importing } = await importOf([{ a: 1 }, { a: 1 }], { indexes });
    expect(await failureOf(importing)).toMatchObject({ name: 'Refusal', code: 'unique_collision' });
  });

  test('180 levels is imported', async () => {
    const { target, importing } = await importOf([nested(180)]);
    await importing;
    expect(await target.all('doc')).toMatchObject([nested(180)]);
  });
});
