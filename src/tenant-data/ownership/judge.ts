// Whose is this document? Its own key decides first, then a parent that has one owner, then a
// shared parent. A database and a dump differ only in how they look a parent up.
import { idOf, showValue } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { distinctCodes, namesOf } from '../ids/forms.js';
import { idsOfChild, relationsOf, type IdPath, type Relation } from './links.js';
import { neighboursNamedIn } from './neighbours.js';
import type { ClaimedCollection, Ownership } from './ownership.js';
import type { Judged, LeftBehind, Verdict } from './verdict.js';
import { isOwn, standingAmong, UNOWNED } from './verdict.js';

/**
 * `transfer` is for clone, copy and import. `export` is for a download, which may hold nothing of
 * a neighbour. `move` keeps every id, so what it brings cannot attach itself to a neighbour.
 */
export interface Travel {
  purpose: 'transfer' | 'export' | 'move';
  /** The collections that do not travel. */
  leftOut: ReadonlySet<string>;
}

export interface Judging {
  /** Where given, the verdicts say which of the tenant's documents are left behind. */
  travel?: Travel;
  /** Ignore the profile's `users.keep`, since these users are our own copies. */
  keepsNobody?: boolean;
  /** Picks further documents to keep, such as those that were there before a job. */
  keeps?: (
    collection: ClaimedCollection,
    documents: readonly Buffer[],
  ) => Promise<boolean[]> | boolean[];
}

/** The verdicts on the documents that hold an id, by each name of that id. */
export type Holders = Map<string, Verdict[]>;

/** The documents that one rule leads to. */
interface Parents {
  by: 'link' | 'listing';
  path: string;
  verdicts: Verdict[];
}

export abstract class Judge {
  constructor(
    readonly ownership: Ownership,
    readonly collections: ReadonlyMap<string, ClaimedCollection>,
    protected readonly judging: Judging = {},
  ) {}

  abstract holdersOf(place: IdPath, ids: readonly RawValue[]): Promise<Holders>;

  /** A judge of ownership alone, over the same documents. */
  abstract get plain(): Judge;

  /** The documents with all their fields, where they may have been read without. */
  protected whole(_collection: ClaimedCollection, documents: Buffer[]): Promise<Buffer[]> {
    return Promise.resolve(documents);
  }

  /** The documents need only their claim's `ownershipFields`. They need not be stored yet. */
  async verdictsOn(
    collection: ClaimedCollection,
    documents: readonly Buffer[],
  ): Promise<Verdict[]> {
    const { keeps, keepsNobody, travel } = this.judging;
    const { name, claim } = collection;
    const byKey = documents.map((document) => this.byOwnFields(collection, document));
    const parents = await this.parentsOf(collection, documents, byKey);
    const picked = await keeps?.(collection, documents);
    const verdicts = documents.map((document, index): Verdict => {
      const verdict = this.decide(collection, document, byKey[index]!, parents[index] ?? []);
      if (!isOwn(verdict)) return verdict;
      const isKept =
        picked?.[index] || (!keepsNobody && this.ownership.isKeptUser(claim, document));
      const leftBehind = travel?.leftOut.has(name) ? 'parent_left_out' : verdict.leftBehind;
      return isKept || leftBehind
        ? { ...verdict, isKept: isKept || verdict.isKept, leftBehind }
        : verdict;
    });
    if (travel && claim.role !== 'chunks')
      await this.judgeChildrenOfShared(collection, documents, verdicts, travel);
    return verdicts;
  }

  /** The same, each with its document. */
  async judged(collection: ClaimedCollection, documents: readonly Buffer[]): Promise<Judged[]> {
    const verdicts = await this.verdictsOn(collection, documents);
    // Spreading would cost several times as much, for every document.
    return verdicts.map(({ standing, owners, by, isKept, leftBehind }, index) => {
      return { standing, owners, by, isKept, leftBehind, document: documents[index]! };
    });
  }

  private byOwnFields({ name, claim }: ClaimedCollection, document: Buffer): Verdict {
    const { kind, scope } = claim;
    if (kind === 'namespaced') return { standing: 'sole', owners: [scope.code], by: 'collection' };
    if (kind === 'neighbour')
      return { standing: 'foreign', owners: this.ownership.claimantsOf(name), by: 'collection' };
    const standing = kind === 'scoped' ? scope.standing(document) : 'unowned';
    if (standing === 'unowned') return UNOWNED;
    if (standing === 'sole') return { standing, owners: [scope.code], by: 'key' };
    const record = scope.recordCode(document);
    const owners = new Set([...(record ? [record] : []), ...scope.codesIn(document)]);
    return { standing, owners: [...owners], by: 'key' };
  }

  /** For each document, what each of its rules leads to. Where its key settles all, it has none. */
  private async parentsOf(
    collection: ClaimedCollection,
    documents: readonly Buffer[],
    byKey: readonly Verdict[],
  ): Promise<Parents[][]> {
    const relations = relationsOf(collection);
    if (relations.length === 0) return [];
    const isNeeded = ({ link }: Relation, verdict: Verdict): boolean => {
      if (verdict.by !== 'key') return true;
      // Even with a key, a user may be listed by others, and a copy may point to a neighbour.
      return link ? isOwn(verdict) && this.checksEveryLink : collection.claim.role === 'users';
    };
    const found = documents.map(() => new Map<unknown, Parents>());
    for (const relation of relations) {
      const ids = documents.map((document, index) =>
        isNeeded(relation, byKey[index]!) ? idsOfChild(relation, document) : [],
      );
      const holders = await this.holdersOf(relation.parent, ids.flat());
      const { link, child } = relation;
      ids.forEach((own, index) => {
        const verdicts = own.flatMap(namesOf).flatMap((name) => holders.get(name) ?? []);
        const owned = verdicts.filter(({ owners }) => owners.length > 0);
        if (owned.length === 0) return;
        // A link to one of several collections is one rule, and so are all listings together.
        const earlier = found[index]!.get(link)?.verdicts ?? [];
        const by = link ? 'link' : 'listing';
        found[index]!.set(link, { by, path: child.path, verdicts: [...earlier, ...owned] });
      });
    }
    return found.map((rules) => [...rules.values()]);
  }

