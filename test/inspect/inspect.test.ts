import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { MongoClient, ObjectId } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import { inspectDatabase } from '../../src/tenant-data/inspect/inspect.js';
import { newDatabase, newWork } from '../engine/engine.js';
import { newShop } from '../engine/shop.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { startInProcess } from '../support/terminal.js';
import { blog, clinic, metering, SECRET } from './applications.js';

const inspect = ({ uri }, ...args) =>
  startInProcess(['inspect', '--mongo-uri', uri, ...args]).ended;
const codesOf = ({ warnings }) => warnings.map(({ code }) => code);
const namesOf = (list) => list.map(({ name }) => name);
const newFile = async () => join(await newDirectory(), 'profile.json');

/** What a dump with this profile would hold, by collection. */
async function dumped({ uri }, profile, code) {
  const database = await engine.TenantDatabase.connect(uri, {
    profile: engine.parseProfile(profile),
  });
  afterTestFile(() => database.close());
  const report = await engine.predictDump(database, code, {}, newWork());
  const filled = report.collections.filter(({ documents }) => documents > 0);
  return Object.fromEntries(filled.map(({ name, documents }) => [name, documents]));
}

test('string codes in every shape, with namespaces, GridFS, users and sessions', async () => {
  const shop = await newShop();
  const { json, exit } = await inspect(shop, '--json');
  expect(exit).toBe(0);
  expect(json.profile).toMatchObject({
    keyType: 'string',
    scope: { scalar: ['tenantId', 'tenantID'], array: ['tenantIDs'], map: ['byTenant'] },
    tenantRecord: { collection: 'customer', code: 'code', name: 'name' },
    users: { collection: 'user', email: 'email', active: { status: 1 }, credentials: ['password'] },
    sessions: 'user-session',
    userReferences: { fields: ['createdBy', 'customFields.watchers'] },
    namespacePrefixes: ['custom_{code}_', 'x_{code}_'],
    children: [],
  });
  expect(namesOf(json.uncovered)).toEqual(['country']);
  expect(json.tenants.map(({ code }) => code).sort()).toEqual(['ACM', 'ACM2', 'GLB', 'acm']);
  expect(codesOf(json)).toEqual(['partly_unowned', 'tenant_without_record']);
  expect(json.crossReferences).toEqual([]);
  expect(json.collections).toContainEqual(
    expect.objectContaining({ name: 'user', documents: 5, shared: 1, unowned: 1 }),
  );
});

test("equal ids in two tenants' own collections are no references", async () => {
  const shop = await newShop();
  const kept = Array.from({ length: 50 }, () => ({ _id: new ObjectId() }));
  for (const code of ['ACM', 'GLB'])
    await shop.db.collection(`custom_${code}_kept`).insertMany(kept);
  expect((await inspect(shop, '--json')).json.crossReferences).toEqual([]);
});

