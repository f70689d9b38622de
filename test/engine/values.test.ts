// Whatever the server can store must come through every job as the same bytes.
import fc from 'fast-check';
import { Binary, BSON, ObjectId, Timestamp } from 'mongodb';
import { validateDocument } from '../../src/bson/validate.js';
import { IdMap } from '../../src/tenant-data/ids/id-map.js';
import { IdReplacer } from '../../src/tenant-data/ids/replacer.js';
import { parseProfile } from '../../src/tenant-data/index.js';
import { toBson } from '../../src/tenant-data/mongo/driver-values.js';
import { Ownership } from '../../src/tenant-data/ownership/ownership.js';
import {
  bsonDocuments,
  bsonString,
  cString,
  documentOf,
  double,
  int32,
  int64,
  value,
} from '../support/bson-arbitraries.js';
import {
  clone,
  deleteTenant,
  dumpTenant,
  failureOf,
  importFile,
  insertRaw,
  newDatabase,
  rawDocuments,
  restoreTenant,
  stateOf,
} from './engine.js';

const text = (content) => value(0x02, bsonString(content));
const sub = (...elements) => value(0x03, documentOf(elements));
const one = value(0x10, int32(1));
const owned = (code, id, elements) =>
  documentOf([['_id', value(0x10, int32(id))], ['tenantId', text(code)], ...elements]);

const AWKWARD = [
  [
    ['big', value(0x12, int64(9007199254740993n))],
    ['small', value(0x12, int64(5n))],
  ],
  [
    ['whole', value(0x01, double(1))],
    ['zero', value(0x01, double(-0))],
  ],
  [['never', value(0x09, int64(2n ** 63n - 1n))]],
  [['pattern', value(0x0b, cString('(?i)a++'), cString('sx'))]],
  [['short', value(0x05, int32(2), Buffer.of(4, 1, 2))]],
  [
    ['b', one],
    ['2', one],
    ['1', one],
  ],
  [
    ['__proto__', one],
    ['a', sub(['_bsontype', text('x')])],
  ],
  [
    ['r', sub(['$regex', text('^a')], ['$options', text('i')])],
    ['d', sub(['$date', text('garbage')], ['k', text('v')])],
  ],
  [
    ['$id', text('x')],
    ['s', sub(['$schema', text('y')])],
    ['a.b', one],
  ],
  [
    ['cut', text(Buffer.of(0xf0, 0x9f, 0x90))],
    ['gone', value(0x06)],
    ['twice', one],
    ['twice', text('again')],
  ],
];

test('awkward and generated documents survive clone, both archive formats, delete and restore', async () => {
  const generated = fc
    .sample(bsonDocuments(), { seed: 7, numRuns: 300 })
    .map((body) => [['body', value(0x03, body)]]);
  const source = await newDatabase();
  const bodies = [...AWKWARD, ...generated];
  await insertRaw(source.db, 'doc', [
    ...bodies.map((body, id) => owned('ACM', id, body)),
    owned('GLB', -1, []),
  ]);
  const isStored = new Set(await source.db.collection('doc').distinct('_id'));
  expect(AWKWARD.filter((_, id) => !isStored.has(id))).toEqual([]);
  expect(isStored.size).toBeGreaterThan(200);
  const expected = bodies.flatMap((body, id) =>
    isStored.has(id) ? [owned('LONGER', id, body)] : [],
  );

  const imports = [
    (target) => clone(source, target, { code: 'LONGER' }),
    ...['jsonl', 'bson'].map(
      (format) => async (target) =>
        importFile((await dumpTenant(source, 'ACM', { format })).path, target, { code: 'LONGER' }),
    ),
  ];
  for (const run of imports) {
    const target = await newDatabase();
    await run(target);
    expect(await rawDocuments(target.db, 'doc')).toEqual(expected);
  }

  const before = await stateOf(source.db);
  const deleted = await deleteTenant(source);
  expect(await source.all('doc')).toEqual([{ _id: -1, tenantId: 'GLB' }]);
  await restoreTenant(source, deleted);
  expect(await stateOf(source.db)).toEqual(before);
});

test('awkward documents that are shared lose only the tenant, and get it back', async () => {
  const place = await newDatabase();
  const others = ['tenantIDs', value(0x04, documentOf([['0', text('GLB')]]))];
  await insertRaw(
    place.db,
    'doc',
    AWKWARD.map((body, id) => owned('ACM', id, [others, ...body])),
  );
  const deleted = await deleteTenant(place);
  const detached = AWKWARD.map((body, id) =>
    documentOf([['_id', value(0x10, int32(id))], others, ...body]),
  );
  expect(await rawDocuments(place.db, 'doc')).toEqual(detached);
  await restoreTenant(place, deleted);
  // A document with a key that begins with $ cannot be replaced, so its field returns at the end.
  const restored = AWKWARD.map((body, id) =>
    body[0][0] === '$id'
      ? documentOf([['_id', value(0x10, int32(id))], others, ...body, ['tenantId', text('ACM')]])
      : owned('ACM', id, [others, ...body]),
  );
  expect(await rawDocuments(place.db, 'doc')).toEqual(restored);
});

