// How far a migration has come, as the terminal and the console say it. Browsers load this file.
import type { BackgroundMigration, RecordCounts, TenantProgress } from './evolution.js';

type Counted = Pick<BackgroundMigration, 'tenantCounts' | 'records' | 'direction' | 'global'>;

/** Those that need someone come first. */
export const PROGRESS_STATUSES = [
  'failed',
  'stalled',
  'deferred',
  'running',
  'pending',
  'done',
] as const satisfies TenantProgress['status'][];

const count = (value: number): string => value.toLocaleString('en');
const plural = (total: number, noun: string): string =>
  `${count(total)} ${noun}${total === 1 ? '' : 's'}`;

export function unitOf({ global }: Pick<Counted, 'global'>): 'tenant' | 'instance' {
  return global ? 'instance' : 'tenant';
}

/** "9 of 10 tenants done" */
function describeDone(migration: Counted): string {
  const { done, total } = migration.tenantCounts;
  return `${count(done)} of ${plural(total, unitOf(migration))} done`;
}

/** "1 failed, 20 waiting", or nothing if all are done. */
function describeOpen({ tenantCounts }: Counted): string {
  const { failed, stalled, running, pending, deferred } = tenantCounts;
  return Object.entries({ failed, stalled, running, waiting: pending + deferred })
    .flatMap(([word, total]) => (total > 0 ? `${count(total)} ${word}` : []))
    .join(', ');
}

/** "9 of 10 tenants done, 1 failed" */
export function describeTenants(migration: Counted): string {
  return [describeDone(migration), describeOpen(migration)].filter(Boolean).join(', ');
}

/** In reverse, what is left to do is what has the new shape. */
export function recordsLeft(records: RecordCounts, direction: Counted['direction']): number {
  return direction === 'up' ? records.remaining : records.migrated;
}

/** "5,001 of 5,010 records" */
export function describeLeft({ records, direction }: Counted): string {
  if (!records) return 'Not known';
  const left = recordsLeft(records, direction);
  if (records.uncountedTenants > 0) {
    return left > 0 ? `At least ${plural(left, 'record')}` : 'Not known';
  }
  return `${count(left)} of ${plural(records.migrated + records.remaining, 'record')}`;
}

/** The share of all records that is in the new shape, if there are any and all have been counted. */
export function shareOfRecords({ records }: Counted): number | undefined {
  if (!records || records.uncountedTenants > 0) return undefined;
  const total = records.migrated + records.remaining;
  return total > 0 ? records.migrated / total : undefined;
}
