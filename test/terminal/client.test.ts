import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { newProgram } from '../../src/cli/program.js';
import { choosePort } from '../../src/dev/servers/ports.js';
import { newDatabase, stateOf } from '../engine/engine.js';
import { injectedFailure } from '../jobs/jobs.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { ControlPlane, TENANTFLOW } from '../support/control-plane.js';
import { startInProcess } from '../support/terminal.js';
import { waitUntil } from '../support/wait.js';

const UUID = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/;

let plane, eu, us, folder;

const envOf = (role) => ({ TENANTFLOW_URL: plane.api.url, TENANTFLOW_TOKEN: plane.tokens[role] });
const start = (line, { role = 'admin', ...options } = {}) =>
  startInProcess(line.split(' '), { env: envOf(role), ...options });
const run = (line, options?) => start(line, options).ended;
const ordersOf = ({ db }, tenantId) => db.collection('order').countDocuments({ tenantId });

async function must(line, options?) {
  const result = await run(line, options);
  if (result.exit !== 0) throw new Error(`"${line}" exited ${result.exit}: ${result.stderr}`);
  return result;
}

beforeAll(async () => {
  [plane, folder] = await Promise.all([ControlPlane.start(), newDirectory()]);
  const codes = ['ACM', 'GLB', 'MOV', 'OLD'];
  eu = await newDatabase({
    customer: codes.map((code) => ({ code, name: `${code} \u202e Ltd` })),
    order: codes.flatMap((tenantId) => [{ tenantId }, { tenantId }]),
    'note\u001b]0;x\u0007\u009b': [{ tenantId: 'ACM' }],
  });
  us = await newDatabase({ customer: [{ code: 'HOST', name: 'Host' }] }, { server: 1 });
  for (const [name, { uri }] of Object.entries({ eu, us })) {
    await must(`instances add ${name} --region ${name} --mongo-uri ${uri}`);
    await must(`instances discover ${name}`);
  }
});

test('every command that calls the API has examples, whose flags it takes', () => {
  const leavesOf = (command) =>
    command.commands.length > 0 ? command.commands.flatMap(leavesOf) : [command];
  const withJson = leavesOf(newProgram(process)).filter(({ options }) =>
    options.some(({ long }) => long === '--stack'),
  );
  expect(withJson.length).toBeGreaterThan(20);
  for (const command of withJson) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    const examples = help.split('Examples:')[1];
    expect(examples).toContain(` ${command.name()} `);
    const flags = command.options.flatMap(({ long, short }) => [long, short]);
    for (const flag of examples.match(/(?<= )--?[a-z-]+/g) ?? []) expect(flags).toContain(flag);
  }
});

test('a dry run changes nothing, and the clone then shows its progress and its report', async () => {
  const before = await stateOf(us.db);
  const dry = await must('clone ACM --to us --code NEW --dry-run --json');
  expect(dry.json).toMatchObject({ status: 'succeeded', dryRun: true, report: { dryRun: true } });
  expect(await stateOf(us.db)).toEqual(before);

  const { stdout, stderr } = await must('clone ACM --to us --code NEW');
  expect(await ordersOf(us, 'NEW')).toBe(2);
  expect(stdout).toMatch(/order\s+│\s+2 [^]*Verification passed/);
  expect(stderr).toContain("The new tenant's code is NEW.");

  const id = UUID.exec(stderr)[0];
  const others = [`jobs show ${id}`, `jobs logs ${id}`, 'jobs list --tenant ACM', 'tenants list'];
  const [shown, logged, listed, tenants] = await Promise.all(others.map((line) => must(line)));
  expect(shown.stdout).toMatch(/To\s+us[^]*compare\s+│ succeeded/);
  expect(logged.stdout).toMatch(/^\[\d\d:\d\d:\d\d\] /);
  expect(listed.stdout).toMatch(new RegExp(`${id} │ tenant_clone\\s+│ ACM → NEW`));
  expect(tenants.stdout).toMatch(/NEW\s+│ NEW\s+│ us\s+│ active/);

  expect(stdout).toContain(String.raw`note\u001b]0;x\u0007\u009b`);
  const printed = [stdout, stderr, dry.stdout, shown.stdout, logged.stdout, tenants.stdout].join(
    '',
  );
  expect(printed.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u);
});

test('a code on two instances must be settled with --instance', async () => {
  await must('copy GLB --to us');
  expect(await run('dump GLB')).toMatchObject({
    exit: 2,
    stderr: expect.stringMatching(/"eu" and "us"\. Choose one with --instance/),
  });
  const { json } = await must('dump GLB --instance us --dry-run --json');
  const instances = (await must('instances list --json')).json;
  expect(json.sourceInstanceId).toBe(instances.find(({ name }) => name === 'us').id);
});

