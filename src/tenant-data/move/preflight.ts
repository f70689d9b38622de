import { totalBytes } from '../../bson/batches.js';
import type { Report } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { whyNoChangeStream } from '../follow/change-stream.js';
import { listIndexes } from '../mongo/catalog.js';
import type { TenantDatabase } from '../mongo/database.js';
import { isEquivalent, isSet } from '../mongo/index-specs.js';
import { refuseDuringMigration } from '../mongo/lease.js';
import { awaitMajority } from '../mongo/majority.js';
import { withRetries } from '../mongo/retries.js';
import { searchIndexWarnings } from '../mongo/search-indexes.js';
import { checkOwnerIsInMetaField } from '../mongo/time-series.js';
import { accountFor } from '../ownership/accounting/account.js';
import { fullScanWarning } from '../ownership/advice.js';
import { refuseEncrypted } from '../ownership/encryption.js';
import { WHOLE_DATABASE } from '../ownership/ownership.js';
import type { ClaimedCollection, TenantData } from '../ownership/tenant-data.js';
import { eachCollection } from '../work/each-collection.js';
import { Meter } from '../work/meter.js';
import { reporting } from '../work/reporting.js';
import type { Work } from '../work/work.js';
import { checkIncoming } from '../write/incoming.js';
import type { Pair } from '../write/pair.js';
import {
  checkCanReceive,
  checkCodeIsFree,
  checkNameIsFree,
  checkSchemaVersion,
} from '../write/preconditions.js';
import { checkMayWrite } from '../write/rights.js';
import { UniqueIndex } from '../write/unique.js';
import { actionFor, whyItStays } from './actions.js';
import { MoveDatabases, type MoveOptions } from './databases.js';
import { diffsOfOwn } from './diffs.js';
import { checkLeadsToNoStranger } from './existing.js';
import { checkLeftOut, waitingInTarget } from './left-out.js';
import { lifetimeCheckFor } from './lifetimes.js';
import { noteUnreadable } from './meeting.js';
import { checkStoredFunctions, reportSystemCollections } from './stored-functions.js';
import { checkTakeOver } from './take-over.js';
import { addTallies, Tally } from './tally.js';

/** Every reason to refuse the move, and the size of what would move. It writes nothing. */
export function preflightMove(
  source: TenantDatabase,
  target: TenantDatabase,
  code: string,
  options: MoveOptions,
  work: Work,
): Promise<Report> {
  return reporting({ type: 'tenant_residency', tenantCode: code, dryRun: true }, async (report) => {
    for (const { db } of [source, target]) await awaitMajority(db, work);
    await withRetries(work, () => checkServers(source, target, options));
    const databases = await MoveDatabases.open(source, target, code, options, work);
    databases.source.requireDatabase();
    const waiting = await withRetries(work, () => waitingInTarget(databases, options));
    if (options.replacesStaleCopy) await checkTakeOver(target, databases.target, waiting, work);
    else await checkTargetIsFree(databases.target, work, ({ name }) => waiting.includes(name));
    if (code !== WHOLE_DATABASE) {
      if (options.name !== undefined) checkNameIsFree(databases.target, options.name);
      const version = await withRetries(work, () => source.schemaVersion());
      report.warnings.push(...(await checkSchemaVersion(version, target, options, work)));
    }

    report.skipped = databases.skipped;
    report.warnings.push(...(await withRetries(work, () => checkLeftOut(databases, options))));
    const { acceptUnaccounted } = options;
    const scope = { collections: databases.chosen, travel: databases.travel, acceptUnaccounted };
    const accounting = await accountFor(databases.source, scope, work);
    const meter = new Meter(work, 'preflight', []);
    const tallies = await eachCollection(databases.pairs(), work, (pair) =>
      checkCollection(databases, pair, options, report, meter),
    );
    await withRetries(work, () => checkStoredFunctions(databases));
    await withRetries(work, () => reportSystemCollections(databases, report));
    addTallies(report, tallies, accounting);
  });
}

