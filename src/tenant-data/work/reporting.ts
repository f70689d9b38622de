import type { Report } from '../../report.js';
import { Failure } from '../../runtime/errors.js';
import { explain } from '../mongo/retries.js';

/**
 * Times `fill` and returns the report that it filled, or the split that it ended with. A failure
 * carries the report so far.
 */
export async function reporting<Split = never>(
  start: Pick<Report, 'type' | 'tenantCode'> & Partial<Report>,
  fill: (report: Report) => Promise<Split | void>,
): Promise<Report | Exclude<Split, void>> {
  const startedAt = performance.now();
  const lists = { collections: [], skipped: [], warnings: [] };
  const report: Report = { dryRun: false, durationMs: 0, ...lists, ...start };
  try {
    return ((await fill(report)) as Exclude<Split, void> | undefined) ?? report;
  } catch (cause) {
    const error = explain(cause);
    if (error instanceof Failure) {
      if (error.collectionErrors) report.errors = error.collectionErrors;
      error.report ??= report;
    }
    throw error;
  } finally {
    report.collections.sort((a, b) => (a.name < b.name ? -1 : 1));
    report.durationMs = Math.round(performance.now() - startedAt);
  }
}
