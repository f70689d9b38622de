import type { Accounting, Report } from '../../report.js';
import { accountFor, type Accepting } from '../accounting/account.js';
import { withAccounting } from '../accounting/describe.js';
import type { TenantDatabase } from '../database.js';
import { eachCollection } from '../each-collection.js';
import { Holdings } from '../holdings.js';
import type { Lease } from '../lease.js';
import { Meter } from '../meter.js';
import { dropCollection } from '../mongo/catalog.js';
import { sparingSecondaries } from '../mongo/spare-secondaries.js';
import { reporting } from '../reporting.js';
import { requireNothingLeft, verifyTenant } from '../verify.js';
import type { Work } from '../work.js';
import { ERASE_ORDER, eraseDocuments } from './erase-documents.js';
import { tally } from './saved.js';

/** Refuses what the purge would, and returns its accounting. It writes nothing. */
export async function preflightPurge(
  database: TenantDatabase,
  code: string,
  { acceptUnaccounted }: Accepting,
  work: Work,
): Promise<Accounting | undefined> {
  const holdings = await Holdings.open(database, code, work);
  return accountFor(holdings, { acceptUnaccounted, collections: holdings.claimable }, work);
}

/**
 * Erases the copy that a move left behind, excluded collections too, and verifies that. It makes
 * no safety dump, so the caller must know that the tenant lives elsewhere.
 */
export function purgeTenant(lease: Lease, work: Work, accepting: Accepting = {}): Promise<Report> {
  const { database, code } = lease;
  return reporting({ type: 'tenant_purge', tenantCode: code }, async (report) => {
    const holdings = await Holdings.open(database, code, work);
    const accounting = await accountFor(
      holdings,
      { ...accepting, collections: holdings.claimable },
      work,
    );
    const meter = new Meter(sparingSecondaries(database.db, work), 'erase', []);
    await eachCollection(
      holdings.claimable,
      work,
      async (collection) => {
        const { name, claim } = collection;
        const entry = await tally(collection, holdings.readErasable(collection));
        await lease.check();
        if (claim.kind === 'namespaced') {
          await dropCollection(database.db, name);
        } else if (entry.documents || entry.detached) {
          await eraseDocuments(holdings, collection, {
            guard: () => lease.check(),
            onBatch: meter.counter(name),
          });
        } else {
          return;
        }
        report.collections.push(entry);
      },
      ERASE_ORDER,
    );
    report.verification = (
      await verifyTenant(database, code, { purgeExcluded: true, acceptUnaccounted: true }, work)
    ).verification;
    Object.assign(report, withAccounting(report, accounting));
    requireNothingLeft(report);
  });
}
