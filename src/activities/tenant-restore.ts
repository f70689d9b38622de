// A restore is an import whose source is a delete's safety dumps. Its other steps are the import's.
import type { ServiceReport } from '../report.js';
import { Failure } from '../runtime/errors.js';
import { findReport } from '../store/job-artifacts.js';
import type { JobRecord } from '../store/job-record.js';
import { getJob, listJobs } from '../store/jobs.js';
import * as engine from '../tenant-data/index.js';
import { activateWith } from './context/instance.js';
import { known, type TenantJob } from './context/tenant-job.js';
import type { Attempt, StepOutcome } from './saga/step.js';
import { ServiceDumps } from './service-dumps.js';
import { withServices } from './service-receipt.js';
import { importTenant } from './tenant-import.js';

export async function stageSafetyDumps(tenant: TenantJob, attempt: Attempt): Promise<void> {
  const { work } = attempt;
  const deletion = await deletionOf(tenant);
  await warnOfLaterDelete(tenant, attempt, deletion);
  const store = tenant.folder('safety-dumps', deletion);
  const ofServices = (deletion.memo.services?.dumps ?? []).map(({ name }) => name);
  const files = known(deletion.memo.files).filter(({ name }) => !ofServices.includes(name));
  const dumps = await Promise.all(
    files.map(({ name }) => engine.openSafetyDump(store, name, work)),
  );
  if (ofServices.length > 0) await checkServices(tenant, attempt, deletion);
  const choice = {
    target: (await tenant.target()).database,
    exclude: tenant.request.excludeCollections,
  };
  await tenant.stage(attempt, (staged) => engine.stageSafetyDumps(dumps, choice, staged, work));
}

export async function restoreDocuments(
  tenant: TenantJob,
  attempt: Attempt,
): Promise<StepOutcome | void> {
  if (!attempt.slice) await tenant.acquireLease(attempt);
  return importTenant(tenant, attempt);
}

export async function restoreServices(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  const { job } = attempt;
  const restore = async (): Promise<ServiceReport[]> =>
    new ServiceDumps(tenant, attempt, await tenant.resumeLease()).restore(await deletionOf(tenant));
  const services = job.dryRun ? (job.memo.services?.expected ?? []) : await restore();
  const report = await findReport(tenant.resources.pool, job);
  return { report: report && withServices(report, services) };
}

export async function discardServices(tenant: TenantJob, attempt: Attempt): Promise<void> {
  if (!attempt.job.memo.services?.claimed) return;
  await new ServiceDumps(tenant, attempt, await tenant.resumeLeaseToUndo()).undoRestore();
}

export async function reactivateTenant(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  return activateWith((await deletionOf(tenant)).memo.members ?? [], tenant, attempt);
}

async function checkServices(
  tenant: TenantJob,
  attempt: Attempt,
  deletion: JobRecord,
): Promise<void> {
  if (!attempt.job.steps.some(({ name }) => name === 'restore_services')) {
    throw new Failure(
      'services_not_restorable',
      'An earlier release took this job, and would not bring back the services. Request it again.',
    );
  }
  const { services, warnings } = await new ServiceDumps(tenant, attempt).preflightRestore(deletion);
  await attempt.record(({ memo }) => {
    memo.services = { expected: services };
    const all = [...(memo.warnings ?? []), ...warnings];
    memo.warnings = [...new Map(all.map((each) => [each.message, each])).values()];
  });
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
