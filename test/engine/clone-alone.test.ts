// A clone stands on its own: it points at its own documents, and has its own slugs and keys.
import fc from 'fast-check';
import { BSON, DBRef, ObjectId, UUID } from 'mongodb';
import { IdMap } from '../../src/tenant-data/ids/id-map.js';
import { IdReplacer } from '../../src/tenant-data/ids/replacer.js';
import * as engine from '../../src/tenant-data/index.js';
import { toRawValue } from '../../src/tenant-data/mongo/driver-values.js';
import { uniqueName } from '../support/databases.js';
import {
  clone,
  failureOf,
  importRequest,
  newDatabase,
  newWork,
  runImport,
  staged,
  stateOf,
  warningCodes,
} from './engine.js';

const profileWith = (collections = {}, rest = {}) => ({
  version: 2,
  tenants: { collection: 'org', key: 'code', name: 'name' },
  owner: ['org'],
  collections,
  ...rest,
});
const orgs = () => [
  { code: 'ACM', name: 'Acme', slug: 'acme' },
  { code: 'GLB', name: 'Globex', slug: 'globex' },
];
const copiesIn = (place, name) => place.all(name, { org: 'NEW' });

async function refusalsOf(place, overrides = {}) {
  const before = await stateOf(place.db);
  const source = await staged(place);
  const request = importRequest(overrides);
  const dry = await failureOf(engine.predictImport(source, place.database, request, newWork()));
  const real = await failureOf(clone(place, place, overrides));
  expect(real.code).toBe(dry.code);
  expect(await stateOf(place.db)).toEqual(before);
  return real;
}

