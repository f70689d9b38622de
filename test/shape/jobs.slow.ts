import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ObjectId } from 'mongodb';
import { openDump } from '../../src/archive/open-dump.js';
import { changeJob, getJob } from '../../src/store/jobs.js';
import { run } from '../commands/run.js';
import { stateOf } from '../engine/engine.js';
import { newExampleTables } from '../evolution/stores.js';
import { importForm, injectedFailure } from '../jobs/jobs.js';
import { MOVE, runMove } from '../moves/moves.js';
import { newRowStore } from '../services/stores.js';
import { newDirectory } from '../support/cleanup.js';
import { waitUntil } from '../support/wait.js';
import { CLONE, contactsOf, COPY, definition, DELETE, DUMP, IMPORT, RESTORE } from './shapes.js';
import { PHONES, renaming, startPlane } from './shapes.js';

const VERSIONS = `introduced: '3.9', deprecated: '4.0',`;
const FILES = {
  'a.ts': PHONES,
  'b.ts': definition('nicks', VERSIONS + renaming('user', 'nick', 'alias')),
  'c.ts': definition('tags', `global: true, ${VERSIONS}${renaming('tag', 'label', 'title')}`),
  // It goes past `owned`, and fills a collection that no job has written.
  'd.ts': definition(
    'memos',
    `${VERSIONS} nonDestructive: false, down() {},
    async up({ db, tenant }) {
      for (const note of await db.collection('note').find({ tenantId: tenant.code }).toArray()) {
        await db.collection('memo').replaceOne({ _id: note._id }, note, { upsert: true });
        if (note.hangs) await new Promise(() => {});
        await db.collection('note').deleteOne({ _id: note._id });
      }
    },
    progress: async ({ db, tenant, reverse }) => fraction({
      remaining: await db.collection('note').countDocuments({ tenantId: tenant.code }),
      migrated: await db.collection('memo').countDocuments({ tenantId: tenant.code }),
    }, reverse),`,
  ),
  'e.ts': definition(
    'roles',
    `${VERSIONS} nonDestructive: false, store: postgres('directory'), down() {},
    up: ({ sql, tenant }) => sql.query("UPDATE seat SET role = 'new' WHERE tenant_id = $1", [tenant.code]).then(() => {}),
    progress: async ({ sql, tenant, reverse }) => fraction((await sql.query(
      "SELECT count(*) FILTER (WHERE role = 'new')::int AS migrated, count(*) FILTER (WHERE role = 'old')::int AS remaining FROM seat WHERE tenant_id = $1",
      [tenant.code])).rows[0], reverse),`,
  ),
  // No instance reaches it, and it cannot count documents that are in no collection.
  'f.ts': definition(
    'later',
    `introduced: '9.0', global: true, nonDestructive: false, up() {}, down() {},
    progress: async ({ owned, reverse }) =>
      fraction({ remaining: Number(!(await owned('later').scan({}, []).next()).done), migrated: 0 }, reverse),`,
  ),
};
const UP = [{ id: 'phones', direction: 'up' }];

let plane, instanceOn, finished;
beforeAll(async () => ({ plane, instanceOn, finished } = await startPlane(FILES)));
afterEach(async () => {
  plane.traps.clear();
  // The migrations would go on counting them, and slow the tests that follow.
  await plane.pool.query('UPDATE instances SET removed_at = now()');
});
afterAll(() => plane.stopWorkers());

const old = (more = {}, settings = {}) =>
  instanceOn('3.8', ['ACM', 'GLB'], 'phone', more, settings);
const ahead = (more = {}, settings = {}) => instanceOn('4.0', ['HOST'], 'tel', more, settings);
const going = (from, to) => ({ tenantId: from.tenants.ACM.id, targetInstanceId: to.id });
const named = (code) => ({ targetTenantCode: code, targetTenantName: code });
const mismatches = ({ warnings }) =>
  warnings.filter(({ code }) => code === 'schema_mismatch').map(({ message }) => message);

