import { checkCopy, CODE } from '../tenant.js';

const CLONE_CODE = 'CLONE';

export const cloneToAnotherServer = {
  name: 'clone',
  title: 'Verified clone to another server',
  peer: 'mongodump',
  run: (rig) => timeClone(rig, rig.source, rig.newDatabase(rig.targetServer)),
};

const ONE_KEY = {
  version: 2,
  tenants: { collection: 'customer', key: 'code', name: 'name' },
  owner: ['tenantId'],
};

/** The default profile has four keys, of which the benchmark indexes one. */
export const cloneByIndexedKey = {
  name: 'clone-indexed',
  title: 'The same, under a profile with only the indexed key',
  peer: 'mongodump',
  run(rig) {
    const { name, ids } = rig.source;
    const source = { ...rig.source, name: `${name}_indexed`, profile: ONE_KEY };
    source.ids = ids.indexed ??= {};
    return timeClone(rig, source, rig.newDatabase(rig.targetServer));
  },
};

export const cloneInOneDatabase = {
  name: 'clone-in-place',
  title: 'Verified clone in one database, every id replaced',
  peer: 'mongodump',
  run: async (rig) => timeClone(rig, await rig.newCopyOfSource()),
};

export const copyToAnotherServer = {
  name: 'copy',
  title: 'Verified copy',
  peer: 'mongodump',
  run: (rig) =>
    timeJob(rig, rig.source, rig.newDatabase(rig.targetServer), CODE, (request) =>
      rig.api.start.copy(request),
    ),
};

/** `source` is a database with its shape. Without a target, the clone stays in it. */
export function timeClone(rig, source, target = source, fields = {}) {
  const names = { targetTenantCode: CLONE_CODE, targetTenantName: 'Clone' };
  return timeJob(rig, source, target, CLONE_CODE, (request) =>
    rig.api.start.clone({ ...request, ...names, ...fields }),
  );
}

async function timeJob(rig, source, target, code, start) {
  const { api } = rig;
  const tenant = { instanceId: await register(api, source), code: CODE, name: 'Benchmark' };
  const tenantId = (source.ids.tenant ??= (await api.tenants.create(tenant)).id);
  const targetInstanceId = await register(api, target);
  await rig.settle();

  const usedBefore = await rig.worker.userSeconds();
  const startedAt = Date.now();
  const { id } = await start({ tenantId, targetInstanceId });
  const job = await Promise.race([api.jobs.waitFor(id), rig.worker.died]);
  const cpuSeconds = (await rig.worker.userSeconds()) - usedBefore;
  if (job.status !== 'succeeded') throw new Error(`The job ${job.status}: ${job.error?.message}`);
  if (!(await api.jobs.report(id))?.verification?.passed) throw new Error('It was not verified.');
  if (source.check) await source.check(target.db, code);
  else await checkCopy(target.db, code, source.documents, source.collections);
  return { seconds: (Date.parse(job.finishedAt) - startedAt) / 1000, cpuSeconds, job };
}

async function register(api, { name, uri, ids, profile, masking }) {
  const instance = { name, region: 'bench', mongoUri: uri, profile };
  ids.instance ??= (await api.instances.create(instance)).id;
  if (masking) await api.instances.update(ids.instance, { masking });
  return ids.instance;
}