test('an empty timestamp, which an insert would fill in, stays empty', async () => {
  const source = await newDatabase({
    doc: [
      { _id: 1, tenantId: 'ACM' },
      { _id: 2, tenantId: 'GLB' },
    ],
  });
  const at = new Timestamp({ t: 0, i: 0 });
  await source.db.collection('doc').updateMany({}, { $set: { at } });
  const target = await newDatabase();
  await clone(source, target);
  expect(await target.all('doc')).toEqual([{ _id: 1, tenantId: 'NEW', at }]);
});

test('a document of 16 MiB is cloned and deleted, and named if a longer code would push it past the limit', async () => {
  const frame = { _id: 'huge', tenantId: 'ACM', data: new Binary(Buffer.alloc(0)) };
  const data = new Binary(Buffer.alloc(16 * 1024 * 1024 - toBson(frame).length));
  const source = await newDatabase();
  await insertRaw(source.db, 'doc', [
    toBson({ ...frame, data }),
    toBson({ _id: 1, tenantId: 'GLB' }),
  ]);
  const target = await newDatabase();
  const error = await failureOf(clone(source, target, { code: 'NEW1' }));
  expect(error).toMatchObject({ code: 'document_too_large', details: 'Its _id is huge.' });
  expect((await clone(source, target)).collections).toMatchObject([{ bytes: 16 * 1024 * 1024 }]);
  await deleteTenant(source);
  expect(await source.all('doc')).toEqual([{ _id: 1, tenantId: 'GLB' }]);
});

describe('properties of rewriting', () => {
  const settings = { seed: 11, numRuns: 300 };
  const scopeOf = (code) =>
    new Ownership(parseProfile({}), code, [], []).claimOn({
      name: 'doc',
      type: 'collection',
      options: toBson({}),
    }).scope;
  const [acm, heir] = [scopeOf('ACM'), scopeOf('HEIR')];
  const code = fc.constantFrom('ACM', 'acm', 'ACM2', 'GLB');
  const marks = fc.record(
    {
      tenantId: fc.option(code),
      tenantID: code,
      tenantIDs: fc.array(code, { maxLength: 3 }),
      byTenant: fc.dictionary(code, fc.nat()),
    },
    { requiredKeys: [] },
  );
  const ownersOf = ({ tenantId, tenantID, tenantIDs = [], byTenant = {} }) =>
    [
      ...new Set([tenantId, tenantID, ...tenantIDs, ...Object.keys(byTenant)].filter(Boolean)),
    ].sort();

  test('owners change as asked, and no other byte does', () => {
    fc.assert(
      fc.property(marks, bsonDocuments(), (fields, body) => {
        const tail = documentOf([['body', value(0x03, body)]]).subarray(4);
        const head = toBson(fields).subarray(4, -1);
        const document = Buffer.concat([int32(4 + head.length + tail.length), head, tail]);
        const ownersAfter = (edited) => {
          validateDocument(edited);
          expect(edited.subarray(-tail.length)).toEqual(tail);
          const front = Buffer.concat([edited.subarray(0, -tail.length), Buffer.of(0)]);
          front.writeInt32LE(front.length);
          return ownersOf(BSON.deserialize(front));
        };
        const owners = ownersOf(fields);
        const others = owners.filter((owner) => owner !== 'ACM');
        const isOurs = owners.includes('ACM');
        expect(acm.standing(document)).toBe(
          isOurs ? (others.length ? 'shared' : 'sole') : others.length ? 'foreign' : 'unowned',
        );
        expect(ownersAfter(acm.without(document))).toEqual(others);
        expect(ownersAfter(acm.alone(document))).toEqual(isOurs ? ['ACM'] : []);
        if (isOurs) expect(ownersAfter(acm.handedTo(heir, document))).toEqual(['HEIR']);
        for (const next of ['A', 'NEW', 'LONGER'].map(scopeOf)) {
          const expected = acm.handedTo(next, document);
          expect(acm.allHandedTo(next, [Buffer.from(document), Buffer.from(document)])).toEqual([
            expected,
            expected,
          ]);
        }
      }),
      settings,
    );
  });

  test('a replaced id is followed at any depth in both of its forms, and nothing else is touched', () => {
    const anyId = fc
      .uint8Array({ minLength: 12, maxLength: 12 })
      .map((bytes) => Buffer.concat([Buffer.from('rare'), bytes.subarray(4)]));
    fc.assert(
      fc.property(
        anyId,
        bsonDocuments(),
        fc.array(fc.constantFrom(0x03, 0x04), { maxLength: 5 }),
        (id, body, nesting) => {
          const around = (bytes) =>
            nesting.reduce(
              (inner, type) => value(type, documentOf([['0', inner]])),
              sub(
                ['id', value(0x07, bytes)],
                ['body', value(0x03, body)],
                ['hex', text(bytes.toString('hex'))],
                ['prose', text(`see ${id.toString('hex')}`)],
              ),
            );
          const ids = new IdMap('NEW');
          ids.replace(value(0x07, id));
          const replacer = new IdReplacer(ids, false);
          const replaced = replacer.followed(value(0x07, id)).bytes;
          expect(replaced).not.toEqual(id);
          expect(new ObjectId(replaced).getTimestamp()).toEqual(new ObjectId(id).getTimestamp());
          expect(replacer.followed(around(id))).toEqual(around(replaced));
        },
      ),
      settings,
    );
  });
});
