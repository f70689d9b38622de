// Looks among the documents that no rule gives to anyone for those that are the tenant's after all.
import { getField, getPath } from '../../../bson/edit.js';
import { numberOf } from '../../../bson/identity.js';
import { BsonType, type RawValue } from '../../../bson/walker.js';
import type { Accounting, Trace, Unaccounted } from '../../../report.js';
import { namesOf, unwrapped } from '../../ids/forms.js';
import { ID_FIELDS, isLongKey } from '../../ids/generated.js';
import {
  eachMention,
  isNamedAfter,
  soundsLikeReference,
  type Mention,
} from '../../ids/mentions.js';
import { eachCollection } from '../../work/each-collection.js';
import { paced, type Work } from '../../work/work.js';
import { decidingPathsOf, type IdPath } from '../links.js';
import { idPathsIn, isKeyAmong, longIdIn } from '../neighbours.js';
import type { ClaimedCollection } from '../ownership.js';
import { keyRule, linkRule, listingRule, namespaceRule } from './covering-rules.js';
import { DocumentCounts } from './document-counts.js';
import { IdSet } from './id-set.js';
import type { Ledger, Suspects } from './ledger.js';

type Paths = ReadonlySet<string>;
/** What gives one document away. */
type Sign = Omit<Trace, 'count'>;

/** A `uid` is often another system's, so a clone keeps it. It still gives a document away. */
const TELLING_IDS = [...ID_FIELDS, 'uid'];
/** A map that is keyed by data could otherwise make a report as large as the collection. */
const MOST_TRACES = 20;
/** The surest first. */
const KINDS: Trace['kind'][] = ['named_after', 'holds_key', 'holds_id', 'pointed_to'];

/** It reads the tenant once and the suspects twice. With no suspects, it reads nothing. */
export async function findTraces(
  ledger: Ledger,
  suspects: readonly Suspects[],
  work: Work,
): Promise<Pick<Accounting, 'unaccounted' | 'uncovered'>> {
  if (suspects.length === 0) return { unaccounted: [], uncovered: [] };
  await using own = new IdSet();
  await using theirs = new IdSet();
  const unaccounted = await new TraceSearch(ledger, suspects, own, theirs, work).run();
  // The collections with no rule and no trace of the tenant.
  const uncovered = suspects
    .filter(({ isUncovered, isGlobal }) => isUncovered && !isGlobal)
    .map(({ name }) => name)
    .filter((name) => !unaccounted.some(({ collection }) => collection === name));
  return { unaccounted, uncovered };
}

class TraceSearch {
  private readonly suspects: Map<string, Suspects>;
  private readonly keys: Set<string>;
  private readonly linked: IdPath[];

  constructor(
    private readonly ledger: Ledger,
    suspects: readonly Suspects[],
    private readonly ownIds: IdSet,
    private readonly suspectIds: IdSet,
    private readonly work: Work,
  ) {
    const { ownership, collections } = ledger.judge;
    this.suspects = new Map(suspects.map((one) => [one.name, one]));
    this.keys = new Set(ownership.key.names);
    this.linked = idPathsIn(collections).filter(({ path }) => path !== '_id');
    for (const form of ownership.key.forms) ownIds.watch(form, isLongKey(ownership.code));
  }

  async run(): Promise<Unaccounted[]> {
    const { ledger, work } = this;
    const suspects = [...this.suspects.values()];
    // The tenant may point to what is global, and to what a neighbour owns.
    const pointable = suspects.filter(({ isGlobal, isOwned }) => !isGlobal && !isOwned);
    await eachCollection(pointable, work, (one) => this.noteSuspectIds(one));
    await using pointedTo = new IdSet();
    await eachCollection(ledger.collections, work, (one) => this.readOwn(one, pointedTo));
    return (await eachCollection(suspects, work, (one) => this.examine(one, pointedTo))).flat();
  }

  private async noteSuspectIds(suspects: Suspects): Promise<void> {
    for await (const batch of paced(suspects.read(), this.work)) {
      for (const [id, place] of batch.flatMap((one) => this.idsOf(suspects.name, one)))
        this.suspectIds.add(id, place);
    }
  }

  /** Notes the tenant's ids, and in `pointedTo` the suspects' ids that its documents hold. */
  private async readOwn(collection: ClaimedCollection, pointedTo: IdSet): Promise<void> {
    const { suspectIds, ownIds } = this;
    const { name, claim } = collection;
    const explained = new Set(['_id', ...decidingPathsOf(claim)]);
    const fields = suspectIds.isEmpty || claim.role === 'chunks' ? TELLING_IDS : undefined;
    for await (const batch of paced(this.ledger.readOwn(collection, fields), this.work)) {
      for (const document of batch) {
        for (const [id, place] of this.idsOf(name, document)) ownIds.add(id, place);
        if (fields || !suspectIds.mayBeIn(document)) continue;
        eachMention(document, suspectIds.finder, (mention) => {
          const targets = suspectIds.placesOfMention(mention);
          const isPointer = ({ collection: target }: IdPath): boolean =>
            this.isTelling(mention, this.suspects.get(target)!, explained);
          for (const target of targets.filter(isPointer)) {
            const id = longIdIn(mention) ?? unwrapped(mention.value!)?.id ?? mention.value!;
            const pointsTo = { collection: target.collection, classes: [] };
            pointedTo.add(id, { collection: name, path: mention.path, pointsTo });
          }
          return targets.length > 0;
        });
      }
    }
  }

