// The steps of a move that come before its freeze, and its report.
import { checkMove } from '../../jobs/moves.js';
import { stepOf } from '../../jobs/state/index.js';
import type { Report, ServiceReport, Warning } from '../../report.js';
import { Failure } from '../../runtime/errors.js';
import { findReport } from '../../store/job-artifacts.js';
import { getJob } from '../../store/jobs.js';
import { getRetainedCopy, setCopyStatus } from '../../store/retained-copies.js';
import * as engine from '../../tenant-data/index.js';
import { known, type TenantJob } from '../context/tenant-job.js';
import type { Attempt, StepOutcome } from '../saga/step.js';
import { moveArrival } from '../shape/arrival.js';
import { checkShape } from '../shape/check.js';
import { undoMigrations } from '../shape/opened-collections.js';
import { memoOf, MoveJob } from './move-job.js';
import { mongoReportOf, Services } from './services.js';

// Assumed rates. An estimate gives only an order of magnitude.
const BYTES_PER_SECOND = 10_000_000;
const OBJECTS_PER_SECOND = 100;
const LISTED_PER_SECOND = 2500;
const LEAST_FREEZE_SECONDS = 1;

/** Its report is what an approver reads. The move's own replaces it. */
export async function preflightMove(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  await checkMove(tenant.resources.pool, attempt.job);
  const options = await new MoveJob(tenant, attempt).options();
  const [source, target] = await Promise.all([tenant.source(), tenant.target()]);
  const found = await engine.preflightMove(
    source.database,
    target.database,
    source.code,
    options,
    attempt.work,
  );
  const others = await new Services(tenant, attempt).preflight(options.replacesStaleCopy ?? false);
  const services = [mongoReportOf(found), ...others.services];
  const arrival = moveArrival(tenant, { ...found, services }, attempt.work);
  const shape = await checkShape(tenant, attempt, arrival);
  if (shape.migrations.length > 0) found.migrations = shape.migrations;
  const estimate = estimateOf(services, options.strategy, shape.seconds);
  await attempt.record(({ memo }) => void (memo.accounting = found.accounting));
  const { type } = attempt.job;
  const warnings = [
    ...(await lateWriteWarnings(tenant, options)),
    ...shape.warnings,
    ...found.warnings,
  ];
  return { report: { ...found, type, dryRun: true, warnings, services, estimate } };
}

/** A move back makes the retained copy equal to the tenant as it is now. */
async function lateWriteWarnings(
  { resources }: TenantJob,
  { staleCopyId }: engine.MoveOptions,
): Promise<Warning[]> {
  const report =
    staleCopyId && (await findReport(resources.pool, await getJob(resources.pool, staleCopyId)));
  if (!report || report.verification?.passed !== false) return [];
  const message = `The verification of move ${staleCopyId} failed, so its retained copy may hold a write that the tenant lacks. This move overwrites that. Carry it over first.`;
  return [{ code: 'retained_copy_differs', message }];
}

export function askForApproval({ resources }: TenantJob): Promise<StepOutcome> {
  return Promise.resolve({ approvalWithinMs: resources.settings.approvalMs });
}

/** Closing the target also proves its API, which the switch will need when there is no way back. */
export async function prepareTarget(tenant: TenantJob, attempt: Attempt): Promise<void> {
  const { job, record } = attempt;
  const move = new MoveJob(tenant, attempt);
  await tenant.acquireLease(attempt);
  const { source, target, same } = await move.applications();
  const sequence = await record((now, sql) => move.sequence(now, sql));
  const closed = { status: 'provisioning', writeFrozen: true, region: source.region } as const;
  if (!same) await target.tell(await move.tenants(), sequence, closed);

  const { leases, options } = await move.open();
  const services = new Services(tenant, attempt, leases.target);
  const targetId = known(job.targetInstanceId);
  await services.requireApart(targetId, known(job.sourceInstanceId));
  const claimed = await services.namesInSource();
  const { retainedCopyId } = await record((now) => {
    const memo = memoOf(now);
    if (!memo.claimed) memo.retainedCopyId = options.staleCopyId;
    memo.claimed ??= claimed;
    return memo;
  });
  // This step's own services need it already.
  memoOf(job).retainedCopyId = retainedCopyId;
  if (options.replacesStaleCopy) await services.purgeUnusable();
  if (claimed.length > 0) await tenant.folderToWrite('work');
  await services.snapshot();
}

