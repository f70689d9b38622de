import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import { Binary, Long, ObjectId, UUID } from 'mongodb';
import { liveSource, stageTenant } from '../../src/tenant-data/index.js';
import { IdDeriver } from '../../src/tenant-data/ids/derive.js';
import { RowCache } from '../../src/tenant-data/ids/row-cache.js';
import { hashedKey, SpillMap } from '../../src/tenant-data/ids/spill-map.js';
import {
  clone,
  failureOf,
  importRequest,
  newDatabase,
  newStore,
  newWork,
  runImport,
  stateOf,
} from './engine.js';

test('a UUID is followed as text and in both subtypes, whatever its byte order', async () => {
  const inEveryForm = (uuid) => {
    const bytes = (order) => Buffer.from(order.map((at) => uuid.buffer[at]));
    return [
      uuid,
      uuid.toHexString(),
      new Binary(uuid.buffer, 3),
      new Binary(bytes([3, 2, 1, 0, 5, 4, 7, 6, 8, 9, 10, 11, 12, 13, 14, 15]), 3),
      new Binary(bytes([7, 6, 5, 4, 3, 2, 1, 0, 15, 14, 13, 12, 11, 10, 9, 8]), 3),
    ];
  };
  const uuids = Array.from({ length: 5 }, () => new UUID());
  const place = await newDatabase({
    a: [
      ...uuids.map((uuid, form) => ({ _id: inEveryForm(uuid)[form], form, tenantId: 'ACM' })),
      { _id: new UUID(), tenantId: 'GLB' },
    ],
    b: uuids.map((uuid, form) => ({ tenantId: 'ACM', form, refs: inEveryForm(uuid) })),
  });
  await clone(place, place);

  for (const [form, old] of uuids.entries()) {
    const [{ _id }] = await place.all('a', { tenantId: 'NEW', form });
    const [{ refs }] = await place.all('b', { tenantId: 'NEW', form });
    expect(refs[1]).not.toBe(old.toHexString());
    expect(refs[1]).toMatch(/^.{14}4.{4}[89ab]/);
    expect(refs).toEqual(inEveryForm(new UUID(refs[1])));
    expect(_id).toEqual(refs[form]);
  }
});

test('the same import gives the same new ids wherever it runs', async () => {
  const source = await newDatabase({
    user: [{ email: 'a@x.test', tenantIDs: ['ACM'] }, { tenantIDs: ['GLB'] }],
  });
  const [one, two] = [await newDatabase(), await newDatabase()];
  await Promise.all([clone(source, one), clone(source, two)]);
  expect(await one.all('user')).toEqual(await two.all('user'));
});

test('a compound id that holds a replaced ObjectId follows it, and so is free', async () => {
  const order = new ObjectId();
  const place = await newDatabase({
    order: [{ _id: order, tenantId: 'ACM' }],
    line: [{ _id: { order, n: 1 }, tenantId: 'ACM' }],
  });
  await clone(place, place);
  const [copy] = await place.all('order', { tenantId: 'NEW' });
  expect(await place.all('line', { tenantId: 'NEW' })).toEqual([
    { _id: { order: copy._id, n: 1 }, tenantId: 'NEW' },
  ]);
});

describe('a slug or a counter that collides', () => {
  const long = 'k'.repeat(4000);
  const data = {
    tag: [
      { _id: 'red', tenantId: 'ACM' },
      { _id: 7, tenantId: 'ACM' },
      { _id: long, tenantId: 'ACM' },
      { _id: 'blue', tenantId: 'GLB' },
    ],
    'my.post': [
      {
        tenantId: 'ACM',
        title: 'red',
        likes: 7,
        parts: [{ tags: ['red', Long.fromInt(7), long, 'blue'] }],
      },
    ],
  };

  test('is refused in preflight, since its references cannot be recognised', async () => {
    const place = await newDatabase(data);
    const before = await stateOf(place.db);
    const error = await failureOf(clone(place, place));
    expect(error).toMatchObject({ name: 'Refusal', code: 'id_collision' });
    expect(error.message).toContain('{"tag": []}');
    expect(await stateOf(place.db)).toEqual(before);
  });

  test('is replaced, and followed only along the paths that the profile lists', async () => {
    const place = await newDatabase(data, {
      profile: { references: { tag: ['my.post.parts.tags'] } },
    });
    await clone(place, place);
    const ids = (await place.all('tag', { tenantId: 'NEW' })).map(({ _id }) => _id);
    expect(ids).toEqual([
      expect.stringMatching(/^red-/),
      expect.any(Number),
      expect.stringMatching(/^k{4000}-/),
    ]);
    expect(await place.all('my.post', { tenantId: 'NEW' })).toMatchObject([
      { title: 'red', likes: 7, parts: [{ tags: [...ids, 'blue'] }] },
    ]);
    expect(
      await place.all('my.post', { tenantId: 'NEW', 'parts.tags': { $type: 'long' } }),
    ).toHaveLength(1);
  });

  test.each([
    ['under a collation', 'red', 'RED'],
    ['as another number type', 7, Long.fromInt(7)],
  ])('is seen to collide %s', async (_how, ours, theirs) => {
    const source = await newDatabase({ tag: [{ _id: ours, tenantId: 'ACM' }] });
    const target = await newDatabase();
    await target.db.createCollection('tag', { collation: { locale: 'en', strength: 2 } });
    await target.db.collection('tag').insertOne({ _id: theirs, tenantId: 'ZED' });
    expect(await failureOf(clone(source, target))).toMatchObject({
      name: 'Refusal',
      code: 'id_collision',
    });
  });
});

