// The steps of every job that writes a tenant. Clone, copy and import differ only in their source.
import { tmpdir } from 'node:os';
import { openDump } from '../archive/open-dump.js';
import type { JobType } from '../client/job.js';
import type { Member } from '../client/registry.js';
import { maskingOf, refuseUnmasked } from '../jobs/masking.js';
import { openSet } from '../jobs/set-values.js';
import { Failure } from '../runtime/errors.js';
import { Zitadel } from '../services/zitadel.js';
import { UPLOAD_NAME } from '../store/job-folders.js';
import { listMembers } from '../store/members.js';
import * as tenants from '../store/tenants.js';
import * as engine from '../tenant-data/index.js';
import { activateWith } from './context/instance.js';
import { known, type TenantJob } from './context/tenant-job.js';
import type { Attempt, StepOutcome } from './saga/step.js';
import { importArrival } from './shape/arrival.js';
import { checkShape } from './shape/check.js';
import { undoMigrations } from './shape/opened-collections.js';

/** A split with no slices, after which the rounds begin anew. */
const RUN_AGAIN: StepOutcome = { split: { round: -1, slices: 0 } };
const DEFAULT_ROLE = 'member';
const MODES: Partial<Record<JobType, engine.ImportRequest['mode']>> = {
  tenant_copy: 'copy',
  tenant_restore: 'restore',
};

export async function stageUpload(tenant: TenantJob, attempt: Attempt): Promise<void> {
  const { job, work } = attempt;
  const { sourceDb, sourceTenantCode } = tenant.request;
  const dump = await openDump(
    { store: tenant.folder('work'), name: UPLOAD_NAME, fileName: job.memo.uploadName },
    { scratchDir: tmpdir(), sourceDb, signal: work.signal },
  );
  try {
    const choice = { ...tenant.selection, profile: tenant.profile, sourceTenantCode };
    await tenant.stage(attempt, (files) => engine.stageDump(dump, choice, files, work));
  } finally {
    await dump.close();
  }
}

export async function preflightImport(tenant: TenantJob, attempt: Attempt): Promise<void> {
  const { job, work, record } = attempt;
  const target = await tenant.target();
  if (!job.memo.staged) {
    const { database, code } = await tenant.source();
    await engine.requireTenant(database, code, work);
    if (job.type === 'tenant_copy' && (await database.isSameAs(target.database))) {
      throw new Failure(
        'same_database',
        'The two instances are one database under two addresses. Clone the tenant instead.',
      );
    }
  }
  const source = await sourceOf(tenant, work);
  await refuseUnmasked(tenant.resources.pool, job, () => !!source.metadata.masking);
  // Before the checks that read one collection, and would fail with only its paths.
  if (job.dryRun) await source.checkMasking?.();
  const request = importRequestOf(tenant);
  const accounting = await engine.preflightImport(source, target.database, request, work);
  await record(({ memo }) => void (memo.accounting = accounting));
  await checkShape(tenant, attempt, importArrival(source, target.database, request, work));
}

export async function checkIdentities(tenant: TenantJob, { work }: Attempt): Promise<StepOutcome> {
  const { zitadel } = tenant.resources.settings;
  if (!zitadel) return { skipped: 'ZITADEL_URL is not set.' };
  const source = await sourceOf(tenant, work);
  const addresses = await engine.activeAddresses(source, tenant.request.userRemap, work);
  const missing = await new Zitadel(zitadel).findMissing(addresses, work.signal);
  if (missing.length > 0) {
    throw new Failure(
      'identities_missing',
      `Zitadel has no usable identity for ${missing.length} of ${addresses.length} active users. ` +
        'Create them there, or send them to other addresses with userRemap.',
      { details: `Missing: ${missing.join(', ')}` },
    );
  }
  work.log('info', `All ${addresses.length} active users have an identity`);
  return {};
}

export async function createTenant(tenant: TenantJob, attempt: Attempt): Promise<void> {
  await attempt.record(async (job, sql) => {
    if (job.createdTenantId) return;
    const source = job.tenantId ? await tenants.getTenant(sql, job.tenantId) : undefined;
    const wanted = {
      instanceId: known(job.targetInstanceId),
      code: known(job.targetTenantCode),
      name: known(job.targetTenantName),
      customerId: tenant.request.targetCustomerId ?? source?.customerId,
    };
    job.createdTenantId = (await tenants.createTenant(sql, wanted, job.id)).id;
  });
  await tenant.acquireLease(attempt);
}