test('a tenant is found by its whole name only after "name:"', async () => {
  const { json } = await must('dump name:Host --dry-run --json');
  expect(json.tenantCode).toBe('HOST');
  for (const [tenant, advice] of [
    ['Host', /To go by its name, write '?name:Host/],
    ['name:Hos', /has the name "Hos"/],
    ['name:HOST', /has the name "HOST"/],
    ['name:', /has the code "name:"/],
  ]) {
    expect(await run(`delete ${tenant} --yes`)).toMatchObject({
      exit: 2,
      stderr: expect.stringMatching(advice),
    });
  }
});

test('--until-approval gives the id of a move that can be decided at once', async () => {
  const { stdout } = await must('move OLD --to us --writes-stopped --until-approval', {
    role: 'operator',
  });
  await must(`jobs reject ${stdout.trim()}`, { role: 'approver' });
  expect((await run(`jobs watch ${stdout.trim()}`)).stderr).toContain('approval_rejected');
});

test('--until-approval gives only the id of a move that is refused before that', async () => {
  const { insertedId: _id } = await us.db.collection('order').insertOne({ tenantId: 'OLD' });
  const refused = await run('move OLD --to us --writes-stopped --until-approval');
  await us.db.collection('order').deleteOne({ _id });
  expect(refused).toMatchObject({ exit: 2, stdout: expect.stringMatching(`^${UUID.source}\n$`) });
});

test('a dump is downloaded and imported again, and a damaged download is not kept', async () => {
  const file = join(folder, 'acm.zip');
  const { json: dump } = await must(`dump ACM -o ${file} --json`);
  await must(`import ${file} --to us --code IMP --include order,customer`);
  expect(await ordersOf(us, 'IMP')).toBe(2);

  const saved = await readFile(file);
  const [stored] = (await plane.storedFiles()).filter((path) => path.endsWith(dump.files[0].name));
  await writeFile(stored, Buffer.alloc(saved.length));
  const again = await run(`jobs download ${dump.id} -o ${file} --json`);
  expect(again).toMatchObject({ exit: 1, json: { error: { code: 'download_failed' } } });
  expect(await readFile(file)).toEqual(saved);
  expect(await readdir(folder)).toEqual(['acm.zip']);
});

test('delete wants the code typed, verify sees the result, and restore undoes it', async () => {
  const before = await stateOf(eu.db);
  const answering = async (answer) => {
    const deleting = start('delete OLD', { isTerminal: true });
    await waitUntil(() => deleting.output.stderr.includes('type OLD: '));
    expect(deleting.output.stderr).toMatch(/order\s+│\s+2 [^]*of the instance "eu"/);
    deleting.type(`${answer}\n`);
    return deleting.ended;
  };
  expect(await run('delete OLD')).toMatchObject({
    exit: 2,
    stderr: expect.stringContaining('--yes'),
  });
  expect((await answering('old')).exit).toBe(2);
  expect(await run('verify OLD')).toMatchObject({
    exit: 1,
    stdout: expect.stringContaining('FAILED'),
  });
  expect(await stateOf(eu.db)).toEqual(before);

  expect((await answering('OLD')).exit).toBe(0);
  expect([await ordersOf(eu, 'OLD'), await ordersOf(eu, 'ACM')]).toEqual([0, 2]);
  await must('restore OLD');
  expect(await stateOf(eu.db)).toEqual(before);
});

test('a move is watched until someone else has approved it', async () => {
  await eu.db.collection('trail').insertOne({ tenantId: 'MOV' });
  const moving = start('move MOV --to us --writes-stopped --retain-days 0.5 --exclude trail', {
    role: 'operator',
  });
  const [, id] = await waitUntil(() => /jobs approve (\S+)/.exec(moving.output.stderr));
  expect((await run(`jobs approve ${id}`, { role: 'operator' })).exit).toBe(2);
  const approved = await must(`jobs approve ${id} --reason agreed`, { role: 'approver' });
  expect(approved.stderr).toContain('"trail" is left out');
  expect(await moving.ended).toMatchObject({
    exit: 0,
    stdout: expect.stringContaining('old copy'),
  });
  expect(await ordersOf(us, 'MOV')).toBe(2);
});

test('a blocked job exits 1 and names the retry, and a refused one exits 2', async () => {
  plane.traps.before('compareImport', injectedFailure);
  const blocked = await run('clone ACM --code HELD --on-failure hold --json');
  expect(blocked).toMatchObject({ exit: 1, json: { status: 'blocked' } });
  expect((await run(`jobs abandon ${blocked.json.id} --json`)).json.error.code).toBe(
    'job_can_be_undone',
  );
  await must(/tenantflow (jobs retry \S+)/.exec(blocked.stderr)[1]);
  await must(`jobs watch ${blocked.json.id}`);
  expect(await ordersOf(eu, 'HELD')).toBe(2);

  await us.db.collection('order').insertOne({ tenantId: 'SQUAT' });
  const refused = await run('clone ACM --to us --code SQUAT --json');
  expect(refused).toMatchObject({ exit: 2, json: { status: 'failed' } });
});

async function folderWithStack() {
  const cwd = await newDirectory();
  await mkdir(join(cwd, '.tenantflow/dev'), { recursive: true });
  const stack = { apiUrl: plane.api.url, tokens: plane.tokens };
  await writeFile(join(cwd, '.tenantflow/dev/stack.json'), JSON.stringify(stack));
  return cwd;
}

test('as a process: the gate finds the local stack', async () => {
  const args = [TENANTFLOW, 'migrate', 'check', '--to', '4.0'];
  const options = { cwd: await folderWithStack(), env: {} };
  const { stdout } = await promisify(execFile)(process.execPath, args, options);
  expect(stdout).toContain('Version 4.0 is allowed');
});

test('as a process: help for a reader that has gone is no failure', async () => {
  const child = spawn(process.execPath, [TENANTFLOW, 'jobs', 'abandon', '--help']);
  child.stdout.destroy();
  expect((await once(child, 'close'))[0]).toBe(0);
});

test('as a process: it finds the local stack, and Ctrl-C leaves the job running', async () => {
  const cwd = await folderWithStack();
  const held = plane.traps.holdBefore('compareImport');
  const child = spawn(
    process.execPath,
    [TENANTFLOW, 'clone', 'ACM', '--code', 'AWAY', '--max-documents-per-second', '5000'],
    {
      cwd,
      env: {},
    },
  );
  afterTestFile(() => child.kill('SIGKILL'));
  const closed = once(child, 'close');
  let stderr = '';
  child.stderr.on('data', (text) => (stderr += text));
  const release = await held;
  await waitUntil(() => stderr.includes('%'));
  child.kill('SIGINT');
  expect((await closed)[0]).toBe(1);
  const [, id] = /was not stopped.*tenantflow jobs watch (\S+)/.exec(stderr);

  expect((await must(`jobs show ${id}`)).stdout).toContain('at most 5,000 documents');
  for (const [pace, maxDocumentsPerSecond] of [
    ['20', 20],
    ['none', null],
  ]) {
    expect((await must(`jobs pace ${id} ${pace} --json`)).json).toMatchObject({
      maxDocumentsPerSecond,
    });
  }
  expect((await must(`jobs pause ${id} --json`)).json.status).toBe('paused');
  await must(`jobs resume ${id}`);
  await must(`jobs cancel ${id} --stack ${join(cwd, '.tenantflow/dev')}`, { env: {} });
  release();
  expect(await run(`jobs watch ${id}`)).toMatchObject({
    exit: 1,
    stderr: expect.stringContaining('was cancelled, and has been undone'),
  });
  expect(await ordersOf(eu, 'AWAY')).toBe(0);
});

test('--no-wait prints only the id, and a repeated key starts no second job', async () => {
  const line = 'dump ACM --dry-run --no-wait --idempotency-key nightly';
  const { stdout } = await must(line);
  expect((await plane.waitFor({ id: stdout.trim() }, 'succeeded')).type).toBe('tenant_dump');
  expect((await must(line)).stdout).toBe(stdout);
});

test.each([
  ['clone acm --code X', /No tenant has the code "acm"/],
  ['clone ACM --to mars --code X', /No instance is called "mars"/],
  ['clone ACM', /--code, a --name/],
  ['copy ACM', /--to/],
  ['dump ACM -o /no/such/folder/a.zip', /its folder does not exist/],
  ['dump ACM -o a.zip --no-wait', /cannot be used with/],
  ['dump ACM --max-documents-per-second 0', /whole number/],
  ['import /no/such.zip --to us --code X', /does not exist/],
  ['import . --to us --code X', /Zip a folder/],
  ['restore ACM', /No job has deleted ACM/],
  ['replace eu --to eu --dry-run', /Refused/],
  ['jobs show nonsense', /job_not_found/],
  ['jobs pace nonsense fast', /whole number/],
  ['instances add eu --region eu --mongo-uri mongodb://unused/db', /"eu" already/],
  ['jobs list --stack /no/such/stack', /stack_not_running/],
])('%s is refused', async (line, message) => {
  expect(await run(line)).toMatchObject({
    exit: 2,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});

test('trouble in reaching the API is named, and never shows the token', async () => {
  const withEnv = (env) => run('jobs list --json', { env: { ...envOf('viewer'), ...env } });
  const wrong = await withEnv({ TENANTFLOW_TOKEN: 'hunter2' });
  expect(wrong).toMatchObject({
    exit: 2,
    stderr: expect.stringContaining('key in TENANTFLOW_TOKEN'),
  });
  expect(wrong.stdout + wrong.stderr).not.toContain('hunter2');

  const down = await withEnv({ TENANTFLOW_URL: `http://127.0.0.1:${await choosePort()}` });
  expect(down).toMatchObject({ exit: 1, json: { error: { code: 'api_unreachable' } } });
  expect(down.stderr).toContain('ECONNREFUSED');
  for (const env of [
    { TENANTFLOW_URL: '' },
    { TENANTFLOW_URL: 'no-scheme' },
    { TENANTFLOW_TOKEN: ' ' },
  ]) {
    const { exit, stderr } = await withEnv(env);
    expect({ exit, stderr }).toEqual({
      exit: 2,
      stderr: expect.stringContaining(Object.keys(env)[0]),
    });
  }
});
