import type { JobType } from '../client/job.js';
import { appendEvent } from '../store/events.js';
import { getInstance } from '../store/instances.js';
import type { JobRecord } from '../store/job-record.js';
import { announceMembers, lockMembers } from '../store/members.js';
import type { Sql } from '../store/postgres.js';
import { getTenant } from '../store/tenants.js';

const MAKE_A_TENANT_ACTIVE: JobType[] = [
  'tenant_clone',
  'tenant_copy',
  'tenant_import',
  'tenant_restore',
];

/**
 * Call it in the transaction that ends the job, which happens once. Before that, even an active
 * tenant may still be undone.
 */
export async function announceProvisioned(sql: Sql, job: JobRecord): Promise<void> {
  if (job.status !== 'succeeded' || job.dryRun || !MAKE_A_TENANT_ACTIVE.includes(job.type)) return;
  const tenantId = String(job.createdTenantId ?? job.tenantId);
  await lockMembers(sql, tenantId);
  const { code, name, customerId, instanceId } = await getTenant(sql, tenantId);
  await appendEvent(sql, 'tenant.org.provisioned.v1', tenantId, {
    tenantId,
    tenantCode: code,
    name,
    customerId,
    instanceId,
    region: (await getInstance(sql, instanceId)).region,
    jobId: job.id,
    type: job.type,
    requestedBy: job.requestedBy,
  });
  await announceMembers(sql, tenantId, job.id);
}
