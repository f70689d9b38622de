// What a report says about finding the tenant, so that a wrong profile does not pass unnoticed.
import { firstOf } from '../../bson/batches.js';
import { getField } from '../../bson/edit.js';
import type { Warning } from '../../report.js';
import { isEmpty, listIndexes } from '../mongo/catalog.js';
import { ANY_ONE, find } from '../mongo/cursor.js';
import { indexKeyOf } from '../mongo/index-specs.js';
import { collectionProfile } from '../profile/profile.js';
import type { ClaimedCollection, TenantData } from './tenant-data.js';

export async function adviceOn(
  tenantData: TenantData,
  collection: ClaimedCollection,
  hasOwn: boolean,
): Promise<Warning[]> {
  const { name, claim } = collection;
  if (claim.kind !== 'scoped' || claim.excluded) return [];
  if (!hasOwn && (await isEmpty(tenantData.db, name))) return [];
  if (!hasOwn && (await isUncovered(tenantData, collection))) return [noOwnersWarning(name)];
  return fullScanWarning(collection, await listIndexes(tenantData.db, collection));
}

export function noOwnersWarning(name: string): Warning {
  const message = `No document in "${name}" has an owner. If it holds tenants' data, give it a rule in the tenancy profile.`;
  return { code: 'no_owners', message };
}

/** The search for a tenant is an `$or`, which reads everything unless each branch has an index. */
export function unindexedKeys({ claim }: ClaimedCollection, indexes: readonly Buffer[]): string[] {
  if (claim.kind !== 'scoped' || claim.role === 'tenantRecord') return [];
  const leadingKeys = indexes
    .filter((spec) => !getField(spec, 'partialFilterExpression'))
    .map((spec) => indexKeyOf(spec)[0]?.[0]);
  if (leadingKeys.includes('$**')) return [];

  const keys = claim.role === 'chunks' ? [] : claim.scope.fields;
  const searched = [
    ...keys.map(({ path, shape }) => (shape === 'map' ? `${path}.$**` : path)),
    ...claim.links.map(({ path }) => path),
    ...claim.listings.map(({ key }) => key),
  ];
  return searched.filter((key) => key !== '_id' && !leadingKeys.includes(key));
}

export function fullScanWarning(
  collection: ClaimedCollection,
  indexes: readonly Buffer[],
): Warning[] {
  const { name } = collection;
  const missing = unindexedKeys(collection, indexes);
  if (missing.length === 0) return [];

  const wanted = missing.map((key) => JSON.stringify({ [key]: 1 })).join(', ');
  const message = `Finding the tenant in "${name}" reads the whole collection. Add indexes on ${wanted}, or take unused rules out of the tenancy profile.`;
  return [{ code: 'full_scan', message }];
}

/** Whether no document has an owner, although the profile does not say that this is meant. */
export async function isUncovered(
  tenantData: TenantData,
  collection: ClaimedCollection,
): Promise<boolean> {
  const { unownedAreGlobal } = collectionProfile(tenantData.ownership.profile, collection.name);
  return !unownedAreGlobal && !(await hasOwners(tenantData, collection));
}

export async function hasOwners(
  { db }: TenantData,
  { name, claim }: ClaimedCollection,
): Promise<boolean> {
  if (claim.listings.length > 0 || claim.role === 'tenantRecord') return true;
  const rules = [...claim.scope.fields, ...claim.links];
  if (rules.length === 0) return false;
  const filter = {
    $or: rules.map(({ path, isNested }) => ({
      // No query sees through lists that stand directly inside lists.
      [isNested ? path.split('.')[0]! : path]: { $nin: [null, '', [], {}] },
    })),
  };
  return (await firstOf(find(db, name, { filter, ...ANY_ONE }))) !== undefined;
}
