import {
  caveatsOf,
  describeShared,
  foundNothing,
  idsInTextOf,
  limitsOf,
  maskingOf,
  migrationsOf,
  placeOf,
  retainedOf,
  whyRetained,
} from '../client/caveats.js';
import { describeTests } from '../client/wording.js';
import type { CollectionReport, Report } from '../report.js';
import { table } from './table.js';
import { count, printable } from './text.js';

const MOST_LINES = 20;
const MOST_SCAN_WARNINGS = 2;

type Counted = Exclude<keyof CollectionReport, 'name' | 'targetName'>;

const COUNT_COLUMNS: [heading: string, field: Counted][] = [
  ['Documents', 'documents'],
  ['Bytes', 'bytes'],
  ['New ids', 'remappedIds'],
  ['Ids in text', 'idsInText'],
  ['Detached', 'detached'],
  ['Left', 'left'],
  ['Left out', 'leftOut'],
  ['Expired', 'expired'],
];

/** A report as a table and a few lines. The JSON report has everything. */
export function summaryOf(report: Report): string {
  if (report.policy) return policyLines(report).map(printable).join('\n');
  const { type, tenantCode, dryRun, durationMs, collections, verification, safetyDump } = report;
  const title = `${type.replace('_', ' ')} ${tenantCode}${dryRun ? ' (dry run, nothing was written)' : ''}`;
  const dumps = safetyDump
    ? [safetyDump, ...(safetyDump.further ?? []), ...(safetyDump.services ?? [])]
    : [];
  const lines = [
    ...some(report.skipped.map(({ name, reason }) => `Skipped ${name}: ${reason}`)),
    ...some(warningLines(report)),
    ...some(
      (report.errors ?? []).map(({ collection, message }) => `Failed ${collection}: ${message}`),
    ),
    ...retainedOf(report).map((one) => {
      const amount = one.reason === 'service_uncounted' ? 'whatever is' : one.count;
      return `Retained ${amount} in ${placeOf(one)}, which ${whyRetained(one)}`;
    }),
    ...limitsOf(report),
    ...some(
      (verification?.findings ?? []).map(
        ({ collection, kind, count, sampleIds }) =>
          `Finding: ${count} ${kind} in ${collection} ${sampleIds.join(' ')}`,
      ),
    ),
    ...some(idsInTextOf(report)),
    ...usersLine(report),
    ...migrationsOf(report),
    ...maskingOf(report),
    ...some((report.sharedDocuments ?? []).map(describeShared)),
    ...moveLines(report),
    ...(report.archive
      ? [`Archive: ${report.archive.name} (SHA-256 ${report.archive.checksum})`]
      : []),
    ...dumps.map(({ name, checksum }) => `Safety dump: ${name} (SHA-256 ${checksum})`),
    ...lastLine(report),
  ];
  return [
    `${printable(title)}, ${(durationMs / 1000).toFixed(1)} s`,
    ...(collections.length > 0 ? [collectionsTable(collections)] : []),
    ...lines.map(printable),
  ].join('\n');
}

/** Every change is listed, since an approver goes by this. */
export function policyLines({ policy, warnings }: Report): string[] {
  if (!policy) return [];
  const { name, version, rollbackTo, changes, needsSignOff, tests } = policy;
  const back = rollbackTo ? `, back to version ${rollbackTo},` : '';
  const marked = needsSignOff ? ' Those with ! need a second person.' : '';
  return [
    `Version ${version} of ${name}${back} has ${changes.length} change(s).${marked}`,
    ...changes.map((change) => `${needsSignOff && change.needsSignOff ? '!' : ' '} ${change.text}`),
    ...warnings.map(({ message }) => `Warning: ${message}`),
    ...(tests ? [describeTests(tests)] : []),
  ];
}

export function collectionsTable(collections: readonly CollectionReport[]): string {
  const total = (field: Counted): number =>
    collections.reduce((sum, entry) => sum + countIn(entry, field), 0);
  const columns = COUNT_COLUMNS.filter(([, field], index) => index < 2 || total(field) > 0);
  const rows = collections.map((entry) => [
    entry.targetName ? `${entry.name} → ${entry.targetName}` : entry.name,
    ...columns.map(([, field]) => countIn(entry, field)),
  ]);
  return table(
    ['Collection', ...columns.map(([heading]) => heading)],
    [...rows, ['Total', ...columns.map(([, field]) => total(field))]],
  );
}

function countIn(entry: CollectionReport, field: Counted): number {
  const value = entry[field] ?? 0;
  return typeof value === 'number' ? value : value.reduce((sum, { count }) => sum + count, 0);
}

function lastLine(report: Report): string[] {
  const { verification, dryRun } = report;
  const caveats = caveatsOf(report).join(', ');
  if (verification?.passed) return [`Verification passed${caveats && `, but with ${caveats}`}`];
  if (verification) return [`Verification FAILED${caveats && `, with ${caveats}`}`];
  if (foundNothing(report) && !dryRun)
    return [`Nothing was deleted, so nothing is verified${caveats && `. Note: ${caveats}`}`];
  return caveats ? [`Note: ${caveats}`] : [];
}

/** One unused scope field makes every collection warn of a scan, which would bury the rest. */
function warningLines({ warnings }: Report): string[] {
  const scans = warnings.filter(({ code }) => code === 'full_scan');
  const isMany = scans.length > MOST_SCAN_WARNINGS;
  const messages = warnings
    .filter((one) => !isMany || !scans.includes(one))
    .map(({ message }) => message);
  if (isMany) {
    messages.push(
      `Finding the tenant reads ${scans.length} collections whole. The JSON report and "tenantflow inspect" name the missing indexes.`,
    );
  }
  return messages.map((message) => `Warning: ${message}`);
}

function usersLine({ users = [] }: Report): string[] {
  const counts = new Map<string, number>();
  for (const { action } of users) counts.set(action, (counts.get(action) ?? 0) + 1);
  return users.length > 0
    ? [`Users: ${[...counts].map(([action, count]) => `${count} ${action}`).join(', ')}`]
    : [];
}

function moveLines({ services = [], estimate, freezeMs, retainedUntil }: Report): string[] {
  return [
    ...services
      .slice(1)
      .map(({ name, kind, items }) => `Service ${name} (${kind}): ${count(items)} items`),
    ...(estimate
      ? [
          `A rough guess: ${estimate.totalSeconds} s in all, with writes frozen for ${estimate.freezeSeconds} s`,
        ]
      : []),
    ...(freezeMs === undefined ? [] : [`Writes were frozen for ${count(Math.round(freezeMs))} ms`]),
    ...(retainedUntil ? [`The old copy stays until ${retainedUntil.slice(0, 10)}`] : []),
  ];
}

function some(lines: string[]): string[] {
  const more = lines.length - MOST_LINES;
  return more > 0 ? [...lines.slice(0, MOST_LINES), `... and ${more} more in the report`] : lines;
}