  private async examine(suspects: Suspects, pointedTo: IdSet): Promise<Unaccounted[]> {
    const { name: collection, isGlobal, isOwned } = suspects;
    const counts = new DocumentCounts<Sign>(MOST_TRACES);
    const rule = isOwned ? undefined : namespaceRule(collection, this.ledger.judge);
    const byName: Sign[] = rule ? [{ kind: 'named_after', path: '', rule }] : [];
    for await (const batch of paced(suspects.read(), this.work)) {
      for (const document of batch) {
        counts.add([
          ...byName,
          ...this.heldBy(suspects, document),
          ...this.pointersTo(suspects, document, pointedTo),
        ]);
      }
    }
    // The trace that covers most documents comes first.
    const rank = ({ kind, rule }: Trace): number => (rule ? KINDS.indexOf(kind) : KINDS.length);
    const traces = counts.findings.sort((a, b) => b.count - a.count || rank(a) - rank(b));
    return traces[0] ? [{ collection, documents: counts.documents, isGlobal, traces }] : [];
  }

  private heldBy(suspects: Suspects, document: Buffer): Sign[] {
    const { ownIds } = this;
    if (!ownIds.mayBeIn(document)) return [];
    const explained = new Set(
      suspects.isUncovered ? [] : ['_id', ...decidingPathsOf(suspects.claim)],
    );
    const signs: Sign[] = [];
    eachMention(document, ownIds.finder, (mention) => {
      const sign =
        this.asKey(mention, suspects, explained) ?? this.asId(mention, suspects, explained);
      if (sign) signs.push(sign);
      return sign !== undefined;
    });
    return signs;
  }

  private asKey(mention: Mention, suspects: Suspects, explained: Paths): Sign | undefined {
    const { judge } = this.ledger;
    const { path, value } = mention;
    const isKey =
      isKeyAmong(this.keys, mention, suspects, judge) ||
      (value && judge.ownership.key.matches(value) && this.isTelling(mention, suspects, explained));
    return isKey ? { kind: 'holds_key', path, rule: keyRule(mention, suspects) } : undefined;
  }

  private asId(mention: Mention, suspects: Suspects, explained: Paths): Sign | undefined {
    const { path } = mention;
    const places = this.ownIds.placesOfMention(mention);
    if (places.length === 0 || !this.isTelling(mention, suspects, explained)) return undefined;
    const place = places.find(({ collection }) => isNamedAfter(path, collection)) ?? places[0]!;
    return { kind: 'holds_id', path, other: place.collection, rule: linkRule(mention, place) };
  }

  private pointersTo({ name }: Suspects, document: Buffer, pointedTo: IdSet): Sign[] {
    if (pointedTo.isEmpty) return [];
    return this.idsOf(name, document).flatMap(([id, { path: key }]) =>
      pointedTo
        .placesOf(namesOf(id))
        .filter(({ pointsTo }) => pointsTo?.collection === name)
        .map((from) => ({
          kind: 'pointed_to' as const,
          path: from.path,
          other: from.collection,
          rule: listingRule(from, key),
        })),
    );
  }

  /**
   * A long id always counts. A slug or a counter matches by chance, so it counts only as a whole
   * value at a path that no rule explains. A number must also stand where a reference is likely.
   */
  private isTelling(mention: Mention, suspects: Suspects, explained: Paths): boolean {
    const { place, path, value } = mention;
    if (longIdIn(mention)) return true;
    if (place !== 'value' || suspects.isGlobal || suspects.isOwned || explained.has(path))
      return false;
    const { ownership, collections } = this.ledger.judge;
    const isStrict = suspects.isUncovered && ownership.profile.version === 2;
    if (isStrict) return true;
    return (
      path !== '_id' &&
      (numberOf(value) === undefined || soundsLikeReference(path, collections.keys()))
    );
  }

  private idsOf(collection: string, document: Buffer): [RawValue, IdPath][] {
    const ids: [RawValue, IdPath][] = [];
    const note = (path: string, id: RawValue | undefined): void => {
      if (id && id.type !== BsonType.null) ids.push([id, { collection, path }]);
    };
    note('_id', getField(document, '_id'));
    for (const { path } of this.linked.filter((place) => place.collection === collection))
      note(path, getPath(document, path));
    for (const path of TELLING_IDS) note(path, getField(document, path));
    return ids;
  }
}
