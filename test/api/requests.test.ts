import { once } from 'node:events';
import { createServer } from 'node:net';
import { relocateTenants } from '../../src/store/tenants.js';
import { newDatabase } from '../engine/engine.js';
import { addLargeTenant, CLONE, cloneRequest } from '../jobs/jobs.js';
import { ControlPlane } from '../support/control-plane.js';

let plane;
let source;

// No worker runs, so every job stays queued and keeps its locks.
beforeAll(async () => {
  plane = await ControlPlane.start({ worker: false });
  source = await addLargeTenant(plane, 1);
});

afterEach(async () => {
  for (const { id } of await plane.get('/jobs?status=queued')) {
    await plane.temporal.workflow.getHandle(id).terminate();
  }
  await plane.pool.query('TRUNCATE jobs CASCADE');
});

function expectProblem(reply, status: number, code: string, detail: RegExp = /./) {
  expect(reply).toMatchObject({ status, body: { status, code } });
  expect(reply.body.detail).toMatch(detail);
  expect(reply.headers.get('content-type')).toContain('application/problem+json');
}

describe('bad input gets a clear refusal, and starts no job:', () => {
  afterEach(async () => expect(await plane.get('/jobs')).toEqual([]));

  test.each([
    [{ colour: 'red' }, 400, 'invalid_request', /colour/],
    [{ targetTenantName: undefined }, 400, 'invalid_request', /targetTenantName: is required/],
    [{ targetTenantName: '  ' }, 400, 'invalid_request', /blank/],
    [{ targetTenantName: 'a\0b' }, 400, 'invalid_request', /control characters/],
    [{ targetTenantName: '\ud800' }, 400, 'invalid_request', /Unicode/],
    [{ tenantId: { $ne: null } }, 400, 'invalid_request', /tenantId/],
    [{ dryRun: 'yes' }, 400, 'invalid_request', /dryRun/],
    [{ userRemap: { default: 'nobody' } }, 400, 'invalid_request', /userRemap.default/],
    [{ targetTenantCode: 'A_B' }, 400, 'invalid_tenant_code', /A_B/],
    [{ targetTenantCode: 'mt' }, 400, 'invalid_tenant_code', /mt/],
    [{ targetTenantCode: 'ACM' }, 409, 'tenant_code_taken', /code/],
    [{ targetTenantCode: 'GLB' }, 409, 'tenant_code_taken', /GLB/],
    [{ targetTenantName: 'Globex' }, 409, 'tenant_name_taken', /Globex/],
    [{ tenantId: "'; --" }, 404, 'tenant_not_found', /'; --/],
    [{ targetInstanceId: 'gone' }, 404, 'instance_not_found', /gone/],
  ])('a clone with %j', async (overrides, status, code, detail) => {
    expectProblem(
      await plane.call('POST', CLONE, cloneRequest(source, overrides)),
      status,
      code,
      detail,
    );
  });

  test.each([
    ['cut JSON', '{"tenantId": ', 400, 'invalid_json'],
    ['an array', '[]', 400, 'invalid_request'],
    ['nothing', '', 400, 'invalid_request'],
    ['2 MB', JSON.stringify({ tenantId: 'x'.repeat(2e6) }), 413, 'body_too_large'],
    ['deep nesting', '['.repeat(1e5) + ']'.repeat(1e5), 400, 'invalid_request'],
  ])('a body of %s', async (_, body, status, code) => {
    expectProblem(await plane.call('POST', CLONE, body), status, code);
  });

  test('a delete with dryRun in its address', async () => {
    const body = { tenantId: source.tenants.ACM.id };
    const reply = await plane.call('POST', '/migrations/tenant-delete?dryRun=true', body);
    expectProblem(reply, 400, 'invalid_request', /query/);
  });

  test.each([
    ['/jobs?status=queued&limit=1', null],
    ['/jobs?stauts=failed&tenant=x', '"stauts";nearest="status", "tenant";nearest="tenantId"'],
    ['/tenants?instance_id=x&colour=a&colour=b', '"instance_id";nearest="instanceId", "colour"'],
    ['/me?limit=1', '"limit"'],
    ['/jobs?a%22%0D%0Ab%E2%82%AC=1&__proto__=1', '"a%22%0D%0Ab%E2%82%AC", "__proto__"'],
    [`/jobs?${'x'.repeat(100)}=1`, `"${'x'.repeat(64)}..."`],
  ])('GET %s keeps its 200, and names what it ignored', async (path, ignored) => {
    const { status, headers } = await plane.call('GET', path);
    expect([status, headers.get('tenantflow-ignored-parameters')]).toEqual([200, ignored]);
  });

  test('however many parameters are ignored, the header stays short', async () => {
    const query = Array.from({ length: 50 }, (_, index) => `${index}${'€'.repeat(20)}=1`).join('&');
    const { headers } = await plane.call('GET', `/jobs?${query}`);
    expect(headers.get('tenantflow-ignored-parameters').length).toBeLessThan(1000);
  });

  test('a pause in the address of a PATCH', async () => {
    const reply = await plane.call('PATCH', '/background-migrations/it?paused=true', {});
    expectProblem(reply, 400, 'invalid_request', /paused/);
  });

  test.each([
    ['GET', '/jobs/unknown', 404, 'job_not_found'],
    ['GET', '/jobs/unknown/logs', 404, 'job_not_found'],
    ['GET', '/jobs/unknown/artifacts', 404, 'job_not_found'],
    ['GET', '/jobs/unknown/stream', 404, 'job_not_found'],
    ['POST', '/jobs/unknown/cancel', 404, 'job_not_found'],
    ['GET', '/tenants/unknown/members', 404, 'tenant_not_found'],
    ['GET', '/instances/unknown/jobs', 404, 'instance_not_found'],
    ['GET', '/jobs/a%00b', 400, 'invalid_request'],
    ['GET', '/jobs/%E0%A4%A', 400, 'invalid_request'],
    ['GET', '/jobs?tenantId=%00', 400, 'invalid_request'],
    ['GET', '/jobs?status=sleepy', 400, 'invalid_request'],
    ['GET', '/jobs?limit=0', 400, 'invalid_request'],
    ['GET', '/jobs?limit=1&limit=2', 400, 'invalid_request'],
    ['GET', '/events?after=99999999999999999999', 400, 'invalid_request'],
    ['GET', '/nothing', 404, 'route_not_found'],
    ['DELETE', '/jobs/x', 405, 'method_not_allowed'],
  ])('%s %s', async (method, path, status, code) => {
    expectProblem(await plane.call(method, path), status, code);
  });
});

describe('the registry', () => {
  test('tries the connection first, and never repeats the password', async () => {
    const server = createServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    const address = `mongodb://root:hunter2@127.0.0.1:${server.address().port}`;
    await once(server.close(), 'close');
    for (const [mongoUri, status, code] of [
      [`${address}/shop?serverSelectionTimeoutMS=200`, 422, 'database_unreachable'],
      [`${address}/`, 400, 'invalid_mongo_uri'],
      [`${address}/shop?nonsense=1`, 400, 'invalid_mongo_uri'],
    ]) {
      const reply = await plane.call('POST', '/instances', { name: 'x', region: 'eu', mongoUri });
      expectProblem(reply, status, code);
      expect(JSON.stringify(reply.body)).not.toContain('hunter2');
    }
    expect(await plane.get('/instances')).toHaveLength(1);
  });

  test('neither returns secrets nor stores them in the clear', async () => {
    const changes = {
      appVersion: '2.1',
      services: {
        files: { kind: 'postgres', url: 'postgres://me:hunter2@127.0.0.1/files', tables: ['file'] },
      },
    };
    const changed = await plane.must('PATCH', `/instances/${source.id}`, changes);
    expect(changed).toMatchObject({ appVersion: '2.1', serviceNames: ['files'], region: 'eu' });
    const stored = await plane.pool.query('SELECT i::text, k::text FROM instances i, api_keys k');
    const seen = JSON.stringify([changed, await plane.get('/instances'), stored.rows]);
    for (const secret of ['mongodb://', 'hunter2', plane.instanceApi.token, plane.tokens.admin]) {
      expect(seen).not.toContain(secret);
    }
  });

  test('keeps an instance on its database while a job uses it', async () => {
    const job = await plane.post(CLONE, cloneRequest(source));
    const patch = ({ uri }) => plane.call('PATCH', `/instances/${source.id}`, { mongoUri: uri });
    expectProblem(await patch(await newDatabase()), 409, 'instance_busy', new RegExp(job.id));
    expect((await patch(source)).status).toBe(200);
  });

  test('discovers new tenants, and says which it cannot register', async () => {
    await source.db
      .collection('customer')
      .insertMany([
        { code: 'LATE' },
        { code: '$bad', name: 'Bad' },
        { code: 'TWIN', name: 'Acme' },
      ]);
    expect(await plane.post(`/instances/${source.id}/discover`)).toMatchObject({
      registered: [{ code: 'LATE', name: 'LATE', status: 'active', writeFrozen: false }],
      skipped: [{ code: '$bad' }, { code: 'TWIN', reason: expect.stringContaining('Acme') }],
    });
  });

  test('gives one code to one of several callers, and keeps members unique', async () => {
    const add = (name) =>
      plane.call('POST', '/tenants', { instanceId: source.id, code: 'ONE', name });
    const replies = await Promise.all(['a', 'b', 'c'].map(add));
    expect(replies.map(({ status }) => status).sort()).toEqual([201, 409, 409]);

    const path = `/tenants/${replies.find(({ status }) => status === 201).body.id}/members`;
    const members = [{ email: 'a@x.test', role: 'owner' }];
    expect(await plane.must('PUT', path, members)).toEqual(members);
    const twice = await plane.call('PUT', path, [...members, { email: 'A@x.test', role: 'clerk' }]);
    expectProblem(twice, 400, 'invalid_request', /twice/);
    expect(await plane.get(path)).toEqual(members);
  });
});

describe('starting jobs', () => {
  test('a repeated Idempotency-Key gives the first job, even at once, for each caller', async () => {
    const request = { tenantId: source.tenants.ACM.id, targetTenantName: 'Once' };
    const send = (body, role = 'operator') =>
      plane.call('POST', CLONE, body, { role, headers: { 'idempotency-key': 'k' } });
    const replies = await Promise.all(
      [request, request, { targetTenantName: 'Once', ...request }].map((body) => send(body)),
    );
    expect(replies.map(({ status }) => status)).toEqual([202, 202, 202]);
    expect(new Set(replies.map(({ body }) => body.id)).size).toBe(1);
    expectProblem(await send({ ...request, dryRun: true }), 422, 'idempotency_key_reused');
    expect((await send(request, 'admin')).body.id).not.toBe(replies[0].body.id);
    expect(await plane.get('/jobs')).toHaveLength(2);
  });

  test('a repeated Idempotency-Key gives the first job, though the tenant has moved since', async () => {
    const [from, to] = [await addLargeTenant(plane, 1), await addLargeTenant(plane, 1)];
    const { id } = await plane.post('/tenants', { instanceId: from.id, code: 'GO', name: 'Go' });
    const body = { tenantId: id, targetInstanceId: to.id };
    const send = () =>
      plane.call('POST', '/migrations', body, { headers: { 'idempotency-key': 'j' } });
    const first = await send();
    await relocateTenants(plane.pool, id, from.id, to.id);
    expect(await send()).toMatchObject({ status: 202, body: { id: first.body.id } });
  });

  test('readers share a tenant, and a writer has it alone', async () => {
    const on = (code) => ({ tenantId: source.tenants[code].id });
    const reader = await plane.post('/migrations/tenant-dump', on('ACM'));
    await plane.post(CLONE, cloneRequest(source));
    await plane.post('/migrations/tenant-delete', { ...on('ACM'), dryRun: true });
    const refused = await plane.call('POST', '/migrations/tenant-delete', on('ACM'));
    expectProblem(refused, 409, 'tenant_busy', new RegExp(reader.id));

    const deletes = await Promise.all(
      [1, 2, 3].map(() => plane.call('POST', '/migrations/tenant-delete', on('GLB'))),
    );
    expect(deletes.map(({ status }) => status).sort()).toEqual([202, 409, 409]);
    expectProblem(
      await plane.call('POST', '/migrations/tenant-dump', on('GLB')),
      409,
      'tenant_busy',
    );
  });

  test('of six copies sent at once to two API servers, three start', async () => {
    const apis = [plane.api, await plane.startApi()];
    const targets = [];
    while (targets.length < 6) targets.push(await plane.addInstance(await newDatabase()));
    const copy = ({ id }, index) =>
      plane.call(
        'POST',
        '/migrations',
        { tenantId: source.tenants.ACM.id, targetInstanceId: id },
        { api: apis[index % 2] },
      );
    const replies = (await Promise.all(targets.map(copy))).sort((a, b) => a.status - b.status);
    expect(replies.map(({ status }) => status)).toEqual([202, 202, 202, 429, 429, 429]);
    expectProblem(replies[5], 429, 'too_many_copies');
    expectProblem(await copy(source, 0), 400, 'same_instance');
    expect(await plane.get(`/instances/${replies[0].body.targetInstanceId}/jobs`)).toHaveLength(1);
  });

  test('lists are filtered, and paged newest first, whatever arrives meanwhile', async () => {
    const verify = (code) =>
      plane.post('/migrations/tenant-verify', { tenantId: source.tenants[code].id });
    const wanted = [];
    while (wanted.length < 5) wanted.unshift((await verify('ACM')).id);
    await verify('GLB');
    await plane.post(CLONE, cloneRequest(source));

    const seen = [];
    let path = `/jobs?limit=2&type=tenant_verify&tenantId=${source.tenants.ACM.id}`;
    while (path) {
      const { body, headers } = await plane.call('GET', path);
      seen.push(body.map(({ id }) => id));
      path = /^<\/api\/v1(.*)>; rel="next"$/.exec(headers.get('link') ?? '')?.[1];
      await verify('ACM');
    }
    expect(seen).toEqual([wanted.slice(0, 2), wanted.slice(2, 4), wanted.slice(4)]);
  });
});

describe('tenantflow api', () => {
  test('serves, takes a body with a byte-order mark, and stops on SIGTERM with a stream open', async () => {
    const process = plane.spawn('api');
    const api = { url: await process.logged(/http:[\d/.:]+/) };
    const body = `\ufeff${JSON.stringify(cloneRequest(source))}\r\n`;
    const job = await plane.must('POST', CLONE, body, { api });
    const headers = { authorization: `Bearer ${plane.tokens.viewer}` };
    const stream = await fetch(`${api.url}/api/v1/jobs/${job.id}/stream`, { headers });
    expect(await process.kill('SIGTERM')).toBe(0);
    expect(await stream.text()).toContain('"status":"queued"');
  });

  test('names a bad setting, and exits with 2', async () => {
    const process = plane.spawn('api', { TENANTFLOW_PORT: 'eighty' });
    expect(await process.exited).toBe(2);
    expect(await process.logged(/TENANTFLOW_PORT.*/)).toContain('must be a number');
  });
});
