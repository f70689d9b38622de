// Release 0.1.1 knew a key or an id in one form only, so its moves left behind what held another.
import { getPath } from '../../bson/edit.js';
import { equalityKey, idOf, valuesAt } from '../../bson/identity.js';
import { collect, findAmong } from '../mongo/cursor.js';
import type { ClaimedCollection, TenantData } from '../ownership/tenant-data.js';
import type { Judged } from '../ownership/verdict.js';

/** For each of the tenant's documents, whether that release did not see it. Parents come first. */
export async function wereOverlooked(
  tenantData: TenantData,
  { claim }: ClaimedCollection,
  batch: readonly Judged[],
  isOverlooked: (collection: ClaimedCollection, document: Buffer) => boolean,
): Promise<boolean[]> {
  const { code, key } = tenantData.ownership;
  const usualKey = equalityKey(key.value);
  const namesTenant = (document: Buffer): boolean =>
    claim.scope.recordCode(document) === code ||
    claim.scope.fields.some(({ path, shape }) =>
      shape === 'map'
        ? valuesAt(document, `${path}.${code}`).length > 0 || !!getPath(document, `${path}.${code}`)
        : valuesAt(document, path).some((value) => equalityKey(value) === usualKey),
    );

  // A version 1 profile gives a collection one parent at most.
  const [link] = claim.links;
  const parent = link && tenantData.get(link.to[0]!);
  const seenParents = new Set<string>();
  if (link && parent) {
    const ids = batch.flatMap(({ document }) => valuesAt(document, link.path));
    const query = { projection: { _id: 1 } };
    for (const one of await collect(findAmong(tenantData.db, parent.name, '_id', ids, query)))
      if (!isOverlooked(parent, one)) seenParents.add(equalityKey(idOf(one)));
  }
  return batch.map(({ by, document }) =>
    by === 'link'
      ? !valuesAt(document, link!.path).some((id) => seenParents.has(equalityKey(id)))
      : by === 'key' && !namesTenant(document),
  );
}
