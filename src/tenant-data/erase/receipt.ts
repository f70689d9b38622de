import type { Report, Retained } from '../../report.js';
import type { Holding, Holdings } from '../ownership/tenant-data.js';
import { chooseCollections } from '../read/choice.js';
import { eachCollection } from '../work/each-collection.js';
import type { Work } from '../work/work.js';

export function erasable(holdings: Holdings, purgeExcluded: boolean | undefined): Holding[] {
  return choose(holdings, purgeExcluded).chosen;
}

/** Adds what stays on purpose, and a warning if there was nothing to delete. */
export async function finishReceipt(
  report: Report,
  holdings: Holdings,
  purgeExcluded: boolean | undefined,
  work: Work,
): Promise<void> {
  report.skipped = choose(holdings, purgeExcluded).skipped;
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

function choose(
  holdings: Holdings,
  withExcluded: boolean | undefined,
): ReturnType<typeof chooseCollections<Holding>> {
  return chooseCollections(holdings.collections, holdings.ownership, {
    purpose: 'safety',
    withExcluded,
  });
}
