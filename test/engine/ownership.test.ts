// Whose a document is, by each kind of rule.
import { Binary, DBRef, Decimal128, Double, Long, ObjectId, UUID } from 'mongodb';
import { writeCheckedArchive } from '../../src/tenant-data/dump.js';
import * as engine from '../../src/tenant-data/index.js';
import {
  clone,
  countsOf,
  deleteTenant,
  dumpTenant,
  failureOf,
  importFile,
  newDatabase,
  newStore,
  newWork,
  restoreTenant,
  staged,
  stateOf,
  warningCodes,
} from './engine.js';
import {
  acme,
  ACME,
  acmePost,
  ann,
  bob,
  dryDump,
  globex,
  GLOBEX,
  globexPost,
  namesIn,
  namesInArchive,
  newTeams,
  sam,
  teamsProfile,
  toPost,
  toUser,
  under,
  verify,
} from './teams.js';

/** A dump takes exactly the documents that say "ours", a delete removes them, and a restore brings them back. */
async function expectOwnership(place, code, collections) {
  const before = await stateOf(place.db);
  const names = await Promise.all(collections.map((name) => namesIn(place, name)));
  const { path } = await dumpTenant(place, code);
  const deleted = await deleteTenant(place, code);
  for (const [at, name] of collections.entries()) {
    const isOurs = (is) => is.startsWith('ours');
    expect(await namesInArchive(path, name)).toEqual(names[at].filter(isOurs));
    expect(await namesIn(place, name)).toEqual(names[at].filter((is) => !isOurs(is)));
  }
  expect((await verify(place, {}, code)).verification.passed).toBe(true);
  await restoreTenant(place, deleted);
  expect(await stateOf(place.db)).toEqual(before);
}

describe('rules', () => {
  test('the key decides first, then a parent with one owner, then a shared parent', async () => {
    const lock = [
      { is: 'ours: by its key', orgId: acme, userId: bob, postId: globexPost },
      { is: 'theirs: by its key', orgId: globex, userId: ann, postId: acmePost },
      { is: 'ours: a shared user on our post', userId: sam, postId: acmePost },
      { is: 'theirs: a shared user on their post', userId: sam, postId: globexPost },
      { is: 'ours: our user on nothing', userId: ann },
      { is: 'shared: a shared user on nothing', userId: sam },
    ];
    const place = await newTeams({ lock }, { lock: { owner: [toUser, toPost, 'orgId'] } });
    await expectOwnership(place, ACME, ['lock']);
  });

  test('own rules take the place of the top-level ones, and version 2 has no defaults', async () => {
    const data = {
      invoice: [
        { is: 'ours', seller: acme, orgId: globex },
        { is: 'theirs', seller: globex, orgId: acme },
      ],
      test: [
        { is: 'ours', orgId: acme },
        { is: 'theirs', orgId: globex, tenantId: ACME },
      ],
      'user-session': [{ is: 'ours', orgId: acme }],
    };
    const place = await newTeams(data, { invoice: { owner: ['seller'] } });
    await expectOwnership(place, ACME, Object.keys(data));
  });

  test('a link leads by any unique field, into one of several collections, through many steps', async () => {
    const data = {
      page: [
        { _id: 1, slug: 'a', is: 'ours', orgId: acme },
        { _id: 2, slug: 'g', is: 'theirs', orgId: globex },
      ],
      file: [
        { _id: 2, is: 'ours', page: 'a' },
        { _id: 1, is: 'theirs', page: 'g' },
      ],
      flag: [
        { _id: 1, is: 'ours', on: { kind: 'page', id: 1 } },
        { _id: 2, is: 'theirs', on: { kind: 'page', id: 2 } },
        { _id: 3, is: 'theirs', on: { kind: 'file', id: 1 } },
        { _id: 4, is: 'ours', on: { kind: 'file', id: 2 } },
      ],
      vote: [
        { is: 'ours', about: 4 },
        { is: 'theirs', about: 3 },
        { is: 'ours', about: acmePost },
        { is: 'theirs', about: globexPost },
      ],
    };
    const on = (kind) => ({ path: 'on.id', to: kind, when: { 'on.kind': kind } });
    const place = await newTeams(data, {
      file: { owner: [{ path: 'page', to: 'page', key: 'slug' }] },
      flag: { owner: [on('page'), on('file')] },
      vote: { owner: [{ path: 'about', to: ['flag', 'post'] }] },
    });
    await expectOwnership(place, ACME, Object.keys(data));
  });

  test('a link that matches documents of several tenants is refused, and nothing changes', async () => {
    const page = [
      { slug: 'home', orgId: acme },
      { slug: 'home', orgId: globex },
    ];
    const owner = [{ path: 'page', to: 'page', key: 'slug' }];
    const place = await newTeams({ page, file: [{ page: 'home' }] }, { file: { owner } });
    const before = await stateOf(place.db);
    const request = { sourceCode: ACME, code: new ObjectId().toHexString() };
    for (const job of [
      () => dryDump(place),
      () => deleteTenant(place, ACME),
      () => clone(place, place, request),
    ]) {
      const { code, message } = await failureOf(job());
      expect([code, message]).toEqual([
        'ambiguous_link',
        expect.stringMatching(/The link "page" of a document in "file"/),
      ]);
    }
    expect(await stateOf(place.db)).toEqual(before);
  });

  test('a global or an excluded collection is left alone', async () => {
    const data = { plan: [{ is: 'global' }], audit: [{ is: 'kept', orgId: acme }] };
    const place = await newTeams(data, { plan: 'global', audit: 'excluded' });
    await expectOwnership(place, ACME, ['plan', 'audit']);
    expect((await verify(place)).verification.retained).toEqual([
      { collection: 'audit', count: 1 },
    ]);
  });
});

