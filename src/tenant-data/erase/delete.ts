import { Failure, Refusal, Unavailable } from '../../errors.js';
import type { ArchiveReceipt, Report, Retained } from '../../report.js';
import type { TenantDatabase } from '../database.js';
import { eachCollection } from '../each-collection.js';
import { Holdings, type Holding } from '../holdings.js';
import { SpillMap } from '../ids/spill-map.js';
import type { Lease } from '../lease.js';
import { Meter } from '../meter.js';
import { dropCollection, isCapped, listIndexes } from '../mongo/catalog.js';
import { firstOf } from '../mongo/cursor.js';
import { withRetries } from '../mongo/retries.js';
import { reporting } from '../reporting.js';
import { chooseCollections } from '../source/choice.js';
import { fullScanWarning } from '../source/full-scans.js';
import { checkOwnerIsInMetaField } from '../time-series.js';
import type { Work } from '../work.js';
import { ERASE_ORDER, eraseDocuments } from './erase-documents.js';
import {
  addSafetyDump,
  openSafetyDump,
  receiptOf,
  recordedDumps,
  type DeleteOptions,
} from './safety-dump.js';
import { mergeDumps, SavedDocuments, tally } from './saved.js';

const MOST_FURTHER_DUMPS = 5;
const NOT_SAVED = 'not_saved';

/** What a delete would remove and detach, and every reason to refuse it. It writes nothing. */
export function predictDelete(
  database: TenantDatabase,
  code: string,
  { purgeExcluded }: Pick<DeleteOptions, 'purgeExcluded'>,
  work: Work,
): Promise<Report> {
  return reporting({ type: 'tenant_delete', tenantCode: code, dryRun: true }, async (report) => {
    const holdings = await Holdings.open(database, code, work);
    holdings.requireDatabase();
    const meter = new Meter(work, 'predict', []);
    await eachCollection(erasable(holdings, purgeExcluded, report), work, async (collection) => {
      const entry = await tally(
        collection,
        holdings.readErasable(collection),
        holdings.ownership,
        (batch, seen) => {
          checkOwnerIsInMetaField(collection, batch);
          return meter.reached(collection.name, seen);
        },
      );
      if (entry.detached && isCapped(collection)) {
        throw new Refusal(
          'capped_collection',
          'It is capped and has shared documents, which the server may not let shrink. List it as excluded in the tenancy profile.',
        );
      }
      if (!entry.documents && !entry.detached && collection.claim.kind !== 'namespaced') return;
      report.warnings.push(
        ...fullScanWarning(collection, await listIndexes(database.db, collection)),
      );
      report.collections.push(entry);
    });
    await finishReceipt(report, holdings, purgeExcluded, work);
  });
}

/**
 * Erases what the safety dump holds. Anything that is new or changed since goes into a further
 * dump first. It ends only after a search that finds nothing, and its report is the receipt.
 */
export function eraseTenant(lease: Lease, options: DeleteOptions, work: Work): Promise<Report> {
  const { database, code } = lease;
  const { purgeExcluded, store } = options;
  return reporting({ type: 'tenant_delete', tenantCode: code }, async (report) => {
    await withRetries(work, () => lease.journal.forgetOtherHolders());
    let dumps = await recordedDumps(lease, work);
    report.safetyDump = receiptOf(dumps);
    for (let round = 0; !(await eraseSaved(lease, options, dumps.at(-1), work)); round++) {
      if (round === MOST_FURTHER_DUMPS) {
        throw new Unavailable(
          'still_being_written',
          `Something keeps writing tenant ${code}'s data. Stop it, and try again.`,
        );
      }
      work.log(
        'warn',
        'Some documents are new or changed since the safety dump. Dumping them too.',
      );
      dumps = await addSafetyDump(lease, options, work);
      report.safetyDump = receiptOf(dumps);
    }

    // From the dumps, so that the counts cover what earlier attempts erased.
    const saved = mergeDumps(
      await Promise.all(dumps.map(({ name }) => openSafetyDump(store, name, work))),
    );
    const holdings = await Holdings.open(
      database,
      code,
      work,
      saved.collections.map(({ name }) => name),
    );
    const { ownership } = holdings;
    for (const collection of saved.collections) {
      const holding = { ...collection, claim: ownership.claimOn(collection) };
      report.collections.push(await tally(holding, collection.read(), ownership));
    }
    erasable(holdings, purgeExcluded, report);
    await finishReceipt(report, holdings, purgeExcluded, work);
  });
}

