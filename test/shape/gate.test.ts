import { run } from '../commands/run.js';
import { newDatabase } from '../engine/engine.js';
import { migrate } from '../evolution/command.js';
import { addInstance, REPLACE, runMove } from '../moves/moves.js';
import { waitUntil } from '../support/wait.js';
import { contactsOf, COPY, definition, DELETE, PHONES, RESTORE } from './shapes.js';
import { renaming, startPlane } from './shapes.js';

const FILES = {
  'a.ts': PHONES,
  'b.ts': definition(
    'typo',
    `introduced: '3.9', ${renaming('contcat', 'a', 'b')} nonDestructive: true,`,
  ),
  'c.ts': definition(
    'names',
    `introduced: '3.9', ...mongoField({ collection: 'account', from: 'name', to: 'title', index: { key: { title: 1 } } }),`,
    'defineChange',
  ),
};

let plane, instanceOn, finished, gate;
beforeAll(async () => ({ plane, instanceOn, finished, gate } = await startPlane(FILES)));
afterAll(() => plane.stopWorkers());

const pause = (paused) => plane.must('PATCH', '/background-migrations/phones', { paused });
const reasons = ({ blockers }) => blockers.map(({ reason }) => reason).join('\n');
const accounts = () => ({ account: ['ACM', 'GLB'].map((tenantId) => ({ tenantId, name: 'x' })) });
const emptyInstance = async (more = {}) => addInstance(plane, await newDatabase(), more);
const replace = (from, to, status = 'succeeded') =>
  runMove(plane, { sourceInstanceId: from.id, targetInstanceId: to.id }, status, REPLACE);

async function migrated(more = {}) {
  const instance = await instanceOn('3.9', ['ACM', 'GLB'], 'phone', more);
  await finished('phones', instance);
  return instance;
}

