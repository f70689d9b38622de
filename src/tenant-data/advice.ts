// What a report says about finding the tenant, so that a wrong profile does not pass unnoticed.
import { getField } from '../bson/edit.js';
import type { Warning } from '../report.js';
import type { Holding, Holdings } from './holdings.js';
import { isEmpty, listIndexes } from './mongo/catalog.js';
import { find, firstOf } from './mongo/cursor.js';
import { indexKeyOf } from './target/index-specs.js';

export async function adviceOn(
  holdings: Holdings,
  collection: Holding,
  hasOwn: boolean,
): Promise<Warning[]> {
  const { name, claim } = collection;
  if (claim.kind !== 'scoped' || claim.excluded) return [];
  if (!hasOwn && (await isEmpty(holdings.db, name))) return [];
  if (!hasOwn && !(await hasOwners(holdings, collection))) return [noOwnersWarning(name)];
  return fullScanWarning(collection, await listIndexes(holdings.db, collection));
}

export function noOwnersWarning(name: string): Warning {
  const message = `No document in "${name}" has an owner. If it holds tenants' data, add its scope field or its parent to the tenancy profile.`;
  return { code: 'no_owners', message };
}

/** The search for a tenant is an `$or`, which reads everything unless each branch has an index. */
export function unindexedKeys({ claim }: Holding, indexes: readonly Buffer[]): string[] {
  if (claim.kind !== 'scoped' || claim.role === 'tenantRecord') return [];
  const leadingKeys = indexes
    .filter((spec) => !getField(spec, 'partialFilterExpression'))
    .map((spec) => indexKeyOf(spec)[0]?.[0]);
  if (leadingKeys.includes('$**')) return [];

  const searched = claim.parent?.isGridFs
    ? []
    : claim.scope.fields.map(({ path, shape }) => (shape === 'map' ? `${path}.$**` : path));
  if (claim.parent) searched.push(claim.parent.field);
  return searched.filter((key) => key !== '_id' && !leadingKeys.includes(key));
}

export function fullScanWarning(collection: Holding, indexes: readonly Buffer[]): Warning[] {
  const { name } = collection;
  const missing = unindexedKeys(collection, indexes);
  if (missing.length === 0) return [];

  const wanted = missing.map((key) => JSON.stringify({ [key]: 1 })).join(', ');
  const message = `Finding the tenant in "${name}" reads the whole collection. Add indexes on ${wanted}, or take unused scope fields out of the tenancy profile.`;
  return [{ code: 'full_scan', message }];
}

export async function hasOwners({ db }: Holdings, { name, claim }: Holding): Promise<boolean> {
  if (claim.parent || claim.role === 'tenantRecord') return true;
  const filter = {
    $or: claim.scope.fields.map(({ path }) => ({ [path]: { $nin: [null, '', [], {}] } })),
  };
  const query = { filter, limit: 1, projection: { _id: 1 } };
  return (await firstOf(find(db, name, query))) !== undefined;
}
