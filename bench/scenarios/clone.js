import { checkCopy, CODE, copyDatabase } from '../tenant.js';

const CLONE_CODE = 'CLONE';
/** Seldom, to leave the processors to the job. Its time comes from the job's own record. */
const POLL_INTERVAL_MS = 500;

export const cloneToAnotherServer = {
  name: 'clone',
  title: 'tenantflow: verified clone to another server',
  run: (rig) => timeClone(rig, rig.source, rig.newDatabase(rig.targetServer)),
};

export const cloneInOneDatabase = {
  name: 'clone-in-place',
  title: 'tenantflow: verified clone in one database (every id is replaced)',
  async run(rig) {
    const database = rig.newDatabase(rig.sourceServer);
    await copyDatabase(rig.source.db, database.db);
    return timeClone(rig, database, database);
  },
};

async function timeClone(rig, source, target) {
  const { api } = rig;
  const tenantId = (source.tenantId ??= await registerTenant(api, source));
  const targetInstanceId = await registerInstance(api, target);
  await rig.settle();

  const startedAt = Date.now();
  const { id } = await api.call('POST', '/migrations/tenant-clone', {
    tenantId,
    targetInstanceId,
    targetTenantCode: CLONE_CODE,
    targetTenantName: 'Clone',
  });
  const job = await Promise.race([api.follow(id, undefined, POLL_INTERVAL_MS), rig.worker.died]);
  if (job.status !== 'succeeded') throw new Error(`The clone ${job.status}: ${job.error?.message}`);
  const report = await api.report(id, 'clone_report');
  if (!report?.verification?.passed) throw new Error('The clone was not verified.');
  await checkCopy(target.db, CLONE_CODE, rig.documents);
  return { seconds: (Date.parse(job.finishedAt) - startedAt) / 1000, job };
}

async function registerTenant(api, database) {
  const instanceId = await registerInstance(api, database);
  return (await api.call('POST', '/tenants', { instanceId, code: CODE, name: 'Benchmark' })).id;
}

async function registerInstance(api, database) {
  const instance = { name: database.name, region: 'bench', mongoUri: database.uri };
  return (database.instanceId ??= (await api.call('POST', '/instances', instance)).id);
}
