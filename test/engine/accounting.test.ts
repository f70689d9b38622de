// The check that does not rest on the profile.
import { ObjectId, UUID } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import {
  clone,
  deleteTenant,
  dumpTenant,
  failureOf,
  importRequest,
  newDatabase,
  newWork,
  stateOf,
} from './engine.js';
import {
  acme,
  ACME,
  acmePost,
  dryDump,
  globex,
  GLOBEX,
  globexPost,
  messagesOf,
  namesIn,
  newTeams,
  teamsData,
  teamsProfile,
  toPost,
  under,
  verify,
} from './teams.js';

const VERSION_1 = {
  keyType: 'objectId',
  scope: { scalar: ['orgId'], array: [], map: [] },
  tenantRecord: { collection: 'org', code: '_id' },
  users: null,
  excluded: ['user'],
};
const newCode = () => new ObjectId().toHexString();
const dryDelete = (place, options = {}) =>
  engine.predictDelete(place.database, ACME, options, newWork());
const countsIn = ({ accounting }) =>
  Object.fromEntries(
    accounting.unaccounted.map(({ collection, documents }) => [collection, documents]),
  );

describe('unaccounted documents', () => {
  const comment = [{ postId: acmePost }, { postId: acmePost }, { postId: globexPost }];
  const SENTENCE =
    /"comment", 2 documents .* "postId".*The rule \{"path":"postId","to":\["post"\]\} in collections\.comment\.owner/;

  test('refuse every job and dry run before its first change', async () => {
    const place = await newTeams({ comment });
    const before = await stateOf(place.db);
    const dryClone = async () => {
      const live = await engine.liveSource(place.database, ACME, {}, newWork());
      return engine.predictImport(
        live,
        place.database,
        importRequest({ code: newCode() }),
        newWork(),
      );
    };
    const jobs = [
      dryDump,
      dryDelete,
      dryClone,
      () => dumpTenant(place, ACME),
      () => deleteTenant(place, ACME),
      () => clone(place, place, { sourceCode: ACME, code: newCode() }),
    ];
    for (const job of jobs)
      expect(await failureOf(job(place))).toMatchObject({
        code: 'unaccounted_data',
        message: expect.stringMatching(SENTENCE),
      });
    expect(await stateOf(place.db)).toEqual(before);
  });

  test.each([
    ['accepted', teamsProfile(), { acceptUnaccounted: true }],
    ['under version 1', VERSION_1, {}],
  ])('are a warning when %s, and a delete lists them as retained', async (_, profile, options) => {
    const place = under(await newTeams({ comment }), profile);
    const { report } = await dumpTenant(place, ACME, options);
    expect(messagesOf(report, 'unaccounted_data')).toEqual([expect.stringMatching(SENTENCE)]);
    expect((await dryDelete(place, options)).retained).toEqual([
      { collection: 'comment', count: 2, reason: 'unaccounted' },
    ]);
    await deleteTenant(place, ACME, options);
    expect(await place.all('comment')).toHaveLength(3);
  });

  test('are found by key, id and pointer, and the rules that the report gives cover them', async () => {
    const [tag, theirTag] = [new UUID(), new UUID()];
    const [ours, theirs] = teamsData().post;
    const data = {
      post: [
        { ...ours, tags: [tag.toString()] },
        { ...theirs, tags: [theirTag.toString()] },
      ],
      tag: [{ _id: tag }, { _id: theirTag }],
      byKey: [{ at: { company: ACME } }, { at: { company: GLOBEX } }],
      byMap: [{ seats: { [ACME]: 1 } }, { seats: { [GLOBEX]: 1 } }],
      byClass: [{ orgId: `Company$${GLOBEX}` }, { orgId: `Company$${ACME}` }],
      byNesting: [{ orgId: globex }, { orgId: [[acme]] }],
      byId: [{ about: `Article$${acmePost}` }, { about: `Article$${globexPost}` }],
      [`log_${ACME}`]: [{}],
      [`log_${GLOBEX}`]: [{}],
    };
    const place = await newTeams(data);
    const { accounting } = await dryDump(place, { acceptUnaccounted: true });
    const missed = Object.keys(data).slice(1, -1);
    expect(countsIn({ accounting })).toEqual(Object.fromEntries(missed.map((name) => [name, 1])));

    const rules = accounting.unaccounted.map(({ collection, traces }) => [
      collection,
      { owner: [JSON.parse(traces[0].rule)] },
    ]);
    const { [`log_${ACME}`]: log, ...collections } = Object.fromEntries(rules);
    const report = await dryDump(
      under(place, teamsProfile(collections, { namespaces: log.owner })),
    );
    for (const name of missed)
      expect(report.collections).toContainEqual(expect.objectContaining({ name, documents: 1 }));
  });

  test('a long id counts inside text and in field names, also beside owned documents', async () => {
    const note = [
      { orgId: globex },
      { html: `<img src="/files/${acmePost}">` },
      { orgId: null, discounts: { [`${acmePost}`]: 5 } },
      { orgId: [], [`seen_${ACME}`]: true },
      { orgId: '', html: `<img src="/files/${globexPost}">` },
    ];
    expect(countsIn(await dryDump(await newTeams({ note }), { acceptUnaccounted: true }))).toEqual({
      note: 3,
    });
  });

  test('a copy of the tenant’s record in place of its key is found', async () => {
    const note = [
      { orgId: globex },
      { orgId: { _id: acme, name: 'Acme' } },
      { orgId: { _id: globex } },
    ];
    const report = await dryDump(await newTeams({ note }), { acceptUnaccounted: true });
    expect(countsIn(report)).toEqual({ note: 1 });
  });

  test('an id beside _id counts, however plain it looks', async () => {
    const page = [
      { id: 'exp_cdo0uszleaeojq', orgId: acme },
      { id: 'exp_theirs', orgId: globex },
    ];
    const vote = page.map(({ id }) => ({ about: id }));
    const report = await dryDump(await newTeams({ page, vote }), { acceptUnaccounted: true });
    expect(countsIn(report)).toEqual({ vote: 1 });
  });

  const newPlain = (keys, data) =>
    newDatabase(
      { org: keys.map((_id) => ({ _id })), ...data },
      {
        profile: {
          version: 2,
          tenants: { collection: 'org' },
          owner: ['orgId'],
          collections: { plan: 'global' },
        },
      },
    );

  test('a short code counts only as a whole value, and in a name only beside a neighbour’s', async () => {
    const note = [{ company: 'ACM' }, { text: 'Ask ACM' }, { company: 'ACME' }, { seen_ACM: 1 }];
    const place = await newPlain(['ACM', 'GLB'], {
      note,
      ACM_rules: [{}],
      log_ACM: [{}],
      log_GLB: [{}],
    });
    expect(countsIn(await dryDump(place, { acceptUnaccounted: true }, 'ACM'))).toEqual({
      note: 1,
      log_ACM: 1,
    });
  });

  test('a counter that is listed in `references`, or named after a collection, is no key', async () => {
    const profile = { version: 2, owner: ['orgId'], references: { agent: ['post.assigneeId'] } };
    const rows = () => [1, 2].map((orgId) => ({ _id: 3 - orgId, orgId }));
    const post = [{ orgId: 1, assigneeId: 2, inboxId: 2 }];
    const place = await newDatabase(
      { org: [{ _id: 1 }, { _id: 2 }], agent: rows(), inboxes: rows(), post },
      { profile: { ...profile, tenants: { collection: 'org', key: '_id' } } },
    );
    expect((await dryDump(place, {}, '1')).accounting.references).toEqual([]);
  });

  test('another collection’s counter is not taken for a tenant’s number', async () => {
    const place = await newPlain([1, 2], {
      plan: [
        { _id: 1, seats: 1 },
        { _id: 2, seats: 2 },
      ],
      post: [
        { _id: 2, orgId: 1, planId: 2 },
        { _id: 3, orgId: 2 },
        { _id: 1, planId: 7 },
      ],
    });
    expect((await dryDump(place, {}, '1')).accounting).toMatchObject({
      unaccounted: [],
      references: [],
    });
  });

  test('what the tenant points to among owned documents may be declared nobody’s', async () => {
    const [ours, theirs] = teamsData().post;
    const builtIn = { _id: new ObjectId(), is: 'built in' };
    const place = await newTeams({ post: [{ ...ours, template: builtIn._id }, theirs, builtIn] });
    expect((await failureOf(dryDump(place))).message).toMatch(
      /collections\.post "unowned": "global"/,
    );
    await deleteTenant(under(place, teamsProfile({ post: { unowned: 'global' } })), ACME);
    expect(await namesIn(place, 'post')).toEqual(['built in', 'theirs']);
  });
});

