// What the terminal and the console say alike. Browsers load this file.
import type { PolicyReport } from '../report.js';
import type { LogLine } from './job.js';

const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
const LEVEL_PREFIXES = { info: '', warn: 'Warning: ', error: 'Error: ' };

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), BYTE_UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${BYTE_UNITS[power]}`;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

export function unitOfService(kind: string | undefined): string {
  return kind === 'postgres' ? 'row' : kind === 's3' ? 'object' : 'item';
}

/** Messages give times in UTC, as ISO 8601. */
export function withTimesAs(format: (time: string) => string, message: string): string {
  return message.replace(/\b\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z/g, (time) =>
    Number.isNaN(Date.parse(time)) ? time : format(time),
  );
}

export function withLevel({ level, message }: Pick<LogLine, 'level' | 'message'>): string {
  return LEVEL_PREFIXES[level] + message;
}

export function describeTests(counts: NonNullable<PolicyReport['tests']>): string {
  const { cases, pairs, pairsAllowed } = counts;
  return (
    `${cases} case(s) passed. No role reached another tenant, in ${pairs} pair(s) of a role and ` +
    `a permission, of which ${pairsAllowed} were allowed within the tenant.`
  );
}