export async function discardCopies(tenant: TenantJob, attempt: Attempt): Promise<void> {
  if (!attempt.job.memo.leased) return;
  const lease = await tenant.resumeLeaseToUndo();
  if (lease) await undoMigrations(lease, attempt);
  const warnings = lease ? await engine.discardMove(lease, attempt.work) : [];
  warnings.push(...(await new Services(tenant, attempt, lease).discard()));
  for (const { message } of warnings) attempt.work.log('warn', message);
  if (warnings.length > 0)
    await attempt.record(
      ({ memo }) => void (memo.warnings = [...(memo.warnings ?? []), ...warnings]),
    );

  const move = new MoveJob(tenant, attempt);
  const { source, target, same } = await move.applications();
  if (same || !attempt.job.memo.move?.sequences) return;
  const sequence = await attempt.record((now, sql) => move.sequence(now, sql));
  try {
    const gone = { status: 'archived', writeFrozen: true, region: source.region } as const;
    await target.tell(attempt.job.memo.move.movers ?? (await move.tenants()), sequence, gone);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    attempt.work.log('warn', `The target was not told that the move is off. ${error.message}`);
  }
}

export async function copyServices(
  tenant: TenantJob,
  attempt: Attempt,
): Promise<StepOutcome | void> {
  const { job, step, slice, work } = attempt;
  const { leases, options } = await new MoveJob(tenant, attempt).open();
  if (slice) return engine.copySliceForMove(leases, options, slice, work);
  // MongoDB last: the less time passes after its snapshot, the less there is to catch up with.
  if (!stepOf(job, step).split) await new Services(tenant, attempt, leases.target).copy();
  return engine.copyForMove(leases, options, work, work.offer);
}

export async function rebuildIndexes(tenant: TenantJob, attempt: Attempt): Promise<void> {
  const { leases, options } = await new MoveJob(tenant, attempt).open();
  await engine.rebuildIndexes(leases, options, attempt.work);
  await new Services(tenant, attempt, leases.target).rebuild();
}

export async function catchUp(tenant: TenantJob, attempt: Attempt): Promise<void> {
  const { leases, options } = await new MoveJob(tenant, attempt).open();
  // It grows with the tenant, so it is not left for the migration, which runs under the freeze.
  if (attempt.job.memo.shape?.runs.length) await engine.keepWholeCopy(leases.target, attempt.work);
  await engine.catchUp(leases, options, attempt.work);
}

export async function reportMove(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  const { job, work } = attempt;
  const { leases, options } = await new MoveJob(tenant, attempt).open();
  const measured = await engine.measureMove(leases, options, work);
  const { freezeMs, services = [] } = memoOf(job);
  const report = { ...measured, freezeMs, services: [mongoReportOf(measured), ...services] };
  const late = report.warnings.find(({ code }) => code === 'checksums_differ');
  if (late) {
    work.log('warn', late.message);
    // The source holds a write that the target lacks, so it must not be purged unseen.
    await attempt.record((_, sql) => setCopyStatus(sql, job.id, 'kept'));
    const findings = [{ collection: '*', kind: late.code, count: 1, sampleIds: [] }];
    return { report: { ...report, verification: { passed: false, findings } } };
  }
  const copy = job.tenantId ? await getRetainedCopy(tenant.resources.pool, job.id) : undefined;
  const verification = { passed: true, findings: [] };
  return { report: { ...report, verification, retainedUntil: copy?.purgeAt } };
}

function estimateOf(
  services: ServiceReport[],
  strategy: string,
  migrating: number,
): Report['estimate'] {
  let before = 0;
  let frozen = LEAST_FREEZE_SECONDS + migrating;
  for (const { kind, items, bytes = 0 } of services) {
    if (kind === 'postgres') frozen += bytes / BYTES_PER_SECOND;
    else before += bytes / BYTES_PER_SECOND;
    if (kind !== 's3') continue;
    before += items / OBJECTS_PER_SECOND;
    frozen += items / LISTED_PER_SECOND;
  }
  const totalSeconds = Math.round(before + frozen);
  return { totalSeconds, freezeSeconds: strategy === 'frozen' ? totalSeconds : Math.round(frozen) };
}
