import { totalBytes } from '../bson/batches.js';
import { getField } from '../bson/edit.js';
import { showValue } from '../bson/identity.js';
import type { CollectionError, Finding, Report, Retained } from '../report.js';
import { Failure } from '../runtime/errors.js';
import { Findings, verificationFailure } from './compare/findings.js';
import type { TenantDatabase } from './mongo/database.js';
import { findUnaccounted, type Accepting } from './ownership/accounting/account.js';
import { withAccounting } from './ownership/accounting/describe.js';
import { adviceOn } from './ownership/advice.js';
import { TenantData } from './ownership/tenant-data.js';
import { eachCollection } from './work/each-collection.js';
import { Meter } from './work/meter.js';
import { reporting } from './work/reporting.js';
import type { Work } from './work/work.js';

export interface VerifyOptions extends Accepting {
  purgeExcluded?: boolean;
  /** Also search the neighbours' documents for the tenant's key, which reads the whole database. */
  deep?: boolean;
  /** For a caller that has the accounting from before its erase, which sees more. */
  skipsAccounting?: boolean;
}

/**
 * Looks for anything that the tenant still owns. It only reads. Rows in excluded collections are
 * listed as retained, unless they were to be purged.
 */
export function verifyTenant(
  database: TenantDatabase,
  code: string,
  { purgeExcluded = false, acceptUnaccounted = false, deep, skipsAccounting }: VerifyOptions,
  work: Work,
): Promise<Report> {
  return reporting({ type: 'tenant_verify', tenantCode: code }, async (report) => {
    const tenantData = await TenantData.open(database, code, work);
    tenantData.requireDatabase();
    const findings: Finding[] = [];
    const retained: Retained[] = [];
    const meter = new Meter(work, 'verify', []);

    const searched = eachCollection(tenantData.claimable, work, async (collection) => {
      const { name, claim } = collection;
      const found = new Findings(name);
      const entry = { name, documents: 0, bytes: 0 };
      if (claim.kind === 'namespaced') found.add('namespaced_collection');
      for await (const batch of tenantData.read(collection, { thorough: true })) {
        for (const document of batch)
          found.add('owned_document', () => showValue(getField(document, '_id')));
        entry.bytes += totalBytes(batch);
        await meter.reached(name, (entry.documents += batch.length));
      }
      report.warnings.push(...(await adviceOn(tenantData, collection, entry.documents > 0)));
      if (claim.excluded && !purgeExcluded) {
        if (entry.documents > 0) retained.push({ collection: name, count: entry.documents });
      } else {
        findings.push(...found.list());
        if (entry.documents > 0) report.collections.push(entry);
      }
    });
    const noteUnreadable = (error: unknown): undefined => {
      if (!(error instanceof Failure) || !error.collectionErrors) throw error;
      const isNews = ({ collection }: CollectionError): boolean =>
        !report.errors?.some((known) => known.collection === collection);
      const errors = error.collectionErrors.filter(isNews);
      report.errors = [...(report.errors ?? []), ...errors];
      for (const { collection } of errors) {
        findings.push({ collection, kind: 'unreadable', count: 1, sampleIds: [] });
      }
    };
    await searched.catch(noteUnreadable);

    const collections = tenantData.claimable.filter(
      ({ claim }) => !claim.excluded || purgeExcluded,
    );
    const accounting = skipsAccounting
      ? undefined
      : await findUnaccounted(tenantData, { collections, deep }, work).catch(noteUnreadable);
    const isStrict = !acceptUnaccounted && (database.profile.version === 2 || deep);
    for (const { collection, documents, isGlobal } of accounting?.unaccounted ?? []) {
      if (isStrict && !isGlobal)
        findings.push({ collection, kind: 'unaccounted_data', count: documents, sampleIds: [] });
    }

    const byCollection = (a: { collection: string }, b: { collection: string }): number =>
      a.collection.localeCompare(b.collection);
    report.verification = {
      passed: findings.length === 0,
      findings: findings.sort(byCollection),
      retained: retained.sort(byCollection),
    };
    Object.assign(report, withAccounting(report, accounting));
  });
}

/** Throws, with the report attached, if its verification found anything. */
export function requireNothingLeft(report: Report): void {
  if (!report.verification || report.verification.passed) return;
  const failure = verificationFailure(
    `Tenant ${report.tenantCode} is not gone`,
    report.verification.findings,
  );
  failure.report = report;
  throw failure;
}
