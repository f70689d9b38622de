import { once } from 'node:events';
import { readdir, readFile } from 'node:fs/promises';
import express from 'express';
import { TenantFrozen, writeFreeze } from '../../src/middleware/index.js';
import { InstanceApi } from '../../src/services/instance-api.js';
import { afterTestFile } from '../support/cleanup.js';
import { waitUntil } from '../support/wait.js';

const token = 'a-token';

/** `POST /slow` writes until the test calls what it has put into `slow`. */
async function startApplication({ parsesJson = false, ...options } = {}) {
  const freeze = writeFreeze({ token, tenantOf: (request) => request.get('tenant'), ...options });
  const slow = [];
  let left = 0;
  const app = express();
  if (parsesJson) app.use(express.json());
  app.use(freeze);
  app.post('/slow', (_, response) => {
    response.on('close', () => left++);
    slow.push(() => response.end());
  });
  app.use((_, response) => response.end());
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  afterTestFile(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}`;
  const send = (tenant, { path = '/', ...more } = {}) =>
    fetch(url + path, { method: 'POST', headers: { tenant }, ...more });
  const tell = (writeFrozen, sequence, apiToken = token) =>
    new InstanceApi({ apiUrl: url, apiToken }).setTenantStatus(
      { tenantCode: 'ACM', status: 'active', writeFrozen, region: 'us', sequence },
      'key',
    );
  const statusOf = async (...args) => (await send(...args)).status;
  return { url, freeze, slow, send, statusOf, tell, clientsLeft: () => left };
}

function newStore() {
  const saved = [];
  return { load: async () => saved, save: async (status) => void saved.push(status) };
}

/** Starts a freeze, and returns once it refuses writes. */
async function beginFreeze(called, ...replicas) {
  const state = { confirmed: false, call: undefined };
  state.call = called.tell(true, 1).then(() => (state.confirmed = true));
  for (const app of [called, ...replicas])
    await waitUntil(async () => (await app.statusOf('ACM')) === 503);
  return state;
}

test.each([false, true])(
  "refuses only the frozen tenant's writes (body parser: %s)",
  async (parsesJson) => {
    const app = await startApplication({ parsesJson });
    await app.tell(true, 1);
    const refused = await app.send('ACM');
    expect([refused.status, refused.headers.get('retry-after')]).toEqual([503, '1']);
    expect(await refused.json()).toMatchObject({ code: 'tenant_write_frozen', region: 'us' });
    expect(await app.statusOf('ACM', { method: 'GET' })).toBe(200);
    expect(await app.statusOf('ACM2')).toBe(200);
    await app.tell(false, 2);
    expect(await app.statusOf('ACM')).toBe(200);
  },
);

test('confirms a freeze only when writes have ended, even one whose client has left', async () => {
  const app = await startApplication();
  const leave = new AbortController();
  const write = app.send('ACM', { path: '/slow', signal: leave.signal }).catch(() => {});
  await waitUntil(() => app.slow.length === 1);
  leave.abort();
  await write;
  await waitUntil(() => app.clientsLeft() === 1);

  const freezing = await beginFreeze(app);
  expect([await app.statusOf('GLB'), freezing.confirmed]).toEqual([200, false]);
  app.slow[0]();
  expect(await freezing.call).toBe(true);
});

test('gives up on an abandoned handler that never ends its reply', async () => {
  const app = await startApplication({ abandonedAfterMs: 50 });
  const leave = new AbortController();
  app.send('ACM', { path: '/slow', signal: leave.signal }).catch(() => {});
  await waitUntil(() => app.slow.length === 1);
  leave.abort();
  await expect(app.tell(true, 1)).resolves.toBeUndefined();
});

test('guards writes that belong to no request', async () => {
  const app = await startApplication();
  let finish;
  const write = app.freeze.guard('ACM', () => new Promise((resolve) => (finish = resolve)));
  const freezing = await beginFreeze(app);
  await expect(app.freeze.guard('ACM', () => 1)).rejects.toBeInstanceOf(TenantFrozen);
  expect(freezing.confirmed).toBe(false);
  finish('written');
  expect([await write, await freezing.call]).toEqual(['written', true]);
});

test('ignores a late call, and does not confirm a late freeze', async () => {
  const app = await startApplication();
  await app.tell(false, 5);
  await expect(app.tell(true, 4)).rejects.toThrow('409');
  expect(await app.statusOf('ACM')).toBe(200);
  await app.tell(true, 7);
  await app.tell(false, 6);
  expect(await app.statusOf('ACM')).toBe(503);
});

test('waits for every replica, and a replica that starts later is frozen too', async () => {
  const urls = [];
  const options = { store: newStore(), replicas: () => urls };
  const [first, second] = [await startApplication(options), await startApplication(options)];
  urls.push(first.url, second.url);
  const write = second.send('ACM', { path: '/slow' });
  await waitUntil(() => second.slow.length === 1);
  const freezing = await beginFreeze(first, second);
  expect(freezing.confirmed).toBe(false);
  second.slow[0]();
  await Promise.all([write, freezing.call]);
  expect(await (await startApplication(options)).statusOf('ACM')).toBe(503);

  urls.push((await startApplication({ token: 'another' })).url);
  await expect(first.tell(true, 2)).rejects.toThrow('502');
});

test('lets no write through while its store cannot be read', async () => {
  const store = { ...newStore(), load: () => Promise.reject(new Error('The store is down.')) };
  const app = await startApplication({ store });
  expect(await app.statusOf('ACM')).toBe(500);
  store.load = async () => [];
  expect(await app.statusOf('ACM')).toBe(200);
});

test('refuses a wrong token and a bad body', async () => {
  const app = await startApplication();
  await expect(app.tell(true, 1, 'wrong')).rejects.toThrow('401');
  const call = (body) =>
    app.statusOf('', {
      path: '/internal/tenant-status',
      headers: { authorization: `Bearer ${token}` },
      body,
    });
  for (const body of ['', '{', 'null', '{"tenantCode":"ACM","writeFrozen":"yes"}']) {
    expect(await call(body)).toBe(400);
  }
  expect(await call(' '.repeat(20_000))).toBe(413);
  expect(await app.statusOf('ACM')).toBe(200);
});

test('as built, imports no package', async () => {
  const folder = new URL('../../dist/middleware/', import.meta.url);
  const names = (await readdir(folder)).filter((name) => name.endsWith('.js'));
  const code = await Promise.all(names.map((name) => readFile(new URL(name, folder), 'utf8')));
  const imported = [...code.join().matchAll(/ from '(.*)'/g)].map(([, name]) => name);
  expect(imported).toContain('./gate.js');
  expect(imported.filter((name) => !/^(node:|\.\/)/.test(name))).toEqual([]);
});
