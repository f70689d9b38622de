// A clinic, a staging instance that requires masking, and a worker whose log can be read. What a job
// leaves anywhere is searched here, and not by the product.
import { readFile } from 'node:fs/promises';
import { Open } from 'unzipper';
import { newDatabase } from '../engine/engine.js';
import { cloneRequest } from '../jobs/jobs.js';
import { ControlPlane } from '../support/control-plane.js';
import {
  ANN,
  BOB,
  KEY,
  newClinic,
  PERSONAL,
  stagingData,
  TESTER,
  textOfDatabase,
} from './people.js';

export const userRemap = { users: { [ANN]: TESTER } };
export const ORDERS = 300;
export let plane, clinic, staging, worker;
const logs = [];
/** Registering the source announces its real name and members. */
let lastEventOfSetUp;

export async function startWorker(env = {}) {
  worker = plane.spawn('worker', { TENANTFLOW_LOG_LEVEL: 'debug', ...env });
  logs.push(worker.log);
}

export async function storedText() {
  const textOf = async (file) => {
    if (!file.endsWith('.zip')) return readFile(file, 'latin1').catch(() => '');
    return (await Promise.all((await Open.file(file)).files.map((one) => one.buffer()))).join();
  };
  return (await Promise.all((await plane.storedFiles()).map(textOf))).join();
}

export async function expectNothingReal(job, target = staging) {
  const rows = async (query) => (await plane.pool.query(query, [job.id])).rows;
  const places = {
    target: await textOfDatabase(target.db),
    store: await storedText(),
    job: await plane.get(`/jobs/${job.id}`),
    row: await rows('SELECT * FROM jobs WHERE id = $1'),
    report: await plane.get(`/jobs/${job.id}/artifacts`),
    log: (await plane.logOf(job)) + logs.map((log) => log()).join(),
    events: await plane.get(`/events?after=${lastEventOfSetUp}`),
    history: await plane.historyOf(job),
    tenants: await plane.get(`/tenants?instanceId=${target.id}`),
    members: job.createdTenantId && (await plane.get(`/tenants/${job.createdTenantId}/members`)),
  };
  const found = Object.entries(places).filter(([, held]) => PERSONAL.test(JSON.stringify(held)));
  expect(found.map(([place]) => place)).toEqual([]);
}

export const maskedClone = (more = {}) =>
  cloneRequest(clinic, { targetInstanceId: staging.id, mask: true, userRemap, ...more });
export const giveRules = (masking) => plane.must('PATCH', `/instances/${clinic.id}`, { masking });

export async function startStack() {
  const env = { TENANTFLOW_MASKING_KEY: KEY.toString('base64'), TENANTFLOW_PART_DOCUMENTS: '100' };
  plane = await ControlPlane.start({
    env: { ...env, TENANTFLOW_SHARES_WHEN_ALONE: '2' },
    worker: false,
  });
  await startWorker();
  clinic = await plane.addInstance(await newClinic({ orders: ORDERS }));
  staging = await plane.addInstance(await newDatabase(stagingData(), { server: 1 }));
  // The real users have none, so a check of theirs would fail.
  plane.zitadel.addIdentities([TESTER]);
  const members = [ANN, BOB].map((email) => ({ email, role: 'admin' }));
  await plane.must('PUT', `/tenants/${clinic.tenants.ACM.id}/members`, members);
  await plane.must('PATCH', `/instances/${staging.id}`, { requiresMasking: true });
  lastEventOfSetUp = (await plane.get('/events')).at(-1).id;
}
