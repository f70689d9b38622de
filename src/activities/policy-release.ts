// Releases a policy, or an earlier version's content, as the next version of its bundle.
import type { JobRequest } from '../client/requests.js';
import { applyEvent } from '../jobs/change-state.js';
import { keyIdOf, openBundle, packBundle } from '../policy/bundle.js';
import { testPolicy } from '../policy/cases.js';
import { changesBetween, EMPTY_POLICY } from '../policy/changes.js';
import type { Policy } from '../policy/language.js';
import { lintPolicy } from '../policy/lint.js';
import { describeProblem, type Problem } from '../policy/problems.js';
import { openSigner } from '../policy/signer.js';
import { idsOf, lintSuccession } from '../policy/succession.js';
import type { PolicyReport, Report } from '../report.js';
import { Refusal } from '../runtime/errors.js';
import { appendEvent, ROLE_CREATED } from '../store/events.js';
import { findReport } from '../store/job-artifacts.js';
import * as store from '../store/policies.js';
import { known, type TenantJob } from './context/tenant-job.js';
import type { Attempt, StepOutcome } from './saga/step.js';

const MOST_PROBLEMS = 20;

interface Release extends JobRequest<'policy_release'> {
  version: number;
  /** Only after the lint is it sure to be one. */
  policy: Policy;
  previous: Policy;
}

export async function lintRelease(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  const { pool, settings } = tenant.resources;
  const release = await releaseOf(tenant);
  const { name, follows, to, policy, previous } = release;
  const { problems, warnings } = lintPolicy(policy);
  if (problems.length === 0 && to === undefined) {
    const everUsed = await store.kindsOf(pool, name, [...idsOf(policy).keys()]);
    problems.push(...lintSuccession(policy, previous, everUsed));
  }
  refuseIfAny(problems, 'policy_invalid', 'The policy');
  // Now, so that nobody is asked to approve what cannot be signed or published.
  await store.requireLatest(pool, name, follows);
  await openSigner(settings.policyKey);
  const deprecations = warnings.map((warning) => ({
    code: 'operator_deprecated',
    message: describeProblem(warning),
  }));
  return { report: { ...reportOf(release, attempt), warnings: deprecations } };
}

export async function testRelease(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  const { policy, tests } = await releaseOf(tenant);
  const { counts, problems } = testPolicy(policy, tests);
  refuseIfAny(problems, 'policy_tests_failed', 'Its tests');
  const report = known(await findReport(tenant.resources.pool, attempt.job));
  return { report: { ...report, policy: { ...known(report.policy), tests: counts } } };
}

export async function signOffRelease(tenant: TenantJob): Promise<StepOutcome> {
  const release = await releaseOf(tenant);
  if (isOneStepBack(release)) return { skipped: 'It goes back to the version just before.' };
  if (!summaryOf(release).needsSignOff) return { skipped: 'No system role is affected.' };
  return { approvalWithinMs: tenant.resources.settings.approvalMs };
}

export async function signRelease(tenant: TenantJob, { record }: Attempt): Promise<void> {
  const { name, version, policy } = await releaseOf(tenant);
  const signer = await openSigner(tenant.resources.settings.policyKey);
  const { publicKey } = signer;
  const bundle = await packBundle({ name, version, policy }, signer);
  // It is read back as a consumer will read it.
  await openBundle(bundle, { name, keys: [publicKey] });
  const signed = { bundle: bundle.toString('base64'), publicKey };
  await record(({ memo }) => void (memo.release = { ...memo.release, signed }));
}

/** A cancel takes the same lock on the job, and a rival the same key, so exactly one wins. */
export async function publishRelease(tenant: TenantJob, attempt: Attempt): Promise<void> {
  if (attempt.job.commitState === 'committed') return;
  const release = await releaseOf(tenant);
  const { name, version, policy, to } = release;
  await attempt.record(async (job, sql) => {
    const { bundle, publicKey } = known(job.memo.release?.signed);
    await store.publishVersion(sql, {
      ...{ name, version, policy, publicKey, keyId: keyIdOf(publicKey), jobId: job.id },
      bundle: Buffer.from(bundle, 'base64'),
      changes: summaryOf(release).changes,
      rollbackTo: to ?? null,
      releasedBy: job.requestedBy,
      approvedBy: job.memo.approval?.approver ?? null,
    });
    await applyEvent(sql, job, { type: 'published', attempt: attempt.id });
    job.memo.release = {};
  });
}

/** The events and the note that they are stored commit together, so a retry adds none. */
export async function announceRelease(tenant: TenantJob, { record }: Attempt): Promise<void> {
  const { name, version, to, policy, previous } = await releaseOf(tenant);
  const replacedRoles = Object.entries(policy.roles)
    .filter(([id, { replacedBy }]) => replacedBy && replacedBy !== previous.roles[id]?.replacedBy)
    .map(([roleId, { label, replacedBy }]) => ({ roleId, label, replacedBy }));
  await record(async (job, sql) => {
    if (job.memo.release?.announced) return;
    job.memo.release = { announced: true };
    const created = await store.newSystemRoles(sql, name, version);
    await appendEvent(sql, 'tenantflow.policy.published.v1', name, {
      ...{ name, version, rollbackTo: to ?? null, jobId: job.id, releasedBy: job.requestedBy },
      createdRoles: created.map((roleId) => ({ roleId, label: policy.roles[roleId]?.label })),
      replacedRoles,
    });
    for (const roleId of created) {
      const { label, permissions = [] } = known(policy.roles[roleId]);
      const replaces = replacedRoles.filter(({ replacedBy }) => replacedBy === roleId);
      const data = { name, version, roleId, label, permissions, replaces };
      await store.appendEventToTenants(sql, ROLE_CREATED, data);
    }
  });
}

async function releaseOf({ job, resources: { pool } }: TenantJob): Promise<Release> {
  const request = job.request as JobRequest<'policy_release'>;
  const { name, follows, to } = request;
  const version = follows + 1;
  const stored = job.commitState === 'committed' ? version : to;
  const { policy, tests } =
    stored === undefined
      ? (JSON.parse(known(job.memo.release?.source)) as Release)
      : { policy: await store.getPolicy(pool, name, stored), tests: undefined };
  const previous = follows === 0 ? EMPTY_POLICY : await store.getPolicy(pool, name, follows);
  return { ...request, version, policy, tests, previous };
}

function isOneStepBack({ to, follows }: Release): boolean {
  return to === follows - 1;
}

function summaryOf(release: Release): PolicyReport {
  const { name, version, to: rollbackTo, policy, previous } = release;
  const changes = changesBetween(previous, policy);
  const needsSignOff = !isOneStepBack(release) && changes.some((change) => change.needsSignOff);
  return { name, version, rollbackTo, changes, needsSignOff };
}

function reportOf(release: Release, { job: { type, dryRun } }: Attempt): Report {
  const ofNoTenant = { tenantCode: '', durationMs: 0, collections: [], skipped: [], warnings: [] };
  return { type, dryRun, ...ofNoTenant, policy: summaryOf(release) };
}

function refuseIfAny(problems: Problem[], code: string, where: string): void {
  if (problems.length === 0) return;
  const details = problems.slice(0, MOST_PROBLEMS).map(describeProblem).join(' ');
  throw new Refusal(code, `${where} had ${problems.length} problem(s).`, { details });
}
