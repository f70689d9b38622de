import { approve, addRegions, requestMove } from '../moves/moves.js';
import { ControlPlane } from '../support/control-plane.js';
import { waitUntil } from '../support/wait.js';
import { addLargeTenant, injectedFailure } from './jobs.js';

const DUMP = '/migrations/tenant-dump';

let plane;

beforeAll(async () => {
  plane = await ControlPlane.start({ env: { TENANTFLOW_JOBS_PER_INSTANCE: '1' } });
});

const statusOf = async ({ id }) => (await plane.get(`/jobs/${id}`)).status;
const steer = ({ id }, action) => plane.post(`/jobs/${id}/${action}`);
const waiting = (job) =>
  waitUntil(async () => (await plane.logOf(job)).includes('Waiting for a place') && job);
const enqueue = async (tenant, more = {}) =>
  waiting(await plane.post(DUMP, { tenantId: tenant.id, ...more }));

/** A dump that has a place, and keeps it until it is released. */
async function occupy(tenant, more = {}) {
  const held = plane.traps.holdBefore('dumpTenant');
  const job = await plane.post(DUMP, { tenantId: tenant.id, ...more });
  return { ...job, release: await held };
}

test('jobs beyond the limit stay queued, run in order, and delay no other instance', async () => {
  const [{ tenants }, other] = [await addLargeTenant(plane, 3), await addLargeTenant(plane, 3)];
  const first = await occupy(tenants.ACM);
  const jobs = [];
  for (let n = 0; n < 4; n++) jobs.push(await plane.post(DUMP, { tenantId: tenants.GLB.id }));
  await Promise.all(jobs.map(waiting));
  await plane.run(DUMP, { tenantId: other.tenants.ACM.id });
  const [cancelled] = jobs.splice(1, 1);
  await steer(cancelled, 'cancel');
  await plane.waitFor(cancelled, 'cancelled');
  expect(await Promise.all(jobs.map(statusOf))).toEqual(['queued', 'queued', 'queued']);

  first.release();
  const done = await Promise.all([first, ...jobs].map((job) => plane.waitFor(job, 'succeeded')));
  const times = done.flatMap(({ steps, finishedAt }) => [steps[0].startedAt, finishedAt]);
  expect(times).toEqual(times.toSorted());
});

test('of fifty jobs started at once, four run by default, and the rest follow in order', async () => {
  const usual = await ControlPlane.start({ worker: false });
  const { ACM } = (await addLargeTenant(usual, 1)).tenants;
  let open;
  const gate = new Promise((resolve) => (open = resolve));
  const hold = () => usual.traps.before('dumpTenant', () => (hold(), gate));
  hold();
  await Promise.all(Array.from({ length: 50 }, () => usual.post(DUMP, { tenantId: ACM.id })));
  // Only now, since a job cannot wait for an earlier one that is not yet saved.
  await usual.startWorker();

  // One statement sees one moment, which fifty requests would not.
  const statuses = async () =>
    (await usual.pool.query('SELECT status FROM jobs ORDER BY position')).rows.map(
      (job) => job.status,
    );
  const count = (all, status) => all.filter((one) => one === status).length;
  const waitingForPlace = `SELECT FROM jobs WHERE status = 'queued' AND json_array_length(steps) > 0`;
  await waitUntil(async () => (await usual.pool.query(waitingForPlace)).rowCount === 46);
  expect(await statuses()).toEqual([...Array(4).fill('running'), ...Array(46).fill('queued')]);

  open();
  await waitUntil(async () => {
    const now = await statuses();
    expect(count(now, 'running')).toBeLessThanOrEqual(4);
    // Jobs that get their places together may take them in any order.
    const lastStarted = now.findLastIndex((status) => status !== 'queued');
    expect(lastStarted).toBeLessThan(count(now, 'succeeded') + 4);
    return count(now, 'succeeded') === 50;
  });
});

test('a job that is paused, blocked or terminated gives up its place', async () => {
  const { ACM } = (await addLargeTenant(plane, 3)).tenants;
  const paused = await occupy(ACM);
  const blocked = await enqueue(ACM, { onFailure: 'hold' });
  const terminated = await enqueue(ACM);
  let held;
  plane.traps.before('dumpTenant', () => {
    held = plane.traps.holdBefore('dumpTenant');
    return injectedFailure();
  });
  await steer(paused, 'pause');
  await plane.waitFor(blocked, 'blocked');
  const release = await held;
  expect((await steer(blocked, 'retry')).status).toBe('queued');
  expect((await steer(paused, 'resume')).status).toBe('queued');
  paused.release();

  await plane.temporal.workflow.getHandle(terminated.id).terminate();
  await plane.schedule('settle').trigger();
  await Promise.all([paused, blocked].map((job) => plane.waitFor(job, 'succeeded')));
  expect(await statusOf(terminated)).toBe('failed');
  release();
});

test('a move has no place while it awaits approval, and needs none once it has frozen', async () => {
  const { eu, us, request } = await addRegions(plane);
  const move = await requestMove(plane, request);
  const atTarget = await occupy(us.tenants.HOST);
  expect((await approve(plane, move)).status).toBe('queued');
  // The source is free, but the move came first.
  const later = await enqueue(eu.tenants.GLB);
  const frozen = plane.traps.holdBefore('drainSource');
  atTarget.release();
  const release = await frozen;

  const held = plane.traps.holdBefore('dumpTenant');
  await steer(move, 'pause');
  const releaseLater = await held;
  expect((await steer(move, 'resume')).status).toBe('running');
  await steer(move, 'cancel');
  release();
  await plane.waitFor(move, 'cancelled');
  expect((await plane.get(`/tenants/${request.tenantId}`)).writeFrozen).toBe(false);
  expect(await statusOf(later)).toBe('running');
  releaseLater();
  await plane.waitFor(later, 'succeeded');
});
