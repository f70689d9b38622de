import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdir, readdir, readFile, stat, symlink, writeFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { MongoClient } from 'mongodb';
import { TenantflowClient } from '../../src/client/rest.js';
import { knock } from '../../src/dev/servers/ports.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { runDev, runTenantflow, STACK_TIMEOUT_MS } from '../support/local-stack.js';
import { startInProcess } from '../support/terminal.js';
import { waitUntil } from '../support/wait.js';

const EXAMPLE_CONSUMER = fileURLToPath(
  new URL('../../examples/policy-consumer.js', import.meta.url),
);

const portOf = (address) => Number(new URL(address).port);
const apiOf = ({ apiUrl, tokens }, role = 'admin') =>
  new TenantflowClient({ url: apiUrl, token: tokens[role] });
const onLinux = process.platform === 'linux' ? describe : describe.skip;

async function occupy(port) {
  const server = createServer((socket) => socket.destroy()).listen(port, '127.0.0.1');
  await once(server, 'listening');
  afterTestFile(() => server.close());
  return server.address().port;
}

async function inDatabase(uri, use) {
  const client = await MongoClient.connect(uri);
  return use(client.db()).finally(() => client.close());
}

async function expectAllGone(dev) {
  expect(dev.processes()).toEqual([]);
  const { temporalUiUrl, env, instances } = dev.stack;
  for (const address of [temporalUiUrl, env.DATABASE_URL, ...instances.map((i) => i.mongoUri)]) {
    await expect(knock(portOf(address))).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  }
}

// A start takes many seconds, so these tests follow one folder through three runs, in order.
onLinux('one data folder', () => {
  let dataDir, dev, tenants;
  const slow = (name, run) => test(name, run, STACK_TIMEOUT_MS);

  beforeAll(async () => {
    dataDir = join(await newDirectory(), 'a stack');
    // These name some other installation, and must be ignored.
    const elsewhere = { DATABASE_URL: 'nonsense', TEMPORAL_ADDRESS: 'nonsense', TEMPORAL_TLS: '1' };
    dev = await runDev(dataDir, [], elsewhere);
    tenants = (await apiOf(dev.stack, 'viewer').tenants.list()).items;
  }, STACK_TIMEOUT_MS);

  test('describes itself in a private file, and prints no key', async () => {
    expect((await stat(join(dataDir, 'stack.json'))).mode & 0o777).toBe(0o600);
    expect((await stat(dataDir)).mode & 0o777).toBe(0o700);
    const { tokens, apiUrl, temporalUiUrl } = dev.stack;
    expect(Object.keys(tokens).sort()).toEqual([
      'admin',
      'approver',
      'consumer',
      'operator',
      'viewer',
    ]);
    for (const token of Object.values(tokens)) expect(dev.output()).not.toContain(token);
    expect(dev.output()).toContain(apiUrl);
    expect((await fetch(temporalUiUrl)).status).toBe(200);
    expect(tenants.map(({ code }) => code).sort()).toEqual(['ACME', 'GLOBEX', 'INITECH']);
  });

  test('has a sample application that keeps writing', async () => {
    await inDatabase(dev.stack.instances[0].mongoUri, async (db) => {
      const pages = () => db.collection('pageView').countDocuments({ tenantId: 'GLOBEX' });
      const before = await pages();
      expect(await waitUntil(async () => (await pages()) > before)).toBe(true);
    });
  });

  test('takes a policy from init to a consumer that changes its answer, and back', async () => {
    const cwd = await newDirectory();
    await mkdir(join(cwd, '.tenantflow'));
    await symlink(dataDir, join(cwd, '.tenantflow/dev'));
    const file = join(cwd, 'policy.json');
    const start = (...args) => startInProcess([...args, '--stack', dataDir]);
    const must = async ({ ended }) => {
      const result = await ended;
      expect(result).toMatchObject({ exit: 0 });
      return result.stdout;
    };
    const release = async () => {
      const releasing = start('policy', 'release', 'courses', file);
      const [, id] = await waitUntil(() => /jobs approve (\S+)/.exec(releasing.output.stderr));
      await must(start('jobs', 'approve', id));
      return must(releasing);
    };
    for (const verb of ['init', 'lint', 'test']) await must(startInProcess(['policy', verb, file]));
    await release();

    const consumer = spawn(process.execPath, [EXAMPLE_CONSUMER], { cwd });
    afterTestFile(() => consumer.kill());
    let said = '';
    for (const stream of [consumer.stdout, consumer.stderr])
      stream.on('data', (text) => (said += text));
    const says = (line) => waitUntil(() => said.includes(line) || consumer.exitCode !== null);
    await says('Version 1');
    const policy = JSON.parse(await readFile(file, 'utf8'));
    Object.values(policy.roles).at(-1).permissions.push('course.edit');
    await writeFile(file, JSON.stringify(policy));
    expect(await release()).toContain('! Grants "course.edit" to system role "learner"');
    await says('Version 2');
    await must(start('policy', 'rollback', 'courses'));
    await says('Version 3');
    const again = await start('policy', 'rollback', 'courses').ended;
    expect(again).toMatchObject({ exit: 2, stderr: expect.stringContaining('itself a rollback') });
    expect(said.match(/^.+$/gm)).toEqual([
      'Version 1: course.edit is denied to learner',
      'Version 2: course.edit is allowed to learner',
      'Version 3: course.edit is denied to learner',
    ]);
    const row = /dev-consumer +│ PolicyConsumer +│ 3 /;
    await waitUntil(async () => row.test(await must(start('policy', 'status'))));
    consumer.kill();
  });

  test('refuses a second stack in the folder, and leaves the first alone', async () => {
    const second = runTenantflow(['dev', '--data-dir', dataDir, '--port', '0']);
    expect(await second.exitCode).toBe(2);
    expect(second.output()).toContain('already running');
    expect(existsSync(join(dataDir, 'stack.json'))).toBe(true);
  });

  slow('leaves no process after SIGKILL', async () => {
    await inDatabase(dev.stack.instances[0].mongoUri, (db) =>
      db.collection('note').insertOne({ _id: 'kept' }),
    );
    // The command itself, and at the least a guard for each of four servers.
    expect(dev.processes().length).toBeGreaterThanOrEqual(5);
    dev.child.kill('SIGKILL');
    await waitUntil(() => dev.processes().length === 0);
    await expectAllGone(dev);
  });

  slow('keeps its data, keys and free ports, and moves off the busy ones', async () => {
    const before = dev.stack;
    const [eu, us] = before.instances;
    for (const address of [eu.mongoUri, eu.apiUrl, before.env.DATABASE_URL]) {
      await occupy(portOf(address));
    }
    dev = await runDev(dataDir, ['--no-worker']);

    const [movedEu, sameUs] = dev.stack.instances;
    expect(sameUs).toEqual(us);
    expect(movedEu.mongoUri).not.toBe(eu.mongoUri);
    expect(dev.stack.tokens).toEqual(before.tokens);
    expect((await apiOf(dev.stack).tenants.list()).items).toEqual(tenants);
    const notes = await inDatabase(movedEu.mongoUri, (db) =>
      db.collection('note').find().toArray(),
    );
    expect(notes).toEqual([{ _id: 'kept' }]);
  });

  slow('a worker joins with "env", and clones at the new addresses', async () => {
    const api = apiOf(dev.stack, 'operator');
    const tenantId = tenants.find(({ code }) => code === 'GLOBEX').id;
    const request = { tenantId, targetTenantName: 'Copy', targetTenantCode: 'COPY' };
    const { id, status } = await api.start.clone(request);
    expect(status).toBe('queued');

    const worker = runTenantflow(['worker'], dev.stack.env);
    const job = await api.jobs.waitFor(id);
    worker.child.kill('SIGTERM');
    await worker.exitCode;
    expect(job).toMatchObject({ status: 'succeeded', error: null });
    expect(job.steps.filter((step) => step.status !== 'succeeded')).toEqual([]);
    const orders = await inDatabase(dev.stack.instances[0].mongoUri, (db) =>
      db.collection('order').countDocuments({ tenantId: 'COPY' }),
    );
    expect(orders).toBe(1000);
  });

  slow('leaves no process after Ctrl-C', async () => {
    dev.pressCtrlC();
    expect(await dev.exitCode).toBe(0);
    await expectAllGone(dev);
    expect(existsSync(join(dataDir, 'stack.json'))).toBe(false);
  });

  slow(
    'starts no MongoDB or stand-in with --empty, and leaves no process after SIGTERM',
    async () => {
      dev = await runDev(dataDir, ['--empty']);
      expect(dev.stack.env.ZITADEL_URL).toBeUndefined();
      const commands = await Promise.all(
        dev.processes().map((pid) => readFile(`/proc/${pid}/cmdline`, 'utf8').catch(() => '')),
      );
      expect(commands.join()).toContain('start-dev');
      expect(commands.join()).not.toContain('--replSet');
      dev.child.kill('SIGTERM');
      expect(await dev.exitCode).toBe(0);
      await expectAllGone(dev);
    },
  );
});