test('the gate counts afresh, and names who is behind, registered or not', async () => {
  const home = await migrated();
  const contacts = home.db.collection('contact');
  expect(await gate('4.0', home)).toMatchObject({ allowed: true });

  // Paused, so that only the gate's own count can see it.
  await pause(true);
  await contacts.insertOne({ tenantId: 'GLB', phone: 'late' });
  const { DATABASE_URL } = plane.env;
  expect(await migrate(['check', '--to', '4.0'], { DATABASE_URL })).toMatchObject({
    exit: 1,
    stdout: expect.stringMatching(/old shape in the data of GLB\.[^]*Warning: .*"contcat"/),
  });
  await pause(false);
  await waitUntil(async () => (await gate('4.0', home)).allowed);

  await contacts.insertMany(['STRAY', 'GONE', 'LOST'].flatMap((code) => contactsOf(code, 'phone')));
  await home.db.collection('customer').insertOne({ code: 'STRAY', name: 'Stray' });
  const shut = await gate('4.0', home);
  expect([shut.allowed, reasons(shut)]).toEqual([
    false,
    expect.stringMatching(/of STRAY \(not registered.*GONE \(no tenant record.*LOST \(no/),
  ]);
  await plane.post(`/instances/${home.id}/discover`);
  await finished('phones', home);
  expect(reasons(await gate('4.0', home))).toMatch(/of GONE .*POST \/tenants.*tenant-delete/);

  await plane.post('/tenants', { instanceId: home.id, code: 'LOST', name: 'Lost' });
  expect((await run('tenant-delete', home, '--tenant-code', 'GONE', '--yes')).exit).toBe(0);
  await waitUntil(async () => (await gate('4.0', home)).allowed);
  for (const code of ['STRAY', 'LOST'])
    expect(await home.read(code)).toEqual(contactsOf(code, 'tel'));
});

test('a collection that exists in no instance is a warning, with the nearest name', async () => {
  const home = await migrated(accounts());
  const message = expect.stringMatching(/"contcat".*no instance.*"contact"/);
  expect((await gate('3.9')).warnings).toEqual([
    { id: 'typo', code: 'collection_not_found', message },
  ]);
  expect((await plane.get('/background-migrations/typo')).upgradeWarnings).toEqual([message]);
  await home.db.createCollection('contcat');
  expect((await gate('3.9')).warnings).toEqual([]);
});

test('a replacement takes the version and the progress, and the old id answers for it', async () => {
  const home = await migrated();
  await home.deploy('4.0');
  const behind = await emptyInstance({ appVersion: '3.8' });
  const request = { sourceInstanceId: home.id, targetInstanceId: behind.id, dryRun: true };
  expect((await plane.run(REPLACE, request, 'failed')).error.code).toBe('schema_mismatch');

  await pause(true);
  const next = await emptyInstance();
  await replace(home, next);
  expect((await plane.get(`/instances/${next.id}`)).appVersion).toBe('4.0');
  const { tenants } = await plane.get('/background-migrations/phones');
  expect(tenants.filter(({ instanceId }) => instanceId === next.id)).toMatchObject([
    { tenantCode: 'ACM', progress: 1 },
    { tenantCode: 'GLB', progress: 1 },
  ]);
  for (const instance of [home, next]) {
    const answers = await Promise.all([gate('3.8', instance), gate('4.0', instance)]);
    expect(answers.map(({ allowed }) => allowed)).toEqual([false, true]);
  }
  await pause(false);
});

test('an open change goes with a replace, and once contracted refuses older data', async () => {
  const home = await instanceOn('3.9', ['ACM', 'GLB', 'DEL'], 'tel', {
    account: [...accounts().account, { tenantId: 'DEL', name: 'x' }],
  });
  const tenantId = home.tenants.DEL.id;
  const deletion = await plane.run(DELETE, { tenantId });
  const [next, spare, filled, last] = await Promise.all([1, 2, 3, 4].map(() => emptyInstance()));
  await plane.post('/changes', { id: 'names' });
  const change = (holds) => waitUntil(async () => [await plane.get('/changes/names')].find(holds));
  await change(({ phase, migration }) => phase === 'migrating' && migration.progress === 1);
  const before = await home.all('account');

  await replace(home, next);
  expect(await plane.get('/changes/names')).toMatchObject({
    phase: 'migrating',
    migration: { progress: 1 },
  });
  const isIndexed = ({ db }) =>
    db
      .collection('account')
      .indexExists('title_1')
      .catch(() => false);
  expect([await next.all('account'), await isIndexed(next)]).toEqual([before, true]);
  await next.db.collection('account').insertOne({ tenantId: 'GLB', name: 'later' });
  await plane.must('PATCH', '/background-migrations/names', { paused: false });
  await waitUntil(() => next.db.collection('account').findOne({ title: 'later' }));

  // An instance that was left empty is expanded when its first tenant comes.
  expect(await isIndexed(spare)).toBe(false);
  await plane.post('/tenants', { instanceId: spare.id, code: 'FIRST', name: 'First' });
  await waitUntil(() => isIndexed(spare));
  // Or when the application writes to it, with no tenant registered.
  await filled.db.collection('account').insertOne({ tenantId: 'STRAY', name: 'x' });
  await plane.must('PATCH', '/background-migrations/names', { paused: false });
  await waitUntil(() => isIndexed(filled));

  await plane.pool.query(`UPDATE changes SET state = state::jsonb || '{"phase": "contracting"}'`);
  const behind = await instanceOn('3.8', ['OLD'], 'phone');
  for (const [path, request] of [
    [RESTORE, { tenantId, fromJobId: deletion.id }],
    [COPY, { tenantId: home.tenants.ACM.id, targetInstanceId: behind.id }],
  ]) {
    expect((await plane.run(path, request, 'failed')).error).toEqual({
      code: 'schema_mismatch',
      message: expect.stringMatching(/migration names.*contracted/),
    });
  }

  await plane.pool.query(`UPDATE changes SET state = state::jsonb || '{"phase": "contracted"}'`);
  expect(await isIndexed(last)).toBe(false);
  await plane.post('/tenants', { instanceId: last.id, code: 'LAST', name: 'Last' });
  await waitUntil(() => isIndexed(last));
});

test('with no worker to count, an upgrade is shut, and the running version is not', async () => {
  const [home, upgraded] = await Promise.all([migrated(), migrated()]);
  await upgraded.deploy('4.0');
  await plane.stopWorkers();
  const [crossing, staying] = await Promise.all([gate('4.0', home), gate('4.0', upgraded)]);
  expect(reasons(crossing)).toContain('no worker took the count');
  expect(staying).toMatchObject({ allowed: true, warnings: [{ code: 'not_counted' }] });
});
