// What the tests of moves share.
import { changeJob } from '../../src/store/jobs.js';
import { newDatabase, stateOf } from '../engine/engine.js';
import { newShop } from '../engine/shop.js';
import { newInstanceApiStandIn } from '../support/stand-ins.js';
import { waitUntil } from '../support/wait.js';

export const MOVE = '/migrations/tenant-residency';
export const REPLACE = '/migrations/instance-replace';
export const CHANGED = 'tenant.data_residency.changed.v1';
export const FAILED = 'tenant.data_residency.migration_failed.v1';

/** More than a busy machine needs. */
export const FREEZE_BUDGET_SECONDS = 600;

/** Registers a database with an application of its own: a stand-in, unless one is given. */
export async function addInstance(
  plane,
  database,
  { region = 'eu', api = undefined, ...more } = {},
) {
  api ??= await newInstanceApiStandIn();
  const { id } = await plane.post('/instances', {
    name: database.name,
    region,
    mongoUri: database.uri,
    apiUrl: api.url,
    apiToken: api.token,
    ...more,
  });
  const { registered } = await plane.post(`/instances/${id}/discover`);
  const tenants = Object.fromEntries(registered.map((tenant) => [tenant.code, tenant]));
  return { ...database, id, api, tenants };
}

/** ACM and its neighbour GLB in eu, and HOST in us. `shop` gives them one of everything. */
export async function addRegions(plane, { shop = false, source = {}, target = {} } = {}) {
  const small = {
    customer: [
      { code: 'ACM', name: 'Acme' },
      { code: 'GLB', name: 'Globex' },
    ],
    order: [{ tenantId: 'ACM' }, { tenantId: 'ACM' }, { tenantId: 'GLB' }],
  };
  const host = { customer: [{ code: 'HOST', name: 'Host' }], order: [{ tenantId: 'HOST' }] };
  const [eu, us] = await Promise.all([
    (shop ? newShop() : newDatabase(small)).then((database) =>
      addInstance(plane, database, source),
    ),
    newDatabase(host, { server: 1 }).then((database) =>
      addInstance(plane, database, { region: 'us', ...target }),
    ),
  ]);
  const tenant = eu.tenants.ACM;
  return { eu, us, tenant, request: { tenantId: tenant.id, targetInstanceId: us.id } };
}

export async function requestMove(plane, request, path = MOVE) {
  const body = { freezeBudgetSeconds: FREEZE_BUDGET_SECONDS, ...request };
  const job = await plane.must('POST', path, body, { role: 'operator' });
  return plane.waitFor(job, 'awaiting_approval');
}

export function approve(plane, { id }, body = {}) {
  return plane.must('POST', `/jobs/${id}/approve`, body, { role: 'approver' });
}

export async function startMove(plane, request, path = MOVE) {
  return approve(plane, await requestMove(plane, request, path));
}

export async function runMove(plane, request, status = 'succeeded', path = MOVE) {
  return plane.waitFor(await startMove(plane, request, path), status);
}

/** Puts a frozen move where it would be with a second of its budget left. */
export async function spendBudget(plane, { id }) {
  await changeJob(plane.pool, id, ({ memo: { deadline } }) => {
    const at = Date.parse(deadline.at) - (FREEZE_BUDGET_SECONDS - 1) * 1000;
    deadline.at = new Date(at).toISOString();
  });
  // This only has the workflow read the job's record again.
  await plane.temporal.workflow.getHandle(id).signal('resume', { recorded: true });
}

export async function eventsOf(plane, { id }, type: string) {
  const events = await plane.get('/events?limit=1000');
  return events.filter((event) => event.type === type && event.data.jobId === id);
}

export const isFreeze = ({ body }) => body.writeFrozen;
export const isThaw = ({ body }) => !body.writeFrozen;

export function copyBecomes(plane, { id }, status: string) {
  return waitUntil(async () => {
    const copy = await plane.get(`/retained-copies/${id}`);
    return copy.status === status && copy;
  });
}

/** Gives the check that a move which was called off has left both sides as they are now. */
export async function beforeUndo(plane, { eu, us, tenant }) {
  const states = () => Promise.all([stateOf(eu.db), stateOf(us.db)]);
  const before = await states();
  return async (job) => {
    expect(await states()).toEqual(before);
    expect(await plane.get(`/tenants/${tenant.id}`)).toEqual(tenant);
    expect(eu.api.tenants.get('ACM')?.writeFrozen).not.toBe(true);
    expect(us.api.calls.filter(isThaw)).toEqual([]);
    expect(await eventsOf(plane, job, FAILED)).toHaveLength(1);
    expect(await eventsOf(plane, job, CHANGED)).toEqual([]);
    expect(await plane.get(`/retained-copies?tenantId=${tenant.id}`)).toEqual([]);
  };
}
