import { ControlPlane } from '../support/control-plane.js';
import { newMongoDatabase } from '../support/databases.js';
import { waitUntil } from '../support/wait.js';
import { folderOf } from './command.js';
import { backdateExpand, daysAgo } from './expand-time.js';

const definition = (id, more = '') => `
  import { defineChange, mongoField } from 'tenantflow/migrate';
  export default defineChange({
    id: '${id}', team: 'orders', component: 'api', description: 'A test', introduced: '1.0',
    pace: { intervalMs: 0 },
    ...mongoField({ collection: '${id}', from: 'sum', to: 'cents', convert: (sum) => sum * 100 }),
    ${more}
  });`;

let plane, db, instance;

beforeAll(async () => {
  const files = {
    'order.ts': definition('order'),
    'hand.ts': definition('hand', 'differing: undefined'),
    'stuck.ts': definition('stuck', `expand() { throw new Error('No'); }`),
  };
  plane = await ControlPlane.start({ env: { TENANTFLOW_MIGRATIONS_DIR: await folderOf(files) } });
  const database = await newMongoDatabase();
  ({ db } = database);
  await db.collection('customer').insertMany([{ code: 'ACME' }, { code: 'GLOBEX' }]);
  await db.collection('order').insertMany([
    { _id: 'ann@acme.test', tenantId: 'ACME', sum: 1 },
    { _id: 'gus@globex.test', tenantId: 'GLOBEX', sum: 2 },
  ]);
  instance = await plane.addInstance(database);
  await plane.must('PATCH', `/instances/${instance.id}`, { appVersion: '1.0' });
  for (const id of ['order', 'hand', 'stuck']) await plane.post('/changes', { id });
  for (const id of ['order', 'hand']) {
    await until(id, ({ migration }) => migration.status === 'finished');
  }
});

const until = (id, holds) => waitUntil(async () => [await plane.get(`/changes/${id}`)].find(holds));
const conditionOf = ({ conditions }, name) => conditions.find((one) => one.name === name);

async function meetRecorded(id) {
  await backdateExpand(plane.pool, id, 200);
  await plane.post(`/changes/${id}/rollout`, { at: daysAgo(199) });
  await plane.post(`/changes/${id}/confirmation`);
  await plane.post(`/changes/${id}/rehearsal`, { peakMs: 5, operations: 1000 });
}

test('a rollout cannot be earlier than expand', async () => {
  const record = (id, at?) => plane.call('POST', `/changes/${id}/rollout`, { at });
  const tooEarly = { status: 400, body: { code: 'rollout_before_expand' } };
  expect(await record('stuck')).toMatchObject({ status: 409, body: { code: 'not_expanded' } });
  expect(await record('order', daysAgo(181))).toMatchObject(tooEarly);
  const { expandedAt, rolledOutAt } = await plane.get('/changes/order');
  expect(rolledOutAt).toBeNull();

  const onSlowClock = new Date(Date.parse(expandedAt) - 5000).toISOString();
  const { body } = await record('order', onSlowClock);
  expect([body.rolledOutAt, conditionOf(body, 'window').met]).toEqual([expandedAt, false]);

  // As release 0.1.1 stored it.
  await plane.pool.query(
    `UPDATE changes SET state = (state::jsonb - 'expandedAt')::json WHERE id = 'order'`,
  );
  expect(await record('order', daysAgo(181))).toMatchObject(tooEarly);
  expect(await record('order')).toMatchObject({ status: 200 });
});

test.each([
  [0, false, 'only 0 operations'],
  [999, false, 'only 999 operations'],
  [1000, true, 'of 1000 operations passed'],
  [undefined, true, 'operations was not given'],
])('a rehearsal of %s operations passes: %s', async (operations, met, reason) => {
  const report = { peakMs: 1, passed: true, operations };
  const change = await plane.post('/changes/order/rehearsal', report);
  expect(change.rehearsal.passed).toBe(met);
  expect(conditionOf(change, 'rehearsal')).toMatchObject({
    met,
    reason: expect.stringContaining(reason),
  });
});

test('a stale new value holds contract up, before it begins and after, and is named', async () => {
  const orders = db.collection('order');
  const contract = (body?) => plane.call('POST', '/changes/order/contract', body);
  await orders.updateOne({ tenantId: 'ACME' }, { $set: { sum: 7 } });
  // An acceptance that is refused for another reason does not carry over.
  expect(await contract({ acceptDifferences: true })).toMatchObject({ status: 409 });
  await meetRecorded('order');
  expect(await contract()).toMatchObject({
    status: 409,
    body: { detail: expect.stringMatching(/differed in 1 record.*"ann@acme.test"\.$/) },
  });
  const shown = await plane.get('/changes/order');
  expect(conditionOf(shown, 'migrated').met).toBe(false);
  expect(shown.differences).toEqual({
    count: 1,
    records: [{ instanceId: instance.id, name: 'ann@acme.test' }],
  });

  // While a frozen tenant holds contract up, the application writes the new shape alone.
  const freeze = (frozen) => plane.pool.query('UPDATE tenants SET write_frozen = $1', [frozen]);
  const asViewer = () => plane.must('GET', '/changes/order', undefined, { role: 'viewer' });
  const seen = [await asViewer()];
  await orders.updateOne({ tenantId: 'ACME' }, { $set: { cents: 700 } });
  await freeze(true);
  expect(await contract()).toMatchObject({ status: 202, body: { differences: { count: 0 } } });
  await orders.updateOne({ tenantId: 'GLOBEX' }, { $set: { cents: 900 } });
  await freeze(false);
  await plane.must('PATCH', '/background-migrations/order', { paused: false });
  await until('order', ({ migration }) => /differ.*gus@globex/.test(migration.errors[0]?.message));
  expect(await orders.countDocuments({ sum: { $exists: true } })).toBe(2);
  seen.push(await asViewer());
  expect(JSON.stringify(seen)).not.toMatch(/@(acme|globex)/);

  await contract({ acceptDifferences: true });
  const ended = await until('order', ({ phase }) => phase === 'contracted');
  expect(ended.differencesAcceptedBy).toBe('the admin');
  expect(await orders.find().toArray()).toEqual([
    { _id: 'ann@acme.test', tenantId: 'ACME', cents: 700 },
    { _id: 'gus@globex.test', tenantId: 'GLOBEX', cents: 900 },
  ]);
});

test('a change that cannot compare contracts, and its condition says so', async () => {
  await meetRecorded('hand');
  expect(conditionOf(await plane.post('/changes/hand/contract'), 'migrated')).toMatchObject({
    met: true,
    reason: expect.stringContaining('were not compared'),
  });
});
