// Takes every route through the typed client, and checks each reply against the OpenAPI document.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { Validator } from '@seriousme/openapi-schema-validator';
import { routes } from '../../src/api/routes/index.js';
import { TenantflowClient, TenantflowError } from '../../src/client/index.js';
import { addRegion } from '../../src/store/regions.js';
import { newDatabase } from '../engine/engine.js';
import { folderOf } from '../evolution/command.js';
import { backdateExpand } from '../evolution/expand-time.js';
import { addRegions } from '../moves/moves.js';
import { courses, guestsEdit, newKeyFile } from '../policy/policies.js';
import { newDirectory } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { checkedFetch, checkReply, checkSchema, seenOperations } from '../support/openapi.js';
import { waitUntil } from '../support/wait.js';

const CHANGE = `
  import { defineChange, mongoField } from 'tenantflow/migrate';
  export default defineChange({
    id: 'it', team: 'orders', component: 'api', description: 'A test', introduced: '1.0',
    pace: { intervalMs: 0 },
    ...mongoField({ collection: 'order', from: 'sum', to: 'total' }),
  });`;

let plane, eu, us, tenant;
let admin, operator;

const clientOf = (role, options = {}) =>
  new TenantflowClient({
    url: plane.api.url,
    token: plane.tokens[role],
    fetch: checkedFetch,
    ...options,
  });

async function finished(started, status = 'succeeded') {
  const job = await operator.jobs.waitFor((await started).id);
  if (job.status !== status) throw new Error(`Wanted ${status}, but got ${JSON.stringify(job)}`);
  return job;
}

async function logOf({ id }) {
  return (await (await admin.jobs.logs(id)).all()).map(({ message }) => message);
}

beforeAll(async () => {
  const env = { TENANTFLOW_MIGRATIONS_DIR: await folderOf({ 'it.ts': CHANGE }) };
  plane = await ControlPlane.start({ env: { ...env, TENANTFLOW_POLICY_KEY: await newKeyFile() } });
  ({ eu, us, tenant } = await addRegions(plane));
  [admin, operator] = [clientOf('admin'), clientOf('operator')];
});

