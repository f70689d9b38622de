// A migration's tenants in sums and in pages. A status is worked out, not stored, so both are made
// here rather than in SQL, where the rules would be written a second time.
import type { BackgroundMigration, TenantProgress } from '../../client/evolution.js';
import type { TargetQuery } from '../../client/filters.js';
import type { Page } from '../../store/paging.js';

/** A cursor is a rank, and then a position with this many digits. */
const POSITION_DIGITS = 15;
const LAST_POSITION = 10 ** POSITION_DIGITS - 1;

export interface Listed<Item> {
  item: Item;
  /** Its place in the registry. */
  position: number;
  /** From 0 to 8. The lowest needs someone most. */
  rank: number;
}

export function countTenants(tenants: TenantProgress[]): BackgroundMigration['tenantCounts'] {
  const counts = { done: 0, failed: 0, stalled: 0, running: 0, pending: 0, deferred: 0 };
  for (const { status } of tenants) counts[status]++;
  return { total: tenants.length, ...counts };
}

export function countRecords(tenants: TenantProgress[]): BackgroundMigration['records'] {
  const known = tenants.flatMap(({ records }) => records ?? []);
  if (known.length === 0) return null;
  return {
    migrated: known.reduce((sum, { migrated }) => sum + migrated, 0),
    remaining: known.reduce((sum, { remaining }) => sum + remaining, 0),
    uncountedTenants: tenants.length - known.length,
  };
}

export function pageOf<Item extends Pick<TenantProgress, 'instanceId' | 'tenantCode'>>(
  all: Listed<Item>[],
  { instanceId, search, order, after, limit }: TargetQuery,
): Page<Item> {
  const wanted = search?.toLowerCase() ?? '';
  const found = all
    .filter(({ item }) => !instanceId || item.instanceId === instanceId)
    .filter(({ item }) => (item.tenantCode ?? '').toLowerCase().includes(wanted))
    .map(({ item, position, rank }) => ({
      item,
      cursor: (order === 'attention' ? rank : 0) * 10 ** POSITION_DIGITS + LAST_POSITION - position,
    }))
    .filter(({ cursor }) => after === undefined || cursor > Number(after))
    .sort((a, b) => a.cursor - b.cursor);
  const shown = found.slice(0, limit);
  return {
    items: shown.map(({ item }) => item),
    last: shown.at(-1)?.cursor.toString(),
    more: found.length > shown.length,
  };
}