/** Both the dry run and the real one, with nothing written. */
async function expectRefusal(path, request, target, reason) {
  const before = await stateOf(target.db);
  for (const dryRun of [true, false]) {
    const body = typeof request === 'function' ? request({ dryRun }) : { ...request, dryRun };
    expect(await plane.run(path, body, 'failed')).toMatchObject({
      error: { code: 'schema_mismatch', message: expect.stringMatching(reason) },
      steps: expect.arrayContaining([
        expect.objectContaining({ name: 'preflight', status: 'failed' }),
      ]),
    });
  }
  expect(await stateOf(target.db)).toEqual(before);
}

async function archiveOf(instance) {
  const { id } = await plane.run(DUMP, { tenantId: instance.tenants.ACM.id });
  const { token } = await plane.post(`/jobs/${id}/download-token`);
  const bytes = await plane.get(`/jobs/${id}/download?token=${token}`);
  const path = join(await newDirectory(), 'acm.zip');
  await writeFile(path, bytes);
  return { bytes, path };
}

test('a tenant that was deleted before a migration is migrated before its restore activates it', async () => {
  const { url, sql, column } = await newExampleTables();
  await sql.query(`CREATE TABLE seat (tenant_id text PRIMARY KEY, role text);
    INSERT INTO seat VALUES ('ACM', 'old'), ('GLB', 'old')`);
  const user = [
    { email: 'ann@acme.test', nick: 'a', tenantIDs: ['ACM'] },
    { email: 'bob@both.test', nick: 'b', tenantIDs: ['ACM', 'GLB'] },
  ];
  const services = { directory: { kind: 'postgres', url, tables: ['seat'] } };
  const home = await old({ user }, { services });
  const tenantId = home.tenants.ACM.id;
  const deletion = await plane.run(DELETE, { tenantId });
  await home.deploy('3.9');
  for (const id of ['phones', 'nicks', 'roles']) await finished(id, home);
  await home.deploy('4.0');
  const neighbours = await home.all('contact');

  const request = { tenantId, fromJobId: deletion.id };
  const runs = ['phones', 'nicks', 'roles'].map((id) => ({ id, direction: 'up' }));
  const dry = await plane.run(RESTORE, { ...request, dryRun: true });
  expect((await plane.reportOf(dry)).migrations).toEqual(runs);
  let atActivation;
  plane.traps.before('reactivateTenant', async () => (atActivation = await home.read('ACM')));
  const job = await plane.run(RESTORE, request);
  expect(atActivation).toEqual(contactsOf('ACM', 'tel'));
  expect((await plane.reportOf(job)).migrations).toEqual(runs);
  expect((await home.all('user')).map(({ alias }) => alias).sort()).toEqual(['a', 'b']);
  expect(await column('SELECT role FROM seat')).toEqual(['new', 'new']);
  expect(await home.all('contact', { tenantId: 'GLB' })).toEqual(neighbours);
});

test('a clone and a copy are migrated or reversed, and neither source nor neighbour changes', async () => {
  const [from, to] = await Promise.all([old(), ahead()]);
  // Old code wrote this one, and it is not the job's to mend.
  await to.db.collection('contact').insertOne({ tenantId: 'HOST', n: 4, phone: 'late' });
  const [source, host] = [await stateOf(from.db), await to.read('HOST')];
  const clone = await plane.run(CLONE, { ...going(from, to), ...named('NEW1') });
  expect(await to.read('NEW1')).toEqual(contactsOf('NEW1', 'tel'));
  expect([await stateOf(from.db), await to.read('HOST')]).toEqual([source, host]);

  const back = await plane.run(COPY, {
    tenantId: clone.createdTenantId,
    targetInstanceId: from.id,
  });
  expect((await plane.reportOf(back)).migrations).toEqual([{ id: 'phones', direction: 'down' }]);
  expect(await from.read('NEW1')).toEqual(contactsOf('NEW1', 'phone'));
});