describe('the client', () => {
  test('edits and pages through the registry', async () => {
    const { uri: mongoUri } = await newDatabase({ customer: [{ code: 'OLD', name: 'Old' }] });
    const { id } = await admin.instances.create({ name: 'third', region: 'eu', mongoUri });
    await admin.instances.update(id, { name: 'renamed' });
    expect(await admin.instances.get(id)).toMatchObject({ name: 'renamed' });
    expect((await admin.instances.list()).items).toHaveLength(3);
    expect((await admin.instances.discover(id)).registered).toMatchObject([{ code: 'OLD' }]);
    const seen = [];
    const again = await admin.instances.discover(id, { onProgress: (one) => seen.push(one) });
    expect(again).toEqual({ registered: [], skipped: [] });
    expect(seen.at(-1)).toEqual({ found: 1, checked: 1, registered: 0, skipped: 0 });
    const missing = admin.instances.discover('none', { onProgress() {} });
    await expect(missing).rejects.toMatchObject({ code: 'instance_not_found' });
    await operator.instances.inspect(id);
    const inspected = await waitUntil(async () => (await admin.instances.inspection(id)).result);
    expect(inspected.collections).toMatchObject([{ name: 'customer', standing: 'tenants' }]);

    const made = await admin.tenants.create({ instanceId: id, code: 'NEW', name: 'a&b=c' });
    await admin.tenants.create({ instanceId: id, code: 'LAST', name: 'Last' });
    expect(await admin.tenants.get(made.id)).toEqual(made);
    const page = await admin.tenants.list({ instanceId: id, limit: 1, code: undefined });
    expect(page.items).toMatchObject([{ code: 'LAST' }]);
    expect((await page.all()).map(({ code }) => code)).toEqual(['LAST', 'NEW', 'OLD']);

    const members = [{ email: 'a@x.test', role: 'owner' }];
    await admin.tenants.replaceMembers(made.id, members);
    expect(await (await admin.tenants.members(made.id)).all()).toEqual(members);

    const spare = await admin.instances.create({ name: 'spare', region: 'eu', mongoUri });
    expect(await admin.instances.remove(spare.id)).toEqual(spare);

    await addRegion(plane.pool, 'far/away?', 'queue');
    expect((await admin.regions.list()).items).toMatchObject([{ name: 'far/away?' }]);
    await admin.regions.remove('far/away?');
    expect((await admin.regions.list()).items).toEqual([]);
  });

  test('warns of a filter that the API ignored', async () => {
    const warnings = [];
    const client = clientOf('viewer', { onWarning: (message) => warnings.push(message) });
    await client.tenants.list({ status: 'active' });
    await client.tenants.list({ stauts: 'archived' });
    const warning =
      'GET /tenants ignored the unknown query parameter "stauts" (did you mean "status"?).';
    expect(warnings).toEqual([warning]);

    const { warn } = console;
    console.warn = (message) => warnings.push(message);
    try {
      await (await clientOf('viewer').tenants.list({ stauts: 'archived', limit: 1 })).all();
    } finally {
      console.warn = warn;
    }
    expect(warnings).toEqual([warning, `tenantflow: ${warning}`]);
  });

  test('throws the problem details, and never quotes a token', async () => {
    const refused = await operator.regions.remove('x').catch((error) => error);
    expect(refused).toBeInstanceOf(TenantflowError);
    expect(refused).toMatchObject({ status: 403, code: 'forbidden', problem: { status: 403 } });
    await expect(admin.jobs.get('..')).rejects.toMatchObject({ code: 'invalid_request' });
    await expect(admin.jobs.waitFor('a/b')).rejects.toMatchObject({ code: 'job_not_found' });

    const broken = clientOf('admin', { token: 'hunter2\nmore' }).me();
    await expect(broken).rejects.toMatchObject({ code: 'token_invalid', cause: undefined });
    const elsewhere = clientOf('admin', { url: plane.instanceApi.url, fetch });
    await expect(elsewhere.me()).rejects.toMatchObject({ code: 'unexpected_reply' });
    const aborted = admin.me({ signal: AbortSignal.abort() });
    await expect(aborted).rejects.toMatchObject({ name: 'AbortError' });

    const pasted = { url: `${plane.api.url}/api/v1/`, token: () => `${plane.tokens.viewer}\r\n` };
    expect(await clientOf('viewer', pasted).me()).toMatchObject({ name: 'the viewer' });
  });

  test('dumps, downloads and imports, and the log says who did it', async () => {
    const start = () => operator.start.dump({ tenantId: tenant.id }, { idempotencyKey: 'once' });
    const dump = await finished(start());
    expect((await start()).id).toBe(dump.id);

    const file = await (await admin.jobs.download(dump.id)).blob();
    const hash = createHash('sha256').update(new Uint8Array(await file.arrayBuffer()));
    expect(hash.digest('hex')).toBe(dump.files[0].checksum);
    expect((await fetch(await operator.jobs.downloadUrl(dump.id))).status).toBe(200);
    const { name } = dump.files[0];
    expect((await logOf(dump)).filter((line) => line.startsWith('Download'))).toEqual([
      `Download of ${name} granted to the admin`,
      `Download of ${name} started with the token of the admin`,
      `Download of ${name} granted to the operator`,
      `Download of ${name} started with the token of the operator`,
    ]);

    const target = { targetInstanceId: us.id, targetTenantCode: 'IMP', targetTenantName: '42' };
    const fields = { ...target, dryRun: false, excludeCollections: ['none'] };
    const job = await finished(operator.start.import({ file, fileName: 'a.zip', ...fields }));
    expect(await operator.jobs.report(job.id)).toMatchObject({ verification: { passed: true } });
    expect(await us.db.collection('order').countDocuments({ tenantId: 'IMP' })).toBe(2);
    expect((await operator.instances.jobs(us.id)).items).toMatchObject([{ id: job.id }]);
    expect((await operator.jobs.list({ type: 'tenant_dump' })).items).toEqual([dump]);
    expect((await operator.events()).items.map(({ subject }) => subject)).toContain(dump.id);
  });

  test('deletes, verifies, restores and copies', async () => {
    const on = { tenantId: eu.tenants.GLB.id };
    const erased = await finished(operator.start.delete(on));
    await finished(operator.start.verify(on));
    await finished(operator.start.restore({ ...on, fromJobId: erased.id }));
    await finished(operator.start.copy({ ...on, targetInstanceId: us.id, dryRun: true }));
    expect(await eu.db.collection('order').countDocuments({ tenantId: 'GLB' })).toBe(1);
  });

  test('steers a job, and watches it across a restart of the API, with each line once', async () => {
    eu.api.failNext(422);
    const request = { tenantId: tenant.id, targetTenantName: 'Held', onFailure: 'hold' };
    const { id } = await finished(operator.start.clone(request), 'blocked');

    let api = await plane.startApi();
    const url = api.url;
    const watcher = clientOf('viewer', {
      url,
      fetch: (address, options) => checkedFetch(address.replace(url, api.url), options),
    });
    const updates = [];
    let disconnects = 0;
    const watching = (async () => {
      for await (const update of watcher.jobs.watch(id, { onDisconnect: () => disconnects++ })) {
        updates.push(update);
      }
    })();
    await waitUntil(() => updates.length);
    await api.stop();
    api = await plane.startApi();

    const hold = eu.api.holdNext();
    await operator.jobs.retry(id);
    await hold.reached;
    await admin.jobs.pause(id);
    expect((await operator.jobs.pace(id, 5000)).maxDocumentsPerSecond).toBe(5000);
    await operator.jobs.resume(id);
    hold.release(422);
    await finished({ id }, 'blocked');
    await admin.jobs.cancel(id);
    await watching;

    const log = await logOf({ id });
    expect(disconnects).toBeGreaterThan(0);
    expect(updates.flatMap(({ line }) => line?.message ?? [])).toEqual(log);
    expect(updates.at(-1).job).toEqual(await admin.jobs.get(id));
    for (const { job, line } of updates) {
      checkSchema(`#/components/schemas/${job ? 'Job' : 'LogLine'}`, job ?? line);
    }
    expect(log.filter((line) => /^\w+ by /.test(line))).toEqual([
      'Requested by the operator',
      'Retried by the operator',
      'Paused by the admin',
      'Resumed by the operator',
      'Cancelled by the admin',
    ]);
  });

  test('moves a tenant, and decides on what it leaves behind', async () => {
    const approver = clientOf('approver');
    const spare = await plane.addInstance(await newDatabase());
    const replace = operator.start.replaceInstance({
      sourceInstanceId: us.id,
      targetInstanceId: spare.id,
    });
    const rejected = await finished(replace, 'awaiting_approval');
    await finished(approver.jobs.reject(rejected.id, { reason: 'Not today' }), 'failed');
    expect(await logOf(rejected)).toContain('Rejected by the approver: Not today');

    const move = operator.start.move({ tenantId: tenant.id, targetInstanceId: spare.id });
    const { id } = await finished(move, 'awaiting_approval');
    await finished(approver.jobs.approve(id));
    expect((await operator.retainedCopies.list()).items).toMatchObject([{ id }]);
    expect(await operator.retainedCopies.cancelPurge(id)).toMatchObject({ status: 'kept' });
    await admin.retainedCopies.purge(id);
    await waitUntil(async () => (await operator.retainedCopies.get(id)).status === 'purged');
    expect((await logOf({ id })).filter((line) => / by the \w+$/.test(line))).toEqual([
      'Requested by the operator',
      'Approved by the approver',
      'Purge of the retained copy cancelled by the operator',
      'Purge of the retained copy asked for by the admin',
    ]);
    await operator.jobs.waitFor((await operator.retainedCopies.get(id)).purgeJobId);
    expect(await finished(operator.start.moveBack(id, { dryRun: true }))).toMatchObject({
      targetInstanceId: tenant.instanceId,
    });
  });

  test('takes a change from its start to its contract', async () => {
    const { changes, backgroundMigrations: migrations } = operator;
    const becomes = (status) =>
      waitUntil(async () => (await migrations.get('it')).status === status);
    for await (const { id } of await admin.instances.list()) {
      await admin.instances.update(id, { appVersion: '1.0' });
    }
    await eu.db.collection('order').insertOne({ tenantId: 'GLB', sum: 7 });
    expect((await changes.list()).items).toMatchObject([{ phase: 'not_started' }]);
    expect((await migrations.list()).items).toMatchObject([{ id: 'it' }]);
    expect(await migrations.update('it', { batchSize: 9 })).toMatchObject({
      pace: { batchSize: 9 },
    });
    await changes.start({ id: 'it' });
    await becomes('finished');
    const done = await migrations.tenants('it', { search: 'glb', status: 'done' });
    expect(done.items).toMatchObject([
      { tenantCode: 'GLB', records: { migrated: 1, remaining: 0 } },
    ]);
    expect((await migrations.errors('it')).items).toEqual([]);
    await changes.reverse('it');
    await becomes('reversed');
    await changes.start({ id: 'it' });
    await becomes('finished');
    expect(await migrations.check({ to: '0.9' })).toMatchObject({ to: '0.9' });

    await backdateExpand(plane.pool, 'it', 10_000);
    await changes.recordRollout('it', { at: '2020-01-01T00:00:00+01:00' });
    await changes.confirm('it');
    await changes.recordRehearsal('it', { peakMs: 1 });
    await changes.contract('it');
    await waitUntil(async () => (await changes.get('it')).phase === 'contracted');
    expect(await eu.db.collection('order').findOne({ total: 7 })).not.toHaveProperty('sum');

    await admin.backgroundMigrations.forget('it');
    expect((await migrations.list()).items).toEqual([]);
  });

  test('releases a policy, and rolls it back', async () => {
    const { policies } = operator;
    const plain = (policy) => Object.values(policy.roles).forEach((role) => delete role.system);
    await finished(policies.release('courses', { follows: 0, policy: courses(plain) }));
    const policy = courses((policy) => (plain(policy), guestsEdit(policy)));
    await finished(policies.release('courses', { follows: 1, policy }));
    await finished(policies.rollback('courses', { follows: 2, to: 1 }));
    await plane.get('/policy-bundles/courses/bundle.tar.gz');
    for (const path of ['/policy-status', '/policy-status/status']) {
      await plane.post(path, {
        labels: { id: 'a' },
        bundles: { courses: { active_revision: '3' } },
      });
    }
    const [{ keyId }] = await policies.keys();
    const bundle = await policies.get('courses', { limit: 1 });
    expect(bundle).toMatchObject({
      versions: [{ version: 3, keyId }],
      consumers: [{ version: 3 }],
    });
    expect((await policies.list()).items).toMatchObject([{ name: 'courses', version: 3 }]);
  });

  test('abandons a job', async () => {
    const { tenants } = await plane.addInstance(await newDatabase({ customer: [{ code: 'OLD' }] }));
    plane.instanceApi.failNext(422, { when: ({ path }) => path.endsWith('deprovision') });
    const { id } = await finished(operator.start.delete({ tenantId: tenants.OLD.id }), 'blocked');
    await finished(admin.jobs.abandon(id, { reason: 'Gone' }), 'failed');
  });
});