test('past its limit the id set spills to LMDB, and still answers, saves and loads', async () => {
  const keys = Array.from({ length: 5000 }, (_, index) => hashedKey(String(index)));
  const alone = Array.from({ length: 1500 }, (_, n) => hashedKey(`alone ${n}`));
  const [map, loaded] = [new SpillMap(700), new SpillMap(300)];
  try {
    keys.forEach((key) => map.set(key, hashedKey('old')));
    keys.forEach((key) => map.set(key, hashedKey(key)));
    for (const key of alone) map.set(key);
    expect(map.hasSpilled).toBe(true);
    for (const chunk of map.chunks()) loaded.load(chunk);
    for (const one of [map, loaded]) {
      const value = Buffer.alloc(16);
      expect(keys.filter((key) => !one.get(key, value) || !value.equals(hashedKey(key)))).toEqual(
        [],
      );
      expect(alone.every((key) => one.lookUp(key, value) === 'alone')).toBe(true);
      expect(one.has(hashedKey('absent'))).toBe(false);
    }
  } finally {
    await Promise.all([map, loaded].map((one) => one[Symbol.asyncDispose]()));
  }
});

test('the id set answers like a Map, also where ids share rows in LMDB', async () => {
  // Few times and counters, around the edges of a row, so that keys meet and are set again.
  const edge = fc.constantFrom(0, 1, 15, 16, 127, 128, 255);
  const keys = fc.tuple(edge, edge, fc.constantFrom(0, 1)).map(([second, count, machine]) => {
    const key = Buffer.from('time-machineoid!');
    [key[3], key[4], key[11]] = [second, machine, count];
    return key;
  });
  const values = fc.option(fc.uint8Array({ minLength: 16, maxLength: 16 }).map(Buffer.from), {
    nil: undefined,
    freq: 2,
  });
  const answerOf = (map, key) => {
    const value = Buffer.alloc(16);
    const presence = map.lookUp(key, value);
    return presence === 'withValue' ? value.toString('hex') : presence;
  };
  const sets = fc.array(fc.tuple(keys, values, keys), { maxLength: 200, size: 'max' });

  await fc.assert(
    fc.asyncProperty(sets, fc.integer({ min: 1, max: 40 }), async (steps, inMemory) => {
      const [map, loaded, model] = [new SpillMap(inMemory), new SpillMap(7), new Map()];
      const expected = (key) => model.get(key.toString('hex')) ?? 'absent';
      try {
        for (const [key, value, asked] of steps) {
          map.set(key, value);
          model.set(key.toString('hex'), value?.toString('hex') ?? 'alone');
          expect(answerOf(map, asked)).toBe(expected(asked));
        }
        const chunks = [...map.chunks()];
        expect(Buffer.concat(chunks)).toHaveLength(32 * model.size);
        for (const chunk of chunks) loaded.load(chunk);
        const all = steps.flatMap(([key, , asked]) => [key, asked]);
        expect(all.map((key) => answerOf(loaded, key))).toEqual(all.map(expected));
      } finally {
        await Promise.all([map, loaded].map((one) => one[Symbol.asyncDispose]()));
      }
    }),
    { seed: 7, numRuns: 40, endOnFailure: true },
  );
});

