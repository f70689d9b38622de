// Masked dumps and clones on the engine alone, and the rules that an inspection proposes.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { BSON, Binary, ObjectId, UUID } from 'mongodb';
import { Open } from 'unzipper';
import { DirectoryStore } from '../../src/archive/directory-store.js';
import * as engine from '../../src/tenant-data/index.js';
import { proposeMasking } from '../../src/tenant-data/inspect/masking/propose.js';
import { dumpTenant, failureOf, importFile, importRequest, newDatabase } from '../engine/engine.js';
import { newStore, newWork, runImport, stateOf, warningCodes } from '../engine/engine.js';
import { newShop } from '../engine/shop.js';
import { newDirectory } from '../support/cleanup.js';
import { ANN, BOB, CAT, masking, newClinic, PERSONAL, RULES, rulesWith } from './people.js';
import { stagingData, TESTER, textOfDatabase } from './people.js';

const PUBLIC = new URL('../../../shared/data/public/', import.meta.url);

const open = (from, given) =>
  engine.sourceToCarry(from.database, 'ACM', { masking: given }, newWork());

async function maskedClone(from, to, given = masking(), request = {}) {
  const staged = await engine.stageTenant(await open(from, given), await newStore(), newWork());
  return runImport(staged, to, importRequest(request));
}

async function textOfArchive(path) {
  const { files } = await Open.file(path);
  return (await Promise.all(files.map(async (file) => file.path + (await file.buffer())))).join();
}

let clinic;
beforeAll(async () => void (clinic = await newClinic()));

test('a clone has distinct users, references that match, zeroed files and nothing real', async () => {
  const [before, target] = [await stateOf(clinic.db), await newDatabase()];
  expect(await textOfDatabase(clinic.db)).toMatch(PERSONAL);
  const report = await maskedClone(clinic, target);
  expect((await textOfDatabase(target.db)) + JSON.stringify(report)).not.toMatch(PERSONAL);
  expect(await stateOf(clinic.db)).toEqual(before);

  const [ann, bob, cat] = await target.all('user');
  expect(new Set([ann.email, bob.email, cat.email]).size).toBe(3);
  expect(bob).toMatchObject({ tenantIDs: ['NEW'], byTenant: { NEW: { role: 'of ACM' } } });
  expect(ann).toMatchObject({ phone: expect.stringMatching(/^\+\d\d \d{4} \d{6}$/), status: 1 });
  expect(ann).not.toHaveProperty('password');
  expect(await target.db.collection('user').indexes()).toContainEqual(
    expect.objectContaining({ key: { email: 1 }, unique: true }),
  );
  const [order] = await target.all('order');
  expect(order.cc[0].to).toEqual([ann.email, [bob.email]]);
  expect(order.seenBy).toEqual({ [cat.email]: true, [ann.email]: 2 });
  const [{ data }] = await target.all('fs.chunks');
  expect([...data.buffer]).toEqual([0, 0, 0, 0, 0, 0]);
  expect(report.masking).toEqual({
    keyFingerprint: engine.fingerprintOf(masking().key),
    values: {
      blank: 1,
      date: 1,
      digits: 1,
      drop: 3,
      email: 18,
      keep: 21,
      name: 4,
      text: 3,
      token: 2,
    },
  });
  const dryRun = await engine.predictDump(
    clinic.database,
    'ACM',
    { masking: masking() },
    newWork(),
  );
  expect(dryRun.masking).toEqual(report.masking);
});

test("a dump's user map sends users to a tester, who keeps their own password", async () => {
  const userRemap = { users: { [ANN.toLowerCase()]: TESTER, [CAT]: TESTER } };
  const { path, report } = await dumpTenant(clinic, 'ACM', {
    masking: masking(RULES, { userRemap }),
  });
  expect((await textOfArchive(path)) + JSON.stringify(report)).not.toMatch(PERSONAL);
  const target = await newDatabase(stagingData());
  expect((await importFile(path, target)).masking).toEqual(report.masking);
  expect(await target.all('user')).toMatchObject([
    { email: TESTER, password: 'own', tenantIDs: ['HOST', 'NEW'] },
    { email: expect.stringMatching(/\.invalid$/) },
  ]);
  const [order] = await target.all('order');
  expect([order.cc[0].to[0], order.seenBy]).toEqual([TESTER, { [TESTER]: true }]);
  const source = await open(clinic, masking(RULES, { userRemap }));
  expect(await engine.activeAddresses(source, undefined, newWork())).toEqual([TESTER]);
});