describe('the OpenAPI document', () => {
  let document;
  beforeAll(async () => {
    document = await plane.must('GET', '/openapi.json', undefined, { role: null });
  });

  test('is valid OpenAPI 3.1', async () => {
    const validator = new Validator();
    expect(await validator.validate(structuredClone(document))).toEqual({ valid: true });
    expect(validator.version).toBe('3.1');
  });

  test('has every route, and the tests above have checked the success of each', () => {
    const operations = Object.entries(document.paths).flatMap(([path, methods]) =>
      Object.keys(methods).map((method) => `${method} ${path}`),
    );
    const served = routes.map(({ method, path }) => `${method} ${path.replace(':id', '{id}')}`);
    expect(operations.sort()).toEqual(served.sort());
    expect(operations.filter((operation) => !seenOperations.has(operation))).toEqual([]);
  });

  test('describes requests as the API takes them', () => {
    const clone = document.paths['/migrations/tenant-clone'].post;
    expect(clone).toMatchObject({
      security: [{ bearer: ['operator'] }, { bearer: ['admin'] }],
      parameters: [{ in: 'header', name: 'idempotency-key', required: false }],
    });
    expect(clone.requestBody.content['application/json'].schema).toMatchObject({
      required: ['tenantId', 'targetTenantName'],
      additionalProperties: false,
    });
    const { content } = document.paths['/migrations/tenant-import'].post.requestBody;
    expect(content['multipart/form-data'].schema.required).toContain('file');
    expect(document.paths['/jobs'].get.responses[200].headers).toHaveProperty('Link');
  });

  test.each([
    ['a missing field', { code: undefined }],
    ['a wrong type', { writeFrozen: 'no' }],
    ['a field that it does not name', { secret: 1 }],
  ])('does not pass a reply with %s', (_, fault) => {
    const headers = new Headers({ 'content-type': 'application/json' });
    const reply = { url: `${plane.api.url}/api/v1/tenants/x`, status: 200, headers };
    expect(() => checkReply('GET', reply, { ...tenant, ...fault })).toThrow(/breaks the OpenAPI/);
  });
});

