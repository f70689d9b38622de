// Cases in which the rules give a tenant something that may well be another's.
import { collect, someIn } from '../../bson/batches.js';
import type { Warning } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { isNeighboursRecord } from './ownership.js';
import type { ClaimedCollection, TenantData } from './tenant-data.js';

/** Refuses what is too doubtful to dump or delete, and warns of the rest. */
export async function checkAmbiguities(tenantData: TenantData): Promise<Warning[]> {
  if (!tenantData.ownership.isKnown) {
    for (const collection of tenantData.claimable) await checkNamespace(tenantData, collection);
  }
  const records = tenantData.claimable.find(({ claim }) => claim.role === 'tenantRecord');
  return records ? checkRecords(tenantData, records) : [];
}

/** With the mistyped code "field", everybody's custom_field_defs would look like its own. */
async function checkNamespace(
  tenantData: TenantData,
  collection: ClaimedCollection,
): Promise<void> {
  const { name, claim } = collection;
  const { code, profile } = tenantData.ownership;
  if (claim.kind !== 'namespaced') return;
  const heads = profile.namespaces.map((pattern) => pattern.split('{code}')[0]!);
  const ownPrefixes = profile.namespaces.map((pattern) =>
    pattern.replace('{code}', code).replace(/\*$/, ''),
  );
  const isForeign = (document: Buffer): boolean => claim.scope.standing(document) === 'foreign';
  const isAmbiguous =
    heads.some((head) => name.startsWith(head) && ownPrefixes.includes(head)) ||
    (await someIn(tenantData.read(collection, { keysOnly: true }), isForeign));
  if (!isAmbiguous) return;
  throw new Refusal(
    'ambiguous_collection',
    `The name of "${name}" fits the code ${code}, but it seems to be other tenants', and ${code} has no tenant record. Check the code.`,
  );
}

async function checkRecords(
  tenantData: TenantData,
  collection: ClaimedCollection,
): Promise<Warning[]> {
  const { name, claim } = collection;
  const { code } = tenantData.ownership;
  const documents = await collect(tenantData.read(collection, { keysOnly: true }));
  const own = documents.filter((document) => claim.scope.recordCode(document) === code);
  if (own.length > 1 && own.some((document) => !claim.scope.alone(document).equals(document))) {
    throw new Refusal(
      'several_tenant_records',
      `${own.length} documents in "${name}" hold the code ${code}, and one names another owner. Change its code, or the profile's entry for tenants' records.`,
    );
  }
  const others = documents.filter((document) => isNeighboursRecord(claim, document)).length;
  if (others === 0) return [];
  const message = `${others} documents in "${name}" name ${code} but hold another code. They count as other tenants' records, so they are not carried, and a delete only detaches them.`;
  return [{ code: 'other_tenant_records', message }];
}
