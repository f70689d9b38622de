import { retiredInstanceWarnings } from '../jobs/retired-instances.js';
import { stepOf } from '../jobs/state/index.js';
import type { Report, SafetyDumpReceipt, Warning } from '../report.js';
import { getInstance } from '../store/instances.js';
import { findReport } from '../store/job-artifacts.js';
import { listMembers } from '../store/members.js';
import { bringPurgesForward, listRetainedCopies, standingOf } from '../store/retained-copies.js';
import * as engine from '../tenant-data/index.js';
import {
  applicationOf,
  deactivateTenant,
  idempotencyKeyOf,
  NO_INSTANCE_API,
  setTenantStatus,
} from './context/instance.js';
import { known, type TenantJob } from './context/tenant-job.js';
import type { Attempt, StepOutcome } from './saga/step.js';
import { ServiceDumps } from './service-dumps.js';
import { receiptWith, remainsInServices } from './service-receipt.js';
import { shapeForArchive } from './shape/archive-shape.js';

export async function preflightDelete(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  const { database, code } = await tenant.source();
  const report = await engine.predictDelete(database, code, tenant.request, attempt.work);
  report.warnings.push(...(await retainedCopyWarnings(tenant)));
  report.warnings.push(...(await retiredInstanceWarnings(tenant.resources.pool, attempt.job)));
  const erasing = tenant.request.eraseServices
    ? await new ServiceDumps(tenant, attempt).preflightErase()
    : undefined;
  report.warnings.push(...(erasing?.warnings ?? []));
  if (attempt.job.dryRun) {
    const { retained, warnings } = await remainsInServices(tenant, attempt);
    const staying = retained.filter(({ table }) => !erasing || table);
    return {
      report: receiptWith(report, erasing?.services ?? [], { retained: staying, warnings }),
    };
  }
  const warnings = report.warnings.filter((warning) => warning.code !== 'nothing_to_delete');
  await attempt.record(({ memo }) => {
    memo.warnings = warnings;
    memo.accounting = report.accounting;
  });
  return {};
}

async function retainedCopyWarnings({ resources, job }: TenantJob): Promise<Warning[]> {
  const filter = { tenantId: known(job.tenantId) };
  const { items } = await listRetainedCopies(resources.pool, filter, {});
  const present = items.filter((copy) => ['retained', 'kept'].includes(standingOf(copy)));
  return Promise.all(
    present.map(async ({ instanceId }) => {
      const { name } = await getInstance(resources.pool, instanceId);
      const message = `The delete also purges the copy that a move left on ${name}, with no safety dump.`;
      return { code: 'retained_copy_purged', message };
    }),
  );
}

export async function freezeTenant(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  await tenant.acquireLease(attempt);
  if (!(await applicationOf(tenant)).api) return { skipped: NO_INSTANCE_API };
  await setTenantStatus(tenant, attempt, { writeFrozen: true });
  return {};
}

/** Unlike a deactivation, this must reach the instance, or the tenant stays frozen there. */
export async function unfreezeTenant(tenant: TenantJob, attempt: Attempt): Promise<void> {
  if (attempt.job.memo.statusChanges)
    await setTenantStatus(tenant, attempt, { writeFrozen: false });
}

export async function makeSafetyDump(tenant: TenantJob, attempt: Attempt): Promise<void> {
  const lease = await tenant.resumeLease();
  const options = { ...(await optionsOf(tenant)), shape: await shapeForArchive(tenant, attempt) };
  await noteFiles(attempt, await engine.makeSafetyDump(lease, options, attempt.work));
}

export async function dumpServices(tenant: TenantJob, attempt: Attempt): Promise<void> {
  if (!tenant.request.eraseServices) return;
  await new ServiceDumps(tenant, attempt, await tenant.resumeLease()).dump();
}

export async function deprovisionTenant(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  const { api } = await applicationOf(tenant);
  if (!api) return { skipped: NO_INSTANCE_API };
  const code = known(attempt.job.tenantCode);
  await api.deprovisionTenant(code, idempotencyKeyOf(attempt), attempt.work.signal);
  return {};
}