export function removeCreatedTenant(_: TenantJob, { record }: Attempt): Promise<void> {
  return record(async (job, sql) => {
    await tenants.removeTenantMadeBy(sql, job.id);
    job.createdTenantId = null;
  });
}

export async function stageSource(
  tenant: TenantJob,
  attempt: Attempt,
): Promise<StepOutcome | void> {
  const { slice, work } = attempt;
  const source = await sourceOf(tenant, work);
  if (slice) return engine.stageSlice(source, tenant.staged, slice, work);
  await tenant.folderToWrite('work');
  const staged = await engine.stageTenant(source, tenant.staged, work, { offer: work.offer });
  if ('split' in staged) return staged;
  await attempt.record(({ memo }) => void (memo.staged = true));
}

export async function predictImport(tenant: TenantJob, { work }: Attempt): Promise<StepOutcome> {
  const { database } = await tenant.target();
  const source = await sourceOf(tenant, work);
  return { report: await engine.predictImport(source, database, importRequestOf(tenant), work) };
}

export async function importTenant(
  tenant: TenantJob,
  attempt: Attempt,
): Promise<StepOutcome | void> {
  const { job, slice, work } = attempt;
  const lease = await tenant.resumeLease(slice);
  if (job.memo.mustStage && !job.memo.staged) {
    const outcome = await stageSource(tenant, attempt);
    return slice ? outcome : (outcome ?? RUN_AGAIN);
  }

  const [source, request] = [await sourceOf(tenant, work), importRequestOf(tenant)];
  if (source.snapshot) source.snapshot.mustLast = true;
  if (slice) return engine.importSlice(source, lease, request, slice, work);
  try {
    const result = await engine.importTenant(source, lease, request, work, work.offer);
    return 'split' in result ? result : { report: result };
  } catch (error) {
    if (!(error instanceof engine.SnapshotExpired)) throw error;
    work.log('info', 'The copy has outlasted its snapshot. It starts again, through staged files.');
    await attempt.record(({ memo }) => void (memo.mustStage = true));
    return RUN_AGAIN;
  }
}

export async function undoImport(tenant: TenantJob, attempt: Attempt): Promise<void> {
  const lease = await tenant.resumeLeaseToUndo();
  if (!lease) return;
  await undoMigrations(lease, attempt);
  await engine.undoImport(lease, attempt.work);
}

export async function compareImport(
  tenant: TenantJob,
  { slice, work }: Attempt,
): Promise<StepOutcome | void> {
  const lease = await tenant.resumeLease(slice);
  const [source, request] = [await sourceOf(tenant, work), importRequestOf(tenant)];
  if (slice) return engine.compareSlice(source, lease, request, slice, work);
  const result = await engine.compareImport(source, lease, request, work, work.offer);
  return 'split' in result ? result : { report: result };
}

export async function activateTenant(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  const addresses = await engine.importedAddresses(await tenant.resumeLease(), attempt.work);
  const users = addresses.map((email) => ({ email, role: DEFAULT_ROLE }));
  // The source's members come first, so that their roles win.
  return activateWith([...(await sourceMembers(tenant)), ...users], tenant, attempt);
}

async function sourceMembers({ job, request, resources }: TenantJob): Promise<Member[]> {
  if (!job.tenantId || !(request.cloneUserAssignments || job.type === 'tenant_copy')) return [];
  const masking = maskingOf(resources, job);
  const remap = masking
    ? engine.addressMasker(masking, known(job.tenantCode))
    : engine.addressMapper(request.userRemap);
  const { items } = await listMembers(resources.pool, job.tenantId);
  return items.map(({ email, role }) => ({ email: remap(email), role }));
}

/** The staged dump once there is one, and until then the live tenant. */
async function sourceOf(tenant: TenantJob, work: engine.Work): Promise<engine.TenantSource> {
  const masking = maskingOf(tenant.resources, tenant.job);
  if (tenant.job.memo.staged) return engine.openStaged(tenant.staged, tenant.profile);
  const { database, code } = await tenant.source();
  return engine.sourceToCarry(database, code, { ...tenant.selection, masking }, work);
}

function importRequestOf({ job, request, resources }: TenantJob): engine.ImportRequest {
  const { reuseExistingUsers, userRemap, applySharedIndexes, allowSchemaMismatch } = request;
  const code = known(job.targetTenantCode ?? job.tenantCode);
  return {
    mode: MODES[job.type] ?? 'import',
    code,
    name: job.targetTenantName ?? code,
    reuseExistingUsers,
    userRemap,
    applySharedIndexes,
    allowSchemaMismatch,
    set: openSet(resources.box, job),
  };
}
