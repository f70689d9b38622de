// Gives each collection its rules. A rule is taken if the engine's own judge, applied to a sample,
// shows that it helps. Rules lead only to collections that are settled, so there is no circle.
import {
  linksFor,
  listingOf,
  listingsFor,
  seemsCatalogue,
  type Candidate,
  type Context,
} from './candidates.js';
import { parentsOfRule, type Draft, type Finding } from './draft.js';
import { membershipsOf } from './memberships.js';
import { some } from './names.js';
import type { CollectionSummary } from './summary.js';
import type { Tally, Trials } from './trial.js';

/** Of a collection that tenants only point to, this much may be unused. More makes it a catalogue. */
const MOST_UNLISTED_FRACTION = 0.2;

export class OwnerGuesser {
  private readonly candidates = new Map<string, Candidate[]>();
  private readonly parents = new Map<string, string[]>();
  private readonly open = new Map<string, CollectionSummary>();

  constructor(
    private readonly draft: Draft,
    private readonly trials: Trials,
    private readonly context: Context,
  ) {}

  async guess(collections: readonly CollectionSummary[]): Promise<void> {
    for (const one of collections) {
      const memberships = one === this.context.users ? membershipsOf(one, this.context) : [];
      const candidates = [...memberships, ...linksFor(one, this.context)];
      this.candidates.set(one.name, candidates);
      const parents = candidates.flatMap(({ rule }) => parentsOfRule(rule));
      this.parents.set(one.name, parents);
    }
    const unowned = (): CollectionSummary[] =>
      collections.filter(({ name }) => !this.draft.isOwned(name));
    do {
      for (const collection of unowned()) this.open.set(collection.name, collection);
      for (let next = this.next(); next; next = this.next()) {
        await this.settle(next);
        this.open.delete(next.name);
      }
    } while (await this.listAny(unowned()));

    for (const collection of unowned()) {
      const users = listingsFor(collection, this.context).map(({ from }) => from.name);
      const owned = [...new Set(users)].filter((name) => this.draft.isOwned(name));
      this.draft.entryOf(collection.name).nobodys =
        `No field of ${collection.sampled} sampled documents says whose they are.` +
        (owned[0] ? ` It seems to be a catalogue, which ${some(owned)} only point to.` : '');
    }
  }

  /** One that waits for no other, or else the one in a circle that is best off without the rest. */
  private next(): CollectionSummary | undefined {
    const parentsOf = (name: string): string[] => this.parents.get(name)!;
    const firstUsable = (one: CollectionSummary): number =>
      this.context.keysOf(one).length > 0
        ? 0
        : this.candidates.get(one.name)!.findIndex((candidate) => this.usable(candidate));
    const startable = [...this.open.values()].filter((one) => firstUsable(one) >= 0);
    const free = startable.find(({ name }) => !parentsOf(name).some((one) => this.open.has(one)));
    if (free) return free;

    const coming = new Set(startable.map(({ name }) => name));
    for (const name of coming) {
      for (const other of this.open.keys()) if (parentsOf(other).includes(name)) coming.add(other);
    }
    const awaited = new Map<string, Set<string>>();
    for (const name of coming) {
      const names = new Set([name]);
      for (const one of names)
        for (const parent of parentsOf(one)) if (coming.has(parent)) names.add(parent);
      awaited.set(name, names);
    }
    // A membership comes before its users, and they before all that only points to them.
    const { users } = this.context;
    const turnOf = (one: CollectionSummary): number =>
      one === users ? 1 : users && parentsOf(users.name).includes(one.name) ? 0 : 2;
    return startable
      .filter(({ name }) => [...awaited.get(name)!].every((other) => awaited.get(other)!.has(name)))
      .sort((a, b) => firstUsable(a) - firstUsable(b) || turnOf(a) - turnOf(b))[0];
  }

  /** The candidate with only those of its parents that have owners. */
  private usable(candidate: Candidate): Candidate | undefined {
    const parents = parentsOfRule(candidate.rule).filter((name) => this.draft.isOwned(name));
    if (parents.length === 0) return undefined;
    return candidate.rule.to
      ? { ...candidate, rule: { ...candidate.rule, to: parents } }
      : candidate;
  }

