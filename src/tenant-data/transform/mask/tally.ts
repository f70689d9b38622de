// What masking has counted in a read, and what a report says of that.
import type { DumpMetadata } from '../../../archive/dump.js';
import type { MaskingReport, Warning } from '../../../report.js';

/** It is stored with each staged part. */
export interface MaskingTally {
  /** By rule. */
  values: Record<string, number>;
  /** By collection: the documents that its validator took, and would now refuse. */
  invalid: Record<string, number>;
}

/** The metadata with the sum of the counts in it, and their warnings. */
export function withTallies(
  metadata: DumpMetadata,
  tallies: readonly (MaskingTally | undefined)[],
): { metadata: DumpMetadata; warnings: Warning[] } {
  // An archive that was masked earlier brings its own counts.
  if (!metadata.masking || !tallies.some(Boolean)) return { metadata, warnings: [] };
  const sumOf = (field: keyof MaskingTally): [string, number][] => {
    const sums = new Map<string, number>();
    for (const [name, count] of tallies.flatMap((tally) => Object.entries(tally?.[field] ?? {})))
      sums.set(name, (sums.get(name) ?? 0) + count);
    return [...sums].sort(([a], [b]) => (a < b ? -1 : 1));
  };
  const masking = { ...metadata.masking, values: Object.fromEntries(sumOf('values')) };
  const warnings = sumOf('invalid').map(([name, count]) => ({
    code: 'masked_fails_validator',
    message: `In "${name}", ${count} documents fail the validator once they are masked. They are written past it, but the application may be unable to change them.`,
  }));
  return { metadata: { ...metadata, masking }, warnings };
}

export function maskingReportOf({ masking }: DumpMetadata): { masking?: MaskingReport } {
  if (!masking) return {};
  return { masking: { keyFingerprint: masking.keyFingerprint, values: masking.values } };
}