test('what only looks like the new shape, where the migration never ran, is not reversed', async () => {
  const home = await instanceOn('3.8', ['ACM', 'GLB'], 'tel');
  await plane.run(CLONE, { ...going(home, home), ...named('NEW1') });
  expect(await home.read('NEW1')).toEqual(contactsOf('NEW1', 'tel'));
});

test('a move back that is undone after its migration leaves the retained copy as it was', async () => {
  const [home, away] = await Promise.all([old(), instanceOn('3.8', ['OLD'], 'phone')]);
  const back = `/jobs/${(await runMove(plane, going(home, away))).id}/move-back`;
  await home.deploy('4.0');
  const retained = await stateOf(home.db);
  let keptAtFreeze, atSwitch;
  plane.traps.before('freezeSource', async () => {
    keptAtFreeze = await home.all('_tenantflow_overwritten');
  });
  plane.traps.before('switchOver', async () => {
    atSwitch = await home.read('ACM');
    await injectedFailure();
  });
  await runMove(plane, {}, 'failed', back);
  expect([atSwitch, await stateOf(home.db)]).toEqual([contactsOf('ACM', 'tel'), retained]);
  expect(await home.all('_tenantflow_overwritten')).toEqual(keptAtFreeze);
});

test('a job that was opened without the step finishes, unless it would need it', async () => {
  const [from, to] = await Promise.all([old(), ahead()]);
  for (const [target, status] of [
    [from, 'succeeded'],
    [to, 'failed'],
  ]) {
    const held = plane.traps.holdBefore('preflightImport');
    const job = await plane.post(CLONE, { ...going(from, target), ...named('NEW1') });
    const release = await held;
    await changeJob(plane.pool, job.id, (row) => {
      row.steps = row.steps.filter(({ name }) => name !== 'migrate');
    });
    release();
    await plane.waitFor(job, status);
  }
  expect([await from.read('NEW1'), await to.read('NEW1')]).toEqual([
    contactsOf('NEW1', 'phone'),
    [],
  ]);
});

test('a move migrates under its freeze, either way, unless that would not fit', async () => {
  const [from, to] = await Promise.all([old(), ahead()]);
  await expectRefusal(MOVE, { ...going(from, to), freezeBudgetSeconds: 0.002 }, to, /freeze/);
  let atSwitch;
  plane.traps.before('switchOver', async () => (atSwitch = await to.read('ACM')));
  const job = await runMove(plane, going(from, to));
  expect(atSwitch).toEqual(contactsOf('ACM', 'tel'));
  expect(await plane.reportOf(job)).toMatchObject({
    migrations: UP,
    verification: { passed: true },
  });
  expect(await from.read('ACM')).toEqual(contactsOf('ACM', 'phone'));

  const behind = await instanceOn('3.8', ['OLD'], 'phone');
  await runMove(plane, { ...going(from, behind), strategy: 'frozen' });
  expect(await behind.read('ACM')).toEqual(contactsOf('ACM', 'phone'));
  expect([await to.read('HOST'), await behind.read('OLD')]).toEqual([
    contactsOf('HOST', 'tel'),
    contactsOf('OLD', 'phone'),
  ]);
});

test("the freeze is estimated by the tenant's documents that still need the migration", async () => {
  const [from, to] = await Promise.all([old(), ahead()]);
  const add = (tenantId, field) =>
    from.db
      .collection('contact')
      .insertMany(Array.from({ length: 100 }, () => ({ tenantId, [field]: 'x' })));
  // Half of this budget is enough to migrate twenty.
  const request = { ...going(from, to), freezeBudgetSeconds: 0.02 };
  await Promise.all([add('GLB', 'phone'), add('ACM', 'tel')]);
  const job = await plane.run(MOVE, { ...request, dryRun: true });
  expect((await plane.reportOf(job)).migrations).toEqual(UP);
  await add('ACM', 'phone');
  await expectRefusal(MOVE, request, to, /freeze/);
});

