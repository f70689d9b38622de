// What an index can do to the other tenants of a collection.
import { textOf } from '../../bson/edit.js';
import { isConfinedToTenant } from '../ownership/definitions.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import { indexKeyOf, isSet, lifetimeOf } from './index-specs.js';

const REFUSES = "could refuse other tenants' writes";

/** The end of a sentence that begins with "it", or nothing for an index that can do no harm. */
export function harmToNeighbours({ claim }: ClaimedCollection, spec: Buffer): string | undefined {
  if (claim.kind === 'namespaced' || isConfinedToTenant(claim.scope, spec)) return undefined;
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
