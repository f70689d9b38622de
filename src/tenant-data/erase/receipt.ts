import type { Report, Retained } from '../../report.js';
import type { ClaimedCollection, TenantData } from '../ownership/tenant-data.js';
import { chooseCollections } from '../read/choice.js';
import { eachCollection } from '../work/each-collection.js';
import type { Work } from '../work/work.js';

export function erasable(
  tenantData: TenantData,
  purgeExcluded: boolean | undefined,
): ClaimedCollection[] {
  return choose(tenantData, purgeExcluded).chosen;
}

/** Adds what stays on purpose, and a warning if there was nothing to delete. */
export async function finishReceipt(
  report: Report,
  tenantData: TenantData,
  purgeExcluded: boolean | undefined,
  work: Work,
): Promise<void> {
  report.skipped = choose(tenantData, purgeExcluded).skipped;
  const excluded = tenantData.claimable.filter(({ claim }) => claim.excluded && !purgeExcluded);
  const retained: Retained[] = [];
  await eachCollection(excluded, work, async (collection) => {
    let count = 0;
    for await (const batch of tenantData.read(collection, { keysOnly: true }))
      count += batch.length;
    if (count > 0) retained.push({ collection: collection.name, count });
  });
  report.retained = retained.sort((a, b) => a.collection.localeCompare(b.collection));
  if (report.collections.length > 0) return;
  const message = `Tenant ${report.tenantCode} owns nothing here. It is deleted already, or the code is mistyped.`;
  report.warnings.push({ code: 'nothing_to_delete', message });
}

function choose(
  tenantData: TenantData,
  withExcluded: boolean | undefined,
): ReturnType<typeof chooseCollections<ClaimedCollection>> {
  return chooseCollections(tenantData.collections, tenantData.ownership, {
    purpose: 'safety',
    withExcluded,
  });
}