  /** A copy must not attach itself to a document that stays, whatever its own key says. */
  private get checksEveryLink(): boolean {
    return this.judging.travel?.purpose === 'transfer' && this.ownership.profile.version === 2;
  }

  private decide(
    collection: ClaimedCollection,
    document: Buffer,
    byKey: Verdict,
    all: Parents[],
  ): Verdict {
    if (all.length === 0) return byKey;
    const verdict = byKey.by === 'key' ? byKey : this.byParents(collection, document, all);
    // Whoever lists a user has a part in that user, whatever else the user's document says.
    const listing = collection.claim.role === 'users' && all.find(({ by }) => by === 'listing');
    const owners = listing ? ownersOf([verdict, ...listing.verdicts]) : verdict.owners;
    const standing = standingAmong(owners, this.ownership.code);
    const leftBehind = (this.checksEveryLink && leadsElsewhere(all)) || verdict.leftBehind;
    return { ...verdict, owners, standing, leftBehind };
  }

  private byParents(collection: ClaimedCollection, document: Buffer, all: Parents[]): Verdict {
    const { code } = this.ownership;
    const deciding =
      all.find(({ verdicts }) => ownersOf(verdicts).length === 1) ?? sharedAmong(all);
    const owners = ownersOf(deciding.verdicts);
    const verdict: Verdict = { standing: standingAmong(owners, code), owners, by: deciding.by };
    if (!isOwn(verdict)) return verdict;
    const mixed = owners.length > 1 ? all.find(isAmbiguous) : undefined;
    if (mixed) throw ambiguousLink(collection, document, mixed.path, this.ownership);

    // It shares the fate of the parents that made it the tenant's, where they all have one fate.
    const own = all
      .flatMap(({ verdicts }) => verdicts)
      .filter(
        (parent) => parent.standing === verdict.standing || deciding.verdicts.includes(parent),
      )
      .filter(isOwn);
    if (deciding.by === 'link' && own.every(({ isKept }) => isKept)) verdict.isKept = true;
    if (own.every(({ leftBehind }) => leftBehind)) verdict.leftBehind = own[0]!.leftBehind;
    return verdict;
  }

  /** They may speak of a neighbour, so they stay unless the profile says that they are needed. */
  private async judgeChildrenOfShared(
    collection: ClaimedCollection,
    documents: readonly Buffer[],
    verdicts: Verdict[],
    { purpose }: Travel,
  ): Promise<void> {
    const { withSharedParent } = collection.claim;
    const children = [...verdicts.keys()].filter((index) => {
      const { standing, by, leftBehind } = verdicts[index]!;
      return standing === 'shared' && by === 'link' && !leftBehind;
    });
    if (children.length === 0) return;
    const leave = (index: number, leftBehind: LeftBehind): void => {
      verdicts[index] = { ...verdicts[index]!, leftBehind };
    };
    if (withSharedParent === 'stays' || (withSharedParent === 'signIn' && purpose === 'export')) {
      for (const index of children) leave(index, 'shared_parent');
      return;
    }
    const whole = await this.whole(
      collection,
      children.map((index) => documents[index]!),
    );
    const { named } = await neighboursNamedIn(
      this.plain,
      whole.map((document) => ({ collection, document })),
    );
    for (const [at, index] of children.entries())
      if (named[at]!.length > 0) leave(index, 'names_neighbour');
  }
}

function ownersOf(verdicts: readonly Verdict[]): string[] {
  return distinctCodes(verdicts.flatMap(({ owners }) => owners));
}

/** Where no parent has one owner, the document belongs to all the owners of all of them. */
function sharedAmong(all: readonly Parents[]): Parents {
  return { ...all.at(-1)!, verdicts: all.flatMap(({ verdicts }) => verdicts) };
}

/** A shared parent is one document. Two parents with different owners are a contradiction. */
function isAmbiguous({ by, verdicts }: Parents): boolean {
  const owners = ownersOf(verdicts).length;
  return (
    by === 'link' && verdicts.some(isOwn) && verdicts.some((one) => one.owners.length < owners)
  );
}

function leadsElsewhere(all: readonly Parents[]): LeftBehind | undefined {
  const linked = all.filter(({ by }) => by === 'link');
  if (linked.some(({ verdicts }) => !verdicts.some(isOwn))) return 'parent_of_neighbour';
  return linked.flatMap(({ verdicts }) => verdicts).find((one) => one.leftBehind)?.leftBehind;
}

function ambiguousLink(
  { name }: ClaimedCollection,
  document: Buffer,
  path: string,
  { profile }: Ownership,
): Refusal {
  return new Refusal(
    // Programs that were written for version 1 know it by its old name.
    profile.version === 1 ? 'child_has_many_parents' : 'ambiguous_link',
    `The link "${path}" of a document in "${name}" leads to documents of several tenants, so its ` +
      'owner is not certain. Point the link at a field that is unique across tenants, narrow it ' +
      'with "when", or give such documents a key of their own.',
    { details: `Its _id is ${showValue(idOf(document))}.` },
  );
}
