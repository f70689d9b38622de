import { idOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import type { Skipped, Warning } from '../../report.js';
import type { TenantDatabase } from '../mongo/database.js';
import type { Lease } from '../mongo/lease.js';
import { withRetries } from '../mongo/retries.js';
import type { Accepting } from '../ownership/accounting/account.js';
import type { Judging, Travel } from '../ownership/judge.js';
import { isNeighboursRecord } from '../ownership/ownership.js';
import { TenantData, type ClaimedCollection, type ReadOptions } from '../ownership/tenant-data.js';
import { documentsOf, isOwn, isRemoved, type Judged, type Verdict } from '../ownership/verdict.js';
import { chooseCollections, ownDefinition, travelOf } from '../read/choice.js';
import type { Work } from '../work/work.js';
import type { Pair } from '../write/pair.js';
import { Agreements } from './agreements.js';
import { keyOf, PastMoves } from './past-moves.js';
import type { MoveRecord } from './record.js';

export interface MoveLeases {
  source: Lease;
  target: Lease;
}

export interface MoveOptions extends Accepting {
  strategy: 'live' | 'frozen';
  /** The tenant's name, which must be free in the target. */
  name?: string;
  /** The target holds the copy that this tenant left when it moved away. The move takes it over. */
  replacesStaleCopy?: boolean;
  /** That copy's name for `purgeOverwritten`. The default is the tenant's code. */
  staleCopyId?: string;
  allowSchemaMismatch?: boolean;
  applySharedIndexes?: boolean;
  /** Collections that stay in the source, where the purge then keeps the tenant's documents. */
  exclude?: readonly string[];
  /** Whose content stands where a shared document has changed in both databases since they last agreed. */
  onSharedConflict?: 'source' | 'target';
  /** The migration, if any, for which the target's application could not read this document of `owner`. */
  whyUnreadable?: (
    collection: string,
    document: Buffer,
    owner: string,
  ) => Promise<string | undefined>;
}

/** A document of the target. */
export interface Stored extends Judged {
  /** It is there only for this tenant's sake, and is ours to replace or remove. */
  isCopy: boolean;
}

/** A write that the source could still roll back would reach the target with no event to undo it. */
export const READ_COMMITTED: ReadOptions = { committed: true };
export const UNLIMITED: ReadOptions = { ignoresLimit: true };

export function idsOf(judged: readonly Judged[]): RawValue[] {
  return documentsOf(judged).map(idOf);
}

/** The tenant's data in the source and in the target, at one moment. */
export class MoveDatabases {
  readonly skipped: Skipped[];
  readonly chosen: ClaimedCollection[];
  /** What would move but for the request: the collections that it names, and their children. */
  readonly leftOut: ClaimedCollection[];
  readonly travel: Travel;
  readonly agreements: Agreements;
  private readonly moving: ReadonlySet<string>;

  private constructor(
    readonly source: TenantData,
    readonly target: TenantData,
    /** The tenants that moved to the same target earlier, of which the source may retain a copy. */
    readonly predecessors: readonly string[],
    exclude: MoveOptions['exclude'],
    /** Absent in the preflight. */
    readonly record?: MoveRecord,
  ) {
    const choice = { purpose: 'move', withExcluded: true } as const;
    const { collections, ownership } = source;
    const { chosen, skipped } = chooseCollections(collections, ownership, { ...choice, exclude });
    this.moving = new Set(chosen.map(({ name }) => name));
    const all = exclude?.length ? chooseCollections(collections, ownership, choice).chosen : [];
    this.leftOut = all.filter(({ name }) => !this.moving.has(name));
    this.chosen = chosen;
    this.skipped = skipped;
    this.travel = travelOf('move', skipped)!;
    this.agreements = new Agreements(source.db, target.db);
  }

  static async open(
    from: TenantDatabase,
    to: TenantDatabase,
    code: string,
    { exclude }: MoveOptions,
    work: Work,
    record?: MoveRecord,
  ): Promise<MoveDatabases> {
    const source = await TenantData.openTenantOrWhole(from, code, work);
    const names = source.collections.map(({ name }) => name);
    const target = await TenantData.openTenantOrWhole(to, code, work, names);
    // Settled when the move begins: no event would tell of a change.
    const begun = record?.facts.begun;
    const predecessors = begun
      ? (begun.predecessors ?? [])
      : await withRetries(work, () => new PastMoves(from.db).goneTo(new PastMoves(to.db)));
    return new MoveDatabases(source, target, predecessors, exclude, record);
  }

  /** Whether no other owner of the source's document is staying in the source. */
  isLastToLeave({ owners }: Verdict): boolean {
    const { code } = this.source.ownership;
    return owners.every((owner) => owner === code || this.predecessors.includes(keyOf(owner)));
  }

  /** The tenant's own among the source's documents, each with whether it is left behind. */
  async ownAmong(pair: Pair, documents: readonly Buffer[], how?: ReadOptions): Promise<Judged[]> {
    const options = { ...how, travel: this.travel };
    return this.forMove(pair, await this.source.judge(pair.from, documents, options));
  }

  /** All the tenant's documents in the source's collection, as `ownAmong` gives them. */
  async *readOwn(pair: Pair, how?: ReadOptions): AsyncGenerator<Judged[]> {
    for await (const batch of this.source.readJudged(pair.from, { ...how, travel: this.travel }))
      yield this.forMove(pair, batch);
  }

  /** Those of them that are not left behind. */
  async *readMoving(pair: Pair, how?: ReadOptions): AsyncGenerator<Buffer[]> {
    if (pair.from.claim.parents.length === 0) {
      yield* this.source.read(pair.from, how);
      return;
    }
    for await (const batch of this.readOwn(pair, how)) {
      const moving = batch.filter(({ leftBehind }) => !leftBehind);
      if (moving.length > 0) yield documentsOf(moving);
    }
  }

  /** The same as the target is to have them, without their neighbours' parts. */
  async *readWanted(pair: Pair, how?: ReadOptions): AsyncGenerator<Buffer[]> {
    for await (const batch of this.readMoving(pair, how))
      yield batch.map((one) => this.source.ownership.withoutNeighbours(pair.from.claim, one));
  }

  /** The source's options and these indexes of it, without what names another tenant. */
  definitionOf(
    { from }: Pair,
    warnings: Warning[],
    indexes: Buffer[] = [],
  ): ReturnType<typeof ownDefinition> {
    return ownDefinition({ ...from, indexes }, this.source.ownership, 'move', warnings);
  }

  /** How the target is judged. Before the move, the tenant's documents there are a stale copy. */
  get inTarget(): Judging {
    return this.record ? { keepsNobody: true, keeps: this.record.keeps } : {};
  }

  async judgeStored(
    pair: Pair,
    documents: readonly Buffer[],
    how?: ReadOptions,
  ): Promise<Stored[]> {
    const judged = await this.target.judge(pair.to, documents, { ...how, ...this.inTarget });
    return judged.map((one) => this.asStored(pair, one));
  }

  asStored({ name, to }: Pair, judged: Judged): Stored {
    const isInserted = (): boolean =>
      to.type === 'collection' &&
      !!this.record?.isNoted('inserted', name, idOf(judged.document)) &&
      ['sole', 'unowned'].includes(to.claim.scope.standing(judged.document));
    return { ...judged, isCopy: isRemoved(judged) || isInserted() };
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
    const on = ({ ownership }: TenantData): ClaimedCollection => ({
      ...either,
      claim: ownership.claimOn(either),
    });
    const pair = { name, from: from ?? on(this.source), to: to ?? on(this.target) };
    return ['scoped', 'namespaced'].includes(pair.from.claim.kind) ? pair : undefined;
  }

  childrenOf({ name }: { name: string }): Pair[] {
    const all = [...this.source.collections, ...this.target.collections];
    const children = all.filter(({ claim }) => claim.parents.includes(name));
    return this.pairsNamed(children.map((child) => child.name));
  }

  /** Whether a document there that names only the tenant concerns no other document. */
  standsAlone(pair: Pair): boolean {
    const { role, parents } = pair.from.claim;
    const hasRelatives = parents.length > 0 || this.childrenOf(pair).length > 0;
    return !role && !hasRelatives && !this.record?.hasMetIn(pair.name);
  }

  descendantsOf(pair: Pair): Pair[] {
    const all = this.childrenOf(pair).flatMap((child) => [child, ...this.descendantsOf(child)]);
    return [...new Map(all.map((one) => [one.name, one])).values()];
  }

  /** The last owner to leave takes a shared document's children, as it would after the others' purges. */
  private forMove({ from }: Pair, judged: readonly Judged[]): Judged[] {
    const isReleased = (one: Judged): boolean =>
      (one.leftBehind === 'shared_parent' || one.leftBehind === 'names_neighbour') &&
      this.isLastToLeave(one);
    return judged
      .filter((one) => isOwn(one) && !isNeighboursRecord(from.claim, one.document))
      .map((one) => (isReleased(one) ? { ...one, leftBehind: undefined } : one));
  }
}
