// The steps of an import. Clone, copy and restore are the same steps with another source or mode.
// Each is safe to run twice.
import { Unavailable } from '../../errors.js';
import type { CollectionReport, Finding, Report } from '../../report.js';
import type { TenantDatabase } from '../database.js';
import { eachCollection } from '../each-collection.js';
import { verificationFailure } from '../findings.js';
import { IdMap } from '../ids/id-map.js';
import { SpillMap } from '../ids/spill-map.js';
import { Journal } from '../journal.js';
import { LeaseLost, type Lease } from '../lease.js';
import { Meter } from '../meter.js';
import { checkSize } from '../mongo/insert.js';
import { withRetries } from '../mongo/retries.js';
import { reporting } from '../reporting.js';
import type { TenantSource } from '../source/source.js';
import { snapshotWarning } from '../source/staged.js';
import type { Work } from '../work.js';
import { compareCollection } from './compare.js';
import { following, footprintOf, makePlan, type Plan } from './plan.js';
import type { ImportRequest, UserRemap } from './request.js';
import { Rewriter } from './rewriter.js';
import { openImport, planRouteIndexes, type ImportContext, type Route } from './routes.js';
import { loadIds, loadPlan, storePlan } from './stored-plan.js';
import { takeBack, takeBackIfUndone } from '../target/take-back.js';
import { activeAddressesOf, readUsers } from './users.js';
import {
  advanced,
  BUILT_INDEXES,
  CHECKPOINTS,
  emptyCheckpoint,
  Writer,
  type Checkpoint,
} from './write.js';

/** Refuses what can be seen to be wrong before the tenant exists. It writes nothing. */
export async function preflightImport(
  source: TenantSource,
  target: TenantDatabase,
  request: ImportRequest,
  work: Work,
): Promise<void> {
  await reporting(reportStart(request), async () => {
    const context = await openImport(source, target, request, work);
    await withIdMap(request, (ids) => makePlan(context, ids, { quick: true }));
  });
}

/** Whether `holder` began an import that has neither ended nor been undone. */
export async function hasUnfinishedImport(
  target: TenantDatabase,
  code: string,
  holder: string,
  work: Work,
): Promise<boolean> {
  return (
    (await withRetries(work, () => loadPlan(new Journal(target.db, code, holder)))) !== undefined
  );
}

/** The addresses that need an identity: each active user's effective one. */
export async function activeAddresses(
  source: TenantSource,
  userRemap: UserRemap | undefined,
  work: Work,
): Promise<string[]> {
  return activeAddressesOf(await readUsers(source, userRemap, work));
}

/** The dry run: every check and decision of the real one, and its counts. It writes nothing. */
export function predictImport(
  source: TenantSource,
  target: TenantDatabase,
  request: ImportRequest,
  work: Work,
): Promise<Report> {
  return reporting({ ...reportStart(request), dryRun: true }, (report) =>
    withIdMap(request, async (ids) => {
      const whole = await openImport(source, target, request, work);
      const plan = await makePlan(whole, ids);
      const context = following(plan, whole);
      const rewriter = new Rewriter(context, ids, plan.users);
      const meter = new Meter(work, 'predict', context.routes);
      const checkpoints = new Map<string, Checkpoint>();
      await eachCollection(context.routes, work, async (route) => {
        let checkpoint = emptyCheckpoint();
        for await (const batch of route.from.read()) {
          const rewritten = rewriter.rewrite(route, batch);
          rewritten.inserts.forEach(checkSize);
          checkpoint = advanced(checkpoint, route, batch.length, rewritten);
          await meter.reached(route.name, checkpoint.read);
        }
        meter.finished(route.name, checkpoint.read);
        checkpoints.set(route.name, {
          ...checkpoint,
          indexes: await planRouteIndexes(context, route, 0),
        });
      }).finally(() => fillReport(report, context, plan, checkpoints));
    }),
  );
}

/** Plans, or finds the plan, and writes. The tenant is not to be trusted until `compareImport`. */
export function importTenant(
  source: TenantSource,
  lease: Lease,
  request: ImportRequest,
  work: Work,
): Promise<Report> {
  const { database, journal } = lease;
  return reporting(reportStart(request), (report) =>
    withIdMap(request, async (ids) => {
      const whole = await openImport(source, database, request, work);
      let plan = await withRetries(work, () => loadPlan(journal));
      if (plan) await withRetries(work, () => loadIds(journal, ids));
      else plan = await decidePlan(whole, lease, ids);

      const context = following(plan, whole);
      const writer = new Writer(context, lease, new Rewriter(context, ids, plan.users));
      try {
        await writer.run();
      } catch (error) {
        await takeBackIfUndone(
          lease,
          footprintOf(plan, writer.builtIndexes, database.profile),
          work,
        );
        throw error;
      } finally {
        fillReport(report, context, plan, writer.checkpoints);
      }
    }),
  );
}

