// The tenants and instances that a request is about, and the profile that its job will keep.
import type { JobType } from '../client/job.js';
import type { Tenant } from '../client/registry.js';
import type { JobRequest } from '../client/requests.js';
import { Refusal } from '../errors.js';
import { getInstance } from '../store/instances.js';
import type { NewJob } from '../store/job-record.js';
import type { Sql } from '../store/postgres.js';
import { Conflict } from '../store/refusals.js';
import { getRetainedCopy } from '../store/retained-copies.js';
import { getTenant, listTenants } from '../store/tenants.js';
import { checkNewCode, generateCode, type Profile } from '../tenant-data/index.js';
import { profileToAdmitWith } from './profiles.js';
import type { Resources } from './resources.js';

export type Subjects = Pick<NewJob, `${'tenant' | 'source' | 'target'}${string}` & keyof NewJob>;
type NewTenantRequest = JobRequest<'tenant_clone' | 'tenant_import'>;

const NO_TARGET = { targetInstanceId: null, targetTenantCode: null, targetTenantName: null };

export async function subjectsOf(
  resources: Resources,
  sql: Sql,
  type: JobType,
  request: JobRequest,
): Promise<{ subjects: Subjects; profile: Profile }> {
  const subjects = await existingSubjects(sql, type, request);
  const profile = await profileToAdmitWith(resources, sql, { ...subjects, request });
  if ('targetTenantName' in request) {
    subjects.targetTenantName = request.targetTenantName;
    subjects.targetTenantCode = await newCode(sql, subjects, request, profile);
  }
  return { subjects, profile };
}

async function existingSubjects(sql: Sql, type: JobType, request: JobRequest): Promise<Subjects> {
  if ('retainedCopyId' in request) {
    const { tenantId, tenantCode, instanceId } = await getRetainedCopy(sql, request.retainedCopyId);
    return { tenantId, tenantCode, sourceInstanceId: instanceId, ...NO_TARGET };
  }
  const tenant = 'tenantId' in request ? await getTenant(sql, request.tenantId) : undefined;
  const source = {
    tenantId: tenant?.id ?? null,
    tenantCode: tenant?.code ?? null,
    sourceInstanceId: tenant?.instanceId ?? null,
    ...NO_TARGET,
  };
  const named = 'targetInstanceId' in request ? request.targetInstanceId : undefined;
  const targetInstanceId = named ? (await getInstance(sql, named)).id : source.sourceInstanceId;

  if ('targetTenantName' in request) return { ...source, targetInstanceId };
  if ('sourceInstanceId' in request) {
    const { id: sourceInstanceId } = await getInstance(sql, request.sourceInstanceId);
    if (sourceInstanceId === targetInstanceId) {
      throw new Refusal('same_instance', 'An instance cannot replace itself.');
    }
    return { ...source, sourceInstanceId, targetInstanceId };
  }
  if ((type === 'tenant_copy' || type === 'tenant_residency') && tenant) {
    if (targetInstanceId === tenant.instanceId) {
      const remedy = type === 'tenant_copy' ? 'Clone it instead.' : 'Name another.';
      throw new Refusal('same_instance', `The tenant is already on that instance. ${remedy}`);
    }
    const { code: targetTenantCode, name: targetTenantName } = tenant;
    return { ...source, targetInstanceId, targetTenantCode, targetTenantName };
  }
  return source;
}

async function newCode(
  sql: Sql,
  { tenantCode, sourceInstanceId, targetInstanceId }: Subjects,
  request: NewTenantRequest,
  profile: Profile,
): Promise<string> {
  const sourceCode =
    tenantCode ?? ('sourceTenantCode' in request ? request.sourceTenantCode : undefined);
  // An archive has not been read yet, so its future neighbours must show what a key looks like.
  const neighbour = async (): Promise<Tenant | undefined> => {
    if (profile.version === 1) return undefined;
    return (await listTenants(sql, { instanceId: String(targetInstanceId) }, { limit: 1 }))
      .items[0];
  };
  const code =
    request.targetTenantCode ?? generateCode(profile, sourceCode ?? (await neighbour())?.code);
  checkNewCode(code, profile, sourceCode);
  if (targetInstanceId === sourceInstanceId && code === tenantCode) {
    throw new Conflict('tenant_code_taken', 'A clone needs a code other than its source has.');
  }
  return code;
}
