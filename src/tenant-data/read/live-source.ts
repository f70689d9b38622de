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
import { checkDoubts } from '../ownership/ambiguities.js';
import { isEncrypted, refuseEncrypted } from '../ownership/encryption.js';
import { Holdings, type Holding, type ReadOptions } from '../ownership/tenant-data.js';
import { withoutDefaults } from '../profile/parse.js';
import { eachCollection } from '../work/each-collection.js';
import type { Work } from '../work/work.js';
import {
  chooseCollections,
  isNeighboursRecord,
  ownDefinition,
  travelOf,
  type Choice,
} from './choice.js';
import type { SourceCollection, TenantSource } from './source.js';

export interface LiveChoice extends Partial<Choice> {
  /** The registry's id and name, for a dump's metadata. The default is the tenant record's. */
  tenantId?: string;
  tenantName?: string;
  part?: number;
}

/** A tenant as it is in its database, read at one cluster time where the server can do that. */
export async function liveSource(
  database: TenantDatabase,
  code: string,
  { tenantId, tenantName, part, purpose = 'transfer', ...selection }: LiveChoice,
  work: Work,
): Promise<TenantSource> {
  const snapshot = await withRetries(work, () => Snapshot.take(database.db));
  await awaitMajority(database.db, work);
  await withRetries(work, () => refuseDuringMigration(database));
  const holdings = await Holdings.open(database, code, work);
  holdings.requireDatabase();
  const { ownership } = holdings;
  const { chosen, skipped, warnings } = chooseCollections(holdings.collections, ownership, {
    ...selection,
    purpose,
  });

  const travel = travelOf(purpose, skipped);
  warnings.push(...(await withRetries(work, () => checkDoubts(holdings))));

  const described = new Map<string, { collection: SourceCollection; notes: Warning[] }>();
  await eachCollection(chosen, work, async (holding) => {
    const [indexes, documents] = await Promise.all([
      listIndexes(database.db, holding),
      holding.type === 'collection'
        ? database.db.collection(holding.name).estimatedDocumentCount()
        : 0,
    ]);
    const notes = documents > 0 ? fullScanWarning(holding, indexes) : [];
    notes.push(...(await whatStaysBehind(holdings, holding, purpose)));
    const collection: SourceCollection = {
      ...holding,
      ...ownDefinition({ ...holding, indexes }, ownership, purpose, notes),
      documents,
      read: (hints) =>
        readFor(purpose, holdings, holding, {
          ...hints,
          range: hints?.part?.range,
          snapshot,
          travel,
        }),
      cut: (work) => holdings.cut(holding, work, documents),
      isOwnerless: async () => documents > 0 && (await isUncovered(holdings, holding)),
    };
    described.set(holding.name, { collection, notes });
  });
  const inOrder = chosen.map(({ name }) => described.get(name)!);

  const record = holdings.records.find((candidate) => candidate.code === code);
  const [schemaVersion, origin] = await withRetries(work, () =>
    Promise.all([database.schemaVersion(), database.origin()]),
  );
  return {
    code,
    ownership,
    origin,
    snapshot,
    isStaged: false,
    account: () => accountFor(holdings, { ...selection, collections: chosen, travel }, work),
    metadata: {
      tenantId: tenantId ?? record?.id ?? code,
      tenantCode: code,
      tenantName: tenantName ?? record?.name ?? code,
      dbName: database.name,
      exportedAt: new Date().toISOString(),
      schemaVersion,
      part,
      profile: withoutDefaults(database.profile),
      purpose: purpose === 'safety' ? 'safety' : 'export',
    },
    collections: inOrder.map(({ collection }) => collection),
    skipped,
    warnings: [...warnings, ...inOrder.flatMap(({ notes }) => notes)],
  };
}

/** Names what cannot be made again from a copy, and refuses it where the copy is to undo a delete. */
async function whatStaysBehind(
  holdings: Holdings,
  holding: Holding,
  purpose: Choice['purpose'],
): Promise<Warning[]> {
  const hasOwn = (): Promise<boolean> => holdings.holdsAnythingIn(holding, { thorough: true });
  if (isEncrypted(holding)) {
    if (purpose === 'safety') refuseEncrypted(holding, await hasOwn());
    const message = `"${holding.name}" uses Queryable Encryption. Its documents cannot be imported, and are not found if the tenant key is encrypted.`;
    return [{ code: 'encrypted_collection', message }];
  }
  if (purpose === 'safety' && holding.claim.kind !== 'namespaced') return [];
  const warnings = await searchIndexWarnings(holdings.db, holding);
  return warnings.length > 0 && (await hasOwn()) ? warnings : [];
}

/** A code that owns nothing is probably a typing error, in the code or in the profile. */
export async function requireTenant(
  database: TenantDatabase,
  code: string,
  work: Work,
): Promise<void> {
  const holdings = await Holdings.open(database, code, work);
  holdings.requireDatabase();
  if (holdings.records.some((record) => record.code === code)) return;
  for (const holding of holdings.claimable) {
    if (await withRetries(work, () => holdings.holdsAnythingIn(holding))) return;
  }
  await withRetries(work, () => refuseMisspellings(holdings));
  throw new Refusal(
    'tenant_not_found',
    `Tenant ${code} owns nothing in the database "${database.name}". ` +
      'Check the code, which is compared exactly, and the tenancy profile.',
  );
}

async function* readFor(
  purpose: Choice['purpose'],
  holdings: Holdings,
  holding: Holding,
  options: ReadOptions,
): AsyncGenerator<Buffer[]> {
  const { claim } = holding;
  const { ownership } = holdings;
  if (purpose === 'safety') {
    yield* holdings.read(holding, { ...options, thorough: true });
    return;
  }
  for await (const batch of holdings.read(holding, options)) {
    yield batch
      .filter((document) => !isNeighboursRecord(claim, document))
      .map((document) =>
        purpose === 'export'
          ? ownership.withoutNeighbours(claim, document)
          : ownership.asOwn(claim, document),
      );
  }
}