test.each([
  ['live', (contacts) => contacts.deleteOne({ tenantId: 'ACM' })],
  ['frozen', (contacts) => contacts.insertOne({ tenantId: 'ACM', phone: 'late' })],
])('a write that ignores the freeze while a %s move migrates stops it', async (strategy, write) => {
  const [from, to] = await Promise.all([old(), ahead()]);
  const before = await stateOf(to.db);
  plane.traps.before('migrateTenant', () => write(from.db.collection('contact')));
  const job = await runMove(plane, { ...going(from, to), strategy }, 'failed');
  expect(job.error.code).toBe('write_after_freeze');
  expect(await stateOf(to.db)).toEqual(before);
});

test('so does a write to a service, whose rows a move otherwise migrates', async () => {
  const seats = (rows) =>
    newRowStore(`CREATE TABLE seat (tenant_id text, role text); INSERT INTO seat VALUES ${rows}`, [
      'seat',
    ]);
  const [ours, theirs] = await Promise.all([seats(`('ACM', 'old')`), seats(`('HOST', 'old')`)]);
  const [from, to] = await Promise.all([
    old({}, { services: { directory: ours.settings } }),
    ahead({}, { services: { directory: theirs.settings } }),
  ]);
  const roles = async (code) => (await theirs.rowsOf(code)).seat?.map(({ role }) => role);
  plane.traps.before('migrateTenant', () => ours.run(`INSERT INTO seat VALUES ('ACM', 'old')`));
  expect((await runMove(plane, going(from, to), 'failed')).error).toMatchObject({
    code: 'write_after_freeze',
    message: expect.stringContaining('directory'),
  });
  expect(await roles('ACM')).toBeUndefined();
  await runMove(plane, going(from, to));
  expect([await roles('ACM'), await roles('HOST')]).toEqual([['new', 'new'], ['old']]);
});

test('a job that fails in or after a migration leaves nothing, in any collection', async () => {
  const [from, to] = await Promise.all([old({ note: [{ tenantId: 'ACM' }] }), ahead()]);
  const before = await stateOf(to.db);
  let memos;
  plane.traps.before('activateTenant', async () => {
    memos = await to.read('ACM', 'memo');
    await injectedFailure();
  });
  await plane.run(COPY, going(from, to), 'failed');
  expect([memos, await stateOf(to.db)]).toEqual([[{ tenantId: 'ACM' }], before]);

  await from.db.collection('contact').updateOne({ n: 3 }, { $set: { poison: 'ann@acme.test' } });
  const job = await plane.run(COPY, going(from, to), 'failed');
  expect(job.error).toMatchObject({
    code: 'migration_failed',
    message: expect.stringContaining('cannot convert ann'),
  });
  expect(await plane.historyOf(job)).not.toContain('ann@acme.test');
  expect(await stateOf(to.db)).toEqual(before);
});

test('the undo knows of a further collection while the batch that fills it still runs', async () => {
  const [from, to] = await Promise.all([old({ note: [{ tenantId: 'ACM', hangs: 1 }] }), ahead()]);
  const before = await stateOf(to.db);
  const job = await plane.post(COPY, going(from, to));
  await waitUntil(() => to.db.collection('memo').findOne());
  // A worker that is killed now could add nothing to this.
  const { memo } = await getJob(plane.pool, job.id);
  await plane.post(`/jobs/${job.id}/cancel`);
  await plane.waitFor(job, 'cancelled');
  expect([memo.shape.opened, await stateOf(to.db)]).toEqual([{ memo: { isNew: true } }, before]);
});

test('a global migration is refused, and allowSchemaMismatch goes on without it', async () => {
  const [from, to] = await Promise.all([
    old({ tag: [{ tenantId: 'ACM', label: 'x' }] }),
    ahead({ tag: [{ tenantId: 'HOST', label: 'late' }] }),
  ]);
  await expectRefusal(COPY, going(from, to), to, /migration tags.*global/);
  const job = await plane.run(COPY, { ...going(from, to), allowSchemaMismatch: true });
  expect(mismatches(await plane.reportOf(job))).toEqual([expect.stringContaining('tags')]);
  expect((await to.all('tag')).map(({ label }) => label)).toEqual(['late', 'x']);
  expect(await to.read('ACM')).toEqual(contactsOf('ACM', 'tel'));
  const without = { ...going(from, to), ...named('NEW1'), excludeCollections: ['tag'] };
  await plane.run(CLONE, { ...without, dryRun: true });
  // Its neighbour has nothing that the global migration would change.
  await plane.run(COPY, { tenantId: from.tenants.GLB.id, targetInstanceId: to.id, dryRun: true });
});

