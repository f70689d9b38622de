import { maskingOf } from '../jobs/masking.js';
import { stepOf } from '../jobs/state/index.js';
import * as engine from '../tenant-data/index.js';
import { known, type TenantJob } from './context/tenant-job.js';
import type { Attempt, StepOutcome } from './saga/step.js';
import { shapeForArchive } from './shape/archive-shape.js';

export async function dumpTenant(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  const { database, code } = await tenant.source();
  // Each attempt has its own file, so a stale one cannot replace the archive that was checked.
  const { attempts } = stepOf(attempt.job, attempt.step);
  const options = {
    ...(await tenant.archiveLabel()),
    ...tenant.selection,
    shape: await shapeForArchive(tenant, attempt),
    masking: maskingOf(tenant.resources, tenant.job),
    scratch: await tenant.folderToWrite('work'),
    store: await tenant.folderToWrite('archives'),
    name: `${code}_${tenant.timestamp}${attempts > 1 ? `-${attempts}` : ''}.zip`,
    format: tenant.request.format,
  };
  const report = await engine.dumpTenant(database, code, options, attempt.work);
  await attempt.record(({ memo }) => void (memo.files = [known(report.archive)]));
  return { report };
}

export async function predictDump(tenant: TenantJob, { work }: Attempt): Promise<StepOutcome> {
  const { database, code } = await tenant.source();
  const selection = { ...tenant.selection, masking: maskingOf(tenant.resources, tenant.job) };
  return { report: await engine.predictDump(database, code, selection, work) };
}
