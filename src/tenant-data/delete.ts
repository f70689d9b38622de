import { firstOf } from '../bson/batches.js';
import type { ArchiveReceipt, Report } from '../report.js';
import { Failure, Unavailable } from '../runtime/errors.js';
import { ERASE_ORDER, eraseDocuments } from './erase/erase-documents.js';
import { erasable, finishReceipt } from './erase/receipt.js';
import {
  addSafetyDump,
  openSafetyDump,
  receiptOf,
  recordedDumps,
  type DeleteOptions,
} from './erase/safety-dump.js';
import { mergeDumps, SavedDocuments, tally } from './erase/saved.js';
import { readErased, storedAmong } from './erase/staying.js';
import { SpillMap } from './ids/spill-map.js';
import { dropCollection } from './mongo/catalog.js';
import type { Lease } from './mongo/lease.js';
import { withRetries } from './mongo/retries.js';
import { sparingSecondaries } from './mongo/spare-secondaries.js';
import { DumpJudge } from './ownership/dump-judge.js';
import type { Judging } from './ownership/judge.js';
import { TenantData, type ClaimedCollection } from './ownership/tenant-data.js';
import { eachCollection } from './work/each-collection.js';
import { Meter } from './work/meter.js';
import { reporting } from './work/reporting.js';
import type { Work } from './work/work.js';

const MOST_FURTHER_DUMPS = 5;
const NOT_SAVED = 'not_saved';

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
    const tenantData = await TenantData.open(
      database,
      code,
      work,
      saved.collections.map(({ name }) => name),
    );
    const { ownership } = tenantData;
    const claimed = saved.collections.map((one) => ({ ...one, claim: ownership.claimOn(one) }));
    // Whether others list a document is not in the dumps. If they did, it is still there.
    const stayed: Judging['keeps'] = async (collection, batch) => {
      const { claim } = collection;
      const mayBeListed = claim.listings[0] ? batch : [];
      const listed = await storedAmong(database.db, collection, mayBeListed, work);
      return batch.map((one) => listed.has(one) || ownership.outlivesTenant(claim, one));
    };
    await using judge = new DumpJudge({ ownership, collections: claimed }, work, {
      keeps: stayed,
      keepsNobody: true,
    });
    for (const collection of claimed) {
      const entry = await tally(collection, readErased(judge, collection));
      const isTouched = entry.documents || entry.detached || collection.claim.kind === 'namespaced';
      if (isTouched) report.collections.push(entry);
    }
    await finishReceipt(report, tenantData, purgeExcluded, work);
  });
}

/** Erases all that is in `dump` as it is now, and says whether that was everything. */
async function eraseSaved(
  lease: Lease,
  { purgeExcluded, store }: DeleteOptions,
  receipt: ArchiveReceipt | undefined,
  work: Work,
): Promise<boolean> {
  const tenantData = await TenantData.open(lease.database, lease.code, work);
  const dump = receipt && (await openSafetyDump(store, receipt.name, work));
  try {
    await using fingerprints = new SpillMap();
    const saved = new SavedDocuments(fingerprints);
    if (dump) await saved.add(dump, tenantData.ownership);
    const meter = new Meter(sparingSecondaries(tenantData.db, work), 'erase', saved.counts);
    const erase = (collection: ClaimedCollection): Promise<void> =>
      eraseCollection(tenantData, collection, saved, lease, meter);
    await eachCollection(erasable(tenantData, purgeExcluded).chosen, work, erase, ERASE_ORDER);
  } catch (error) {
    const causes = error instanceof Failure ? error.collectionErrors : undefined;
    if (causes?.every(({ code }) => code === NOT_SAVED)) return false;
    throw error;
  }

  const afterwards = await TenantData.open(lease.database, lease.code, work);
  const left = await eachCollection(erasable(afterwards, purgeExcluded).chosen, work, (one) =>
    afterwards.holdsAnythingIn(one, { thorough: true }),
  );
  return !left.includes(true);
}

async function eraseCollection(
  tenantData: TenantData,
  collection: ClaimedCollection,
  saved: SavedDocuments,
  lease: Lease,
  meter: Meter,
): Promise<void> {
  const { name, claim } = collection;
  const notSaved = new Failure(
    NOT_SAVED,
    'Some of it is not in the safety dump yet, and was kept.',
  );
  const spared = await eraseDocuments(tenantData, collection, {
    guard: () => lease.check(),
    spares: (document, isRemoved) => !saved.has(collection, document, isRemoved),
    onBatch: meter.counter(name),
  });
  if (spared > 0) throw notSaved;
  if (claim.kind !== 'namespaced') return;

  await lease.check();
  if (!saved.hasCollection(name) || (await firstOf(tenantData.read(collection, { probe: true }))))
    throw notSaved;
  await dropCollection(tenantData.db, name);
}