describe('name patterns', () => {
  const newPlace = (codes, data, namespaces) =>
    newDatabase(
      { org: codes.map((_id) => ({ _id })), ...data },
      { profile: { version: 2, tenants: { collection: 'org' }, namespaces } },
    );

  test('a name may end in the key, which may hold _', async () => {
    const data = {
      events_a_1: [{ is: 'ours' }],
      events_a_10: [{ is: 'theirs' }],
      events_a: [{ is: 'theirs' }],
    };
    const place = await newPlace(['a_1', 'a_10', 'a'], data, ['events_{code}']);
    await expectOwnership(place, 'a_1', Object.keys(data));
    await clone(place, place, { sourceCode: 'a_1', code: 'b_2' });
    expect(await namesIn(place, 'events_b_2')).toEqual(['ours']);
  });

  test('a name that fits two keys is refused, and so is a new key that could make one', async () => {
    const place = await newPlace(['a_1', '1', 'b'], { events_a_1: [{}] }, ['*_{code}']);
    expect((await failureOf(deleteTenant(place, '1'))).code).toBe('ambiguous_collection');
    const cloning = clone(place, place, { sourceCode: 'b', code: 'c_b' });
    expect((await failureOf(cloning)).code).toBe('invalid_tenant_code');
  });
});

describe('a value is the same in every form', () => {
  const legacy = (hex) => new Binary(Buffer.from(hex, 'hex'), 3);
  const uuid = '00112233-4455-4677-8899-aabbccddeeff';
  const KEYS = {
    'an ObjectId': [
      ACME,
      globex,
      [acme, ACME, ACME.toUpperCase(), new DBRef('org', acme), `Org$${ACME}`],
    ],
    'a UUID': [
      uuid,
      new UUID(),
      [
        new UUID(uuid),
        uuid,
        legacy('00112233445546778899aabbccddeeff'),
        legacy('7746554433221100ffeeddccbbaa9988'),
        legacy('33221100554477468899aabbccddeeff'),
      ],
    ],
    'an integer': ['7', 70, [7, Long.fromInt(7), new Double(7), Decimal128.fromString('7.0')]],
  };
  const version2 = {
    version: 2,
    tenants: { collection: 'org' },
    owner: ['orgId'],
    collections: { child: { owner: [{ path: 'parent', to: 'org' }] } },
  };
  const version1 = {
    scope: { scalar: ['orgId'] },
    tenantRecord: { collection: 'org', code: '_id' },
    children: [{ collection: 'child', field: 'parent', parent: 'org' }],
  };

  describe.each([
    [1, version1],
    [2, version2],
  ])('in version %i', (version, profile) => {
    // The keys of version 1 are text or ObjectIds, and a number is no form of either.
    test.each(Object.entries(KEYS).slice(0, version === 1 ? -1 : undefined))(
      '%s, as a key and in a link',
      async (_, [code, other, forms]) => {
        const at = (path) => [
          ...forms.map((form) => ({ is: 'ours', [path]: form })),
          { is: 'theirs', [path]: other },
        ];
        const org = [
          { _id: forms[0], is: 'ours' },
          { _id: other, is: 'theirs' },
        ];
        const place = await newDatabase(
          { org, note: at('orgId'), child: at('parent') },
          { profile },
        );
        await expectOwnership(place, code, ['org', 'note', 'child']);
      },
    );

    test('a counter, in a link', async () => {
      const [, other, forms] = KEYS['an integer'];
      const org = [
        { _id: 7, code: 'ACM' },
        { _id: other, code: 'GLB' },
      ];
      const child = [
        ...forms.map((parent) => ({ is: 'ours', parent })),
        { is: 'theirs', parent: other },
      ];
      const records =
        version === 1
          ? { tenantRecord: { collection: 'org' } }
          : { tenants: { collection: 'org', key: 'code' } };
      const place = await newDatabase({ org, child }, { profile: { ...profile, ...records } });
      await expectOwnership(place, 'ACM', ['child']);
    });
  });
});

