// Erases what a move left at its source. The job's source is the instance that holds the copy.
import { purgesOverwritten } from '../jobs/move-back.js';
import type { Report } from '../report.js';
import { Failure } from '../runtime/errors.js';
import type { JobRecord } from '../store/job-record.js';
import { getRetainedCopy, setCopyStatus } from '../store/retained-copies.js';
import { getTenant, tenantCodes } from '../store/tenants.js';
import * as engine from '../tenant-data/index.js';
import { known, type TenantJob } from './context/tenant-job.js';
import { mongoReportOf, Services } from './move/services.js';
import type { Attempt, StepOutcome } from './saga/step.js';

export async function preflightPurge(
  tenant: TenantJob,
  attempt: Attempt,
): Promise<StepOutcome | void> {
  if (await purgesOverwritten(tenant.resources.pool, tenant.job))
    return {
      skipped: 'The tenant has moved back. Only what that overwrote of its copy is purged.',
    };
  await requireLivesElsewhere(tenant, attempt);
  const { database, code } = await tenant.source();
  const accounting = await engine.preflightPurge(database, code, tenant.request, attempt.work);
  await attempt.record(({ memo }) => void (memo.accounting = accounting));
  await tenant.acquireLease(attempt);
}

export async function purgeCopy(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  if (await purgesOverwritten(tenant.resources.pool, tenant.job))
    return { report: await purgeOverwritten(tenant, attempt) };
  // Again, since a blocked job may be retried after someone has changed an instance's addresses.
  await requireLivesElsewhere(tenant, attempt);
  const lease = await tenant.resumeLease();
  // The preflight has refused what it must. Here that would only block the job, with no way back.
  const purged = await engine.purgeTenant(lease, attempt.work, { acceptUnaccounted: true });
  const report = engine.withAccounting(purged, attempt.job.memo.accounting);
  const services = await new Services(tenant, attempt, lease).purge(
    known(tenant.job.sourceInstanceId),
  );
  // A move back that was undone has left its own.
  await purgeOverwritten(tenant, attempt);
  return { report: { ...report, services: [mongoReportOf(report), ...services] } };
}

export async function releaseCopy(
  { job, resources }: TenantJob,
  { record }: Attempt,
): Promise<void> {
  const id = copyIdOf(job);
  await record((_, sql) => setCopyStatus(sql, id, 'purged'));
  await resources.temporal.wakeRetention(await getRetainedCopy(resources.pool, id));
}

async function purgeOverwritten(tenant: TenantJob, attempt: Attempt): Promise<Report> {
  const { job } = tenant;
  const { database, code } = await tenant.source();
  await new Services(tenant, attempt).purgeOverwritten(known(job.sourceInstanceId), copyIdOf(job));
  return engine.purgeOverwritten(database, code, copyIdOf(job), attempt.work);
}

function copyIdOf({ request }: JobRecord): string {
  return known('retainedCopyId' in request ? request.retainedCopyId : null);
}

async function requireLivesElsewhere(tenant: TenantJob, attempt: Attempt): Promise<void> {
  const { job, resources, databases } = tenant;
  const here = known(job.sourceInstanceId);
  const { instanceId: home } = await getTenant(resources.pool, known(job.tenantId));
  const { database, code } = await tenant.source();
  const isRegistered = (await tenantCodes(resources.pool, here)).includes(code);
  if (isRegistered || (await database.isSameAs(await databases.of(home)))) {
    throw new Failure(
      'tenant_lives_here',
      `Tenant ${code} lives in the database that was to be purged, so nothing was erased.`,
    );
  }
  await new Services(tenant, attempt).requireApart(here, home);
}
