import type { Member, Tenant } from '../../client/registry.js';
import { failuresOf } from '../../jobs/state/index.js';
import { Failure, Unavailable } from '../../runtime/errors.js';
import { InstanceApi } from '../../services/instance-api.js';
import { holdOpen } from '../../store/instance-lifetime.js';
import { getInstanceWithSecrets } from '../../store/instances.js';
import type { StatusChange } from '../../store/job-record.js';
import { addMembers, replaceMembers } from '../../store/members.js';
import { changeTenant } from '../../store/tenants.js';
import type { Attempt, StepOutcome } from '../saga/step.js';
import { known, type TenantJob } from './tenant-job.js';

export const NO_INSTANCE_API = 'The instance has no apiUrl.';

/** An instance's application. The default is the one that the job writes to. */
export async function applicationOf(
  { job, resources: { pool, box } }: TenantJob,
  id = job.targetInstanceId ?? job.sourceInstanceId,
): Promise<{ api?: InstanceApi; apiUrl: string | null; region: string }> {
  const { apiUrl, apiToken, region } = await getInstanceWithSecrets(pool, box, known(id));
  return { api: apiUrl ? new InstanceApi({ apiUrl, apiToken }) : undefined, apiUrl, region };
}

export function idempotencyKeyOf({ job, step, isUndo }: Attempt): string {
  return `${job.id}:${isUndo ? 'undo_' : ''}${step}`;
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
    // A restored tenant arrives only now. Others were let in when they were created.
    if (change.status === 'active' && tenant.job.type === 'tenant_restore')
      await holdOpen(sql, changed.instanceId);
    const { code: tenantCode, status, writeFrozen, sequence } = changed;
    return (memo.statusChanges[key] = { tenantCode, status, writeFrozen, sequence });
  });
  const { api, region } = await applicationOf(tenant);
  await api?.setTenantStatus({ ...sent, region }, key, attempt.work.signal);
  return api !== undefined;
}

export async function activateWith(
  members: Member[],
  tenant: TenantJob,
  attempt: Attempt,
): Promise<StepOutcome> {
  await attempt.record((_, sql) => addMembers(sql, tenant.targetTenantId, members));
  if (await setTenantStatus(tenant, attempt, { status: 'active', writeFrozen: false })) return {};
  return { skippedPart: { name: 'notify_instance', reason: NO_INSTANCE_API } };
}

/** It gives up on the instance's API in the end, whose being down is the usual reason for this undo. */
export async function deactivateTenant(tenant: TenantJob, attempt: Attempt): Promise<void> {
  await attempt.record((_, sql) => replaceMembers(sql, tenant.targetTenantId, []));
  try {
    await setTenantStatus(tenant, attempt, { status: 'archived', writeFrozen: true });
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const failures = failuresOf(attempt.job, attempt) + 1;
    if (error instanceof Unavailable && failures < tenant.resources.settings.stepAttempts)
      throw error;
    const message = `The instance was not told that the tenant is gone. ${error.message}`;
    attempt.work.log('warn', message);
    await attempt.record(({ memo }) => {
      (memo.warnings ??= []).push({ code: 'instance_not_told', message });
    });
  }
}