describe('a note that names its tenant as text, and a child that names its parent as text', () => {
  const profile = {
    keyType: 'objectId',
    scope: { scalar: ['orgId'], array: [], map: [] },
    tenantRecord: { collection: 'org', code: '_id' },
    users: null,
    children: [{ collection: 'comment', field: 'postId', parent: 'post' }],
  };
  const usual = {
    org: [{ _id: acme }, { _id: globex }],
    post: [
      { _id: acmePost, orgId: acme },
      { _id: globexPost, orgId: globex },
    ],
  };
  const inText = {
    note: [
      { is: 'ours', orgId: ACME },
      { is: 'theirs', orgId: GLOBEX },
    ],
    comment: [
      { is: 'ours', postId: acmePost.toHexString() },
      { is: 'theirs', postId: globexPost.toHexString() },
    ],
  };

  test('are dumped and deleted', async () => {
    const place = await newDatabase({ ...usual, ...inText }, { profile });
    await expectOwnership(place, ACME, ['note', 'comment']);
  });

  test('are no obstacle to the restore of a delete by 0.1.1, which left them', async () => {
    const place = await newDatabase(
      { ...usual, note: [{ is: 'ours too', orgId: acme }] },
      { profile },
    );
    // That release recorded no profile in its safety dumps.
    const source = await staged(place, ACME, { purpose: 'safety' });
    const metadata = { ...source.metadata, profile: undefined };
    const target = { store: await newStore(), name: 'safety.zip' };
    await writeCheckedArchive({ ...source, metadata }, target, newWork());
    const before = await stateOf(place.db);
    await deleteTenant(place, ACME);
    for (const [name, documents] of Object.entries(inText))
      await place.db.collection(name).insertMany(documents);
    const left = await stateOf(place.db);

    const report = { tenantCode: ACME, safetyDump: { name: target.name } };
    expect((await restoreTenant(place, { report, store: target.store })).verification.passed).toBe(
      true,
    );
    const note = {
      ...left.note,
      documents: [...left.note.documents, ...before.note.documents].sort(),
    };
    expect(await stateOf(place.db)).toEqual({ ...before, comment: left.comment, note });
  });
});

describe('an archive outlives its profile', () => {
  const comment = [
    { is: 'ours', postId: acmePost },
    { is: 'theirs', postId: globexPost },
  ];
  const corrected = teamsProfile({ comment: { owner: [toPost] } });
  const version1 = {
    keyType: 'objectId',
    scope: { scalar: ['orgId'] },
    tenantRecord: { collection: 'org', code: '_id' },
    users: null,
  };

  test.each([
    ['corrected', teamsProfile(), corrected],
    ['upgraded', version1, engine.asVersion2(engine.parseProfile(version1))],
    ['upgraded and corrected', version1, corrected],
  ])('it imports and restores after the profile was %s', async (_, old, current) => {
    const place = under(await newTeams({ comment }), old);
    const before = await stateOf(place.db);
    const { path, report } = await dumpTenant(place, ACME, { acceptUnaccounted: true });
    const deleted = await deleteTenant(place, ACME, { acceptUnaccounted: true });
    await restoreTenant(under(place, current), deleted);
    expect(await stateOf(place.db)).toEqual(before);

    const [target, heir] = [await newDatabase({}, { profile: current }), new ObjectId()];
    const imported = await importFile(path, target, { code: heir.toHexString() });
    expect(countsOf(imported)).toEqual(countsOf(report));
    expect(await target.all('post')).toMatchObject([{ is: 'ours', orgId: heir }]);
  });

  test('what the corrected profile gives to a neighbour is left, with a warning', async () => {
    const invoice = [
      { is: 'ours', orgId: acme, seller: acme },
      { is: 'theirs', orgId: acme, seller: globex },
    ];
    const { path } = await dumpTenant(await newTeams({ invoice }), ACME);
    const target = await newDatabase(
      {},
      { profile: teamsProfile({ invoice: { owner: ['seller'] } }) },
    );
    const report = await importFile(path, target, { code: new ObjectId().toHexString() });
    expect(await namesIn(target, 'invoice')).toEqual(['ours']);
    expect(warningCodes(report)).toContain('profile_changed');
  });
});