describe('ids inside text and in field names', () => {
  const [root, leaf, theirs] = [new ObjectId(), new ObjectId(), new ObjectId()];
  const file = new UUID();
  const pageOf = (root, leaf, file) => ({
    path: `${root}#${leaf}`,
    html: `<img src="/files/${file}"> é ${file.toHexString(false).toUpperCase()} ${theirs}`,
    discounts: { [root]: 5 },
    pointer: `Page$${root}`,
  });
  const data = () => ({
    org: orgs(),
    file: [{ _id: file, org: 'ACM' }],
    page: [
      { _id: root, org: 'ACM' },
      {
        _id: leaf,
        org: 'ACM',
        ...pageOf(root, leaf, file),
        blob: { name: `${file}.png`, of: root },
      },
      { _id: theirs, org: 'GLB' },
    ],
    line: [{ _id: `${leaf}-1`, org: 'ACM' }],
  });

  test('are replaced and counted, except at the paths to keep', async () => {
    const place = await newDatabase(data(), {
      profile: profileWith({ page: { keepIds: ['blob'] } }),
    });
    const report = await clone(place, place);

    const [newRoot, newLeaf] = await copiesIn(place, 'page');
    const [newFile] = await copiesIn(place, 'file');
    expect(newRoot._id).not.toEqual(root);
    expect(newLeaf).toEqual({
      _id: newLeaf._id,
      org: 'NEW',
      ...pageOf(newRoot._id, newLeaf._id, newFile._id),
      blob: { name: `${file}.png`, of: root },
    });
    expect(await copiesIn(place, 'line')).toEqual([{ _id: `${newLeaf._id}-1`, org: 'NEW' }]);
    expect(report.collections.find(({ name }) => name === 'page')).toMatchObject({
      remappedIds: 2,
      idsInText: [
        { path: 'path', count: 2 },
        { path: 'html', count: 2 },
        { path: 'discounts.*', count: 1 },
      ],
    });
  });

  test('stay under a version 1 profile, with a warning that gives their paths', async () => {
    const { line: _, ...rest } = data();
    const scope = { scalar: ['org'], array: [], map: [] };
    const place = await newDatabase(rest, {
      profile: { scope, tenantRecord: { collection: 'org' } },
    });
    const report = await clone(place, place);

    const [newRoot, newLeaf] = await copiesIn(place, 'page');
    expect(newLeaf).toMatchObject({ ...pageOf(root, leaf, file), pointer: `Page$${newRoot._id}` });
    expect(report.warnings.find(({ code }) => code === 'ids_in_text').message).toContain(
      '2 at "path", 2 at "html", 1 at "discounts.*", 1 at "blob.name"',
    );
  });

  test('are a finding if the comparison reads one back', async () => {
    const fresh = { note: `{code} of ${root}` };
    const place = await newDatabase(
      { org: orgs(), page: [{ _id: root, org: 'ACM', note: 'x' }] },
      { profile: profileWith({ page: { fresh } }) },
    );
    const { report } = await failureOf(clone(place, place));
    expect(report.verification.findings).toMatchObject([{ collection: 'page', kind: 'old_id' }]);
  });

  test('whatever surrounds them, each is replaced once and nothing else changes', () => {
    const ids = new IdMap('NEW');
    const olds = [
      root.toHexString(),
      file.toHexString(),
      'exp_k3j9x0q2m7z1',
      'V1StGXR8_Z5jdHi6B-myT',
    ];
    ids.replace(toRawValue(root));
    ids.replace(toRawValue(file));
    for (const id of olds.slice(2)) ids.replaceGenerated(id);
    const replacer = new IdReplacer(ids, true);
    const follow = (document) =>
      BSON.deserialize(replacer.follow(Buffer.from(BSON.serialize(document))));
    const news = follow({ olds }).olds;
    expect(news.filter((id, index) => id === olds[index])).toEqual([]);

    const filler = fc
      .string({ unit: 'grapheme', maxLength: 30 })
      .filter((text) => !text.includes('\0'));
    const piece = fc.tuple(
      filler,
      fc.constantFrom(' ', '/', '#', '"', ':'),
      fc.nat(olds.length - 1),
    );
    fc.assert(
      fc.property(fc.array(piece, { minLength: 1, maxLength: 6 }), (pieces) => {
        const documentOf = (all) => {
          const text = pieces.map(([words, sign, id]) => words + sign + all[id] + sign).join('');
          return { text, list: [[{ [`key ${text}`]: text }]] };
        };
        expect(follow(documentOf(olds))).toEqual(documentOf(news));
      }),
      { seed: 12, numRuns: 300 },
    );
  });
});

