// A restore is an import whose source is a delete's safety dumps. Its other steps are the import's.
import type { JobRecord } from '../store/job-record.js';
import { getJob, listJobs } from '../store/jobs.js';
import * as engine from '../tenant-data/index.js';
import { activateWith } from './context/instance.js';
import { known, type TenantJob } from './context/tenant-job.js';
import type { Attempt, StepOutcome } from './saga/step.js';
import { importTenant } from './tenant-import.js';

export async function stageSafetyDumps(tenant: TenantJob, attempt: Attempt): Promise<void> {
  const { work } = attempt;
  const deletion = await deletionOf(tenant);
  await warnOfLaterDelete(tenant, attempt, deletion);
  const store = tenant.folder('safety-dumps', deletion);
  const dumps = await Promise.all(
    known(deletion.memo.files).map(({ name }) => engine.openSafetyDump(store, name, work)),
  );
  const choice = {
    target: (await tenant.target()).database,
    exclude: tenant.request.excludeCollections,
  };
  await tenant.stage(attempt, (files) => engine.stageSafetyDumps(dumps, choice, files, work));
}

export async function restoreDocuments(
  tenant: TenantJob,
  attempt: Attempt,
): Promise<StepOutcome | void> {
  if (!attempt.slice) await tenant.acquireLease(attempt);
  return importTenant(tenant, attempt);
}

export async function reactivateTenant(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  return activateWith((await deletionOf(tenant)).memo.members ?? [], tenant, attempt);
}

/** Going back to an older dump may be meant, but must not pass for the undoing of the last delete. */
async function warnOfLaterDelete(
  tenant: TenantJob,
  { work, record }: Attempt,
  deletion: JobRecord,
): Promise<void> {
  const filter = {
    type: 'tenant_delete',
    status: 'succeeded',
    tenantId: tenant.targetTenantId,
  } as const;
  const { items } = await listJobs(tenant.resources.pool, filter, {});
  const last = items.find(({ dryRun }) => !dryRun);
  if (!last || last.id === deletion.id) return;
  const message = `Job ${last.id} deleted this tenant later. What changed between the two deletes is not restored.`;
  work.log('warn', message);
  await record(({ memo }) => void (memo.warnings = [{ code: 'later_delete', message }]));
}

function deletionOf({ resources, request }: TenantJob): Promise<JobRecord> {
  return getJob(resources.pool, known(request.fromJobId));
}
