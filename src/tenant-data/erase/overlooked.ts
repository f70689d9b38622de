// Release 0.1.1 knew a key or an id in one form only, so its moves left behind what held another.
import { collect } from '../../bson/batches.js';
import { getPath } from '../../bson/edit.js';
import { equalityKey, idKeyOf, valuesAt } from '../../bson/identity.js';
import { findAmong } from '../mongo/cursor.js';
import type { Scope } from '../ownership/scope.js';
import type { ClaimedCollection, TenantData } from '../ownership/tenant-data.js';
import type { Judged } from '../ownership/verdict.js';
import type { KeyRule } from '../profile/profile.js';

/** Whether the document holds the tenant's key in the one form that that release knew. */
export function namesTenantAsUsual(scope: Scope, document: Buffer): boolean {
  const usualKey = equalityKey(scope.key.value);
  const isAt = ({ path, shape }: KeyRule): boolean => {
    if (shape !== 'map')
      return valuesAt(document, path).some((key) => equalityKey(key) === usualKey);
    const entry = `${path}.${scope.code}`;
    return valuesAt(document, entry).length > 0 || !!getPath(document, entry);
  };
  return scope.recordCode(document) === scope.code || scope.fields.some(isAt);
}

/** For each of the tenant's documents, whether that release did not see it. Parents come first. */
export async function wereOverlooked(
  tenantData: TenantData,
  { claim }: ClaimedCollection,
  batch: readonly Judged[],
  isOverlooked: (collection: ClaimedCollection, document: Buffer) => boolean,
): Promise<boolean[]> {
  // A version 1 profile gives a collection one parent at most.
  const [link] = claim.links;
  const parent = link && tenantData.get(link.to[0]!);
  const seenParents = new Set<string>();
  if (link && parent) {
    const ids = batch.flatMap(({ document }) => valuesAt(document, link.path));
    const query = { projection: { _id: 1 } };
    for (const one of await collect(findAmong(tenantData.db, parent.name, '_id', ids, query)))
      if (!isOverlooked(parent, one)) seenParents.add(idKeyOf(one));
  }
  return batch.map(({ by, document }) =>
    by === 'link'
      ? !valuesAt(document, link!.path).some((id) => seenParents.has(equalityKey(id)))
      : by === 'key' && !namesTenantAsUsual(claim.scope, document),
  );
}