onLinux('a start that fails', () => {
  test("quotes the server's log, and stops the other servers", async () => {
    const directory = await newDirectory();
    const broken = join(directory, 'mongod');
    await writeFile(broken, '#!/bin/sh\nsleep 1\necho "out of order"\nexit 3\n', { mode: 0o755 });
    const args = ['dev', '--data-dir', join(directory, 'data'), '--port', '0'];
    const dev = runTenantflow(args, { TENANTFLOW_MONGOD_BIN: broken });
    expect(await dev.exitCode).toBe(1);
    expect(dev.output()).toMatch(/MongoDB.*stopped unexpectedly[^]*out of order/);
    expect(dev.processes()).toEqual([]);
  });

  test('Ctrl-C while the servers start leaves no process', async () => {
    const dataDir = await newDirectory();
    const dev = runTenantflow(['dev', '--data-dir', dataDir, '--port', '0']);
    await waitUntil(() => existsSync(join(dataDir, 'postgres/log')));
    dev.pressCtrlC();
    expect(await dev.exitCode).toBe(0);
    expect(dev.output()).not.toContain('is ready');
    expect(dev.processes()).toEqual([]);
  });

  test('refuses a busy port that was asked for by number', async () => {
    const port = `${await occupy(0)}`;
    const dev = runTenantflow(['dev', '--data-dir', await newDirectory(), '--port', port]);
    expect(await dev.exitCode).toBe(2);
    expect(dev.output()).toContain(`Port ${port} is busy`);
  });

  test("refuses a folder that holds someone else's data", async () => {
    const dataDir = await newDirectory();
    await mkdir(join(dataDir, 'postgres'));
    const dev = runTenantflow(['dev', '--data-dir', dataDir]);
    expect(await dev.exitCode).toBe(2);
    expect(await readdir(dataDir, { recursive: true })).toEqual(['postgres']);
  });
});
