import { Binary, Long, ObjectId, UUID } from 'mongodb';
import { IdDeriver } from '../../src/tenant-data/ids/derive.js';
import { hashedKey, SpillMap } from '../../src/tenant-data/ids/spill-map.js';
import { clone, failureOf, newDatabase, stateOf } from './engine.js';

test('UUIDs follow by value, and the same bytes as subtypes 3 and 4 stay two ids', async () => {
  const uuid = new UUID();
  const legacy = new Binary(uuid.buffer, 3);
  const source = await newDatabase({
    a: [
      { _id: uuid, tenantId: 'ACM' },
      { _id: legacy, tenantId: 'ACM' },
    ],
    b: [{ tenantId: 'ACM', refs: [uuid, legacy, uuid.toHexString()] }],
  });
  const target = await newDatabase({ a: [{ _id: uuid, tenantId: 'ZED' }] });
  await clone(source, target);

  const [replaced, kept] = await target.all('a', { tenantId: 'NEW' });
  expect(replaced._id.sub_type).toBe(4);
  expect(replaced._id.toHexString()).not.toBe(uuid.toHexString());
  expect(replaced._id.toHexString()).toMatch(/^.{14}4.{4}[89ab]/);
  expect(kept._id).toEqual(legacy);
  expect((await target.all('b'))[0].refs).toEqual([
    replaced._id,
    legacy,
    replaced._id.toHexString(),
  ]);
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
    await Promise.all([map.close(), loaded.close()]);
  }
});

test('ids of one second get distinct new ones, and a later release must derive the same', () => {
  const deriver = new IdDeriver('NEW');
  const derived = (counter) => {
    const [key, newKey] = [Buffer.from('time-machineoid!'), Buffer.alloc(16)];
    key.writeUIntBE(counter, 9, 3);
    deriver.derive('objectId', key, newKey);
    return newKey.toString('hex', 0, 12);
  };
  expect(new Set(Array.from({ length: 50_000 }, (_, n) => derived(n))).size).toBe(50_000);
  expect(derived(1)).toBe('74696d65ced4ace891c2c453');
});
