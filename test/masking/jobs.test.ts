// Masked jobs and commands. Those with a killed worker are in test/apps.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { run } from '../commands/run.js';
import { newDatabase } from '../engine/engine.js';
import { CLONE, importForm, worldOf } from '../jobs/jobs.js';
import { newDirectory } from '../support/cleanup.js';
import { startInProcess } from '../support/terminal.js';
import {
  ANN,
  KEY,
  PERSONAL,
  RULES,
  rulesWith,
  stagingData,
  TESTER,
  textOfDatabase,
} from './people.js';
import { clinic, expectNothingReal, giveRules, maskedClone, ORDERS, plane } from './stack.js';
import { staging, startStack, userRemap } from './stack.js';

const [DUMP, IMPORT] = ['/migrations/tenant-dump', '/migrations/tenant-import'];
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

beforeAll(startStack);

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
  expect(job.error).toMatchObject({
    code: 'unmasked_address',
    message: expect.stringContaining('"order.cc.to"'),
  });
  await expectNothingReal(job);
  await giveRules(RULES);
});

test('an instance that requires masking refuses every unmasked way in', async () => {
  const tenantId = clinic.tenants.GLB.id;
  const targetInstanceId = staging.id;
  const archive = await download(await plane.run(DUMP, { tenantId }));
  const update = (flag) => tenantflow('instances', 'update', staging.name, flag, '--json');
  expect((await update('--no-requires-masking')).json.requiresMasking).toBe(false);
  expect((await update('--requires-masking')).json.requiresMasking).toBe(true);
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

test('a release without masking cannot start a step of a masked job', async () => {
  await giveRules(RULES);
  const request = { tenantId: clinic.tenants.ACM.id };
  const plain = await plane.run(DUMP, request);
  const masked = await plane.run(DUMP, { ...request, mask: true });
  // What 0.1.0 and 0.1.1 write before each step.
  const startStep = ({ id }) =>
    plane.pool.query('UPDATE jobs SET revision = revision + 1 WHERE id = $1', [id]);
  expect((await startStep(plain)).rowCount).toBe(1);
  await expect(startStep(masked)).rejects.toMatchObject({
    constraint: 'masked_job_needs_newer_release',
  });
});

test('inspect --masking, tenant-dump --mask and tenant-import work together', async () => {
  const rules = join(await newDirectory(), 'rules.json');
  const inspect = () => tenantflow('inspect', '--mongo-uri', clinic.uri, '--masking', rules);
  expect([(await inspect()).exit, (await inspect()).exit]).toEqual([0, 2]);
  const map = await fileOf('testers.json', userRemap);
  const dump = (file) =>
    run('tenant-dump', clinic, '--tenant-code', 'ACM', '--mask', file, '-m', map, '-o', 'a.zip');
  expect(await dump(rules)).toMatchObject({
    exit: 2,
    report: { error: { code: 'masking_key_missing' } },
  });

  process.env.TENANTFLOW_MASKING_KEY = KEY.toString('base64');
  const twice = await dump(await fileOf('twice.json', '{"user": {"a": "drop",\n"a": "keep"}}'));
  expect(twice).toMatchObject({ exit: 2, stderr: expect.stringMatching(/"a" .* line 2/) });
  const dumped = await dump(rules);
  const target = await newDatabase(stagingData());
  const imported = await run(
    'tenant-import',
    target,
    '-z',
    join(dumped.folder, 'a.zip'),
    '--tenant-code',
    'NEW',
  );
  expect([dumped, imported]).toMatchObject([{ exit: 0 }, { exit: 0 }]);
  expect(JSON.stringify([dumped, imported]) + (await textOfDatabase(target.db))).not.toMatch(
    PERSONAL,
  );
  expect((await target.all('user', { tenantIDs: 'NEW' }))[0].email).toBe(TESTER);
});
