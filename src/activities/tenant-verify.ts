import * as engine from '../tenant-data/index.js';
import type { Attempt, StepOutcome } from './step.js';
import type { TenantJob } from './tenant-job.js';

/** A finding fails the job, so that nobody who only looks at the status takes it for a pass. */
export async function verifyTenant(tenant: TenantJob, { work }: Attempt): Promise<StepOutcome> {
  const { database, code } = await tenant.source();
  const report = await engine.verifyTenant(database, code, tenant.request, work);
  engine.requireNothingLeft(report);
  return { report };
}
