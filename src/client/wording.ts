// What the terminal and the console say alike. Browsers load this file.
import type { PolicyReport } from '../report.js';
import type { LogLine } from './job.js';

const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
const LEVEL_PREFIXES = { info: '', warn: 'Warning: ', error: 'Error: ' };

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), BYTE_UNITS.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${BYTE_UNITS[power]}`;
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