/** Erases all that is in `dump` as it is now, and says whether that was everything. */
async function eraseSaved(
  lease: Lease,
  { purgeExcluded, store }: DeleteOptions,
  receipt: ArchiveReceipt | undefined,
  work: Work,
): Promise<boolean> {
  const holdings = await Holdings.open(lease.database, lease.code, work);
  const dump = receipt && (await openSafetyDump(store, receipt.name, work));
  try {
    await SpillMap.lend(async (fingerprints) => {
      const saved = await SavedDocuments.read(dump, holdings.ownership, fingerprints);
      const meter = new Meter(work, 'erase', saved.counts);
      const erase = (collection: Holding): Promise<void> =>
        eraseCollection(holdings, collection, saved, lease, meter);
      await eachCollection(erasable(holdings, purgeExcluded), work, erase, ERASE_ORDER);
    });
  } catch (error) {
    const causes = error instanceof Failure ? error.collectionErrors : undefined;
    if (causes?.every(({ code }) => code === NOT_SAVED)) return false;
    throw error;
  }

  const afterwards = await Holdings.open(lease.database, lease.code, work);
  let isClean = true;
  await eachCollection(erasable(afterwards, purgeExcluded), work, async (collection) => {
    if (await afterwards.holdsAnythingIn(collection)) isClean = false;
  });
  return isClean;
}

async function eraseCollection(
  holdings: Holdings,
  collection: Holding,
  saved: SavedDocuments,
  lease: Lease,
  meter: Meter,
): Promise<void> {
  const { name, claim } = collection;
  const notSaved = new Failure(
    NOT_SAVED,
    'Some of it is not in the safety dump yet, and was kept.',
  );
  let erased = 0;
  const spared = await eraseDocuments(holdings, collection, {
    guard: () => lease.check(),
    spares: (document) => !saved.has(collection, document),
    onBatch: (documents) => meter.reached(name, (erased += documents)),
  });
  if (spared > 0) throw notSaved;
  if (claim.kind !== 'namespaced') return;

  await lease.check();
  if (!saved.hasCollection(name) || (await firstOf(holdings.read(collection, { probe: true }))))
    throw notSaved;
  await dropCollection(holdings.db, name);
}

function erasable(
  holdings: Holdings,
  purgeExcluded: boolean | undefined,
  report?: Report,
): Holding[] {
  const choice = { purpose: 'safety', withExcluded: purgeExcluded } as const;
  const { chosen, skipped } = chooseCollections(holdings.collections, holdings.ownership, choice);
  if (report) report.skipped = skipped;
  return chosen;
}

/** Adds what stays on purpose, and a warning if there was nothing to delete. */
async function finishReceipt(
  report: Report,
  holdings: Holdings,
  purgeExcluded: boolean | undefined,
  work: Work,
): Promise<void> {
  const excluded = holdings.claimable.filter(({ claim }) => claim.excluded && !purgeExcluded);
  const retained: Retained[] = [];
  await eachCollection(excluded, work, async (collection) => {
    let count = 0;
    for await (const batch of holdings.read(collection, { keysOnly: true })) count += batch.length;
    if (count > 0) retained.push({ collection: collection.name, count });
  });
  report.retained = retained.sort((a, b) => a.collection.localeCompare(b.collection));
  if (report.collections.length > 0) return;
  const message = `Tenant ${report.tenantCode} owns nothing here. It is deleted already, or the code is mistyped.`;
  report.warnings.push({ code: 'nothing_to_delete', message });
}
