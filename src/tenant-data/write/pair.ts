import type { ClaimedCollection } from '../ownership/ownership.js';
import type { Order } from '../work/each-collection.js';
import type { Part } from '../work/parts.js';

/** One collection in the source and in the target. Where one lacks it, it stands as it would be. */
export interface Pair {
  /** The source collection's name. */
  name: string;
  from: ClaimedCollection;
  to: ClaimedCollection;
}

export interface CutPair extends Pair {
  parts: Part[];
}

/** A child without its parent could not be found again, and the record says "this tenant exists". */
export const PARENTS_FIRST: Order<Pair> = {
  level: ({ to }) => to.claim.level,
  isBlocked: ({ to }, unfinished) =>
    unfinished.some(
      (pair) => to.claim.role === 'tenantRecord' || to.claim.parents.includes(pair.to.name),
    ),
};
