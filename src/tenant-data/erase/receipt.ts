import { countOf } from '../../bson/batches.js';
import type { Report, Skipped } from '../../report.js';
import { withAccounting } from '../ownership/accounting/describe.js';
import type { ClaimedCollection, TenantData } from '../ownership/tenant-data.js';
import { chooseCollections } from '../read/choice.js';
import { eachCollection } from '../work/each-collection.js';
import type { Work } from '../work/work.js';

/** The collections that a delete erases, and those that it skips. */
export function erasable(
  { collections, ownership }: TenantData,
  withExcluded: boolean | undefined,
): { chosen: ClaimedCollection[]; skipped: Skipped[] } {
  return chooseCollections(collections, ownership, { purpose: 'safety', withExcluded });
}

/** Adds what stays on purpose, and a warning if there was nothing to delete. */
export async function finishReceipt(
  report: Report,
  tenantData: TenantData,
  purgeExcluded: boolean | undefined,
  work: Work,
): Promise<void> {
  report.skipped = erasable(tenantData, purgeExcluded).skipped;
  const excluded = tenantData.claimable.filter(({ claim }) => claim.excluded && !purgeExcluded);
  const retained = await eachCollection(excluded, work, async (one) => ({
    collection: one.name,
    count: await countOf(tenantData.read(one, { keysOnly: true })),
  }));
  report.retained = retained.filter(({ count }) => count > 0);
  if (report.collections.length > 0) return;
  const message = `Tenant ${report.tenantCode} owns nothing here. It is deleted already, or the code is mistyped.`;
  report.warnings.push({ code: 'nothing_to_delete', message });
}

/**
 * A delete's receipt, with the verification that followed it. The receipt must have the accounting
 * from before the erase: afterwards, the ids that others hold are no longer known to be the tenant's.
 */
export function withVerification(receipt: Report, { verification, accounting }: Report): Report {
  // Finding nothing of a key that owned nothing proves nothing.
  const ownedNothing = receipt.collections.length === 0 && verification?.passed;
  const report = { ...receipt, verification: ownedNothing ? undefined : verification };
  const before = receipt.accounting ?? accounting;
  if (!before) return report;
  const writtenSince = (accounting?.unaccounted ?? []).filter(
    ({ collection }) => !before.unaccounted.some((known) => known.collection === collection),
  );
  return withAccounting(report, {
    ...before,
    unaccounted: [...before.unaccounted, ...writtenSince],
  });
}