test('a global collection is warned of if it holds a trace, but not if the tenant points to it', async () => {
  const plan = new ObjectId();
  const data = {
    plan: [{ _id: plan }],
    promo: [{ offeredTo: acme }],
    order: [{ orgId: acme, plan }],
  };
  const report = await dryDelete(await newTeams(data, { plan: 'global', promo: 'global' }));
  expect(messagesOf(report, 'unaccounted_data')).toEqual([
    expect.stringMatching(/"promo", 1 document is global.*"offeredTo"/),
  ]);
  expect(report.retained).toEqual([{ collection: 'promo', count: 1, reason: 'unaccounted' }]);
});

test.each([
  ['version 2', teamsProfile()],
  ['a top-level link', teamsProfile({}, { owner: ['orgId', toPost] })],
  ['version 1', VERSION_1],
])('a collection with no rule and no trace is named, under %s', async (_, profile) => {
  const place = await newTeams({ country: [{ name: 'Peru' }, { about: globexPost }] });
  expect((await dryDump(under(place, profile))).accounting).toMatchObject({
    uncovered: ['country'],
    unaccounted: [],
  });
});

describe('references to a neighbour', () => {
  const version = () => [
    { is: 'of our post', orgId: acme, postId: acmePost },
    { is: 'of a post that is theirs now', orgId: acme, postId: globexPost, movedTo: GLOBEX },
  ];
  const rules = { version: { owner: ['orgId', toPost] } };

  test.each([
    [2, teamsProfile(rules)],
    [1, VERSION_1],
  ])('are a warning with path and count in version %i', async (_, profile) => {
    const report = await dryDump(under(await newTeams({ version: version() }), profile));
    expect(messagesOf(report, 'reference_to_neighbour')).toEqual([
      `In "version", 1 documents point to another tenant's "post" at "postId".`,
      `In "version", 1 documents hold another tenant's key at "movedTo".`,
    ]);
  });

  test('a clone leaves out, and counts, a row whose owner link leads to a neighbour', async () => {
    const place = await newTeams({ version: version() }, rules);
    const live = await engine.liveSource(place.database, ACME, {}, newWork());
    expect((await live.account()).leftBehind).toEqual([
      { collection: 'version', count: 1, reason: 'parent_of_neighbour' },
    ]);
    await clone(place, place, { sourceCode: ACME, code: newCode() });
    expect(await place.all('version', { postId: globexPost })).toHaveLength(1);
    expect(await place.all('version', { is: 'of our post' })).toHaveLength(2);
  });

  test('a report that rests on a sample says so', async () => {
    const note = Array.from({ length: 1000 }, () => ({ orgId: acme, see: globexPost }));
    const report = await dryDump(await newTeams({ note }));
    expect(report.accounting.isSampled).toBe(true);
    expect(messagesOf(report, 'reference_to_neighbour')).toEqual([
      expect.stringMatching(/^In a sample of "note"/),
    ]);
  });
});

describe('verify', () => {
  test('fails over an unowned document with the key, unless that is accepted', async () => {
    const place = await newTeams({ note: [{ company: acme }] });
    await deleteTenant(place, ACME, { acceptUnaccounted: true });
    expect((await verify(place)).verification.findings).toMatchObject([
      { collection: 'note', kind: 'unaccounted_data', count: 1 },
    ]);
    expect((await verify(place, { acceptUnaccounted: true })).verification).toEqual({
      passed: true,
      findings: [],
      retained: [{ collection: 'note', count: 1, reason: 'unaccounted' }],
    });
  });

  test('looks into the neighbours’ documents only if it is deep', async () => {
    const place = await newTeams({
      note: [{ orgId: globex, text: `Merge with ${ACME}` }, { orgId: globex }],
    });
    await deleteTenant(place, ACME);
    expect((await verify(place)).verification.passed).toBe(true);
    expect((await verify(place, { deep: true })).verification.findings).toMatchObject([
      { collection: 'note', kind: 'unaccounted_data', count: 1 },
    ]);
  });
});
