import { DEPRECATIONS } from '../../src/api/deprecations.js';
import { eventData } from '../../src/client/index.js';
import { removeInstance, setClosing } from '../../src/store/instance-lifetime.js';
import { createTenant } from '../../src/store/tenants.js';
import { newDatabase, stateOf } from '../engine/engine.js';
import { CLONE, importForm } from '../jobs/jobs.js';
import {
  addInstance,
  addRegions,
  approve,
  copyBecomes,
  MOVE,
  REPLACE,
  requestMove,
  runMove,
} from '../moves/moves.js';
import { ControlPlane } from '../support/control-plane.js';
import { startInProcess } from '../support/terminal.js';
import { waitUntil } from '../support/wait.js';

const DELETE = '/migrations/tenant-delete';
const RESTORE = '/migrations/tenant-restore';
const PROVISIONED = 'tenant.org.provisioned.v1';
const MEMBER = 'tenant.membership.activated.v1';

let plane;
beforeAll(async () => (plane = await ControlPlane.start()));

async function answer(method, path, body?) {
  const { status, body: reply } = await plane.call(method, path, body);
  return status < 300 ? status : `${status} ${reply.code}`;
}
const remove = ({ id }) => answer('DELETE', `/instances/${id}`);
const close = ({ id }, closingAt = '2999-06-30') =>
  answer('PATCH', `/instances/${id}`, { closingAt });
const register = ({ id }) =>
  answer('POST', '/tenants', { instanceId: id, code: 'NEW', name: 'New' });
const addEmpty = async () => addInstance(plane, await newDatabase());
const allEvents = () => plane.get('/events?limit=1000');
const eventsAbout = async (id) => (await allEvents()).filter(({ subject }) => subject === id);

test('an instance goes only when it is empty, with its secrets, and its jobs stay', async () => {
  const { eu, us, request } = await addRegions(plane);
  expect(await remove(eu)).toBe('409 instance_not_empty');
  const erase = await plane.run(DELETE, { tenantId: eu.tenants.GLB.id });
  const move = await requestMove(plane, request);
  expect(await remove(eu)).toBe('409 instance_busy');
  await plane.waitFor(await approve(plane, move), 'succeeded');
  expect((await plane.call('DELETE', `/instances/${eu.id}`)).body.detail).toMatch(
    /retains the copy of ACM/,
  );
  await plane.post(`/retained-copies/${move.id}/purge`);
  await copyBecomes(plane, move, 'purged');
  await waitUntil(async () =>
    (await plane.get(`/instances/${eu.id}/jobs`)).every((job) => job.finishedAt),
  );

  const read = (job) =>
    Promise.all([plane.get(`/jobs/${job.id}`), plane.logOf(job), plane.reportOf(job)]);
  const world = () =>
    Promise.all([
      read(erase),
      read(move),
      plane.get(`/instances/${eu.id}/jobs`),
      plane.get(`/tenants/${eu.tenants.GLB.id}`),
      plane.get(`/instances/${us.id}`),
      stateOf(eu.db),
      stateOf(us.db),
    ]);
  const before = await world();
  expect(await remove(eu)).toBe(200);
  expect(await world()).toEqual(before);

  expect((await plane.get('/instances')).map(({ id }) => id)).not.toContain(eu.id);
  expect(await eventsAbout(eu.id)).toMatchObject([{ type: 'tenantflow.instance.removed.v1' }]);
  expect([
    await answer('GET', `/instances/${eu.id}`),
    await answer('PATCH', `/instances/${eu.id}`, { mongoUri: eu.uri }),
    await remove(eu),
    await register(eu),
    await answer('POST', MOVE, { ...request, targetInstanceId: eu.id }),
    await answer('POST', RESTORE, { tenantId: eu.tenants.GLB.id, fromJobId: erase.id }),
  ]).toEqual(Array(6).fill('404 instance_not_found'));
  const { rows } = await plane.pool.query('SELECT secrets, api_url FROM instances WHERE id = $1', [
    eu.id,
  ]);
  expect(rows).toEqual([{ secrets: '', api_url: null }]);
});