test("a resident's shared document is never migrated", async () => {
  const bob = { _id: new ObjectId(), email: 'bob@both.test', nick: 'b' };
  const ann = { email: 'ann@acme.test', nick: 'a', tenantIDs: ['ACM'] };
  const [from, to] = await Promise.all([
    old({ user: [ann, { ...bob, tenantIDs: ['ACM'] }] }),
    ahead({ user: [{ ...bob, tenantIDs: ['HOST'] }] }),
  ]);
  const request = { ...going(from, to), ...named('NEW1'), reuseExistingUsers: true };
  await expectRefusal(CLONE, request, to, /migration nicks.*shares/);
  await expectRefusal(MOVE, going(from, to), to, /migration nicks.*shares/);
  await plane.run(CLONE, { ...request, allowSchemaMismatch: true });
  expect(await to.all('user')).toMatchObject([
    { nick: 'b', tenantIDs: ['HOST', 'NEW1'] },
    { alias: 'a', tenantIDs: ['NEW1'] },
  ]);
});

test('a shared document that is behind only in the target is refused in a dry run too', async () => {
  const bob = { _id: new ObjectId(), email: 'bob@both.test' };
  const [from, to] = await Promise.all([
    instanceOn('4.0', ['ACM'], 'tel', { user: [{ ...bob, alias: 'b', tenantIDs: ['ACM'] }] }),
    ahead({ user: [{ ...bob, nick: 'b', tenantIDs: ['HOST'] }] }),
  ]);
  const request = { ...going(from, to), ...named('NEW1'), reuseExistingUsers: true };
  await expectRefusal(CLONE, request, to, /migration nicks.*shares/);
  const move = { ...going(from, to), onSharedConflict: 'target' };
  await expectRefusal(MOVE, move, to, /migration nicks.*shares/);
  // The source's copy would mend it.
  await runMove(plane, { ...move, onSharedConflict: 'source' });
  expect(await to.all('user')).toEqual([{ ...bob, alias: 'b', tenantIDs: ['HOST', 'ACM'] }]);
});

test("a move never gives a resident's shared document a shape that its instance cannot read", async () => {
  const [bob, eve, joe] = [{ nick: 'b' }, { password: 'old' }, { password: 'old' }].map((one) => ({
    _id: new ObjectId(),
    ...one,
    tenantIDs: ['GLB', 'ACM'],
  }));
  const [home, away] = await Promise.all([old({ user: [bob, eve, joe] }), ahead()]);
  const back = `/jobs/${(await runMove(plane, going(home, away))).id}/move-back`;
  const edit = ({ _id }, $set) => away.db.collection('user').updateOne({ _id }, { $set });
  await edit(eve, { password: 'new' });
  await expectRefusal(back, {}, home, /migration nicks/);

  // The preflight cannot know of this one.
  plane.traps.before('catchUp', () => edit(joe, { alias: 'j' }));
  plane.traps.before('freezeSource', () => edit(bob, { alias: 'again' }));
  const job = await runMove(plane, { allowSchemaMismatch: true }, 'succeeded', back);
  expect(await home.all('user')).toEqual([bob, { ...eve, password: 'new' }, joe]);
  expect(await home.read('ACM')).toEqual(contactsOf('ACM', 'phone'));
  const report = await plane.reportOf(job);
  expect(mismatches(report)).toEqual([expect.stringMatching(/"user".* 2 shared.*alias/)]);
  expect(report.verification.passed).toBe(true);
});

