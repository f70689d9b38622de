import type { DataShape } from '../../data-shape.js';
import type { Warning } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { listIndexes } from '../mongo/catalog.js';
import type { TenantDatabase } from '../mongo/database.js';
import { refuseDuringMigration } from '../mongo/lease.js';
import { awaitMajority } from '../mongo/majority.js';
import { withRetries } from '../mongo/retries.js';
import { searchIndexWarnings } from '../mongo/search-indexes.js';
import { Snapshot } from '../mongo/snapshot.js';
import { accountFor } from '../ownership/accounting/account.js';
import { refuseMisspellings } from '../ownership/accounting/misspellings.js';
import { fullScanWarning, isUncovered } from '../ownership/advice.js';
import { checkAmbiguities } from '../ownership/ambiguities.js';
import { isEncrypted, refuseEncrypted } from '../ownership/encryption.js';
import { isNeighboursRecord } from '../ownership/ownership.js';
import { TenantData, type ClaimedCollection } from '../ownership/tenant-data.js';
import { documentsOf, isOwn } from '../ownership/verdict.js';
import { withoutDefaults } from '../profile/parse.js';
import { eachCollection } from '../work/each-collection.js';
import type { Work } from '../work/work.js';
import { chooseCollections, ownDefinition, travelOf, type Choice } from './choice.js';
import type { LiveSource, ReadHints, SourceCollection } from './source.js';

export interface LiveChoice extends Partial<Choice> {
  /** The registry's id and name, for a dump's metadata. The default is the tenant record's. */
  tenantId?: string;
  tenantName?: string;
  part?: number;
  shape?: DataShape;
}

/** A tenant as it is in its database, read at one cluster time where the server can do that. */
export async function liveSource(
  database: TenantDatabase,
  code: string,
  choice: LiveChoice,
  work: Work,
): Promise<LiveSource> {
  const { tenantId, tenantName, part, shape, purpose = 'transfer', ...selection } = choice;
  const snapshot = await withRetries(work, () => Snapshot.take(database.db));
  await awaitMajority(database.db, work);
  await withRetries(work, () => refuseDuringMigration(database));
  const tenantData = await TenantData.open(database, code, work);
  tenantData.requireDatabase();
  const { ownership } = tenantData;
  const { chosen, skipped, warnings } = chooseCollections(tenantData.collections, ownership, {
    ...selection,
    purpose,
  });

  const travel = travelOf(purpose, skipped);
  warnings.push(...(await withRetries(work, () => checkAmbiguities(tenantData))));

  const carried = ({ claim }: ClaimedCollection, documents: Buffer[]): Buffer[] =>
    documents
      .filter((document) => !isNeighboursRecord(claim, document))
      .map((one) =>
        purpose === 'export'
          ? ownership.withoutNeighbours(claim, one)
          : ownership.asOwn(claim, one),
      );
  async function* read(claimed: ClaimedCollection, hints?: ReadHints): AsyncGenerator<Buffer[]> {
    const how = { ...hints, range: hints?.part?.range, snapshot, travel };
    if (purpose === 'safety') yield* tenantData.read(claimed, { ...how, thorough: true });
    else for await (const batch of tenantData.read(claimed, how)) yield carried(claimed, batch);
  }

  const described = await eachCollection(chosen, work, async (claimed) => {
    const [indexes, documents] = await Promise.all([
      listIndexes(database.db, claimed),
      claimed.type === 'collection'
        ? database.db.collection(claimed.name).estimatedDocumentCount()
        : 0,
    ]);
    const notes = documents > 0 ? fullScanWarning(claimed, indexes) : [];
    notes.push(...(await whatStaysBehind(tenantData, claimed, purpose)));
    const collection: SourceCollection = {
      ...claimed,
      ...ownDefinition({ ...claimed, indexes }, ownership, purpose, notes),
      documents,
      read: (hints) => read(claimed, hints),
      cut: (work) => tenantData.cut(claimed, work, documents),
      isOwnerless: async () => documents > 0 && (await isUncovered(tenantData, claimed)),
    };
    return { collection, notes };
  });

  const record = tenantData.records.find((candidate) => candidate.code === code);
  const [schemaVersion, origin] = await withRetries(work, () =>
    Promise.all([database.schemaVersion(), database.origin()]),
  );
  return {
    code,
    ownership,
    origin,
    snapshot,
    isStaged: false,
    tenantData,
    async carriedAmong(collection, documents) {
      const judged = await tenantData.judge(collection, documents, { snapshot, travel });
      const own = judged.filter((one) => isOwn(one) && !one.leftBehind);
      return carried(collection, documentsOf(own));
    },
    reopen: () => liveSource(database, code, choice, work),
    account: () => accountFor(tenantData, { ...selection, collections: chosen, travel }, work),
    metadata: {
      tenantId: tenantId ?? record?.id ?? code,
      tenantCode: code,
      tenantName: tenantName ?? record?.name ?? code,
      dbName: database.name,
      exportedAt: new Date().toISOString(),
      schemaVersion,
      shape,
      part,
      profile: withoutDefaults(database.profile),
      purpose: purpose === 'safety' ? 'safety' : 'export',
    },
    collections: described.map(({ collection }) => collection),
    skipped,
    warnings: [...warnings, ...described.flatMap(({ notes }) => notes)],
  };
}

/** Names what cannot be made again from a copy, and refuses it where the copy is to undo a delete. */
async function whatStaysBehind(
  tenantData: TenantData,
  claimed: ClaimedCollection,
  purpose: Choice['purpose'],
): Promise<Warning[]> {
  const hasOwn = (): Promise<boolean> => tenantData.holdsAnythingIn(claimed, { thorough: true });
  if (isEncrypted(claimed)) {
    if (purpose === 'safety') refuseEncrypted(claimed, await hasOwn());
    const message = `"${claimed.name}" uses Queryable Encryption. Its documents cannot be imported, and are not found if the tenant key is encrypted.`;
    return [{ code: 'encrypted_collection', message }];
  }
  if (purpose === 'safety' && claimed.claim.kind !== 'namespaced') return [];
  const warnings = await searchIndexWarnings(tenantData.db, claimed);
  return warnings.length > 0 && (await hasOwn()) ? warnings : [];
}

/** A code that owns nothing is probably a typing error, in the code or in the profile. */
export async function requireTenant(
  database: TenantDatabase,
  code: string,
  work: Work,
): Promise<void> {
  const tenantData = await TenantData.open(database, code, work);
  tenantData.requireDatabase();
  if (tenantData.records.some((record) => record.code === code)) return;
  for (const claimed of tenantData.claimable) {
    if (await withRetries(work, () => tenantData.holdsAnythingIn(claimed))) return;
  }
  await withRetries(work, () => refuseMisspellings(tenantData));
  throw new Refusal(
    'tenant_not_found',
    `Tenant ${code} owns nothing in the database "${database.name}". ` +
      'Check the code, which is compared exactly, and the tenancy profile.',
  );
}
