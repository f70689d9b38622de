import * as engine from '../tenant-data/index.js';
import type { TenantJob } from './context/tenant-job.js';
import type { Attempt, StepOutcome } from './saga/step.js';
import { remainsInServices } from './service-receipt.js';

/** A finding fails the job, so that nobody who only looks at the status takes it for a pass. */
export async function verifyTenant(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  const { database, code } = await tenant.source();
  const report = await engine.verifyTenant(database, code, tenant.request, attempt.work);
  const { retained, warnings } = await remainsInServices(tenant, attempt);
  report.verification?.retained?.push(...retained);
  report.warnings.push(...warnings);
  engine.requireNothingLeft(report);
  return { report };
}
