import type { Skipped } from '../../report.js';
import type { Accepting } from '../accounting/account.js';
import type { TenantDatabase } from '../database.js';
import type { Order } from '../each-collection.js';
import { Holdings, type Holding, type ReadOptions } from '../holdings.js';
import type { Lease } from '../lease.js';
import { isCapped } from '../mongo/catalog.js';
import { chooseCollections } from '../source/choice.js';
import type { Work } from '../work.js';

export interface MoveEnds {
  source: Lease;
  target: Lease;
}

export interface MoveOptions extends Accepting {
  strategy: 'live' | 'frozen';
  /** The tenant's name, which must be free in the target. */
  name?: string;
  /** The target holds the copy that this tenant left when it moved away. It is erased first. */
  replacesStaleCopy?: boolean;
  allowSchemaMismatch?: boolean;
  applySharedIndexes?: boolean;
  /** Whose content stands where a shared document has changed on both sides since they last agreed. */
  onSharedConflict?: 'source' | 'target';
}

/** One collection on both sides. Where a side lacks it, that side has it as it would be. */
export interface Pair {
  name: string;
  from: Holding;
  to: Holding;
}

/** A write that the source could still roll back would reach the target with no event to undo it. */
export const READ_COMMITTED: ReadOptions = { committed: true };
export const UNLIMITED: ReadOptions = { ignoresLimit: true };

export const PARENTS_FIRST: Order<Pair> = {
  level: ({ from }) => from.claim.level,
  isBlocked: ({ from }, unfinished) =>
    unfinished.some(({ name }) => from.claim.parents.includes(name)),
};

/** Whether its documents are copied ahead of the freeze, and kept in step from the change stream. */
export function isFollowed({ from }: Pair): boolean {
  return from.type === 'collection' && !isCapped(from);
}

/** The tenant's holdings in the source and in the target, at one moment. */
export class Sides {
  readonly skipped: Skipped[];
  private readonly moving: ReadonlySet<string>;

  private constructor(
    readonly source: Holdings,
    readonly target: Holdings,
  ) {
    const choice = { purpose: 'move', withExcluded: true } as const;
    const { chosen, skipped } = chooseCollections(source.collections, source.ownership, choice);
    this.moving = new Set(chosen.map(({ name }) => name));
    this.skipped = skipped;
  }

  static async open(
    from: TenantDatabase,
    to: TenantDatabase,
    code: string,
    work: Work,
  ): Promise<Sides> {
    const source = await Holdings.openTenantOrWhole(from, code, work);
    const names = source.collections.map(({ name }) => name);
    return new Sides(source, await Holdings.openTenantOrWhole(to, code, work, names));
  }

  /** All that moves, and those of `written` that the source no longer has. */
  pairs(written: Iterable<string> = []): Pair[] {
    return this.pairsNamed([...this.moving, ...written]);
  }

  /** Each once, and without those that do not move. */
  pairsNamed(names: Iterable<string>): Pair[] {
    return [...new Set(names)].flatMap((name) => this.pair(name) ?? []);
  }

  pair(name: string): Pair | undefined {
    const [from, to] = [this.source.get(name), this.target.get(name)];
    if (from && !this.moving.has(name)) return undefined;
    const either = from ?? to;
    if (!either) return undefined;
    const on = ({ ownership }: Holdings): Holding => ({
      ...either,
      claim: ownership.claimOn(either),
    });
    const pair = { name, from: from ?? on(this.source), to: to ?? on(this.target) };
    return ['scoped', 'namespaced'].includes(pair.from.claim.kind) ? pair : undefined;
  }

  childrenOf({ name }: Pair): Pair[] {
    const all = [...this.source.collections, ...this.target.collections];
    const children = all.filter(({ claim }) => claim.parents.includes(name));
    return this.pairsNamed(children.map((child) => child.name));
  }
}