test('a row of LMDB takes every id that can fall into it, and several chunks load whole', async () => {
  const keyOf = (n) => {
    const key = Buffer.from('time-machineoid!');
    key.writeUInt32BE(n >> 8, 0);
    key[11] = n;
    return key;
  };
  const numbers = Array.from({ length: 34_000 }, (_, n) => n);
  const valueOf = (n) => (n < 9000 ? keyOf(n + 1) : undefined);
  const [map, loaded] = [new SpillMap(1000), new SpillMap()];
  try {
    for (const n of numbers) map.set(keyOf(n), valueOf(n));
    for (const chunk of [...map.chunks()]) loaded.load(chunk);
    const value = Buffer.alloc(16);
    const isRight = (one, n) =>
      valueOf(n)
        ? one.get(keyOf(n), value) && value.equals(valueOf(n))
        : one.lookUp(keyOf(n), value) === 'alone';
    expect(numbers.filter((n) => !isRight(map, n) || !isRight(loaded, n))).toEqual([]);
  } finally {
    await Promise.all([map, loaded].map((one) => one[Symbol.asyncDispose]()));
  }
});

test('a full cache of rows keeps those that it has, and takes none in part', () => {
  const cache = new RowCache(10);
  const textOf = (name) => {
    const row = cache.get(hashedKey(name));
    return row?.bytes.toString('latin1', row.start, row.end);
  };
  const add = (name) =>
    cache.add(hashedKey(name), { bytes: Buffer.from(`-${name}-`), start: 1, end: name.length + 1 });
  const names = ['first', 'two', 'three', 'to'];
  names.forEach(add);
  expect(names.map(textOf)).toEqual(['first', 'two', undefined, 'to']);

  cache.clear();
  add('three');
  expect(names.map(textOf)).toEqual([undefined, undefined, 'three', undefined]);
});

describe('a large staged file', () => {
  const orders = (extra = []) => {
    const ids = Array.from({ length: 300 }, () => new ObjectId());
    const text = 'x'.repeat(4000);
    const own = ids.map((_id, n) => ({ _id, tenantId: 'ACM', next: ids[(n + 1) % 300], text }));
    return { order: [...own, ...extra, { tenantId: 'GLB' }] };
  };
  const stage = async (place) => {
    const [store, work] = [await newStore(), newWork()];
    const source = await stageTenant(
      await liveSource(place.database, 'ACM', {}, work),
      store,
      work,
    );
    return { source, store, lists: (await store.list()).filter((name) => name.endsWith('.ids')) };
  };

  test.each([
    ['is planned from a list of its ids', [], 1],
    ['has no such list if one id is of another kind', [{ _id: new UUID(), tenantId: 'ACM' }], 0],
  ])('%s', async (_title, extra, listCount) => {
    const place = await newDatabase(orders(extra));
    const others = { tenantId: { $ne: 'NEW' } };
    const before = await place.all('order', others);
    const { source, lists } = await stage(place);
    expect(lists).toHaveLength(listCount);
    const report = await runImport(source, place, importRequest());

    expect(report.collections).toMatchObject([{ remappedIds: 300 + extra.length }]);
    const copies = await place.all('order', { tenantId: 'NEW', next: { $exists: true } });
    const sorted = (field) => copies.map((copy) => `${copy[field]}`).sort();
    expect(sorted('next')).toEqual(sorted('_id'));
    expect(await place.all('order', others)).toEqual(before);
  });

  test('stops the import before its first write if that list is damaged', async () => {
    const place = await newDatabase(orders());
    const before = await stateOf(place.db);
    const { source, store, lists } = await stage(place);
    const path = join(store.root, lists[0]);
    await writeFile(path, (await readFile(path)).subarray(22));
    const error = await failureOf(runImport(source, place, importRequest()));
    expect(error.code).toBe('staged_dump_damaged');
    expect(await stateOf(place.db)).toEqual(before);
  });
});

test('ids of one second get distinct new ones, and a later release must derive the same', () => {
  const deriver = new IdDeriver('NEW');
  const derived = (counter) => {
    const [key, newKey] = [Buffer.from('time-machineoid!'), Buffer.alloc(16)];
    key.writeUIntBE(counter, 9, 3);
    deriver.derive(true, key, newKey);
    return newKey.toString('hex', 0, 12);
  };
  expect(new Set(Array.from({ length: 50_000 }, (_, n) => derived(n))).size).toBe(50_000);
  expect(derived(1)).toBe('74696d65ced4ace891c2c453');
});
