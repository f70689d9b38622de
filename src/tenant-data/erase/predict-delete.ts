import type { Report } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { isCapped, listIndexes } from '../mongo/catalog.js';
import type { TenantDatabase } from '../mongo/database.js';
import { awaitMajority } from '../mongo/majority.js';
import { withRetries } from '../mongo/retries.js';
import { searchIndexWarnings } from '../mongo/search-indexes.js';
import { checkOwnerIsInMetaField } from '../mongo/time-series.js';
import { accountFor, type Accepting } from '../ownership/accounting/account.js';
import { withAccounting } from '../ownership/accounting/describe.js';
import { adviceOn } from '../ownership/advice.js';
import { checkAmbiguities } from '../ownership/ambiguities.js';
import { refuseEncrypted } from '../ownership/encryption.js';
import { TenantData, type ClaimedCollection } from '../ownership/tenant-data.js';
import { documentsOf, isRemoved } from '../ownership/verdict.js';
import { eachCollection } from '../work/each-collection.js';
import { Meter } from '../work/meter.js';
import { reporting } from '../work/reporting.js';
import type { Work } from '../work/work.js';
import { holdsOthers } from '../write/preconditions.js';
import { checkMayWrite } from '../write/rights.js';
import { UniqueIndex } from '../write/unique.js';
import { erasable, finishReceipt } from './receipt.js';
import { tally } from './saved.js';

const DETACH_REMEDY =
  'That is a shared document, once the tenant is taken out of it. Change one of the two first.';

/** What a delete would remove and detach, and every reason to refuse it. It writes nothing. */
export function predictDelete(
  database: TenantDatabase,
  code: string,
  { purgeExcluded, acceptUnaccounted }: Accepting & { purgeExcluded?: boolean },
  work: Work,
): Promise<Report> {
  return reporting({ type: 'tenant_delete', tenantCode: code, dryRun: true }, async (report) => {
    const tenantData = await TenantData.open(database, code, work);
    tenantData.requireDatabase();
    await awaitMajority(database.db, work);
    report.warnings.push(...(await withRetries(work, () => checkAmbiguities(tenantData))));
    const collections = erasable(tenantData, purgeExcluded).chosen;
    const accounting = await accountFor(tenantData, { collections, acceptUnaccounted }, work);
    const meter = new Meter(work, 'predict', []);
    await eachCollection(collections, work, (collection) =>
      predictCollection(tenantData, collection, report, meter),
    );
    const changed = report.collections.map(({ name }) => name);
    await withRetries(work, () => checkMayWrite(database.db, changed, ['update', 'remove']));
    await finishReceipt(report, tenantData, purgeExcluded, work);
    Object.assign(report, withAccounting(report, accounting));
  });
}

async function predictCollection(
  tenantData: TenantData,
  collection: ClaimedCollection,
  report: Report,
  meter: Meter,
): Promise<void> {
  const { db } = tenantData;
  const { name, claim } = collection;
  const unique = UniqueIndex.among(collection, await listIndexes(db, collection)).filter(
    (index) => index.isPerTenant,
  );
  const batches = tenantData.readErasable(collection);
  const entry = await tally(collection, batches, async (batch, seen) => {
    checkOwnerIsInMetaField(collection, documentsOf(batch));
    const shared = batch.filter((judged) => !isRemoved(judged));
    const detached = shared.map(({ document }) => claim.scope.without(document));
    for (const index of unique) await index.check(db, detached, DETACH_REMEDY);
    await meter.reached(name, seen);
  });

  const hasOwn = entry.documents > 0 || !!entry.detached;
  refuseEncrypted(collection, hasOwn);
  const warnings = await adviceOn(tenantData, collection, hasOwn);
  if (claim.kind === 'namespaced') warnings.push(...(await searchIndexWarnings(db, collection)));
  if (hasOwn && isCapped(collection) && claim.kind === 'scoped') {
    if (entry.detached) {
      throw new Refusal(
        'capped_collection',
        'It is capped and has shared documents, which the server may not let shrink. List it as excluded in the tenancy profile.',
      );
    }
    const message = `"${name}" is capped and holds others' rows, so a restore will have to leave it out.`;
    if (await holdsOthers(db, collection)) warnings.push({ code: 'not_restorable', message });
  }
  report.warnings.push(...warnings);
  if (hasOwn || claim.kind === 'namespaced') report.collections.push(entry);
}