export async function eraseTenant(
  tenant: TenantJob,
  attempt: Attempt,
): Promise<{ report: Report }> {
  const lease = await tenant.resumeLease();
  const report = await engine.eraseTenant(lease, await optionsOf(tenant), attempt.work);
  await noteFiles(attempt, report.safetyDump);
  return { report: engine.withAccounting(report, attempt.job.memo.accounting) };
}

export async function eraseServices(tenant: TenantJob, attempt: Attempt): Promise<void> {
  if (!tenant.request.eraseServices) return;
  await new ServiceDumps(tenant, attempt, await tenant.resumeLease()).erase();
}

export async function verifyErased(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  if (tenant.request.verify === false) return { skipped: 'The request has verify: false.' };
  const { database, code } = await tenant.source();
  const verify = async (receipt: Report): Promise<Report> =>
    engine.withVerification(
      receipt,
      await engine.verifyTenant(database, code, tenant.request, attempt.work),
    );
  // The job cannot go back to the erase step, so a late write would otherwise block it for good.
  const eraseAgain = async (): Promise<Report> => (await eraseTenant(tenant, attempt)).report;
  const isRetry = stepOf(attempt.job, attempt.step).attempts > 1;
  const receipt = isRetry ? undefined : await findReport(tenant.resources.pool, attempt.job);
  let report = await verify(receipt ?? (await eraseAgain()));
  if (report.verification?.passed === false) {
    attempt.work.log('warn', 'Something of the tenant is left. Dumping and erasing that too.');
    report = await verify(await eraseAgain());
  }
  engine.requireNothingLeft(report);
  if (attempt.job.memo.services?.erased) {
    await new ServiceDumps(tenant, attempt, await tenant.resumeLease()).erase({ onlyIfHeld: true });
  }
  return { report };
}

export async function archiveTenant(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  await attempt.record(async ({ memo }, sql) => {
    memo.members ??= (await listMembers(sql, tenant.targetTenantId)).items;
  });
  await deactivateTenant(tenant, attempt);
  const copies = await attempt.record((_, sql) =>
    bringPurgesForward(sql, { tenantId: tenant.targetTenantId }),
  );
  for (const copy of copies) {
    attempt.work.log(
      'info',
      `Brought forward the purge of the copy on instance ${copy.instanceId}`,
    );
    await tenant.resources.temporal.wakeRetention(copy);
  }
  return { report: await finishReceipt(tenant, attempt) };
}

/** The services are counted last, so that the receipt says what they hold as the job ends. */
async function finishReceipt(tenant: TenantJob, attempt: Attempt): Promise<Report | undefined> {
  const { job } = attempt;
  const report = await findReport(tenant.resources.pool, job);
  if (!report) return undefined;
  const { dumps, erased = [] } = job.memo.services ?? {};
  const receipt = receiptWith(report, erased, await remainsInServices(tenant, attempt));
  if (dumps && receipt.safetyDump) receipt.safetyDump = { ...receipt.safetyDump, services: dumps };
  // MongoDB's part has none if the tenant owned nothing there.
  if (dumps && stepOf(job, 'verify').status === 'succeeded')
    receipt.verification ??= { passed: true, findings: [] };
  return receipt;
}

async function optionsOf(tenant: TenantJob): Promise<engine.DeleteOptions> {
  return {
    ...(await tenant.archiveLabel()),
    purgeExcluded: tenant.request.purgeExcluded,
    evenIfEmpty: true,
    scratch: await tenant.folderToWrite('work'),
    store: await tenant.folderToWrite('safety-dumps'),
    stem: `${tenant.job.tenantCode}_safety_${tenant.timestamp}`,
  };
}

function noteFiles({ record }: Attempt, receipt: SafetyDumpReceipt | undefined): Promise<void> {
  return record(({ memo }) => {
    if (!receipt) return;
    const { further = [], ...first } = receipt;
    const ofServices = (memo.services?.dumps ?? []).map(({ name, bytes, checksum }) => ({
      name,
      bytes,
      checksum,
    }));
    memo.files = [first, ...further, ...ofServices];
  });
}