describe('ObjectId keys in a nested field', () => {
  const data = blog();
  const [first, second, third] = data.orgs.map(({ _id }) => _id.toHexString());
  let place, found, file;
  beforeAll(async () => {
    place = await newDatabase(data);
    file = await newFile();
    found = (await inspect(place, '--json', '-o', file)).json;
  });

  test("the written profile dumps all of a tenant, and not its reseller's customers", async () => {
    const profile = JSON.parse(await readFile(file, 'utf8'));
    expect(profile).toEqual(found.proposal);
    expect(profile).toMatchObject({
      version: 2,
      owner: ['org.id'],
      collections: { plans: 'global' },
    });
    expect(found.profile).toMatchObject({
      keyType: 'objectId',
      scope: { scalar: ['org.id'], array: ['orgIds'], map: [] },
      tenantRecord: { collection: 'orgs', code: '_id', name: 'title' },
      users: { collection: 'people', email: 'contact.mail', active: { isActive: true } },
    });
    const own = { orgs: 1, people: 2, posts: 4, comments: 8, reactions: 8, settings: 1 };
    expect(await dumped(place, profile, first)).toEqual(own);
    const files = { 'media.files': 1, 'media.chunks': 1 };
    expect(await dumped(place, profile, third)).toEqual({ ...own, ...files });
    expect(await dumped(place, found.profile, third)).toEqual({ ...own, ...files });
    expect(codesOf(found)).toEqual(['names_a_tenant', 'unaccounted_data']);
    expect(found.guesses.map(({ setting }) => setting)).toEqual([
      ...['tenantRecord', 'keyType', 'scope.scalar', 'scope.array'],
      ...['children', 'children', 'children', 'users'],
    ]);
    for (const { evidence } of [...found.guesses, ...found.evidence]) expect(evidence).not.toBe('');
  });

  test('tenants come by size, and what nobody owns is listed', () => {
    expect(found.tenants[0]).toMatchObject({
      code: second,
      name: 'Org 1',
      documents: 25,
      estimated: false,
    });
    expect(found.uncovered).toEqual([
      { name: 'plans', documents: 2, pointsTo: [] },
      { name: 'themes', documents: 2, pointsTo: [{ field: 'createdBy', collection: 'people' }] },
    ]);
  });

  test('references that cross tenants are named by their ids', () => {
    const [id, targetId] = [3, 4].map((n) => data.posts[n]._id.toHexString());
    expect(found.crossReferences).toEqual([
      expect.objectContaining({ collection: 'posts', field: 'resellerOrgId', documents: 1 }),
      expect.objectContaining({
        field: 'related',
        documents: 1,
        examples: [{ id, tenant: first, targetId, targetTenant: second }],
      }),
    ]);
  });

  test('no contents are printed, and an edited profile is not overwritten', async () => {
    const { stdout, stderr } = await inspect(place, '-v');
    expect(stdout).toContain('comments.postId → posts');
    expect(stdout + stderr + JSON.stringify(found)).not.toContain(SECRET);
    const before = await readFile(file, 'utf8');
    expect(await inspect(place, '-o', file, '--scope-field', 'postId')).toMatchObject({ exit: 2 });
    expect(await readFile(file, 'utf8')).toBe(before);
  });

  test('a given profile is checked against the data', async () => {
    const partial = await newFile();
    const { keyType, tenantRecord } = found.profile;
    const profile = { keyType, tenantRecord, scope: { scalar: ['org.id'] } };
    await writeFile(partial, JSON.stringify(profile));
    const { json } = await inspect(place, '--profile', partial, '--json');
    expect(json.guesses).toEqual([]);
    expect(new Set(codesOf(json))).toEqual(
      new Set(['collection_not_found', 'unused_scope_field', 'unaccounted_data']),
    );
    expect(json.uncovered).toContainEqual({
      name: 'comments',
      documents: 24,
      pointsTo: [{ field: 'postId', collection: 'posts' }],
    });
    await writeFile(partial, '{}');
    expect(await inspect(place, '--profile', partial)).toMatchObject({
      exit: 1,
      stdout: expect.stringContaining('does not fit'),
    });
  });

  test('it sends only commands that read, and each query has a time limit', async () => {
    const client = await MongoClient.connect(place.uri, { monitorCommands: true });
    afterTestFile(() => client.close());
    const commands = [];
    client.on('commandStarted', ({ commandName, command }) =>
      commands.push([commandName, command]),
    );
    const database = Object.create(place.database, { db: { value: client.db() } });
    await inspectDatabase(database, { sampleSize: 10, maxTimeMS: 123_456 }, newWork());

    const queries = commands.filter(([name]) => !/^(list|killCursors)/.test(name));
    expect(new Set(queries.map(([name]) => name))).toEqual(new Set(['count', 'aggregate', 'find']));
    for (const [, { maxTimeMS }] of queries) expect(maxTimeMS).toBe(123_456);
    const stages = queries.flatMap(([, { pipeline = [] }]) => pipeline.flatMap(Object.keys));
    expect(stages).toContain('$sample');
    expect(stages.filter((stage) => ['$out', '$merge'].includes(stage))).toEqual([]);
  });
});

test('values alone find the tenants, and the indexes that it names are all that is missing', async () => {
  const place = await newDatabase(clinic());
  const { json } = await inspect(place, '--json');
  expect(json.profile).toMatchObject({
    scope: { scalar: ['at'], array: [], map: [] },
    tenantRecord: { collection: 'practices', code: 'handle', name: 'displayName' },
    namespacePrefixes: ['lab.{code}.'],
    users: null,
    sessions: null,
  });
  const own = { practices: 1, patients: 3, visits: 6, sessions: 1, 'lab.south-2.results': 2 };
  expect(await dumped(place, json.profile, 'south-2')).toEqual(own);
  expect(json.tenants[0]).toMatchObject({ code: 'south-2', documents: 13 });

  expect(json.missingIndexes).toHaveLength(3);
  const db = { getCollection: (name) => place.db.collection(name) };
  for (const { command } of json.missingIndexes) await new Function('db', `return ${command}`)(db);
  expect((await inspect(place, '--json')).json.missingIndexes).toEqual([]);

  const steered = await inspect(place, '--json', '--scope-field', 'country');
  expect(steered.json.profile.tenantRecord.collection).toBe('countries');
});