describe('a race', () => {
  let tenantId;
  beforeAll(async () => {
    const database = await newDatabase({ customer: [{ code: 'ACM', name: 'Acme' }] });
    tenantId = (await addInstance(plane, database)).tenants.ACM.id;
  });
  const copyTo = ({ id }) => answer('POST', '/migrations', { tenantId, targetInstanceId: id });
  const waiting = (count) =>
    waitUntil(async () => {
      const text = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`;
      return (await plane.pool.query(text)).rowCount >= count;
    });

  /** `first` is done but not committed when `second` has passed every read and begins to wait. */
  async function race(first, second, waiters = 1) {
    const sql = await plane.pool.connect();
    await sql.query('BEGIN');
    await first(sql);
    const answered = second();
    await waiting(waiters);
    await sql.query('COMMIT');
    sql.release();
    return answered;
  }

  const removing = (sql, { id }) => removeInstance(sql, id, 'a test');
  const closing = (sql, { id }) => setClosing(sql, id, '2999-01-01', 'a test');
  const registering = (sql, { id }) => createTenant(sql, { instanceId: id, code: 'A', name: 'A' });
  const edit = ({ id }) => answer('PATCH', `/instances/${id}`, { apiToken: 'again' });

  test.each([
    ['a removal with a registration', removing, register, '404 instance_not_found'],
    ['a removal with a job', removing, copyTo, '404 instance_not_found'],
    ['a removal with an edit', removing, edit, '404 instance_not_found'],
    ['a closing with a registration', closing, register, '409 instance_closing'],
    ['a closing with a job', closing, copyTo, '409 instance_closing'],
    ['a registration with a removal', registering, remove, '409 instance_not_empty'],
  ])('of %s is won by the first', async (_, first, second, refusal) => {
    const instance = await addEmpty();
    expect(
      await race(
        (sql) => first(sql, instance),
        () => second(instance),
      ),
    ).toBe(refusal);
  });

  test('of a job with a removal is won by the first', async () => {
    const instance = await addEmpty();
    const held = plane.traps.holdBefore('preflightImport');
    // Admission stops at the job's first log line, with its row written and not committed.
    const answers = await race(
      (sql) => sql.query('LOCK job_logs'),
      () => Promise.all([copyTo(instance), waiting(1).then(() => remove(instance))]),
      2,
    );
    expect(answers).toEqual([202, '409 instance_busy']);
    (await held)();
    await plane.waitFor((await plane.get(`/instances/${instance.id}/jobs`))[0], 'succeeded');
  });
});

describe('a closing instance', () => {
  let eu, us, request, restore;
  beforeAll(async () => {
    ({ eu, us, request } = await addRegions(plane));
    const tenantId = us.tenants.HOST.id;
    restore = { tenantId, fromJobId: (await plane.run(DELETE, { tenantId })).id };
  });

  test('gives notice once, takes no tenant by any way in, and can be opened again', async () => {
    expect([await close(us, '2020-01-01'), await close(us, '30/06/2999')]).toEqual(
      Array(2).fill('400 invalid_request'),
    );
    expect([await close(us), await close(us)]).toEqual([200, 200]);
    const closingAt = '2999-06-30T00:00:00.000Z';
    expect(await plane.must('PATCH', `/instances/${us.id}`, { name: 'us' })).toMatchObject({
      closingAt,
    });

    const named = { targetInstanceId: us.id, targetTenantName: 'New' };
    const waysIn = [
      ['/tenants', { instanceId: us.id, code: 'NEW', name: 'New' }],
      [`/instances/${us.id}/discover`],
      [CLONE, { ...request, ...named }],
      [CLONE, { ...request, ...named, dryRun: true }],
      ['/migrations', request],
      ['/migrations/tenant-import', importForm(Buffer.from('a file'), named)],
      [RESTORE, restore],
      [MOVE, request],
      [REPLACE, { sourceInstanceId: eu.id, targetInstanceId: us.id }],
    ];
    for (const [path, body] of waysIn) {
      expect([path, await answer('POST', path, body)]).toEqual([path, '409 instance_closing']);
    }
    await close(us, null);
    expect(await eventsAbout(us.id)).toMatchObject([
      { type: 'tenantflow.instance.closing.v1', data: { closingAt, requestedBy: 'the admin' } },
      { type: 'tenantflow.instance.reopened.v1' },
    ]);
  });

  test.each([
    ['copy', 'createTenant', () => plane.run('/migrations', request, 'failed')],
    ['restore', 'reactivateTenant', () => plane.run(RESTORE, restore, 'failed')],
    ['move', 'switchOver', () => runMove(plane, request, 'failed')],
  ])('turns back a %s that is under way', async (_, activity, run) => {
    const world = () =>
      Promise.all([
        plane.get('/tenants'),
        ...[eu, us].map(({ db }) => db.collection('order').find().toArray()),
      ]);
    const before = await world();
    plane.traps.before(activity, () => close(us));
    expect(await run()).toMatchObject({ error: { code: 'instance_closing' } });
    await close(us, null);
    expect(await world()).toEqual(before);
  });

  test('still lets its tenants leave', async () => {
    await close(eu);
    await runMove(plane, request);
    expect(await plane.get(`/tenants/${request.tenantId}`)).toMatchObject({ instanceId: us.id });
  });
});

test('a tenant and each of its members are announced once, and only if the job stands', async () => {
  const { eu, tenant } = await addRegions(plane);
  const member = (name, role = 'member') => ({ email: `${name}@acme.test`, role });
  const put = (members) => plane.must('PUT', `/tenants/${tenant.id}/members`, members);
  const told = async (id) =>
    (await eventsAbout(id)).map(({ type, data }) => [type, data.email, data.jobId]);
  await put([member('ann')]);
  await put([member('ANN', 'owner'), member('bob')]);
  expect(await told(tenant.id)).toEqual([
    [MEMBER, 'ann@acme.test', null],
    [MEMBER, 'bob@acme.test', null],
  ]);

  const clone = { tenantId: tenant.id, targetTenantName: 'Twin', cloneUserAssignments: true };
  const count = async () =>
    (await allEvents()).filter(({ type }) => [MEMBER, PROVISIONED].includes(type)).length;
  const before = await count();
  await plane.run(CLONE, { ...clone, dryRun: true });
  eu.api.failNext(422);
  await plane.run(CLONE, clone, 'failed');
  expect(await count()).toBe(before);

  // The step that activates runs twice, and so does the one that ends the job.
  eu.api.failNext(503);
  plane.traps.twice('closeJob');
  const job = await plane.run(CLONE, clone);
  await plane.historyOf(job);
  expect(job.steps.at(-1)).toMatchObject({ name: 'activate', attempts: 2 });
  const tenantId = job.createdTenantId;
  const madeBy = ({ id }) => [
    [PROVISIONED, undefined, id],
    [MEMBER, 'ANN@acme.test', id],
    [MEMBER, 'bob@acme.test', id],
  ];
  expect(await told(tenantId)).toEqual(madeBy(job));

  const { id: fromJobId } = await plane.run(DELETE, { tenantId });
  const restored = await plane.run(RESTORE, { tenantId, fromJobId });
  expect(await told(tenantId)).toEqual([...madeBy(job), ...madeBy(restored)]);
});

test('every event above is exactly what its schema says', async () => {
  const events = await allEvents();
  for (const { type, data } of events) expect(eventData[type].parse(data)).toEqual(data);
  expect(new Set(events.map(({ type }) => type)).size).toBeGreaterThanOrEqual(10);
});

test('the terminal closes, reopens and removes an instance, and asks first', async () => {
  const { id, name } = await addEmpty();
  const env = { TENANTFLOW_URL: plane.api.url, TENANTFLOW_TOKEN: plane.tokens.admin };
  const run = (line) => startInProcess(['instances', ...line.split(' ')], { env }).ended;
  await run(`close ${name} --on 2999-06-30`);
  expect((await run('list')).stdout).toContain('closes 2999-06-30');
  expect((await run(`reopen ${name} --json`)).json).toMatchObject({ id, closingAt: null });
  expect(await run(`remove ${name}`)).toMatchObject({ exit: 2 });
  expect(await run(`remove ${name} --yes`)).toMatchObject({ exit: 0 });
  expect(await answer('GET', `/instances/${id}`)).toBe('404 instance_not_found');
});

test.each([
  [{ route: 'GET /me' }, true],
  [{ route: 'GET /me', field: 'name' }, true],
  [{ setting: 'PATH' }, true],
  [{ route: 'GET /jobs' }, false],
  [{ setting: 'TENANTFLOW_NOT_SET' }, false],
])('with %j going, GET /me gives notice: %s', async (what, isSent) => {
  DEPRECATIONS.push({ ...what, since: '2020-01-01', sunset: '2999-07-01', instead: 'Nothing' });
  const { headers } = await plane.call('GET', '/me').finally(() => DEPRECATIONS.pop());
  expect([headers.get('deprecation'), headers.get('sunset')]).toEqual(
    isSent ? ['@1577836800', 'Mon, 01 Jul 2999 00:00:00 GMT'] : [null, null],
  );
});
