// The steps of an import. Clone, copy and restore are the same steps with another source or mode.
// Each is safe to run twice.
import type { Accounting, Finding, Report } from '../report.js';
import { compareCollection } from './compare/compare.js';
import { verificationFailure } from './compare/findings.js';
import { OldIds } from './compare/old-ids.js';
import { ReadBack } from './compare/read-back.js';
import { IdMap } from './ids/id-map.js';
import type { TenantDatabase } from './mongo/database.js';
import { Journal } from './mongo/journal.js';
import { LeaseLost, type Lease } from './mongo/lease.js';
import { withRetries } from './mongo/retries.js';
import { sparingSecondaries } from './mongo/spare-secondaries.js';
import {
  openImport,
  planPairIndexes,
  type ImportContext,
  type ImportPair,
} from './plan/context.js';
import { fillReport } from './plan/import-report.js';
import { plannedContext, footprintOf, makePlan } from './plan/plan.js';
import type { ImportRequest, UserRemap } from './plan/request.js';
import { decidePlan, loadPlan, withPlannedIds, type Planned } from './plan/stored-plan.js';
import { activeAddressesOf, readUsers } from './plan/users.js';
import type { TenantSource } from './read/source.js';
import { Rewriter, type Rewritten } from './transform/rewriter.js';
import { eachCollection } from './work/each-collection.js';
import { Meter } from './work/meter.js';
import type { Offer, Slice } from './work/parts.js';
import { reporting } from './work/reporting.js';
import type { Work } from './work/work.js';
import {
  BUILT_INDEXES,
  CHECKPOINTS,
  COMPLETED,
  sumOf,
  type Checkpoint,
} from './write/checkpoints.js';
import { countsOf, ImportStages } from './write/import-stages.js';
import { takeBack, takeBackIfUndone } from './write/take-back.js';
import { Writer } from './write/writer.js';

/**
 * Refuses what can be seen to be wrong before the tenant exists, and returns the source's
 * accounting. It writes nothing.
 */