test('with no list of tenants, a sample gives estimates that are marked as such', async () => {
  const place = await newDatabase(metering());
  const { json } = await inspect(place, '--json');
  expect(json.profile).toMatchObject({
    scope: { scalar: ['workspace_id'], map: ['byWorkspace'] },
    tenantRecord: null,
  });
  const [big, small] = json.tenants;
  expect([big, small]).toMatchObject([{ code: 'big', estimated: true }, { code: 'small' }]);
  // Nine standard deviations.
  expect(Math.abs(big.documents - 3000)).toBeLessThan(500);
  expect(json.collections[0]).toMatchObject({ name: 'events', documents: 4000, sampled: 1000 });
  expect(codesOf(json)).toContain('unusable_key');

  const { stdout } = await inspect(place);
  expect(stdout).toMatch(/big\s+│\s+~[23],\d{3} /);
  expect(stdout).toContain(String.raw`db.getCollection("odd \"name\"\u001b[2J").createIndex(`);
  expect(stdout).not.toContain('\u001b');
});

test.each([
  [
    'nothing names a tenant',
    { notes: [{ status: 'open' }], todo: [{ status: 'open' }] },
    'no_tenant_key',
  ],
  ['keys are fractions', { notes: [{ tenantId: 1.5 }, { tenantId: 2.5 }] }, 'unsupported_key'],
])('where %s, it says so and writes no profile', async (_case, data, warning) => {
  const file = await newFile();
  const { json, exit } = await inspect(await newDatabase(data), '--json', '-o', file);
  expect({ exit, profile: json.profile }).toEqual({ exit: 1, profile: null });
  expect(codesOf(json)).toEqual([warning]);
  expect(existsSync(file)).toBe(false);
});

test("a scope field's name that means something else in one collection is a warning", async () => {
  const place = await newDatabase({
    orders: [{ tenantId: 'A' }, { tenantId: 'B' }],
    logins: [{ tenantId: 'A', tenantID: 17 }],
  });
  const file = await newFile();
  await writeFile(file, '{}');
  const { json } = await inspect(place, '--json', '--profile', file);
  expect(json.warnings).toContainEqual({
    code: 'unusable_key',
    message: expect.stringContaining('In logins,'),
  });
});

test("an ObjectId's hex digits name the tenant that has that id", async () => {
  const teams = [{ _id: new ObjectId() }, { _id: new ObjectId() }];
  const tasks = [0, 0, 1].map((n) => ({ teamId: teams[n]._id.toHexString() }));
  const place = await newDatabase({ teams, tasks });
  const { json } = await inspect(place, '--json');
  expect(await dumped(place, json.profile, tasks[0].teamId)).toEqual({ teams: 1, tasks: 2 });
  expect(codesOf(json)).toEqual([]);
});

test('a collection that runs out of time is reported, and the others are still seen', async () => {
  const { db, database } = await newDatabase(clinic());
  const multiply = [{ $set: { n: { $range: [0, 1000] } } }, { $unwind: '$n' }];
  const endless = [...multiply, ...multiply, ...multiply, { $count: 'n' }];
  const command = (body, options) =>
    db.command(
      body.aggregate === 'visits' ? { ...body, pipeline: endless, maxTimeMS: 20 } : body,
      options,
    );
  const slow = Object.create(database, {
    db: { value: Object.assign(Object.create(db), { command }) },
  });
  const options = { sampleSize: 100, maxTimeMS: 123_456 };
  const found = await inspectDatabase(slow, options, newWork());
  expect(found.unread).toEqual([{ name: 'visits', reason: expect.stringContaining('more time') }]);
  expect(found.tenants).toHaveLength(3);
});

test('a database that does not exist is refused', async () => {
  expect(await inspect(await newDatabase(), '--json')).toMatchObject({
    exit: 2,
    json: { error: { code: 'database_not_found' } },
  });
});

