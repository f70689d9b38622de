// Masked jobs and commands. What they leave anywhere is searched here, and not by the product.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Open } from 'unzipper';
import { run } from '../commands/run.js';
import { newDatabase, stateOf } from '../engine/engine.js';
import { CLONE, cloneRequest, importForm, worldOf } from '../jobs/jobs.js';
import { newDirectory } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { startInProcess } from '../support/terminal.js';
import { waitUntil } from '../support/wait.js';
import { ANN, BOB, KEY, newClinic, PERSONAL, RULES, rulesWith } from './people.js';
import { stagingData, TESTER, textOfDatabase } from './people.js';

const [DUMP, IMPORT] = ['/migrations/tenant-dump', '/migrations/tenant-import'];
const userRemap = { users: { [ANN]: TESTER } };
const ORDERS = 300;
let plane, clinic, staging, worker;
const logs = [];

async function startWorker(env = {}) {
  worker = plane.spawn('worker', { TENANTFLOW_LOG_LEVEL: 'debug', ...env });
  logs.push(worker.log);
}

async function storedText() {
  const textOf = async (file) => {
    if (!file.endsWith('.zip')) return readFile(file, 'latin1').catch(() => '');
    return (await Promise.all((await Open.file(file)).files.map((one) => one.buffer()))).join();
  };
  return (await Promise.all((await plane.storedFiles()).map(textOf))).join();
}

async function expectNothingReal(job, target = staging) {
  const rows = async (query) => (await plane.pool.query(query, [job.id])).rows;
  const places = {
    target: await textOfDatabase(target.db),
    store: await storedText(),
    job: await plane.get(`/jobs/${job.id}`),
    row: await rows('SELECT * FROM jobs WHERE id = $1'),
    report: await plane.get(`/jobs/${job.id}/artifacts`),
    log: (await plane.logOf(job)) + logs.map((log) => log()).join(),
    events: await plane.get('/events'),
    history: await plane.historyOf(job),
    tenants: await plane.get(`/tenants?instanceId=${target.id}`),
    members: job.createdTenantId && (await plane.get(`/tenants/${job.createdTenantId}/members`)),
  };
  const found = Object.entries(places).filter(([, held]) => PERSONAL.test(JSON.stringify(held)));
  expect(found.map(([place]) => place)).toEqual([]);
}

const maskedClone = (more = {}) =>
  cloneRequest(clinic, { targetInstanceId: staging.id, mask: true, userRemap, ...more });
const giveRules = (masking) => plane.must('PATCH', `/instances/${clinic.id}`, { masking });
const tenantflow = (...args) =>
  startInProcess(args, {
    env: { TENANTFLOW_URL: plane.api.url, TENANTFLOW_TOKEN: plane.tokens.admin },
  }).ended;

async function fileOf(name, content) {
  const file = join(await newDirectory(), name);
  await writeFile(file, typeof content === 'string' ? content : JSON.stringify(content));
  return file;
}

async function download(job) {
  const { token } = await plane.post(`/jobs/${job.id}/download-token`);
  return plane.get(`/jobs/${job.id}/download?token=${token}`);
}

beforeAll(async () => {
  const env = { TENANTFLOW_MASKING_KEY: KEY.toString('base64'), TENANTFLOW_PART_DOCUMENTS: '100' };
  plane = await ControlPlane.start({ env: { ...env, TENANTFLOW_SHARES_WHEN_ALONE: '2' }, worker: false });
  await startWorker();
  clinic = await plane.addInstance(await newClinic({ orders: ORDERS }));
  staging = await plane.addInstance(await newDatabase(stagingData(), { server: 1 }));
  // The real users have none, so a check of theirs would fail.
  plane.zitadel.addIdentities([TESTER]);
  const members = [ANN, BOB].map((email) => ({ email, role: 'admin' }));
  await plane.must('PUT', `/tenants/${clinic.tenants.ACM.id}/members`, members);
  await plane.must('PATCH', `/instances/${staging.id}`, { requiresMasking: true });
});