/** Reads the target back. It returns the import's report, or throws with the findings in it. */
export function compareImport(
  source: TenantSource,
  lease: Lease,
  request: ImportRequest,
  work: Work,
): Promise<Report> {
  const { database, journal } = lease;
  return reporting(reportStart(request), (report) =>
    withIdMap(request, async (ids) => {
      const plan = await requirePlan(lease, work);
      const context = following(plan, await openImport(source, database, request, work));
      const checkpoints = await withRetries(work, () => journal.getAll<Checkpoint>(CHECKPOINTS));
      fillReport(report, context, plan, checkpoints);

      // The ids are loaded only if some collection has to be compared document by document.
      let loading: Promise<Rewriter> | undefined;
      const rewriter = (): Promise<Rewriter> =>
        (loading ??= withRetries(work, () => loadIds(journal, ids)).then(
          () => new Rewriter(context, ids, plan.users),
        ));

      const meter = new Meter(work, 'compare', context.routes);
      const findings: Finding[] = [];
      await eachCollection(context.routes, work, async (route) => {
        const written = checkpoints.get(route.name) ?? emptyCheckpoint();
        const comparison = await compareCollection(context, route, written, rewriter, meter);
        findings.push(...comparison.findings);
        const entry = report.collections.find(({ name }) => name === route.name);
        if (entry && comparison.expired > 0) entry.expired = comparison.expired;
      });
      report.verification = { passed: findings.length === 0, findings };
      if (findings.length > 0)
        throw verificationFailure('The target differs from the source', findings);
      await withRetries(work, () => lease.check());
    }),
  );
}

/** The effective addresses of the active users that the import brought. */
export async function importedAddresses(lease: Lease, work: Work): Promise<string[]> {
  return activeAddressesOf((await requirePlan(lease, work)).users);
}

/**
 * Takes back all that the lease's holder imported, and nothing else. Returns whether it had
 * begun to write. Release the lease afterwards.
 */
export function undoImport(lease: Lease, work: Work): Promise<boolean> {
  const { database, journal } = lease;
  return withRetries(work, async () => {
    await lease.beginUndo();
    const plan = await loadPlan(journal);
    if (!plan) return false;
    // First, so that a command which dies now and is run again writes everything anew.
    await journal.forgetFolder(CHECKPOINTS);
    const builtIndexes = await journal.getAll<string[]>(BUILT_INDEXES);
    await takeBack(lease, footprintOf(plan, builtIndexes, database.profile), work);
    return true;
  });
}

async function decidePlan(context: ImportContext, lease: Lease, ids: IdMap): Promise<Plan> {
  const plan = await makePlan(context, ids);
  await withRetries(context.work, async () => {
    await lease.check();
    await lease.journal.forgetOtherHolders();
    if (await storePlan(lease.journal, plan, ids)) return;
    throw new Unavailable(
      'plan_exists',
      'Another attempt made the plan first. The next one will follow it.',
    );
  });
  return plan;
}

async function requirePlan(lease: Lease, work: Work): Promise<Plan> {
  const plan = await withRetries(work, () => loadPlan(lease.journal));
  if (!plan) throw new LeaseLost(lease.code);
  return plan;
}

function withIdMap<T>({ code }: ImportRequest, use: (ids: IdMap) => Promise<T>): Promise<T> {
  return SpillMap.lend((entries) => use(new IdMap(code, entries)));
}

function reportStart({ mode, code }: ImportRequest): Pick<Report, 'type' | 'tenantCode'> {
  return { type: `tenant_${mode}`, tenantCode: code };
}

function fillReport(
  report: Report,
  { routes, source }: ImportContext,
  plan: Plan,
  checkpoints: ReadonlyMap<string, Checkpoint>,
): void {
  const entryOf = ({ name, to, from }: Route): CollectionReport[] => {
    const checkpoint = checkpoints.get(name);
    if (!checkpoint) return [];
    const { inserted, joined, bytes, remappedIds } = checkpoint;
    const entry: CollectionReport = {
      name,
      documents: inserted.documents + joined,
      bytes,
      remappedIds,
    };
    if (to.name !== name) entry.targetName = to.name;
    if (from.left) entry.left = from.left;
    return [entry];
  };
  report.collections = routes.flatMap(entryOf);
  report.skipped = plan.skipped;
  report.warnings = [
    ...plan.warnings,
    ...snapshotWarning(source.snapshot?.note),
    ...routes.flatMap(({ name }) => checkpoints.get(name)?.indexes?.warnings ?? []),
  ];
  if (plan.mode !== 'restore') {
    report.users = plan.users.map(({ email, effectiveEmail, action }) => ({
      email,
      effectiveEmail,
      action,
    }));
  }
}
