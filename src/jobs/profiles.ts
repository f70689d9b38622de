// Which tenancy profile holds. An instance may have its own, and a job keeps the one that it was
// admitted with, so that its later steps and its undo see the same documents as its first.
import { isDeepStrictEqual } from 'node:util';
import type { Instance } from '../client/registry.js';
import type { Warning } from '../report.js';
import { getInstance, giveProfile } from '../store/instances.js';
import { appendLog } from '../store/job-logs.js';
import type { JobRecord, NewJob } from '../store/job-record.js';
import { getJob } from '../store/jobs.js';
import type { Sql } from '../store/postgres.js';
import { codesWithData, listTenants } from '../store/tenants.js';
import { asVersion2, parseProfile, type Profile } from '../tenant-data/index.js';
import type { Resources } from './resources.js';

type Defaults = Pick<Resources, 'profile'>;

/** An instance's or a job's. */
export function profileOf(
  defaults: Defaults,
  { profile }: Partial<Pick<Instance, 'profile'>>,
): Profile {
  return profile ? parseProfile(profile) : defaults.profile;
}

/** The source's, on both sides. An import has only a target, and a purge goes by its move. */
export async function profileToAdmitWith(
  resources: Defaults,
  sql: Sql,
  job: Pick<NewJob, 'request' | 'sourceInstanceId' | 'targetInstanceId'>,
): Promise<Profile> {
  const keeper =
    'retainedCopyId' in job.request
      ? await getJob(sql, job.request.retainedCopyId)
      : await getInstance(sql, String(job.sourceInstanceId ?? job.targetInstanceId));
  return profileOf(resources, keeper);
}

/**
 * Later jobs read a tenant by the profile of the instance that it then lives on. A target with no
 * profile of its own and no tenants has no reason to keep the default, so it takes the job's.
 */
export async function compareProfiles(
  resources: Defaults,
  sql: Sql,
  profile: Profile,
  target: Instance,
): Promise<{ warning: Warning; targetTakesProfile: boolean } | undefined> {
  if (isDeepStrictEqual(asVersion2(profile), asVersion2(profileOf(resources, target)))) return;
  const targetTakesProfile = !target.profile && (await codesWithData(sql, target.id)).length === 0;
  const afterwards = targetTakesProfile
    ? "It has no tenants and no profile of its own, so it takes the source's when the job succeeds."
    : "Later jobs there use the target's, and may miss this tenant's documents. Make it cover them.";
  const message =
    `Instance ${target.name} has another tenancy profile than the source. ` +
    `This job uses the source's on both sides. ${afterwards}`;
  return { warning: { code: 'profiles_differ', message }, targetTakesProfile };
}

/** Unless the target has gained a profile or other tenants while the job ran, or awaited approval. */
export async function passProfileOn(sql: Sql, job: JobRecord): Promise<void> {
  const instanceId = String(job.targetInstanceId);
  const { items } = await listTenants(sql, { instanceId, status: 'active' }, { limit: 2 });
  const isAlone =
    job.type === 'instance_replace' || items.every(({ code }) => code === job.targetTenantCode);
  if (isAlone && (await giveProfile(sql, instanceId, job.profile)))
    return appendLog(sql, job.id, 'info', "The target instance has taken the source's profile");
  const message =
    'The target instance has gained a profile or tenants, and keeps its profile. Check that it covers this tenant.';
  await appendLog(sql, job.id, 'warn', message);
}