test('a mapped user whom the target lacks arrives without credentials, even kept ones', async () => {
  const target = await newDatabase();
  const rules = rulesWith('user', { password: 'token' });
  await maskedClone(clinic, target, masking(rules, { userRemap: { users: { [BOB]: TESTER } } }));
  expect((await target.all('user')).map(({ password }) => !password)).toEqual([false, true, false]);
});

test('a dry run lists every path that lacks a rule at once, with counts and no values', async () => {
  const given = masking({ user: { email: 'email', phone: 'date' } });
  const failure = await failureOf(
    engine.predictDump(clinic.database, 'ACM', { masking: given }, newWork()),
  );
  expect(failure.code).toBe('unmasked_field');
  for (const line of [
    '"customer.name": no rule (1)',
    '"user.password": no rule (3)',
    '"user.phone": string values that "date" cannot take (1)',
    '"order.cc.to": no rule (9)',
    '"order.seenBy.{key}": keys with no {key} rule (6)',
    '"custom_ACM_keys.secret"',
    '"fs.files.filename"',
  ])
    expect(failure.message).toContain(line);
  expect(failure.fullMessage + JSON.stringify(failure.report)).not.toMatch(PERSONAL);
});

test("a wrong keep is caught, also of a mapped user's real address", async () => {
  const given = masking(rulesWith('user', { email: 'keep' }), { userRemap: { default: TESTER } });
  const failure = await failureOf(dumpTenant(clinic, 'ACM', { masking: given }));
  expect(failure.code).toBe('unmasked_address');
  expect(failure.message).toContain('"user.email": an unmasked address (3)');
});

test.each(['name', 'text', 'blank', 'drop'])(
  '%s is refused on a uniquely indexed path',
  async (rule) => {
    expect(
      await failureOf(open(clinic, masking(rulesWith('user', { email: rule })))),
    ).toMatchObject({
      name: 'Refusal',
      code: 'invalid_masking',
      message: expect.stringMatching(/"user\.email".*"email_1"/),
    });
  },
);

test('two spellings of an address under a unique index are refused before any write', async () => {
  const user = [ANN, ANN.toLowerCase()].map((email) => ({ email, tenantId: 'ACM' }));
  const [source, target] = [await newDatabase({ user }), await newDatabase()];
  await source.db.collection('user').createIndex({ email: 1 }, { unique: true });
  const failure = await failureOf(maskedClone(source, target));
  expect(failure.code).toBe('unique_collision');
  expect(failure.fullMessage).not.toMatch(PERSONAL);
});

test('values in indexes, views and validators are masked or left out, and validators counted', async () => {
  const [{ db, ...source }, target] = [await newClinic(), await newDatabase()];
  const partial = (name, filter) =>
    db
      .collection('order')
      .createIndex({ [name.length]: 1 }, { name, partialFilterExpression: filter });
  await partial('for zqxolo', { 'cc.to': BOB, state: 'open' });
  await partial('open', { state: 'open' });
  await partial('range', { note: { $gt: 'Zqxolo' } });
  await db.collection('order').createIndex({ [`seenBy.${CAT}`]: 1 });
  const view = (name, ...pipeline) => db.createCollection(name, { viewOn: 'order', pipeline });
  await view(
    'bobs',
    { $match: { 'cc.to': { $in: ['outsider@zqxolo.test'] } } },
    { $limit: 50_000 },
  );
  await view('totals', { $match: { $expr: { $eq: ['$state', 'open'] } } }, { $count: 'orders' });
  await view('signed', { $addFields: { by: 'Zqxolo' } });
  await view('searched', { $match: { note: /Zqxolo/ } });
  await db.command({ collMod: 'customer', validator: { name: { $in: ['Dr Zqxolo', 'Globex'] } } });
  const validator = {
    $jsonSchema: { required: ['password'], properties: { status: { enum: [1] } } },
  };
  await db.command({ collMod: 'user', validator });

  const report = await maskedClone(source, target, masking({ ...RULES, 'fs.chunks': {} }));
  expect((await textOfDatabase(target.db)) + JSON.stringify(report)).not.toMatch(PERSONAL);
  const state = await stateOf(target.db);
  const [, bob] = await target.all('user');
  expect(state.order.indexes.map((one) => one.partialFilterExpression)).toEqual([
    undefined,
    { 'cc.to': bob.email, state: 'open' },
    { state: 'open' },
  ]);
  expect(await target.all('bobs')).toHaveLength(3);
  expect(await target.all('totals')).toEqual([{ orders: 3 }]);
  expect([state.signed, state.searched, state.customer.options.validator]).toEqual(
    Array(3).fill(undefined),
  );
  expect(state.user.options.validator).toEqual(validator);
  expect(warningCodes(report).filter((code) => code.endsWith('left_out'))).toHaveLength(5);
  expect(report.warnings).toContainEqual({
    code: 'masked_fails_validator',
    message: expect.stringContaining('In "user", 3 documents'),
  });
});

