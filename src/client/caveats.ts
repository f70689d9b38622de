// What a report leaves open, in the words that the terminal and the console share.
import type { Report, Retained, SharedDocuments } from '../report.js';
import type { Job } from './job.js';
import { unitOfService } from './wording.js';

/** What was accepted or warned of. With any of these, no result is simply "passed". */
export function caveatsOf(report: Report): string[] {
  const { accounting, collections } = report;
  const { unaccounted = [], leftBehind = [], references = [], isSampled } = accounting ?? {};
  const kinds = [
    [total(unaccounted.map(({ documents }) => documents)), 'document', 'unaccounted for'],
    [total(leftBehind.map(({ count }) => count)), 'document', 'left behind'],
    [total(collections.map(({ leftOut = 0 }) => leftOut)), 'document', 'left out'],
    [
      total(references.map(({ count }) => count)),
      'reference',
      `to another tenant${isSampled ? ' in a sample' : ''}`,
    ],
  ] as const;
  const counted = kinds
    .filter(([count]) => count > 0)
    .map(
      ([count, noun, what]) =>
        `${count.toLocaleString('en')} ${noun}${count > 1 ? 's' : ''} ${what}`,
    );
  return [...counted, ...serviceCaveatsOf(report)];
}

function serviceCaveatsOf(report: Report): string[] {
  const retained = retainedOf(report);
  return [...new Set(retained.flatMap(({ service }) => service ?? []))].map((service) => {
    const held = retained.filter((one) => one.service === service);
    const count = total(held.map((one) => one.count));
    if (count === 0) return `service ${service} not counted`;
    return `${count.toLocaleString('en')} ${unitOf(held[0]!)}${count > 1 ? 's' : ''} retained in service ${service}`;
  });
}

export function retainedOf({ retained, verification }: Report): Retained[] {
  return retained ?? verification?.retained ?? [];
}

export function unitOf({ service, kind }: Retained): string {
  return service === undefined ? 'document' : unitOfService(kind);
}

export function placeOf({ collection, service, table }: Retained): string {
  if (service === undefined) return collection;
  return table ? `table ${table} of service ${service}` : `service ${service}`;
}

/** A delete that found nothing has proved nothing. */
export function foundNothing({ warnings }: Report): boolean {
  return warnings.some(({ code }) => code === 'nothing_to_delete');
}

/** What a move's checksums have shown, for those who do not read its report. */
export function verificationOfMove({
  verification,
  checksums,
  warnings,
}: Report): Job['verification'] {
  if (!verification || !checksums) return undefined;
  const message = warnings.find(({ code }) => code === 'checksums_differ')?.message;
  return { passed: verification.passed, message };
}

/** Why a move that has succeeded must be looked at. One of an earlier release says so only in its report. */
export function failedVerificationOf(job: Job, report?: Report | null): string | undefined {
  const verification = job.verification ?? (report && verificationOfMove(report));
  if (job.status !== 'succeeded' || verification?.passed !== false) return undefined;
  const remedy = 'Compare the two sides, and carry over by hand what the target lacks.';
  return `${verification.message ?? 'The checksums differ.'} ${remedy}`;
}

/** What the accounting could not see. */
export function limitsOf({ accounting }: Report): string[] {
  const { uncovered = [], isSampled } = accounting ?? {};
  return [
    ...(uncovered.length > 0
      ? [`No rule covers these, and they hold no trace of the tenant: ${uncovered.join(', ')}`]
      : []),
    ...(isSampled ? ['References to other tenants were looked for in a sample only'] : []),
  ];
}

export function whyRetained({ reason, table }: Retained): string {
  if (reason === 'service_uncounted') return 'could not be counted';
  if (reason === 'service')
    return table ? 'the service does not list' : 'only eraseServices erases';
  if (reason === 'left_behind') return 'the move did not take along';
  if (reason === 'shared_parent') return 'stay with a shared document';
  return reason === 'unaccounted' ? 'no rule gives to the tenant' : 'the profile excludes';
}

export function describeShared({
  collection,
  count,
  winner,
  reason,
  paths,
}: SharedDocuments): string {
  const why = {
    changed: `only the ${winner} had changed`,
    conflict: 'both sides had changed',
    shape: "its version could not read the source's",
  }[reason];
  return `In "${collection}", the ${winner}'s copy of ${count} shared documents stands: ${why} (${paths.join(', ')})`;
}

export function idsInTextOf({ collections }: Report): string[] {
  return collections.flatMap(({ name, idsInText = [] }) => {
    const paths = idsInText.map(({ path, count }) => `${count} at ${path}`).join(', ');
    return paths ? `Ids replaced inside text or field names in "${name}": ${paths}` : [];
  });
}

export function maskingOf({ masking }: Report): string[] {
  if (!masking) return [];
  const counts = Object.entries(masking.values).map(
    ([rule, count]) => `${count.toLocaleString('en')} ${rule}`,
  );
  return [`Masked under the key ${masking.keyFingerprint}. Values by rule: ${counts.join(', ')}`];
}

function total(counts: number[]): number {
  return counts.reduce((sum, count) => sum + count, 0);
}

export function migrationsOf({ migrations = [], dryRun }: Report): string[] {
  const verbs = dryRun
    ? { up: 'Would run', down: 'Would reverse' }
    : { up: 'Ran', down: 'Reversed' };
  return migrations.map(({ id, direction }) => `${verbs[direction]} migration ${id}`);
}