describe('generated ids', () => {
  test.each([
    ['nanoid', ['V1StGXR8_Z5jdHi6B-myT', 'Uakgb_J5m9g-0JDMbcJqL'], /^[\w-]{21}$/],
    ['cuid', ['cjld2cjxh0000qzrmn831i7rn', 'cjld2cyuq0000t3rmniod1foy'], /^c[a-z0-9]{24}$/],
    [
      'ULID',
      ['01ARZ3NDEKTSV4RRFFQ69G5FAV', '01BX5ZZKBKACTAV9WEVGEMMVRZ'],
      /^01[0-9A-HJKMNP-TV-Z]{24}$/,
    ],
    ['prefixed hex', ['exp_a1b2c3d4e5f60718', 'exp_0f9e8d7c6b5a4321'], /^exp_[0-9a-f]{16}$/],
    ['ten letters', ['xWMyZ4YEGZ', 'HelloWorld'], /^[A-Za-z0-9]{10}$/],
  ])('%s: a new one has the same look, and references follow', async (_kind, olds, look) => {
    const refsTo = ([first, second]) => ({
      whole: [first, second],
      link: `https://x.test/a/${first}?b=${second}`,
      pointer: `Task$${first}`,
      ref: new DBRef('task', second),
    });
    const place = await newDatabase(
      {
        org: orgs(),
        task: [...olds.map((_id, n) => ({ _id, n, org: 'ACM' })), { _id: 'theirs', org: 'GLB' }],
        note: [{ org: 'ACM', ...refsTo(olds) }],
      },
      { profile: profileWith() },
    );
    await clone(place, place);

    const news = (await copiesIn(place, 'task')).sort((a, b) => a.n - b.n).map(({ _id }) => _id);
    expect(news).toEqual([expect.stringMatching(look), expect.stringMatching(look)]);
    expect(await copiesIn(place, 'note')).toMatchObject([refsTo(news)]);
  });

  test('in a field beside _id, a long key, and an id that begins with the key', async () => {
    const [key, newKey, id, token] = [
      'org_a1b2c3d4e5',
      'org_a1b2c3d4e5-2',
      'exp_19g6mlkq8zs4b',
      'tk9x2m4q7w1z8',
    ];
    const place = await newDatabase(
      {
        org: [{ code: key }, { code: 'org_z9y8x7w6v5' }],
        experiment: [{ org: key, id, handle: token, url: `/${key}/${id}`, by: `ann@${key}.test` }],
        snapshot: [{ _id: `${key}_17`, org: key, experiment: id, handle2: token, copyOfKey: key }],
      },
      { profile: profileWith() },
    );
    await place.db.collection('experiment').createIndex({ handle: 1 }, { unique: true });
    await clone(place, place, { sourceCode: key, code: newKey });

    const [copy] = await place.all('experiment', { org: newKey });
    expect(copy.id).toMatch(/^exp_\w{13}$/);
    expect([copy.id, copy.handle]).toEqual([
      expect.not.stringMatching(id),
      expect.not.stringMatching(token),
    ]);
    expect(copy).toMatchObject({ url: `/${newKey}/${copy.id}`, by: `ann@${key}.test` });
    expect(await place.all('snapshot', { org: newKey })).toEqual([
      {
        _id: `${newKey}_17`,
        org: newKey,
        experiment: copy.id,
        handle2: copy.handle,
        copyOfKey: newKey,
      },
    ]);
  });
});

test('an integer key and counters change only at the paths that the profile names', async () => {
  const profile = {
    version: 2,
    tenants: { collection: 'org' },
    collections: {
      project: { owner: [{ path: 'orgRef', to: 'org' }] },
      task: { owner: [{ path: 'project', to: 'project' }] },
    },
    references: { project: [], task: ['task.after'] },
  };
  const place = await newDatabase(
    {
      org: [{ _id: 1 }, { _id: 2 }],
      project: [
        { _id: 1, orgRef: 1, size: 1 },
        { _id: 2, orgRef: 2 },
      ],
      task: [{ _id: 1, project: new DBRef('project', 1), after: 1 }],
    },
    { profile },
  );
  await clone(place, place, { sourceCode: '1', code: '3' });

  const [project] = await place.all('project', { orgRef: 3 });
  const [, task] = await place.all('task');
  expect(project.size).toBe(1);
  expect(task).toEqual({
    _id: task._id,
    project: new DBRef('project', project._id),
    after: task._id,
  });
});