test('a view is left out wherever its pipeline hides a real value', async () => {
  const source = await newClinic();
  const lookUp = (...pipeline) => ({ $lookup: { from: 'user', as: 'found', pipeline } });
  const picked = { $cond: [{ $eq: ['$note', 'Zqxolo'] }, '$state', null] };
  const stages = {
    field: { $addFields: { to: 'Zqxolo' } },
    inner: lookUp({ $match: { from: 'Zqxolo' } }),
    otherRules: lookUp({ $match: { $expr: { $eq: ['$state', 'Zqxolo'] } } }),
    nested: { $match: { $expr: { $eq: ['$state', picked] } } },
    joined: { $lookup: { from: 'user', localField: 'cc.to', foreignField: 'email', as: 'to' } },
    typed: { $addFields: { to: { $convert: { input: '$number', to: 'string' } } } },
  };
  for (const [name, stage] of Object.entries(stages))
    await source.db.createCollection(name, { viewOn: 'order', pipeline: [stage] });
  const views = (await open(source, masking())).collections.filter(({ type }) => type === 'view');
  expect(views.map(({ name }) => name).sort()).toEqual(['joined', 'typed']);
});

test('the places at which a large collection is cut show no real id', async () => {
  const contact = Array.from({ length: 200 }, (_, n) => ({ _id: `${n}${BOB}`, tenantId: 'ACM' }));
  const [source, folder] = [await newDatabase({ contact }), await newDirectory()];
  const live = await open(source, masking({ contact: { _id: 'email' } }));
  const work = newWork({ partDocuments: 50 });
  const staged = await engine.stageTenant(live, new DirectoryStore(folder), work);
  const started = readFileSync(join(folder, 'started.json'), 'utf8');
  const bounds = JSON.parse(started).collections[0].parts.flatMap(({ range }) => range.to ?? []);
  expect(bounds.length).toBeGreaterThan(1);
  expect(started + bounds.map((bound) => Buffer.from(bound, 'base64'))).not.toMatch(PERSONAL);

  const target = await newDatabase();
  await runImport(staged, target, importRequest());
  expect(await target.all('contact')).toHaveLength(200);
});

test('kept chunks arrive whole', async () => {
  const target = await newDatabase();
  await maskedClone(clinic, target, masking({ ...RULES, 'fs.chunks': { data: 'keep' } }));
  expect((await target.all('fs.chunks'))[0].data.toString()).toBe('zqxolo');
});

test('the accounting shows no key of a map, in a warning or a refusal', async () => {
  const [own, theirs] = [new ObjectId(), new ObjectId()];
  const data = {
    order: [
      { _id: own, tenantId: 'ACM', likes: { 'Ann Zqxolo': theirs } },
      { _id: theirs, tenantId: 'GLB' },
    ],
    stray: [{ likes: { 'Ann Zqxolo': own, 'a.b@zqxolo.test': own } }],
  };
  const given = masking({ order: { 'likes.{key}': 'token' } });
  const source = await newDatabase(data, { profile: { version: 2, owner: ['tenantId'] } });
  const failure = await failureOf(dumpTenant(source, 'ACM', { masking: given }));
  expect(failure.code).toBe('unaccounted_data');
  const { report } = await dumpTenant(source, 'ACM', { masking: given, acceptUnaccounted: true });
  expect(warningCodes(report)).toContain('reference_to_neighbour');
  expect(failure.fullMessage + JSON.stringify([failure.report, report])).not.toMatch(PERSONAL);
});

