import type { Accounting, CollectionReport, Report } from '../report.js';
import { ERASE_ORDER, eraseDocuments } from './erase/erase-documents.js';
import { OnlyCopies } from './erase/only-copies.js';
import { tally } from './erase/saved.js';
import { SpillMap } from './ids/spill-map.js';
import { dropCollection } from './mongo/catalog.js';
import type { TenantDatabase } from './mongo/database.js';
import type { Lease } from './mongo/lease.js';
import { withRetries } from './mongo/retries.js';
import { sparingSecondaries } from './mongo/spare-secondaries.js';
import { Overwritten, OVERWRITTEN_COLLECTION } from './move/overwritten.js';
import { PastMoves } from './move/past-moves.js';
import { accountFor, type Accepting } from './ownership/accounting/account.js';
import { withAccounting } from './ownership/accounting/describe.js';
import { TenantData, type ClaimedCollection } from './ownership/tenant-data.js';
import type { Judged } from './ownership/verdict.js';
import { requireNothingLeft, verifyTenant } from './verify.js';
import { eachCollection } from './work/each-collection.js';
import { Meter } from './work/meter.js';
import { reporting } from './work/reporting.js';
import type { Work } from './work/work.js';

/** Refuses what the purge would, and returns its accounting. It writes nothing. */
export async function preflightPurge(
  database: TenantDatabase,
  code: string,
  accepting: Accepting,
  work: Work,
): Promise<Accounting | undefined> {
  const tenantData = await TenantData.open(database, code, work);
  const departure = await withRetries(work, () => new PastMoves(database.db).departureOf(code));
  const acceptUnaccounted = accepting.acceptUnaccounted || departure?.acceptUnaccounted;
  return accountFor(tenantData, { acceptUnaccounted, collections: tenantData.claimable }, work);
}

/**
 * Erases the copy that a move left behind, excluded collections too, and verifies that. It makes
 * no safety dump, so the caller must know that the tenant lives elsewhere.
 */
export function purgeTenant(lease: Lease, work: Work, accepting: Accepting = {}): Promise<Report> {
  const { database, code } = lease;
  return reporting({ type: 'tenant_purge', tenantCode: code }, async (report) => {
    const accounting = await preflightPurge(database, code, accepting, work);
    const tenantData = await TenantData.open(database, code, work);
    const past = new PastMoves(database.db);
    const meter = new Meter(sparingSecondaries(database.db, work), 'erase', []);

    await using keys = new SpillMap();
    const kept = await OnlyCopies.in(database, tenantData, past, keys, work);
    const purge = async (collection: ClaimedCollection): Promise<void> => {
      const entry = await purgeCollection(lease, tenantData, collection, kept, meter);
      if (entry) report.collections.push(entry);
    };
    await eachCollection(tenantData.claimable, work, purge, ERASE_ORDER);
    const options = { purgeExcluded: true, skipsAccounting: true };
    const { verification } = await verifyTenant(database, code, options, work);
    report.verification = await withRetries(work, () => kept.excuse(verification!));
    report.retained = kept.retained;
    for (const { collection, count } of report.retained) {
      const message = `In "${collection}", ${count} documents did not move with the tenant and have no other copy, so they were kept. Carry them over or remove them by hand.`;
      report.warnings.push({ code: 'only_copy_kept', message });
    }
    const hasKept = report.retained.length > 0;
    Object.assign(report, withAccounting(report, accounting));
    requireNothingLeft(report);
    if (!hasKept && !accounting?.unaccounted[0])
      await withRetries(work, () => past.forgetDeparture(code));
  });
}

/** Erases what moves back have overwritten of a copy, and nothing of the tenant's own. */
export function purgeOverwritten(
  { db }: TenantDatabase,
  code: string,
  copyId: string,
  work: Work,
): Promise<Report> {
  return reporting({ type: 'tenant_purge', tenantCode: code }, async (report) => {
    const count = await withRetries(work, () => Overwritten.purge(db, copyId));
    const findings = [{ collection: OVERWRITTEN_COLLECTION, kind: 'left', count, sampleIds: [] }];
    report.verification = { passed: count === 0, findings: count === 0 ? [] : findings };
    requireNothingLeft(report);
  });
}

async function purgeCollection(
  lease: Lease,
  tenantData: TenantData,
  collection: ClaimedCollection,
  kept: OnlyCopies,
  meter: Meter,
): Promise<CollectionReport | undefined> {
  const { name, claim } = collection;
  const spares = (document: Buffer): boolean => kept.has(collection, document);
  async function* erasable(): AsyncGenerator<Judged[]> {
    for await (const batch of tenantData.readErasable(collection))
      yield batch.filter(({ document }) => !spares(document));
  }
  const entry = await tally(collection, erasable());
  await lease.check();
  if (claim.kind === 'namespaced' && !kept.areIn(name)) {
    await dropCollection(tenantData.db, name);
    return entry;
  }
  if (!entry.documents && !entry.detached) return undefined;
  const guard = (): Promise<void> => lease.check();
  await eraseDocuments(tenantData, collection, { guard, spares, onBatch: meter.counter(name) });
  return entry;
}
