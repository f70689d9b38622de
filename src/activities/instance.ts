import type { Tenant } from '../client/registry.js';
import { InstanceApi } from '../services/instance-api.js';
import { getInstanceWithSecrets } from '../store/instances.js';
import type { StatusChange } from '../store/job-record.js';
import { changeTenant } from '../store/tenants.js';
import type { Attempt } from './step.js';
import { known, type TenantJob } from './tenant-job.js';

export const NO_INSTANCE_API = 'The instance has no apiUrl.';

/** The API of the instance that the job writes to, if it has one. */
export async function instanceApiOf({
  job,
  resources: { pool, box },
}: TenantJob): Promise<{ api: InstanceApi; region: string } | undefined> {
  const id = known(job.targetInstanceId ?? job.sourceInstanceId);
  const { apiUrl, apiToken, region } = await getInstanceWithSecrets(pool, box, id);
  return apiUrl ? { api: new InstanceApi({ apiUrl, apiToken }), region } : undefined;
}

export function idempotencyKeyOf({ job, step }: Attempt): string {
  return `${job.id}:${job.course === 'undoing' ? 'undo_' : ''}${step}`;
}

/** Changes the registry, and then tells the instance. Gives false if there is no API to tell. */
export async function setTenantStatus(
  tenant: TenantJob,
  attempt: Attempt,
  change: Partial<Pick<Tenant, 'status' | 'writeFrozen'>>,
): Promise<boolean> {
  const key = idempotencyKeyOf(attempt);
  // Kept, because a retry sends the same key and so must send the same body.
  const sent = await attempt.record(async ({ memo }, sql): Promise<StatusChange> => {
    memo.statusChanges ??= {};
    if (memo.statusChanges[key]) return memo.statusChanges[key];
    const changed = await changeTenant(sql, tenant.targetTenantId, change);
    const { code: tenantCode, status, writeFrozen, sequence } = changed;
    return (memo.statusChanges[key] = { tenantCode, status, writeFrozen, sequence });
  });
  const instance = await instanceApiOf(tenant);
  await instance?.api.setTenantStatus(
    { ...sent, region: instance.region },
    key,
    attempt.work.signal,
  );
  return instance !== undefined;
}