describe('importing', () => {
  /** Every module outside our own that Node loads for this one, whether imported or required. */
  async function packagesLoadedBy(specifier: string) {
    const hooks = join(await newDirectory(), 'hooks.mjs');
    await writeFile(
      hooks,
      `import { writeSync } from 'node:fs';
       export const load = (url, context, next) => (writeSync(1, url + '\\n'), next(url, context));`,
    );
    const script = `
      import { createRequire, register } from 'node:module';
      register(${JSON.stringify(pathToFileURL(hooks).href)});
      await import(${JSON.stringify(specifier)});
      console.log(Object.keys(createRequire(process.cwd() + '/').cache).join('\\n'));`;
    const run = promisify(execFile)(process.execPath, ['--input-type=module', '-e', script]);
    const names = (await run).stdout.matchAll(/(^node:.*)|.*node_modules\/((?:@[^/]+\/)?[^/]+)/gm);
    return [...new Set([...names].map(([, builtIn, name]) => builtIn ?? name))];
  }

  test('tenantflow/client loads no worker and no database driver', async () => {
    const loaded = await packagesLoadedBy('tenantflow/client');
    expect(loaded).toEqual(expect.arrayContaining(['zod', '@temporalio/common']));
    const heavy =
      /^(@temporalio\/(worker|workflow|core-bridge)|mongodb|bson|pg|redis|lmdb|express)/;
    expect(loaded.filter((name) => heavy.test(name))).toEqual([]);
  });

  test('the REST client alone loads nothing that a browser lacks', async () => {
    const rest = pathToFileURL(resolve('dist/client/rest.js')).href;
    expect(await packagesLoadedBy(rest)).toEqual(['eventsource-parser']);
  });
});