export async function checkTargetIsFree(
  target: TenantData,
  work: Work,
  isExcused?: (collection: ClaimedCollection, document: Buffer) => boolean,
): Promise<void> {
  if (target.ownership.code !== WHOLE_DATABASE)
    return checkCodeIsFree(target, target.claimable, work, isExcused);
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
): Promise<void> {
  if (await source.isSameAs(target)) {
    throw new Refusal(
      'same_database',
      'The two instances are one database under two addresses. Choose another target.',
    );
  }
  await Promise.all([refuseDuringMigration(source), refuseDuringMigration(target)]);
  await Promise.all([checkMayWrite(source.db, []), checkMayWrite(target.db, [])]);
  const whyNot = strategy === 'live' && (await whyNoChangeStream(source.db));
  if (!whyNot) return;
  throw new Refusal(
    'no_change_stream',
    'A live move needs a change stream on the source: MongoDB 6.0 or later, a replica set, and the ' +
      'right to read one. Otherwise use the strategy "frozen".',
    { details: `(${whyNot})` },
  );
}

async function checkCollection(
  databases: MoveDatabases,
  pair: Pair,
  options: MoveOptions,
  report: Report,
  meter: Meter,
): Promise<Tally> {
  const { name, from, to } = pair;
  const { db } = databases.target;
  const isScoped = from.claim.kind === 'scoped';
  const isInTarget = isScoped && databases.target.get(name)?.type === 'collection';
  const unique = UniqueIndex.among(to, isInTarget ? await listIndexes(db, to) : []);
  const mayMeet = from.type === 'collection' && (isInTarget || from.claim.parents.length > 0);
  const entry = { name, documents: 0, bytes: 0 };
  const tally = new Tally(name);
  const checkLifetimes = await lifetimeCheckFor(databases, pair);
  const isStale = async (holder: Buffer): Promise<boolean> =>
    (await databases.judgeStored(pair, [holder]))[0]!.isCopy;

  const needsOnlySize = from.type === 'collection' && !mayMeet && databases.standsAlone(pair);
  const size = needsOnlySize ? await databases.source.sizeOf(from) : undefined;
  if (size) meter.finished(name, Object.assign(entry, size).documents);

  for await (const batch of size ? [] : databases.readOwn(pair)) {
    const reasons = new Map(batch.map((one) => [one, one.leftBehind]));
    const written: Buffer[] = [];
    const diffs = mayMeet ? await diffsOfOwn(databases, pair, batch) : [];
    await noteUnreadable(pair, diffs, options);
    for (const diff of diffs) {
      reasons.set(diff.source!, whyItStays(databases, pair, diff));
      if (!diff.wanted) continue;
      const action = actionFor(databases, pair, diff, options);
      if (action.joined?.outcome) tally.addShared(diff.id, action.joined.outcome);
      if ('after' in action) written.push(action.after);
    }
    for (const index of unique) await index.check(db, written, undefined, isStale);
    for (const reason of reasons.values()) if (reason) tally.addLeftBehind(reason);

    const moving = batch.filter((one) => !reasons.get(one)).map(({ document }) => document);
    checkOwnerIsInMetaField(from, moving);
    await checkLifetimes?.(moving);
    await checkLeadsToNoStranger(databases, pair, moving);
    entry.bytes += totalBytes(moving);
    await meter.reached(name, (entry.documents += moving.length));
  }

  refuseEncrypted(from, entry.documents > 0);
  if (entry.documents === 0 && from.claim.kind !== 'namespaced') return tally;
  await checkFitsTarget(databases, pair);
  report.warnings.push(
    ...(await checkCanReceive(db, { from, to, options: from.options })),
    ...(await searchIndexWarnings(databases.source.db, from, db)),
    ...fullScanWarning(from, await listIndexes(databases.source.db, from)),
  );
  report.collections.push(entry);
  return tally;
}

/** What the source has held under the same index needs no look. */
async function checkFitsTarget(databases: MoveDatabases, pair: Pair): Promise<void> {
  const { name, from, to } = pair;
  const isInTarget = from.claim.kind === 'scoped' && !!databases.target.get(name);
  const present = isInTarget ? await listIndexes(databases.target.db, to) : [];
  const proven = isInTarget ? await listIndexes(databases.source.db, from) : [];
  const specs = present.filter(
    (spec) => isSet(spec, 'prepareUnique') || !proven.some((one) => isEquivalent(one, spec)),
  );
  const read = (): AsyncIterable<Buffer[]> => databases.readWanted(pair);
  await checkIncoming(databases.target.db, { to, specs, read, heldUnder: from.options });
}
