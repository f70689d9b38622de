// The tenants and instances that a request is about, and the profile that its job will keep.
import type { DumpMetadata } from '../archive/dump.js';
import { dumpOfZip, inStore, startReading } from '../archive/open-dump.js';
import type { JobType } from '../client/job.js';
import type { JobRequest } from '../client/requests.js';
import { Refusal } from '../runtime/errors.js';
import { getInstance } from '../store/instances.js';
import { pathOf, UPLOAD_NAME } from '../store/job-folders.js';
import type { NewJob } from '../store/job-record.js';
import type { Sql } from '../store/postgres.js';
import { Conflict } from '../store/refusals.js';
import { getRetainedCopy } from '../store/retained-copies.js';
import { getTenant } from '../store/tenants.js';
import { checkNewCode, generateCode, type Profile } from '../tenant-data/index.js';
import { asksForMasking } from './masking.js';
import { profileToAdmitWith } from './profiles.js';
import type { Resources } from './resources.js';

export type Subjects = Pick<NewJob, `${'tenant' | 'source' | 'target'}${string}` & keyof NewJob>;

const NO_TARGET = { targetInstanceId: null, targetTenantCode: null, targetTenantName: null };

export async function subjectsOf(
  resources: Resources,
  sql: Sql,
  { type, request, filesKey }: Pick<NewJob, 'type' | 'request' | 'filesKey'>,
): Promise<{ subjects: Subjects; profile: Profile }> {
  const subjects = await existingSubjects(sql, type, request);
  if (type === 'policy_release') return { subjects, profile: resources.profile };
  const profile = await profileToAdmitWith(resources, sql, { ...subjects, request });
  if (!('targetTenantName' in request)) return { subjects, profile };

  const { targetTenantName, targetTenantCode: given } = request;
  const named = 'sourceTenantCode' in request ? request.sourceTenantCode : undefined;
  let sourceCode = subjects.tenantCode ?? named;
  // A generated key is made to look like the source's.
  if (!given && profile.version === 2)
    sourceCode ??= (await metadataOfUpload(resources, filesKey))?.tenantCode;
  const targetTenantCode = newCode(subjects, given, sourceCode, profile);
  return { subjects: { ...subjects, targetTenantName, targetTenantCode }, profile };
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
    const { code: targetTenantCode, name } = tenant;
    // A tenant's name is often a person's.
    const targetTenantName = asksForMasking(request) ? targetTenantCode : name;
    return { ...source, targetInstanceId, targetTenantCode, targetTenantName };
  }
  return source;
}

function newCode(
  { tenantCode, sourceInstanceId, targetInstanceId }: Subjects,
  given: string | undefined,
  sourceCode: string | undefined,
  profile: Profile,
): string {
  const code = given ?? generateCode(profile, sourceCode);
  checkNewCode(code, profile, sourceCode);
  if (targetInstanceId === sourceInstanceId && code === tenantCode) {
    throw new Conflict('tenant_code_taken', 'A clone needs a code other than its source has.');
  }
  return code;
}

/** Our own archives name their tenant. Whatever is wrong with a file is for the job to say. */
export async function metadataOfUpload(
  { files }: Resources,
  filesKey: string,
): Promise<DumpMetadata | undefined> {
  try {
    const zip = await inStore(files.folder(pathOf({ kind: 'work', filesKey })), UPLOAD_NAME);
    return (await dumpOfZip(zip, startReading(UPLOAD_NAME, {}))).metadata;
  } catch {
    return undefined;
  }
}