test('a code that is a word or a year is not taken for a namespace', async () => {
  const names = [
    'events_2024_01',
    'events_2025_01',
    'orders_v2_archive',
    'order_items',
    'kv_ACM_a',
  ];
  const codes = ['2024', '2025', 'v2', 'order', 'ACM'];
  const place = await newDatabase({
    ...Object.fromEntries(names.map((name) => [name, [{}]])),
    notes: codes.map((tenantId) => ({ tenantId })),
  });
  const { json } = await inspect(place, '--json');
  expect(json.proposal.namespaces).toEqual(['kv_{code}_*']);
  expect(codesOf(json)).toEqual(Array(3).fill('possible_namespace'));
});

test("with a profile, the counts are a dry run's, and the profile is written as version 2", async () => {
  const shop = await newShop();
  const [given, written] = [await newFile(), await newFile()];
  await writeFile(given, '{}');
  const { json } = await inspect(shop, '--profile', given, '-o', written, '--json');
  const upgraded = JSON.parse(await readFile(written, 'utf8'));
  expect(upgraded).toMatchObject({ version: 2, tenants: { collection: 'customer', key: 'code' } });
  expect(json.profile.tenantRecord.collection).toBe('customer');
  for (const code of ['ACM', 'GLB']) {
    const counts = await dumped(shop, {}, code);
    const total = Object.values(counts).reduce((sum, count) => sum + count);
    expect(json.tenants.find((one) => one.code === code).documents).toBe(total);
  }
  const paths = json.missingIndexes.filter(({ collection }) => collection === 'invoice');
  expect(paths.map(({ key }) => key)).toEqual([{ tenantID: 1 }]);
});

test('--tenant-collection chooses the tenants, and must exist', async () => {
  const place = await newDatabase(blog());
  const { json } = await inspect(place, '--json', '--tenant-collection', 'posts');
  expect(json.proposal).toMatchObject({ tenants: { collection: 'posts' }, owner: ['postId'] });
  expect(await inspect(place, '--json', '--tenant-collection', 'post')).toMatchObject({
    exit: 2,
    json: { error: { code: 'unknown_collection' } },
  });
});

describe('beside two organisations with a project each', () => {
  const orgs = [{ _id: new ObjectId() }, { _id: new ObjectId() }];
  const projects = orgs.map(({ _id }) => ({ _id: new ObjectId(), orgId: _id }));
  const [code, project] = [orgs[0]._id.toHexString(), projects[0]._id];

  test('the accounting adds a rule that the fields of a sample did not show', async () => {
    const jobs = [{ a: { b: { c: { d: { e: { f: { project } } } } } } }];
    const place = await newDatabase({ orgs, projects, jobs });
    const { json } = await inspect(place, '--json');
    expect(await dumped(place, json.proposal, code)).toEqual({ orgs: 1, projects: 1, jobs: 1 });
    expect(codesOf(json)).toEqual([]);
  });

  test('a list that leads to both is no link, and the collection stays global', async () => {
    const showcases = [{ projects: projects.map(({ _id }) => _id) }];
    const place = await newDatabase({ orgs, projects, showcases });
    const { json } = await inspect(place, '--json');
    expect(await dumped(place, json.proposal, code)).toEqual({ orgs: 1, projects: 1 });
    expect(codesOf(json)).toEqual(['unaccounted_data']);
  });

  const [first, user] = [new ObjectId(), new ObjectId()];
  test.each([
    ['a key inside an id', { counters: [{ _id: `${code}:invoices` }] }, 'unsupported_key'],
    [
      'a reply to a reply',
      { notes: [{ _id: first, project }, { parent: first }] },
      'unaccounted_data',
    ],
    [
      'a map of members',
      {
        orgs: [{ ...orgs[0], members: { [user.toHexString()]: 'admin' } }, orgs[1]],
        users: [{ _id: user, email: 'ann@example.test' }],
      },
      'users_without_tenant',
    ],
  ])('%s, which no rule covers, is named and stops a job', async (_case, more, warning) => {
    const place = await newDatabase({ orgs, projects, ...more });
    const { json } = await inspect(place, '--json');
    expect(codesOf(json)).toContain(warning);
    await expect(dumped(place, json.proposal, code)).rejects.toMatchObject({
      code: 'unaccounted_data',
    });
  });
});