test('missing rules, bad rules and a missing key are refused before a job exists', async () => {
  expect((await plane.call('POST', CLONE, maskedClone())).body.code).toBe('masking_rules_missing');
  const bad = { masking: rulesWith('user', { name: 'hide' }) };
  expect(await plane.call('PATCH', `/instances/${clinic.id}`, bad)).toMatchObject({
    status: 400,
    body: { code: 'invalid_masking', detail: expect.stringContaining('"user.name"') },
  });
  const file = await fileOf('rules.json', RULES);
  expect((await tenantflow('instances', 'update', clinic.name, '--masking', file)).exit).toBe(0);
  const api = await plane.startApi({ TENANTFLOW_MASKING_KEY: '' });
  const { body } = await plane.call('POST', CLONE, maskedClone(), { api });
  expect(body.code).toBe('masking_key_missing');
  await expect(plane.startApi({ TENANTFLOW_MASKING_KEY: 'short' })).rejects.toThrow(/MASKING_KEY/);
  expect(await plane.get('/jobs')).toEqual([]);
});

test('a clone from the terminal has the tester, masked members, and nothing real', async () => {
  const map = await fileOf('testers.csv', `${ANN},${TESTER}\n`);
  const args = ['ACM', '--to', staging.name, '--code', 'TERM', '--mask', '-m', map];
  const { exit, stdout, stderr } = await tenantflow('clone', ...args, '--clone-user-assignments');
  expect({ exit, stderr }).toMatchObject({ exit: 0 });
  expect(stdout).toMatch(new RegExp(`Masked under the key \\w+.* ${ORDERS} text`));
  const [job] = await plane.get('/jobs');
  await expectNothingReal(job);
  const users = await staging.all('user', { tenantIDs: 'TERM' });
  expect(users[0]).toMatchObject({ email: TESTER, password: 'own' });
  const members = await plane.get(`/tenants/${job.createdTenantId}/members`);
  expect(Object.fromEntries(members.map(({ email, role }) => [email, role]))).toEqual({
    [TESTER]: 'admin',
    [users[1].email]: 'admin',
    [users[2].email]: 'member',
  });
});

test('a masked copy, and the import of a masked dump, are taken', async () => {
  const tenantId = clinic.tenants.ACM.id;
  const request = { tenantId, mask: true, userRemap };
  const copy = await plane.run('/migrations', { ...request, targetInstanceId: staging.id });
  await expectNothingReal(copy);
  expect(await staging.all('order', { tenantId: 'ACM' })).toHaveLength(ORDERS);

  const dump = await plane.run(DUMP, request);
  await expectNothingReal(dump);
  const fields = { targetInstanceId: staging.id, targetTenantName: 'Imported' };
  const job = await plane.run(IMPORT, importForm(await download(dump), fields));
  await expectNothingReal(job);
  expect(await staging.all('user', { tenantIDs: job.createdTenantCode })).toHaveLength(3);
});

test('a new field in one document stops the job by its path, and the job is undone', async () => {
  const orders = clinic.db.collection('order');
  await orders.updateOne({ number: ORDERS - 1 }, { $set: { 'ship.to': 'Zqxolo Street' } });
  const before = await worldOf(plane, clinic, staging);
  for (const dryRun of [true, false]) {
    const job = await plane.run(CLONE, maskedClone({ dryRun }), 'failed');
    expect(job.error.code).toBe('unmasked_field');
    expect(job.error.message).toContain('"order.ship.to": no rule (1)');
    await expectNothingReal(job);
    expect(await worldOf(plane, clinic, staging)).toEqual(before);
  }
  await orders.updateMany({}, { $unset: { ship: 1 } });
});

test('a wrong keep on an address is caught', async () => {
  await giveRules(rulesWith('order', { 'cc.to': 'keep' }));
  const job = await plane.run(CLONE, maskedClone(), 'failed');
  expect(job.error).toMatchObject({ code: 'unmasked_address', message: expect.stringContaining('"order.cc.to"') });
  await expectNothingReal(job);
  await giveRules(RULES);
});

