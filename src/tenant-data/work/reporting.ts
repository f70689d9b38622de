import type { Report } from '../../report.js';
import { Failure } from '../../runtime/errors.js';
import { explain } from '../mongo/retries.js';

/** Times `fill` and returns the report that it filled. A failure carries the report so far. */
export async function reporting(
  start: Pick<Report, 'type' | 'tenantCode'> & Partial<Report>,
  fill: (report: Report) => Promise<void>,
): Promise<Report> {
  const startedAt = performance.now();
  const { type, tenantCode, dryRun = false, ...rest } = start;
  const report: Report = {
    type,
    dryRun,
    tenantCode,
    durationMs: 0,
    collections: [],
    skipped: [],
    warnings: [],
    ...rest,
  };
  try {
    await fill(report);
    return report;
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
