// The API and a worker as processes, since their logs and Temporal's metrics belong to a process.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { addLargeTenant } from '../jobs/jobs.js';
import { afterTestFile } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { waitUntil } from '../support/wait.js';

const URL_IN_LOG = /http:[\d/.:]+/;

let plane, source, server, api, job;

async function probe(url: string, path: string) {
  const reply = await fetch(url + path);
  return [reply.status, await reply.json()];
}

async function metricsAt(url: string) {
  const lines = (await (await fetch(`${url}/metrics`)).text()).matchAll(/^(\w.*) (\S+)$/gm);
  return Object.fromEntries([...lines].map(([, series, value]) => [series, Number(value)]));
}

function expectNoTenantIn(metrics) {
  const series = Object.keys(metrics).join('\n');
  for (const name of ['ACM', 'Acme', source.id, source.tenants.ACM.id, job.id]) {
    expect(series).not.toContain(name);
  }
}

/** A way to one of the test's servers, which the test can cut without harm to other tests. */
async function relayTo(address: string) {
  const { hostname, port } = new URL(`tcp://${address}`);
  const sockets = [];
  const relay = createServer((client) => {
    const upstream = connect(Number(port), hostname);
    sockets.push(...[client, upstream].map((socket) => socket.on('error', () => {})));
    client.pipe(upstream).pipe(client);
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  const cut = () => (relay.close(), sockets.forEach((socket) => socket.destroy()));
  afterTestFile(cut);
  return { address: `127.0.0.1:${relay.address().port}`, cut };
}

beforeAll(async () => {
  plane = await ControlPlane.start({ worker: false });
  server = plane.spawn('api');
  source = await addLargeTenant(plane, 5);
  api = { url: await server.logged(URL_IN_LOG) };
  const request = { tenantId: source.tenants.ACM.id };
  job = await plane.must('POST', '/migrations/tenant-dump', request, { api });
});

test('the API counts requests by route, and jobs by type and status', async () => {
  await plane.call('GET', `/jobs/${job.id}`, undefined, { api });
  await plane.call('GET', '/ACM', undefined, { api });
  await server.logged(/GET other 404/);
  const metrics = await metricsAt(api.url);
  const requests = 'tenantflow_http_request_duration_seconds_count';
  expect(metrics).toMatchObject({
    [`${requests}{method="GET",route="/api/v1/jobs/:id",status="200"}`]: 1,
    [`${requests}{method="GET",route="other",status="404"}`]: 1,
    'tenantflow_jobs{type="tenant_dump",status="queued"}': 1,
    'tenantflow_jobs{type="tenant_dump",status="blocked"}': 0,
    'tenantflow_oldest_job_age_seconds{status="blocked"}': 0,
    tenantflow_oldest_unsent_event_age_seconds: 0,
    'tenantflow_ready{check="postgres"}': 1,
  });
  expect(metrics['tenantflow_oldest_job_age_seconds{status="queued"}']).toBeGreaterThan(0);
  expect(metrics.process_resident_memory_bytes).toBeGreaterThan(0);
  expectNoTenantIn(metrics);
});

test("a worker gives its health, its steps' times, its documents and the SDK's metrics", async () => {
  const worker = plane.spawn('worker', { TENANTFLOW_WORKER_PORT: '0' });
  const url = await worker.logged(URL_IN_LOG);
  expect(await probe(url, '/healthz')).toEqual([200, { status: 'ok' }]);
  const { steps } = await plane.waitFor(job, 'succeeded');
  expect(await probe(url, '/readyz')).toEqual([200, { status: 'ok' }]);

  const bytes = 'tenantflow_bytes_total{type="tenant_dump"}';
  const metrics = await waitUntil(async () => [await metricsAt(url)].find((all) => all[bytes]));
  const { collections } = await plane.reportOf(job);
  expect(metrics[bytes]).toBe(collections.reduce((sum, each) => sum + each.bytes, 0));
  expect(metrics['tenantflow_documents_total{type="tenant_dump"}']).toBe(6);
  const series = Object.keys(metrics).join('\n');
  for (const { name } of steps) {
    expect(series).toMatch(new RegExp(`step_duration_seconds_count.*step="${name}".*"completed"`));
  }
  expect(series).toMatch(/^temporal_worker_task_slots_available/m);
  expect(series).toMatch(/^temporal_activity_schedule_to_start_latency_seconds_bucket/m);
  expectNoTenantIn(metrics);
  expect(await worker.kill('SIGTERM')).toBe(0);
});

test('the log is JSON, with an id and a caller for each request, and no secret', async () => {
  const headers = { 'x-request-id': 'from-the-proxy' };
  const path = `/jobs/${job.id}/download`;
  const granted = await plane.call('POST', `${path}-token`, {}, { api, headers });
  expect(granted.headers.get('x-request-id')).toBe('from-the-proxy');
  const { token } = granted.body;
  await plane.must('GET', `${path}?token=${token}`, undefined, { api, role: null });
  await plane.call('GET', `${path}%3Ftoken=${token}`, undefined, { api, role: null });
  await plane.must('GET', `/jobs?stauts=hunter2&code%3Dhunter2&${token}`, undefined, { api });
  const mongoUri = 'postgres://me:hunter2@127.0.0.1/shop';
  const odd = { api, headers: { 'x-request-id': '"}{' } };
  const refused = await plane.call('POST', '/instances', { mongoUri }, odd);
  await server.logged(/POST \/api\/v1\/instances 400"\}\n/);

  const lines = server
    .log()
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(lines.find(({ requestId }) => requestId === 'from-the-proxy')).toMatchObject({
    level: 'info',
    route: '/api/v1/jobs/:id/download-token',
    id: job.id,
    caller: 'the admin',
    status: 200,
    address: '127.0.0.1',
  });
  expect(lines.find(({ ignored }) => ignored)).toMatchObject({
    level: 'warn',
    route: '/api/v1/jobs',
    caller: 'the admin',
    ignored: [{ name: 'stauts', nearest: 'status' }, { name: '?' }, { name: '?' }],
  });
  const requestId = refused.headers.get('x-request-id');
  expect(requestId).toMatch(/^[\w-]{36}$/);
  expect(lines.at(-1)).toMatchObject({ requestId, code: 'invalid_request' });
  for (const secret of [token, plane.tokens.admin, 'hunter2']) {
    expect(server.log()).not.toContain(secret);
  }
});

test('without Postgres or Temporal the API is alive but not ready, and says why', async () => {
  const database = new URL(plane.env.DATABASE_URL);
  const postgres = await relayTo(database.host);
  const temporal = await relayTo(plane.env.TEMPORAL_ADDRESS);
  database.host = postgres.address;
  const env = { DATABASE_URL: database.href, TEMPORAL_ADDRESS: temporal.address };
  const { url } = await plane.startApi(env);
  expect(await probe(url, '/readyz')).toEqual([200, { status: 'ok' }]);

  postgres.cut();
  expect(await probe(url, '/readyz')).toMatchObject([503, { failing: ['postgres'] }]);
  const metrics = await metricsAt(url);
  expect(metrics['tenantflow_ready{check="postgres"}']).toBe(0);
  expect(Object.keys(metrics).filter((name) => /^tenantflow_(jobs|oldest)/.test(name))).toEqual([]);

  temporal.cut();
  expect(await probe(url, '/readyz')).toMatchObject([503, { failing: ['postgres', 'temporal'] }]);
  expect(await probe(url, '/healthz')).toEqual([200, { status: 'ok' }]);
});