test("under its freeze, a move does not count again what the source's version cannot write", async () => {
  const [from, to] = await Promise.all([instanceOn('4.0', ['ACM'], 'tel'), ahead()]);
  plane.traps.before('migrateTenant', () => to.db.command({ profile: 2 }));
  plane.traps.before('switchOver', () => to.db.command({ profile: 0 }));
  await runMove(plane, going(from, to));
  const commands = (await to.all('system.profile')).map(({ command }) => JSON.stringify(command));
  expect(commands.filter((one) => /"aggregate":"contact".*ACM/.test(one))).toEqual([]);
});

test('an archive says what it has had, and one that does not is counted', async () => {
  const [from, to] = await Promise.all([old({ tag: [{ tenantId: 'ACM', label: 'x' }] }), ahead()]);
  const { path } = await archiveOf(from);
  const dump = await openDump({ path }, { scratchDir: await newDirectory() });
  await dump.close();
  expect(dump.metadata.shape).toMatchObject({
    appVersion: '3.8',
    migrations: [0, null, 0, null, null].map((progress) => ({ progress })),
  });

  // No migration has run in this database, so the command has nothing to record.
  const { folder } = await run('tenant-dump', from, '--tenant-code', 'ACM', '-o', 'a.zip');
  const silent = await readFile(join(folder, 'a.zip'));
  const form = (more) => importForm(silent, { targetInstanceId: to.id, ...named('NEW1'), ...more });
  await expectRefusal(IMPORT, form, to, /had none of migration tags/);
  const job = await plane.run(IMPORT, form({ excludeCollections: ['tag'] }));
  const report = await plane.reportOf(job);
  expect([report.migrations, mismatches(report)]).toEqual([
    UP,
    [expect.stringContaining('migration later')],
  ]);
  expect(await to.read('NEW1')).toEqual(contactsOf('NEW1', 'tel'));
});

test('with no appVersion, and in the standalone commands, a difference is a warning', async () => {
  const [from, bare] = await Promise.all([old(), instanceOn(undefined, ['HOST'], 'phone')]);
  const unmigrated = await archiveOf(from);
  await from.deploy('3.9');
  await finished('phones', from);
  const job = await plane.run(COPY, going(from, bare));
  expect(mismatches(await plane.reportOf(job))).toEqual([expect.stringMatching(/all of .*phones/)]);
  expect(await bare.read('ACM')).toEqual(contactsOf('ACM', 'tel'));

  const notes = from.db.collection('_tenantflow_migrations');
  await waitUntil(() => notes.findOne({ _id: 'phones', 'state.progress': 1 }));
  const { folder } = await run('tenant-dump', from, '--tenant-code', 'ACM', '-o', 'a.zip');
  const ofPhones = async (target, path) => {
    const { exit, report } = await run(
      'tenant-import',
      target,
      '-z',
      path,
      '--tenant-code',
      'NEW1',
      '--dry-run',
    );
    return [exit, mismatches(report).filter((message) => message.includes('phones'))];
  };
  expect(
    await Promise.all([
      ofPhones(from, unmigrated.path),
      ofPhones(bare, join(folder, 'a.zip')),
      ofPhones(from, join(folder, 'a.zip')),
    ]),
  ).toEqual([
    [0, [expect.stringContaining('had none of migration')]],
    [0, [expect.stringContaining('had all of migration')]],
    [0, []],
  ]);
});

test('a migration that is no longer defined is refused, even once it is forgotten', async () => {
  const [from, to] = await Promise.all([old(), ahead()]);
  const { bytes } = await archiveOf(from);
  await plane.stopWorkers();
  await plane.startWorker({ TENANTFLOW_MIGRATIONS_DIR: await newDirectory() });
  await expectRefusal(COPY, going(from, to), to, /migration phones.*definition/);
  for (const { id } of await plane.get('/background-migrations'))
    await plane.post(`/background-migrations/${id}/forget`);
  const form = (more) => importForm(bytes, { targetInstanceId: to.id, ...named('NEW1'), ...more });
  await expectRefusal(IMPORT, form, to, /migration phones.*definition/);
});
