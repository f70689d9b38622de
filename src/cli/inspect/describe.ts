import { formatBytes } from '../../client/wording.js';
import type { Inspection } from '../../tenant-data/inspect/inspection.js';
import { table } from '../../terminal/table.js';
import { count, printable } from '../../terminal/text.js';

const MOST_ROWS = 20;
const LONGEST_NAME = 40;

/** An inspection for a person. The JSON has everything. */
export function describeInspection(found: Inspection): string {
  const sections = found.proposal
    ? [guesses, tenants, uncovered, crossReferences, missingIndexes, remarks, accuracy]
    : [remarks];
  return sections
    .map((section) => section(found).join('\n'))
    .filter(Boolean)
    .join('\n\n');
}

function guesses(found: Inspection): string[] {
  if (found.evidence.length === 0) return [];
  const lines = found.evidence.flatMap(({ setting, value, evidence }) => [
    `  ${setting}: ${value}`,
    `      ${evidence}`,
  ]);
  return ['Proposed profile', ...lines.map(printable)];
}

function tenants(found: Inspection): string[] {
  const hasNames = found.tenants.some(({ name }) => name);
  const rows = found.tenants
    .slice(0, MOST_ROWS)
    .map(({ code, name, documents, bytes, estimated }) => [
      code,
      ...(hasNames ? [name?.slice(0, LONGEST_NAME) ?? ''] : []),
      about(estimated, count(documents)),
      about(estimated, formatBytes(bytes)),
    ]);
  if (rows.length === 0) return ['Tenants: none. The profile does not fit this database.'];
  return [
    `Tenants by size: ${count(found.tenants.length)}`,
    table(['Tenant', ...(hasNames ? ['Name'] : []), 'Documents', 'Size'], rows, {
      right: ['Documents', 'Size'],
    }),
    ...rest(found.tenants),
  ];
}

function uncovered(found: Inspection): string[] {
  const isEstimated = (name: string): boolean =>
    found.collections.some((one) => one.name === name && one.estimated);
  const rows = found.uncovered
    .slice(0, MOST_ROWS)
    .map(({ name, documents, pointsTo }) => [
      name,
      about(isEstimated(name), count(documents)),
      pointsTo.map(({ field, collection }) => `${collection} (${field})`).join(', '),
    ]);
  if (rows.length === 0) return ['Collections that belong to no tenant: none'];
  return [
    'Collections that belong to no tenant. Jobs leave them alone, which is right for data that all share.',
    table(['Collection', 'Documents', 'Points to'], rows, { right: ['Documents'] }),
    ...rest(found.uncovered),
  ];
}

function crossReferences({ crossReferences: all }: Inspection): string[] {
  if (all.length === 0) return ['References that cross tenants: none seen'];
  const lines = all
    .slice(0, MOST_ROWS)
    .flatMap(({ collection, field, target, documents, estimated, examples }) => [
      `  ${collection}.${field} → ${target}, in ${about(estimated, count(documents))} of its documents`,
      ...examples.map(
        (one) => `      ${one.id} of ${one.tenant} → ${one.targetId} of ${one.targetTenant}`,
      ),
    ]);
  return [
    'References that cross tenants. A dump or a move leaves what they point to behind.',
    ...lines.map(printable),
    ...rest(all),
  ];
}

function missingIndexes({ missingIndexes: all }: Inspection): string[] {
  if (all.length === 0) return ['Missing indexes: none'];
  return [
    'Missing indexes. Until a collection has all of its own, finding a tenant reads it whole.',
    ...all.map(({ command }) => printable(`  ${command}`)),
  ];
}

function remarks({ warnings, unread }: Inspection): string[] {
  return [
    ...warnings.map(({ message }) => `Warning: ${message}`),
    ...unread.map(({ name, reason }) => `Not read, and so in no figure: ${name}. ${reason}`),
  ].map(printable);
}

function accuracy({ collections, sampleSize, unread }: Inspection): string[] {
  const sampled = collections.filter(({ estimated }) => estimated).length;
  if (sampled === 0) return unread.length > 0 ? [] : ['Every collection was counted whole.'];
  return [
    `~ marks an estimate: ${sampled} of ${collections.length} collections were sampled, ${count(sampleSize)} documents each.`,
    'A sample can miss a small tenant or a rare reference. --sample-size takes more.',
  ];
}

function about(estimated: boolean, figure: string): string {
  return estimated ? `~${figure}` : figure;
}

function rest(all: readonly unknown[]): string[] {
  return all.length > MOST_ROWS
    ? [`... and ${count(all.length - MOST_ROWS)} more with --json`]
    : [];
}
