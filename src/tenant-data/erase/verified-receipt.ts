import type { Report } from '../../report.js';
import { withAccounting } from '../ownership/accounting/describe.js';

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
