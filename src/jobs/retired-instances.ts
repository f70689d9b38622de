import type { Warning } from '../report.js';
import { instanceName } from '../store/instances.js';
import type { JobRecord } from '../store/job-record.js';
import { listJobs } from '../store/jobs.js';
import type { Sql } from '../store/postgres.js';

/** A replacement leaves its source as it was, and a delete must not pass for the end of that copy. */
export async function retiredInstanceWarnings(sql: Sql, deletion: JobRecord): Promise<Warning[]> {
  // A retained copy is recorded without its tenant's id.
  const heldTenant = ({ memo: { move } }: JobRecord): boolean =>
    move?.switchedAt !== undefined &&
    (move.movers ?? []).some(({ id, code, region }) =>
      region ? code === deletion.tenantCode : id === deletion.tenantId,
    );
  const replacements = (await listJobs(sql, { type: 'instance_replace' }, {})).items;
  const warnings: Warning[] = [];
  // Removing it from the registry does not touch its database.
  for (const { sourceInstanceId } of replacements.filter(heldTenant)) {
    const name = await instanceName(sql, sourceInstanceId!);
    const message = `Instance ${name} held data of ${deletion.tenantCode} when it was replaced, and no job erases it. Remove its database and services yourself.`;
    warnings.push({ code: 'retired_instance_not_erased', message });
  }
  return warnings;
}