test('a killed job goes on with the same values, but not under another key', async () => {
  const slow = { maxDocumentsPerSecond: 100 };
  const jobs = [await plane.post(CLONE, maskedClone(slow))];
  const killMidway = async (job, env = {}) => {
    await waitUntil(async () => (await plane.storedFiles()).some((file) => file.endsWith('.bson')));
    await worker.kill('SIGKILL');
    expect((await plane.get(`/jobs/${job.id}`)).status).toBe('running');
    expect(await storedText()).not.toMatch(PERSONAL);
    await plane.post(`/jobs/${job.id}/pace`, { maxDocumentsPerSecond: null });
    await plane.noticeLostWorker(job);
    await startWorker(env);
  };
  await killMidway(jobs[0]);
  const job = await plane.waitFor(jobs[0], 'succeeded');
  await expectNothingReal(job);
  const notesOf = async (tenantId) =>
    (await staging.all('order', { tenantId })).map(({ number, note }) => `${number} ${note}`).sort();
  expect(await notesOf(job.createdTenantCode)).toEqual(await notesOf('TERM'));
  expect((await plane.reportOf(job)).masking.values.text).toBe(ORDERS);

  const before = await stateOf(staging.db);
  const second = await plane.post(CLONE, maskedClone(slow));
  await killMidway(second, { TENANTFLOW_MASKING_KEY: Buffer.alloc(32).toString('base64') });
  expect(await plane.waitFor(second, 'failed')).toMatchObject({
    error: { code: 'masking_key_changed' },
    rollback: 'completed',
  });
  expect(await stateOf(staging.db)).toEqual(before);
});

test('an instance that requires masking refuses every unmasked way in', async () => {
  const tenantId = clinic.tenants.GLB.id;
  const targetInstanceId = staging.id;
  const archive = await download(await plane.run(DUMP, { tenantId }));
  const before = await worldOf(plane, staging);
  const ways = [
    [CLONE, maskedClone({ mask: undefined })],
    [CLONE, maskedClone({ mask: false, dryRun: true })],
    [CLONE, { tenantId: staging.tenants.HOST.id, targetTenantName: 'Within' }],
    ['/migrations', { tenantId, targetInstanceId }],
    [IMPORT, importForm(archive, { targetInstanceId, targetTenantName: 'Plain' })],
    ['/migrations/tenant-residency', { tenantId, targetInstanceId }],
    ['/migrations/instance-replace', { sourceInstanceId: clinic.id, targetInstanceId }],
  ];
  for (const [path, request] of ways) {
    const { status, body } = await plane.call('POST', path, request);
    expect([path, status, body.code]).toEqual([path, 409, 'masking_required']);
  }
  const move = { tenantId, targetInstanceId, mask: true };
  expect((await plane.call('POST', '/migrations/tenant-residency', move)).status).toBe(400);
  expect(await worldOf(plane, staging)).toEqual(before);
});

test('it also stops a job that was admitted before it required that', async () => {
  const target = await plane.addInstance(await newDatabase({}, { server: 1 }));
  await worker.kill('SIGKILL');
  const job = await plane.post(CLONE, cloneRequest(clinic, { targetInstanceId: target.id }));
  expect((await tenantflow('instances', 'update', target.name, '--requires-masking')).exit).toBe(0);
  await startWorker();
  expect((await plane.waitFor(job, 'failed')).error.code).toBe('masking_required');
  expect(await stateOf(target.db)).toEqual({});
});

test('inspect --masking, tenant-dump --mask and tenant-import work together', async () => {
  const rules = join(await newDirectory(), 'rules.json');
  const inspect = () => tenantflow('inspect', '--mongo-uri', clinic.uri, '--masking', rules);
  expect([(await inspect()).exit, (await inspect()).exit]).toEqual([0, 2]);
  const map = await fileOf('testers.json', userRemap);
  const dump = (file) =>
    run('tenant-dump', clinic, '--tenant-code', 'ACM', '--mask', file, '-m', map, '-o', 'a.zip');
  expect(await dump(rules)).toMatchObject({ exit: 2, report: { error: { code: 'masking_key_missing' } } });

  process.env.TENANTFLOW_MASKING_KEY = KEY.toString('base64');
  const twice = await dump(await fileOf('twice.json', '{"user": {"a": "drop",\n"a": "keep"}}'));
  expect(twice).toMatchObject({ exit: 2, stderr: expect.stringMatching(/"a" .* line 2/) });
  const dumped = await dump(rules);
  const target = await newDatabase(stagingData());
  const imported = await run('tenant-import', target, '-z', join(dumped.folder, 'a.zip'), '--tenant-code', 'NEW');
  expect([dumped, imported]).toMatchObject([{ exit: 0 }, { exit: 0 }]);
  expect(JSON.stringify([dumped, imported]) + (await textOfDatabase(target.db))).not.toMatch(PERSONAL);
  expect((await target.all('user', { tenantIDs: 'NEW' }))[0].email).toBe(TESTER);
});