describe('proposed rules work unedited', () => {
  /** Through an archive, and as a clone beside the source. */
  async function dumpImportAndClone(source, { inPlace = true } = {}) {
    const rules = await proposeMasking(source.database, ['ACM', 'GLB'], newWork());
    const { path } = await dumpTenant(source, 'ACM', { masking: masking(rules) });
    const target = await newDatabase();
    await importFile(path, target);
    await maskedClone(source, inPlace ? source : await newDatabase(), masking(rules));
    return { rules, target };
  }

  test('on every form of ownership', async () => {
    const { rules, target } = await dumpImportAndClone(await newShop());
    expect(rules.user).toMatchObject({ email: 'email', password: 'drop', status: 'keep' });
    expect(rules).toHaveProperty(['custom_{code}_parts']);
    expect(await textOfDatabase(target.db)).not.toMatch(/acme|both\.test/i);
  });

  test('on awkward names and values, where doubt masks', async () => {
    const source = await newClinic();
    const parent = new UUID();
    const odd = (n) => ({
      _id: n ? `zqxolo-${n}` : parent,
      tenantId: 'ACM',
      x: 'zqxolo',
      'a.b': 'Zqxolo',
      kind: n % 2 ? 'invoice' : 'creditNote',
      next: 'zqxolo-1',
      up: parent,
      apiKey: new UUID(),
      mixed: [n, 'zqxolo', new Date(), /zqxolo/, { deep: 'zqxolo' }][n % 5],
      votes: { [`zqxolo${'abcdefgh'[n % 8]}${'abcdefgh'[n >> 3]}`]: true },
      likedBy: { zqxolo: 1 },
      photo: new Binary(Buffer.from('zqxolo')),
      contact: { mobile: 447700900123, dob: '1971-03-04', fax: null },
      at: { type: 'Point', coordinates: [10.7, 89.9] },
      handle: `Zqxolo ${n}`,
      person: { taxId: 123456789, resetCode: 482913, loc: [10.7, 59.9], locationId: 3, tax: 1.5 },
      address: { state: 'Zqxolo', number: 17 },
    });
    await source.db.collection('odd').insertMany(Array.from({ length: 64 }, (_, n) => odd(n)));
    await source.db.collection('odd').createIndex({ tenantId: 1, handle: 1 }, { unique: true });
    await source.db.collection('odd').createIndex({ at: '2dsphere' });
    const { rules, target } = await dumpImportAndClone(source, { inPlace: false });
    expect((await textOfDatabase(target.db)) + JSON.stringify(rules)).not.toMatch(PERSONAL);
    expect(rules.odd).toMatchObject({
      kind: 'keep',
      apiKey: 'token',
      'contact.mobile': 'digits',
      'contact.dob': 'date',
      'person.taxId': 'digits',
      'person.resetCode': 'digits',
      'person.loc': 'digits',
      'person.locationId': 'keep',
      'person.tax': 'keep',
      'address.number': 'digits',
    });
    expect(rules.odd['contact.fax']).not.toBe('keep');
    const [{ next, up }] = await target.all('odd');
    expect(await target.all('odd', { _id: { $in: [next, up] } })).toHaveLength(2);
  });

  test('where users are called like fields and constants', async () => {
    const user = ['Ann Price', 'Bo Page'].map((name) => ({ name, tenantId: 'ACM' }));
    const order = ['page', 'post', 'note', 'page', 'post'].map((kind) => ({
      tenantId: 'ACM',
      kind,
      line: { price: 1, 'Content-Type': true },
    }));
    const { database } = await newDatabase({ user, order });
    expect((await proposeMasking(database, [], newWork())).order).toMatchObject({
      kind: 'keep',
      'line.price': 'keep',
      'line.Content-Type': 'keep',
    });
  });

  (existsSync(PUBLIC) ? test : test.skip)(
    'on the public data sets (skipped where ../shared/data/public is absent)',
    async () => {
      const read = (name) =>
        readFileSync(new URL(`${name}.json`, PUBLIC), 'utf8')
          .split('\n')
          .filter((line) => line.trim())
          .map((line) => BSON.EJSON.parse(line, { relaxed: false }))
          .map((document, at) => ({ ...document, tenantId: at % 3 < 2 ? 'ACM' : 'GLB' }));
      const sets = ['countries-small', 'grades', 'products', 'restaurant'];
      const source = await newDatabase(Object.fromEntries(sets.map((name) => [name, read(name)])));
      const { target } = await dumpImportAndClone(source);
      for (const name of sets) {
        const count = (await source.all(name, { tenantId: 'ACM' })).length;
        expect(await target.all(name)).toHaveLength(count);
        expect(await source.all(name, { tenantId: 'NEW' })).toHaveLength(count);
      }
      expect(await textOfDatabase(target.db)).not.toMatch(/City Road|just-eat/);
      const phone = (await target.all('products', { type: 'phone' }))[0];
      expect(await target.all('products', { for: phone._id })).not.toEqual([]);
    },
  );
});