describe('fresh values', () => {
  const apiKey = 'sk_live_4eC39HqLyjWDarjtT1zdp7dc';
  const placeWith = async (collections, more = {}) => {
    const keys = [
      { org: 'ACM', key: apiKey },
      { org: 'ACM', key: 'abc' },
      { org: 'ACM', key: null },
    ];
    const place = await newDatabase(
      { org: orgs(), apiKey: keys, ...more },
      { profile: profileWith(collections) },
    );
    await place.db.collection('org').createIndex({ slug: 1 }, { unique: true });
    return place;
  };
  const fresh = {
    org: { fresh: { slug: '{value}-{code}' } },
    apiKey: { fresh: { key: '{random}' } },
  };

  test('a collision prints the entry that cures it', async () => {
    const { code, message } = await refusalsOf(await placeWith({}));
    expect(code).toBe('unique_collision');
    const cure = JSON.parse(`{${/add (".*}}) under/.exec(message)[1]}}`);
    const place = await placeWith(cure);
    await clone(place, place);
    expect(await place.all('org', { code: 'NEW' })).toMatchObject([{ slug: 'acme-NEW' }]);
  });

  test('a retry writes the same ones, and another import does not', async () => {
    const place = await placeWith(fresh);
    const keysIn = async (target) => (await copiesIn(target, 'apiKey')).map(({ key }) => key);
    const [source, request] = [await staged(place), importRequest()];
    const lease = await engine.Lease.acquire(place.database, 'NEW', uniqueName('job'));
    await engine.importTenant(source, lease, request, newWork());
    const first = await keysIn(place);
    await place.db.collection('apiKey').deleteMany({ org: 'NEW' });
    await Promise.all(['completed', 'checkpoints'].map((name) => lease.journal.forgetFolder(name)));
    await engine.importTenant(source, lease, request, newWork());

    expect(await keysIn(place)).toEqual(first);
    expect(first).toEqual([
      expect.stringMatching(/^sk_live_\w{24}$/),
      expect.stringMatching(/^\w{24,}$/),
      null,
    ]);
    const other = await newDatabase({}, { profile: profileWith(fresh) });
    await runImport(source, other, request);
    expect(new Set([apiKey, first[0], (await keysIn(other))[0]]).size).toBe(3);
  });

  test.each([
    ['an index', apiKey, true],
    ['no index', apiKey, false],
    ['a UUID', new UUID().toString(), true],
  ])(
    'one that is repeated elsewhere follows, and cannot be guessed: %s',
    async (_, key, unique) => {
      const cloned = async () => {
        const keys = [key, 'abc'].map((key) => ({ org: 'ACM', key }));
        const place = await placeWith(fresh, { apiKey: keys, call: [{ org: 'ACM', with: key }] });
        await place.db.collection('apiKey').createIndex({ key: 1 }, { unique });
        await clone(place, place);
        const copies = (await copiesIn(place, 'apiKey')).map(({ key }) => key);
        const [call] = await copiesIn(place, 'call');
        expect(copies).toContain(call.with);
        expect(copies).not.toContain('abc');
        return call.with;
      };
      expect(new Set([key, await cloned(), await cloned()]).size).toBe(3);
    },
  );

  test('`set` gives one outright, and a link to the field follows it', async () => {
    const link = { owner: [{ path: 'site', to: 'org', key: 'slug' }] };
    const place = await placeWith({ ...fresh, visit: link }, { visit: [{ site: 'acme' }] });
    const report = await clone(place, place, {
      set: { 'org.slug': 'trial', 'org.domian': 'x.test' },
    });
    expect(await place.all('org', { code: 'NEW' })).toMatchObject([
      { slug: 'trial', domian: 'x.test' },
    ]);
    expect((await place.all('visit')).map(({ site }) => site)).toEqual(['acme', 'trial']);
    expect(warningCodes(report)).toContain('new_field');
  });

  test('a field that a link points to may not get a second holder', async () => {
    const link = { owner: [{ path: 'site', to: 'org', key: 'slug' }] };
    const place = await newDatabase(
      { org: orgs(), visit: [{ site: 'acme' }] },
      { profile: profileWith({ visit: link }) },
    );
    expect((await refusalsOf(place)).message).toContain('"fresh":{"slug"');
  });

  test.each([
    [{ 'orgs.slug': 'x' }, 'invalid_set'],
    [{ 'apiKey.org': 'GLB' }, 'invalid_set'],
    [{ 'apiKey._id': 'x' }, 'invalid_set'],
    [{ 'apiKey.$key': 'x' }, 'invalid_set'],
    [{ 'apiKey.key': 'x' }, 'unique_collision'],
    [{ 'org.slug': 'globex' }, 'unique_collision'],
  ])('%j is refused as %s', async (set, code) => {
    const place = await placeWith(fresh);
    await place.db.collection('apiKey').createIndex({ org: 1, key: 1 }, { unique: true });
    expect((await refusalsOf(place, { set })).code).toBe(code);
  });
});
