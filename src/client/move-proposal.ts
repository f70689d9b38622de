// What the approver of a move agrees to, in the words that the terminal and the console share.
import type { Report } from '../report.js';
import { DEFAULT_RETAIN_DAYS, type Job } from './job.js';
import type { Instance } from './registry.js';
import type { JobRequest } from './requests.js';
import { counted, formatBytes, unitOfService } from './wording.js';

const MOST_NAMES = 8;
/** These hold nothing of the tenant. */
const NOT_THE_TENANTS = /^(another tenant's|the database's own|a view)/;

/** One line for each store. */
export function amountsOf({ collections, services = [] }: Report): string[] {
  const sum = (measure: 'documents' | 'bytes'): number =>
    collections.reduce((total, collection) => total + collection[measure], 0);
  const filled = collections.filter(({ documents }) => documents > 0).length;
  return [
    `${counted(sum('documents'), 'document')} (${formatBytes(sum('bytes'))}) in ${counted(filled, 'collection')}`,
    ...services.slice(1).map(({ name, kind, items, bytes }) => {
      const size = bytes === undefined ? '' : ` (${formatBytes(bytes)})`;
      return `${counted(items, unitOfService(kind))}${size} in service ${name}`;
    }),
  ];
}

/** All that is still in the source after the move, by its preflight. */
export function stayingOf(job: Job, report: Report, source?: Instance): string[] {
  const { accounting, skipped, services = [], warnings } = report;
  const { unaccounted = [], leftBehind = [] } = accounting ?? {};
  const request: Partial<JobRequest<'tenant_residency'>> = job.request ?? {};
  const { retainDays = DEFAULT_RETAIN_DAYS } = request;
  const documents = (found: [collection: string, count: number][], why: string): string[] => {
    const total = found.reduce((sum, [, count]) => sum + count, 0);
    const names = some(found.map(([name]) => name));
    return total > 0 ? [`${counted(total, 'document')} in ${names}: ${why}.`] : [];
  };
  const left = skipped.filter(({ reason }) => !NOT_THE_TENANTS.test(reason));
  return [
    job.type === 'instance_replace'
      ? 'The whole old database. Its instance is retired, and nothing there is erased.'
      : `A frozen copy of all that moves, which is purged after ${counted(retainDays, 'day')}.`,
    ...documents(
      unaccounted.map((one) => [one.collection, one.documents]),
      'unaccounted for by the tenancy profile',
    ),
    ...documents(
      leftBehind.map((one) => [one.collection, one.count]),
      'tied to something else that stays, such as a shared user',
    ),
    ...[...new Set(left.map(({ reason }) => reason))].map((reason) => {
      const names = left.filter((one) => one.reason === reason).map(({ name }) => name);
      return `All of ${some(names)}: ${reason}.`;
    }),
    ...(source?.serviceNames ?? [])
      .filter((name) => !services.slice(1).some((moved) => moved.name === name))
      .map((name) => `All in service ${name}, which a move cannot copy.`),
    ...warnings.filter(({ code }) => code === 'service_table_unlisted').map((one) => one.message),
  ];
}

function some(names: string[]): string {
  const all = [...new Set(names)].map((name) => `"${name}"`);
  const more = all.length - MOST_NAMES;
  return more > 0 ? `${all.slice(0, MOST_NAMES).join(', ')} and ${more} more` : all.join(', ');
}
