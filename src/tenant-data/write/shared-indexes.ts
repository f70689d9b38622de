// What an index can do to the other tenants of a collection.
import type { Db } from 'mongodb';
import { someIn } from '../../bson/batches.js';
import { getField, textOf } from '../../bson/edit.js';
import { find } from '../mongo/cursor.js';
import { queryCollationOf } from '../mongo/collation.js';
import { toDriverDocument } from '../mongo/driver-values.js';
import { collationOf, indexKeyOf, isSet, lifetimeOf } from '../mongo/index-specs.js';
import { projectionOf } from '../ownership/database-judge.js';
import { isConfinedToTenant } from '../ownership/definitions.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';

const REFUSES = "could refuse other tenants' writes";

/** The end of a sentence that begins with "it", or nothing for an index that can do no harm. */
export async function harmToNeighbours(
  db: Db,
  collection: ClaimedCollection,
  spec: Buffer,
): Promise<string | undefined> {
  const { claim } = collection;
  if (claim.kind === 'namespaced') return undefined;
  if (isConfinedToTenant(claim.scope, spec) && !(await letsInNamesake(db, collection, spec)))
    return undefined;
  if (isSet(spec, 'unique')) return REFUSES;
  if (lifetimeOf(spec) !== undefined) return "would expire other tenants' documents";

  const key = indexKeyOf(spec).map(([path, kind]) => ({ path, kind: textOf(kind) }));
  const has = (...kinds: string[]): boolean => key.some(({ kind = '' }) => kinds.includes(kind));
  if (has('text')) return `${REFUSES} that name a language which it does not know`;
  if (has('2d', '2dsphere')) return `${REFUSES} that have something other than a location there`;

  const scalars = claim.scope.fields.filter(({ shape }) => shape === 'scalar');
  const neverArrays = ['_id', ...scalars.map(({ path }) => path)];
  const free = key.filter(({ path }) => !neverArrays.includes(path));
  // A hashed index takes no array in any of its fields, and any other takes one in only one.
  if (free.length > (has('hashed') ? 0 : 1)) return `${REFUSES} that have arrays in its fields`;
  // "a.0" is ambiguous where the array `a` holds a document with the field "0".
  if (free.some(({ path }) => /\.\d+(\.|$)/.test(path))) return REFUSES;
  return undefined;
}

/** Under a collation, a filter for the tenant "ACME" may hold for its neighbour "acme" too. */
async function letsInNamesake(
  db: Db,
  { name, claim: { scope } }: ClaimedCollection,
  spec: Buffer,
): Promise<boolean> {
  if (!collationOf(spec)) return false;
  const query = {
    filter: toDriverDocument(getField(spec, 'partialFilterExpression')!.bytes),
    collation: queryCollationOf(spec),
    projection: projectionOf(scope.roots),
  };
  return someIn(find(db, name, query), (document) => !scope.includes(document));
}
