import { ObjectId } from 'mongodb';
import * as engine from '../../src/tenant-data/index.js';
import {
  clone,
  failureOf,
  importRequest,
  newDatabase,
  newWork,
  staged,
  stateOf,
} from './engine.js';

const [ann, bob, cy] = [new ObjectId(), new ObjectId(), new ObjectId()];
let source;

beforeAll(async () => {
  source = await newDatabase({
    user: [
      {
        _id: ann,
        email: 'Ann@x.test',
        status: 1,
        password: 'a',
        tenantIDs: ['ACM'],
        byTenant: { ACM: { boss: bob } },
      },
      { _id: bob, email: 'bob@x.test', status: 1, passwordHash: 'b', tenantIDs: ['ACM', 'GLB'] },
      { _id: cy, email: ' ', status: 0, tenantId: 'ACM' },
      { email: 'gus@x.test', status: 1, tenantIDs: ['GLB'] },
    ],
    task: [
      {
        tenantId: 'ACM',
        people: [ann, bob, cy],
        createdBy: 'ann@X.test',
        history: [{ updatedBy: ['bob@x.test', 'stranger@x.test'] }],
        customFields: { deep: [{ who: 'bob@x.test' }], text: 'ask bob@x.test' },
        contact: 'bob@x.test',
      },
    ],
  });
});

const actionsOf = (report) =>
  report.users.map(({ effectiveEmail, action }) => [effectiveEmail, action]);

test('a reused user gains the tenant and loses nothing, and a blank address matches nobody', async () => {
  const existing = {
    _id: new ObjectId(),
    email: 'ANN@x.test',
    password: 'own',
    tenantIDs: ['ZED'],
    byTenant: { ZED: 1 },
  };
  const target = await newDatabase({ user: [existing, { email: ' ', tenantIDs: ['ZED'] }] });
  const report = await clone(source, target, { reuseExistingUsers: true });

  expect(actionsOf(report)).toEqual([
    ['Ann@x.test', 'reused'],
    ['bob@x.test', 'inserted'],
    [' ', 'inserted'],
  ]);
  const [reused, blank, newBob, newCy] = await target.all('user');
  expect(reused).toEqual({
    ...existing,
    tenantIDs: ['ZED', 'NEW'],
    byTenant: { ZED: 1, NEW: { boss: newBob._id } },
  });
  expect(blank.tenantIDs).toEqual(['ZED']);
  expect(await target.all('task')).toMatchObject([
    { people: [existing._id, newBob._id, newCy._id], createdBy: 'ann@X.test' },
  ]);
});

test('a mapped user is renamed without credentials, and references follow but free text does not', async () => {
  const target = await newDatabase({ user: [{ email: 'zed@x.test', tenantIDs: ['ZED'] }] });
  const report = await clone(source, target, {
    userRemap: { users: { 'BOB@x.test': 'rob@y.test' } },
  });

  expect(actionsOf(report).slice(0, 2)).toEqual([
    ['Ann@x.test', 'inserted'],
    ['rob@y.test', 'inserted_renamed'],
  ]);
  expect(await target.all('user', { email: 'rob@y.test' })).toEqual([
    { _id: expect.any(ObjectId), email: 'rob@y.test', status: 1, tenantIDs: ['NEW'] },
  ]);
  expect(await target.all('task')).toMatchObject([
    {
      history: [{ updatedBy: ['rob@y.test', 'stranger@x.test'] }],
      customFields: { deep: [{ who: 'rob@y.test' }], text: 'ask bob@x.test' },
      contact: 'bob@x.test',
    },
  ]);
});

test('users that map to one address become one', async () => {
  const target = await newDatabase({ user: [{ email: 'zed@x.test', tenantIDs: ['ZED'] }] });
  const userRemap = { default: 'qa@y.test' };
  const live = await engine.liveSource(source.database, 'ACM', {}, newWork());
  expect(await engine.activeAddresses(live, userRemap, newWork())).toEqual(['qa@y.test']);
  await clone(source, target, { userRemap });

  const [qa, ...others] = await target.all('user', { email: 'qa@y.test' });
  expect(others).toEqual([]);
  const [task] = await target.all('task');
  expect(task.people.slice(0, 2)).toEqual([qa._id, qa._id]);
  expect(task.createdBy).toBe('qa@y.test');
});

test('a unique address that is taken is refused in preflight, with the remedy', async () => {
  const target = await newDatabase({ user: [{ email: 'ann@x.test', tenantIDs: ['ZED'] }] });
  await target.db
    .collection('user')
    .createIndex({ email: 1 }, { unique: true, collation: { locale: 'en', strength: 2 } });
  const live = await engine.liveSource(source.database, 'ACM', {}, newWork());
  const error = await failureOf(
    engine.preflightImport(live, target.database, importRequest(), newWork()),
  );
  expect(error).toMatchObject({
    name: 'Refusal',
    code: 'unique_collision',
    details: expect.stringContaining('ann@x.test'),
  });
  expect(error.message).toMatch(/"email_1".*reuseExistingUsers/);
  expect(error.message).not.toContain('@');
  expect((await clone(source, target, { reuseExistingUsers: true })).verification.passed).toBe(
    true,
  );
});

test('undo gives reused users back exactly, even one who had no tenant', async () => {
  const target = await newDatabase({
    user: [{ email: 'ann@x.test' }, { email: 'bob@x.test', tenantId: 'ZED', tenantIDs: null }],
  });
  const before = await stateOf(target.db);
  const lease = await engine.Lease.acquire(target.database, 'NEW', 'job');
  await engine.importTenant(
    await staged(source),
    lease,
    importRequest({ reuseExistingUsers: true }),
    newWork(),
  );
  expect(await target.all('user', { tenantIDs: 'NEW' })).toHaveLength(2);
  expect(await engine.importedAddresses(lease, newWork())).toEqual(['Ann@x.test', 'bob@x.test']);
  await engine.undoImport(lease, newWork());
  expect(await stateOf(target.db)).toEqual(before);
});

test('a user map that sends one address to two is refused', () => {
  expect(() =>
    engine.addressMapper({ users: { 'a@x.test': 'b@x.test', 'A@x.test': 'c@x.test' } }),
  ).toThrow(/one address to two/);
});