  private async settle(collection: CollectionSummary): Promise<void> {
    const { name } = collection;
    const candidates = this.candidates.get(name)!.flatMap((one) => this.usable(one) ?? []);
    const rules = [...this.context.keysOf(collection)];
    const tally = await this.take(collection, rules, candidates);
    this.note(collection, rules, tally);
    const list = rules.find(({ rule }) => rule.listedBy && rule.path === '_id' && rule.key)?.rule;
    if (!list || collection !== this.context.users) return;
    const message = `"${name}" belong to tenants only through the "${list.listedBy}" in their "${list.key}". A user who is reused by a clone gains no entry there, so give a user map. A delete leaves a shared user's entries.`;
    this.draft.warn('unsupported_membership', message);
  }

  /** Adds the candidates that help to `rules`. */
  private async take(
    collection: CollectionSummary,
    rules: Finding[],
    candidates: readonly Candidate[],
  ): Promise<Tally | undefined> {
    const judge = await this.trials.on(collection, [...rules, ...candidates]);
    let tally = await judge(rules);
    for (let candidate of candidates) {
      if (!tally) break;
      if (candidate.when === 'needed' && tally.unowned + tally.sharedByLink === 0) continue;
      let next = await judge([...rules, candidate]);
      if (next?.isAmbiguous && collection === this.context.users) {
        candidate = asListing(candidate);
        next = await judge([...rules, candidate]);
      }
      if (!next || next.isAmbiguous) {
        this.draft.bar(collection.name, candidate.rule.path);
      } else if (helps(candidate, tally, next)) {
        rules.push(candidate);
        tally = next;
      }
    }
    return tally;
  }

  /** Addresses or files may belong to whoever points to them. Plans and countries do not. */
  private async listAny(collections: readonly CollectionSummary[]): Promise<boolean> {
    for (const collection of collections) {
      const { name } = collection;
      const links = listingsFor(collection, this.context).filter(
        ({ from, isLong, field }) => this.draft.isOwned(from.name) && (isLong || field.isUnique),
      );
      if (links.length === 0 || collection === this.context.users) continue;
      if (seemsCatalogue(collection, this.context)) continue;
      const rules: Finding[] = [];
      const isFiles = name.endsWith('.files');
      const candidates = links.map((link): Candidate => ({ ...listingOf(link), when: 'always' }));
      const tally = await this.take(collection, rules, candidates);
      if (!tally || tally.unowned === tally.sampled) continue;
      const isPrivate = tally.shared === 0 || (links.length === 1 && links[0]!.field.isUnique);
      if (!isFiles && !(isPrivate && tally.unowned <= MOST_UNLISTED_FRACTION * tally.sampled))
        continue;
      this.note(collection, rules, tally);
      const message = `"${name}" names no tenant, and is taken to belong to those that point to it. If it is meant for all, make it "global", or a delete removes what only one tenant uses.`;
      if (!isFiles) this.draft.warn('owned_by_reference', message);
      return true;
    }
    return false;
  }

  private note({ name }: CollectionSummary, rules: Finding[], tally: Tally | undefined): void {
    const entry = this.draft.entryOf(name);
    entry.rules = rules;
    if (rules.length === 0 || !tally?.unowned) return;
    entry.nobodys = `${tally.unowned} of ${tally.sampled} sampled documents lead to no tenant.`;
  }
}

function helps({ when }: Candidate, before: Tally, after: Tally): boolean {
  if (when === 'always' || after.unowned < before.unowned) return true;
  return when === 'member'
    ? after.owners > before.owners
    : after.sharedByLink < before.sharedByLink;
}

/** A user who points to teams of two tenants is shared, which only a listing can say. */
function asListing(candidate: Candidate): Candidate {
  const { path, key = '_id' } = candidate.rule;
  return {
    ...candidate,
    rule: { listedBy: parentsOfRule(candidate.rule)[0]!, path: key, key: path },
  };
}
