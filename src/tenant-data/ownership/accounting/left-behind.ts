// Counts the tenant's documents that a job leaves where they are, by collection and reason.
import type { Accounting } from '../../../report.js';
import { eachCollection } from '../../work/each-collection.js';
import type { Work } from '../../work/work.js';
import type { Travel } from '../judge.js';
import type { ClaimedCollection, TenantData } from '../tenant-data.js';
import type { Judged } from '../verdict.js';

/** With no `travel`, the tenant is erased, which leaves all the children of shared parents. */
export async function countLeftBehind(
  tenantData: TenantData,
  collections: readonly ClaimedCollection[],
  travel: Travel | undefined,
  work: Work,
): Promise<Accounting['leftBehind']> {
  const reasonOf = ({ leftBehind, standing, by }: Judged): string | undefined => {
    if (travel) return leftBehind;
    return standing === 'shared' && by === 'link' ? 'shared_parent' : undefined;
  };
  const children = collections.filter(({ claim }) => claim.parents[0] && claim.role !== 'chunks');
  const counts = new Map<string, Map<string, number>>();
  await eachCollection(children, work, async (collection) => {
    const byReason = new Map<string, number>();
    counts.set(collection.name, byReason);
    for await (const batch of tenantData.readJudged(collection, { keysOnly: true, travel })) {
      for (const reason of batch.flatMap((one) => reasonOf(one) ?? []))
        byReason.set(reason, (byReason.get(reason) ?? 0) + 1);
      await work.pace?.(0);
    }
  });
  return children.flatMap(({ name: collection }) =>
    [...counts.get(collection)!].map(([reason, count]) => ({ collection, count, reason })),
  );
}
