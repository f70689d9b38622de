// How a change to one document reaches others.
import { getField } from '../../bson/edit.js';
import { relationsOf, type Relation } from '../ownership/links.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import type { Pair } from '../write/pair.js';
import type { MoveDatabases } from './databases.js';

/** The relations by which documents of `child` depend on those of `parent`. */
export function relationsBetween(parent: Pair, child: Pair): Relation[] {
  return relationsOf(child.from).filter((one) => one.parent.collection === parent.name);
}

/** If so, replacing the one with the other changes nobody's owners. */
export function haveSameTies({ to }: Pair, before: Buffer, after: Buffer): boolean {
  return to.claim.ownershipFields.every((field) => {
    const [was, becomes] = [getField(before, field), getField(after, field)];
    return was?.type === becomes?.type && (!was || was.bytes.equals(becomes!.bytes));
  });
}

/** Whether a neighbour's document can have a say in one of the tenant's, here or further down. */
export function isContested(databases: MoveDatabases, pair: Pair): boolean {
  return [pair, ...databases.descendantsOf(pair)].some(
    ({ from: { claim } }) => claim.listings.length > 0 || claim.links.length > 1,
  );
}

/** A file's chunks, or a version 1 profile's children. They go wherever their parent goes. */
export function isPartOfParent({ from: { claim } }: Pair): boolean {
  return claim.role === 'chunks' || claim.withSharedParent === 'follows';
}

/** Whether a parent may stay behind for a reason that only the target knows. */
export function hangsFromSignIn({ source }: MoveDatabases, { from }: Pair): boolean {
  const isBelow = ({ claim }: ClaimedCollection): boolean =>
    claim.parents
      .flatMap((name) => source.get(name) ?? [])
      .some((parent) => parent.claim.withSharedParent === 'signIn' || isBelow(parent));
  return isBelow(from);
}