export async function preflightImport(
  source: TenantSource,
  target: TenantDatabase,
  request: ImportRequest,
  work: Work,
): Promise<Accounting | undefined> {
  const { accounting } = await reporting(reportStart(request), async (report) => {
    const context = await openImport(source, target, request, work);
    await using ids = new IdMap(request.code);
    const plan = await makePlan(context, ids, { quick: true });
    report.accounting = plan.accounting;
  });
  return accounting;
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

/** The addresses that need an identity: each active user's effective one. A masked one has none. */
export async function activeAddresses(
  source: TenantSource,
  userRemap: UserRemap | undefined,
  work: Work,
): Promise<string[]> {
  const users = await readUsers(source, userRemap, work);
  const mapped = users.filter(({ action }) => action === 'inserted_renamed');
  return activeAddressesOf(source.metadata.masking ? mapped : users);
}

/** The dry run: every check and decision of the real one, and its counts. It writes nothing. */
export function predictImport(
  source: TenantSource,
  target: TenantDatabase,
  request: ImportRequest,
  work: Work,
): Promise<Report> {
  return reporting({ ...reportStart(request), dryRun: true }, async (report) => {
    await source.checkMasking?.();
    await using ids = new IdMap(request.code);
    const whole = await openImport(source, target, request, work);
    const plan = await makePlan(whole, ids);
    const context = plannedContext(plan, whole, ids);
    const rewriter = new Rewriter(context, ids, plan);
    const meter = new Meter(work, 'predict', context.pairs);
    const checkpoints = new Map<string, Checkpoint>();
    await eachCollection(context.pairs, work, async (pair) => {
      let checkpoint = sumOf([]);
      for await (const batch of meter.pass(pair.name, pair.from.read())) {
        checkpoint = sumOf([checkpoint, await countsOf(pair, rewriter.rewrite(pair, batch))]);
      }
      checkpoints.set(pair.name, {
        ...checkpoint,
        indexes: await planPairIndexes(context, pair, 0),
      });
    }).finally(() => fillReport(report, context, plan, checkpoints));
  });
}

/** Plans, or finds the plan, and writes. The tenant is not to be trusted until `compareImport`. */
export function importTenant<Split = never>(
  source: TenantSource,
  lease: Lease,
  request: ImportRequest,
  work: Work,
  offer?: Offer<Split>,
): Promise<Report | Split> {
  const { database, journal } = lease;
  return reporting<Split>(reportStart(request), async (report) => {
    let earlier = await withRetries(work, () => loadPlan(journal));
    if (earlier?.snapshot && source.isStaged) {
      // The plan is of a live read that outlasted its snapshot, and the source has been staged since.
      await withRetries(work, () => takeBackPlanned(lease, work).then(() => journal.forget()));
      earlier = undefined;
    }
    const sparing = sparingSecondaries(database.db, work);
    const whole = await openImport(source, database, request, sparing);
    const plan = earlier ?? (await decidePlan(whole, lease));
    return withWriter(whole, { lease, plan, work }, (writer, context) =>
      writer.run(offer).finally(() => fillReport(report, context, plan, writer.checkpoints)),
    );
  });
}

export async function importSlice(
  source: TenantSource,
  lease: Lease,
  request: ImportRequest,
  slice: Slice,
  work: Work,
): Promise<void> {
  const { database } = lease;
  const planned = await requirePlan(lease, work);
  const whole = await openImport(source, database, request, sparingSecondaries(database.db, work));
  await withWriter(whole, planned, (writer) => writer.runSlice(slice));
}

/** Reads the target back. It returns the import's report, or throws with the findings in it. */
export function compareImport<Split = never>(
  source: TenantSource,
  lease: Lease,
  request: ImportRequest,
  work: Work,
  offer?: Offer<Split>,
): Promise<Report | Split> {
  const { database, journal } = lease;
  return reporting<Split>(reportStart(request), async (report) => {
    const planned = await requirePlan(lease, work);
    const { plan } = planned;
    const whole = await openImport(source, database, request, work);
    const checkpoints = await withRetries(work, () => journal.getAll<Checkpoint>(COMPLETED));
    fillReport(report, plannedContext(plan, whole), plan, checkpoints);

    const findings: Finding[] = [];
    const split = await comparing(whole, planned, async (context) => {
      // Otherwise the ids are loaded only if some collection is compared document by document.
      const withRewriter = <T>(use: (rewriter: Rewriter) => Promise<T>): Promise<T> =>
        withPlannedIds(planned, (ids) => use(new Rewriter(context, ids, plan)));
      const readBack = await ReadBack.open(context, journal, checkpoints, offer);
      if (!(readBack instanceof ReadBack)) return readBack;
      await eachCollection(context.pairs, work, async (pair) => {
        const written = checkpoints.get(pair.name) ?? sumOf([]);
        const found = await compareCollection(context, pair, written, readBack, withRewriter);
        findings.push(...found.findings);
        const entry = report.collections.find(({ name }) => name === pair.name);
        if (entry && found.expired > 0) entry.expired = found.expired;
      });
    });
    if (split) return split;
    report.verification = { passed: findings.length === 0, findings };
    if (findings.length > 0)
      throw verificationFailure('The target differs from the source', findings);
    await withRetries(work, () => lease.check());
  });
}

export async function compareSlice(
  source: TenantSource,
  lease: Lease,
  request: ImportRequest,
  slice: Slice,
  work: Work,
): Promise<void> {
  const planned = await requirePlan(lease, work);
  const whole = await openImport(source, lease.database, request, work);
  await comparing(whole, planned, (context) =>
    ReadBack.runSlice(context, lease.journal, slice, () => lease.check()),
  );
}

/** The effective addresses of the active users that the import brought. */
export async function importedAddresses(lease: Lease, work: Work): Promise<string[]> {
  return activeAddressesOf((await requirePlan(lease, work)).plan.users);
}

/**
 * Takes back all that the lease's holder imported, and nothing else. Returns whether it had
 * begun to write. Release the lease afterwards.
 */
export function undoImport(lease: Lease, work: Work): Promise<boolean> {
  return withRetries(work, async () => {
    await lease.beginUndo();
    return takeBackPlanned(lease, work);
  });
}

async function takeBackPlanned(lease: Lease, work: Work): Promise<boolean> {
  const { database, journal } = lease;
  await lease.check();
  const plan = await loadPlan(journal);
  if (!plan) return false;
  // First, so that a command which dies now and is run again writes everything anew.
  await journal.forgetFolder(COMPLETED);
  await journal.forgetFolder(CHECKPOINTS);
  const builtIndexes = await journal.getAll<string[]>(BUILT_INDEXES);
  await withNotes({ lease, plan, work }, (notes) =>
    takeBack(lease, footprintOf(plan, builtIndexes, database.profile, notes), work),
  );
  await lease.check();
  return true;
}

function withWriter<Result>(
  whole: ImportContext,
  planned: Planned,
  write: (writer: Writer<ImportPair, Rewritten>, context: ImportContext) => Promise<Result>,
): Promise<Result> {
  const { lease, plan } = planned;
  const { target, work } = whole;
  return withPlannedIds(planned, async (ids) => {
    const context = plannedContext(plan, whole, ids);
    const builtIndexes = await withRetries(work, () =>
      lease.journal.getAll<string[]>(BUILT_INDEXES),
    );
    const stages = new ImportStages(context, lease, new Rewriter(context, ids, plan), builtIndexes);
    try {
      return await write(new Writer(stages, lease, work), context);
    } catch (error) {
      await takeBackIfUndone(lease, footprintOf(plan, builtIndexes, target.profile, ids), work);
      throw error;
    }
  });
}

/** Under a version 1 profile, text keeps its old ids, so there is no search for them. */
function comparing<Result>(
  whole: ImportContext,
  planned: Planned,
  compare: (context: ImportContext) => Promise<Result>,
): Promise<Result> {
  const { plan } = planned;
  if (!plan.changesIds || whole.source.ownership.profile.version === 1)
    return withNotes(planned, (notes) => compare(plannedContext(plan, whole, notes)));
  return withPlannedIds(planned, (ids) => {
    const context = plannedContext(plan, whole, ids);
    return compare({ ...context, oldIds: new OldIds(context, ids, plan) });
  });
}

/** Lends the id map if it notes documents that were in the target before. */
function withNotes<T>(planned: Planned, use: (ids?: IdMap) => Promise<T>): Promise<T> {
  return planned.plan.notesExisting ? withPlannedIds(planned, use) : use();
}

async function requirePlan(lease: Lease, work: Work): Promise<Planned> {
  const plan = await withRetries(work, () => loadPlan(lease.journal));
  if (!plan) throw new LeaseLost(lease.code);
  return { lease, plan, work };
}

function reportStart({ mode, code }: ImportRequest): Pick<Report, 'type' | 'tenantCode'> {
  return { type: `tenant_${mode}`, tenantCode: code };
}
