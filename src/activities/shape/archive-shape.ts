import type { DataShape } from '../../data-shape.js';
import { getInstance } from '../../store/instances.js';
import { known, type TenantJob } from '../context/tenant-job.js';
import type { Attempt } from '../saga/step.js';
import { firstKnown, JobMigration, type Resident } from './job-migration.js';

/** The tenant that the request names, where it lives. */
export function sourceResident({ job }: TenantJob): Resident {
  const tenant = { id: known(job.tenantId), code: known(job.tenantCode) };
  return { instanceId: known(job.sourceInstanceId), tenant };
}

/** What the job's archive is to say. No batch runs on a tenant that a job is using. */
export async function shapeForArchive(
  tenant: TenantJob,
  { work }: Attempt,
): Promise<DataShape | undefined> {
  const resident = sourceResident(tenant);
  const { appVersion } = await getInstance(tenant.resources.pool, resident.instanceId);
  const shape: DataShape = { appVersion, isCounted: true, migrations: [] };
  for (const migration of await JobMigration.allAt(tenant, resident.instanceId, work.signal)) {
    if (!migration.isOfMongo && tenant.job.type === 'tenant_dump') continue;
    const state = await migration.recorded(resident);
    // A service that is away must not stop a dump of MongoDB.
    const counted = await migration.count(resident).catch(() => undefined);
    work.signal.throwIfAborted();
    if (counted === undefined && migration.isOfMongo) shape.isCounted = false;
    shape.migrations.push({ ...state, progress: firstKnown(counted, state.progress) });
  }
  return appVersion || shape.migrations.length > 0 ? shape : undefined;
}
