import { totalBytes } from '../../bson/batches.js';
import { messageOf, Refusal } from '../../errors.js';
import type { Report } from '../../report.js';
import type { TenantDatabase } from '../database.js';
import { eachCollection } from '../each-collection.js';
import type { Holdings } from '../holdings.js';
import { refuseDuringMigration } from '../lease.js';
import { Meter } from '../meter.js';
import { listIndexes } from '../mongo/catalog.js';
import { isTransient, withRetries } from '../mongo/retries.js';
import { WHOLE_DATABASE } from '../ownership/ownership.js';
import { reporting } from '../reporting.js';
import { fullScanWarning } from '../advice.js';
import {
  checkCanReceive,
  checkCodeIsFree,
  checkLifetimes,
  checkNameIsFree,
  checkSchemaVersion,
} from '../target/preconditions.js';
import { UniqueIndex } from '../target/unique.js';
import { checkOwnerIsInMetaField } from '../time-series.js';
import type { Work } from '../work.js';
import { Sides, type MoveOptions, type Pair } from './sides.js';
import { actionFor, checkJoinable, twinsOf } from './twins.js';

/** Every reason to refuse the move, and the size of what would move. It writes nothing. */
export function preflightMove(
  source: TenantDatabase,
  target: TenantDatabase,
  code: string,
  options: MoveOptions,
  work: Work,
): Promise<Report> {
  return reporting({ type: 'tenant_residency', tenantCode: code, dryRun: true }, async (report) => {
    await withRetries(work, () => checkServers(source, target, options, work));
    const sides = await Sides.open(source, target, code, work);
    sides.source.requireDatabase();
    if (!options.replacesStaleCopy) await checkTargetIsFree(sides.target, work);
    if (code !== WHOLE_DATABASE) {
      if (options.name !== undefined) checkNameIsFree(sides.target, options.name);
      const version = await withRetries(work, () => source.schemaVersion());
      report.warnings.push(...(await checkSchemaVersion(version, target, options, work)));
    }

    report.skipped = sides.skipped;
    const meter = new Meter(work, 'preflight', []);
    await eachCollection(sides.pairs(), work, (pair) =>
      checkCollection(sides, pair, report, meter),
    );
  });
}

export async function checkTargetIsFree(target: Holdings, work: Work): Promise<void> {
  if (target.ownership.code !== WHOLE_DATABASE)
    return checkCodeIsFree(target, target.claimable, work);
  const [first] = target.claimable;
  if (!first) return;
  throw new Refusal(
    'target_not_empty',
    `The target database must be empty, and it has the collection "${first.name}".`,
  );
}

async function checkServers(
  source: TenantDatabase,
  target: TenantDatabase,
  { strategy }: MoveOptions,
  work: Work,
): Promise<void> {
  if (await source.isSameAs(target)) {
    throw new Refusal(
      'same_database',
      'The two instances are one database under two addresses. Choose another target.',
    );
  }
  await Promise.all([refuseDuringMigration(source), refuseDuringMigration(target)]);
  if (strategy !== 'live') return;
  const stream = source.db.watch([], { showExpandedEvents: true, maxAwaitTimeMS: 1 });
  try {
    await stream.tryNext();
  } catch (error) {
    if (isTransient(error) || work.signal.aborted) throw error;
    throw new Refusal(
      'no_change_stream',
      'A live move needs a change stream on the source: MongoDB 6.0 or later, a replica set, and the ' +
        'right to read one. Otherwise use the strategy "frozen".',
      { details: `(${messageOf(error)})` },
    );
  } finally {
    await stream.close();
  }
}

async function checkCollection(
  sides: Sides,
  pair: Pair,
  report: Report,
  meter: Meter,
): Promise<void> {
  const { name, from, to } = pair;
  const { db } = sides.target;
  const isContested = from.claim.kind === 'scoped' && sides.target.get(name)?.type === 'collection';
  const unique = UniqueIndex.among(to, isContested ? await listIndexes(db, to) : []);
  const entry = { name, documents: 0, bytes: 0 };

  for await (const batch of sides.source.read(from)) {
    checkOwnerIsInMetaField(from, batch);
    const twins =
      isContested && from.type === 'collection' ? await twinsOf(sides, pair, batch) : [];
    for (const twin of twins) {
      // A stale copy's mark on a shared document will be erased before the copy begins.
      if (twin.stored?.standing === 'shared' && to.claim.links.length === 0)
        checkJoinable(sides, pair, twin);
      actionFor(sides, pair, twin, undefined);
    }
    for (const index of unique)
      await index.check(
        db,
        twins.map(({ wanted }) => wanted!),
      );
    entry.bytes += totalBytes(batch);
    await meter.reached(name, (entry.documents += batch.length));
  }

  if (entry.documents === 0 && from.claim.kind !== 'namespaced') return;
  if (from.claim.kind === 'scoped') await checkLifetimes(sides.source.db, db, pair);
  report.warnings.push(
    ...(await checkCanReceive(db, { from, to, options: from.options })),
    ...fullScanWarning(from, await listIndexes(sides.source.db, from)),
  );
  report.collections.push(entry);
}
