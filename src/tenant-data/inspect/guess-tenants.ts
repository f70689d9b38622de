// Which values are the tenants' keys? Each candidate is a set of values, with the fields that hold
// them. The best is the one that most collections lead to, under the most telling names.
import { codeOf, isCode } from '../ownership/codes.js';
import { groupBy } from './group-by.js';
import { keysOf, type Link } from './links.js';
import {
  isNamedAfter,
  isOwnId,
  lastSubjectOf,
  suggestsActor,
  suggestsLookUp,
  suggestsMention,
  suggestsPeople,
  tenantLikeness,
} from './names.js';
import { idsOf, shareOf, type CollectionSummary, type FieldSummary } from './summary.js';

/** Two collections under any name, or one under a telling name. */
const LEAST_SCORE = 1.8;
const NAME_WEIGHTS = [0, 1, 3] as const;

/** What the first look at a database has shown. */
export interface Evidence {
  /** Every collection and view, also those that have no summary. */
  names: string[];
  collections: CollectionSummary[];
  links: Link[];
}

/** What the user knows of the tenants. */
export interface Hints {
  /** A field that names the tenant. */
  scopeField?: string;
  /** The collection of the tenants' own records. */
  tenantCollection?: string;
}

export interface Carrier {
  from: CollectionSummary;
  field: FieldSummary;
}

export interface Level {
  /** The collection that lists the keys, where there is one. */
  record?: { collection: CollectionSummary; key: string };
  carriers: Carrier[];
  score: number;
}

export interface Levels {
  chosen: Level;
  /** Those that the chosen tenants lie within, that lie within them, and that are merely likely. */
  outer: Level[];
  inner: Level[];
  rivals: Level[];
}

export function guessTenants(evidence: Evidence, hints: Hints): Levels | undefined {
  const { scopeField, tenantCollection } = hints;
  const listed = listedLevels(evidence, hints);
  const all = [...listed, ...unlistedLevels(evidence, listed, scopeField)]
    .filter((level) => codesOf(level).length > 0 && codesOf(level).every((code) => isCode(code)))
    .sort((a, b) => b.score - a.score);
  const isHinted = scopeField !== undefined || tenantCollection !== undefined;
  let chosen = all.find(({ record, carriers, score }) =>
    isHinted
      ? (tenantCollection === undefined || record?.collection.name === tenantCollection) &&
        (scopeField === undefined || carriers.some(({ field }) => isAt(field, scopeField)))
      : score >= LEAST_SCORE,
  );
  if (!chosen) return undefined;

  // The outermost level leaves nothing of a customer behind.
  for (const passed = new Set<Level>(); !isHinted && !passed.has(chosen);) {
    const inner: Level = chosen;
    passed.add(inner);
    chosen = all.find((outer) => liesWithin(inner, outer)) ?? inner;
  }
  const best = chosen;
  const outer = all.filter((level) => liesWithin(best, level));
  const inner = all.filter(
    (level) => liesWithin(level, best) && tenantLikeness(level.record!.collection.name) === 2,
  );
  const rivals = all.filter(
    (level) =>
      level.score >= best.score / 2 &&
      level.record?.collection !== best.record?.collection &&
      !outer.includes(level) &&
      !best.carriers.some(({ from }) => from === level.record?.collection),
  );
  return { chosen, outer, inner, rivals: isHinted ? [] : rivals };
}

/** Some of a level's codes. */
export function codesOf({ record, carriers }: Level): string[] {
  const fields = record
    ? [record.collection.fields.get(record.key)!]
    : carriers.map(({ field }) => field);
  return [...new Set(fields.flatMap(idsOf).flatMap((id) => codeOf(id, {}) ?? []))];
}

export function weightOf({ from, field }: Carrier): number {
  const { path } = field;
  const signs = 1 + NAME_WEIGHTS[tenantLikeness(path)] + Number(from.indexed.has(path));
  return (shareOf(from, field) * signs) / (suggestsActor(path) || suggestsMention(path) ? 4 : 1);
}

/** GridFS files and time series keep an application's fields in a subdocument. */
export function isAt({ path }: FieldSummary, wanted: string | undefined): boolean {
  return path === wanted || path.replace(/^meta(data)?\./, '') === wanted;
}

function liesWithin(inner: Level, outer: Level): boolean {
  const [own, other] = [inner.record?.collection, outer.record?.collection];
  const pointerTo = (level: Level, collection?: CollectionSummary): Carrier | undefined =>
    level.carriers.find(
      ({ from, field }) =>
        from === collection &&
        !field.repeats &&
        field.path !== '_id' &&
        shareOf(from, field) > 0.9 &&
        !suggestsMention(field.path),
    );
  const pointer = own !== other && pointerTo(outer, own);
  if (!pointer || pointerTo(inner, other)) return false;
  if (other && (arePeople(other) || suggestsLookUp(other.name))) return false;
  const likeness = Math.max(tenantLikeness(pointer.field.path), tenantLikeness(other?.name ?? ''));
  const others = collectionsOf(outer).size - 1;
  if (likeness === 2 || (likeness === 1 && (others > 0 || !pointer.field.isUnique))) return true;
  return others > 0 && others >= collectionsOf(inner).size / 2;
}

function collectionsOf({ carriers }: Pick<Level, 'carriers'>): Set<CollectionSummary> {
  return new Set(carriers.map(({ from }) => from));
}

function listedLevels({ collections, links, names }: Evidence, hints: Hints): Level[] {
  const byTarget = groupBy(links, ({ target }) => target);
  return collections.flatMap((collection) =>
    keysOf(collection).flatMap((field): Level | [] => {
      const { name } = collection;
      const key = field.path;
      const isNamed = tenantLikeness(name) > 0 || name === hints.tenantCollection;
      // Two invoices of two tenants have a unique `tenantId` too, and are no list of tenants.
      if (tenantLikeness(key) && !isNamed && !isOwnId(key, name)) return [];
      const carriers = (byTarget.get(collection) ?? []).filter(
        (link) => link.key === key && link.from !== collection,
      );
      // One value that turns up in several places divides nothing, and may well be private.
      if (!isNamed && !carriers.some(({ found }) => found.size > 1)) return [];
      const record = { collection, key };
      const codes = new Set(codesOf({ record, carriers, score: 0 }));
      const ownCollections = names.filter((one) =>
        one.split(/[_.]/).some((part) => codes.has(part)),
      );
      const reach =
        reachOf(collectionsOf({ carriers }), byTarget) +
        (isNamed ? Math.min(ownCollections.length, 3) : 0);
      return {
        record,
        carriers,
        score: (scoreOf(carriers) + reach) * recordLikeness(collection, carriers),
      };
    }),
  );
}

function scoreOf(carriers: readonly Carrier[]): number {
  const best = new Map<CollectionSummary, number>();
  for (const one of carriers) best.set(one.from, Math.max(best.get(one.from) ?? 0, weightOf(one)));
  return [...best.values()].reduce((sum, weight) => sum + weight, 0);
}

/** How many more collections lead to these, in any number of steps. */
function reachOf(direct: Set<CollectionSummary>, byTarget: Map<CollectionSummary, Link[]>): number {
  const reached = new Set(direct);
  for (const target of reached) {
    for (const { from, field, isSure } of byTarget.get(target) ?? []) {
      if (isSure && shareOf(from, field) > 0.9 && !suggestsActor(field.path)) reached.add(from);
    }
  }
  return reached.size - direct.size;
}

function recordLikeness(collection: CollectionSummary, carriers: readonly Carrier[]): number {
  const { name } = collection;
  return (
    (1 + tenantLikeness(name) / 2) *
    (carriers.some(({ field }) => isNamedAfter(field.path, name)) ? 1.1 : 1) *
    (arePeople(collection) ? 0.3 : 1) *
    (suggestsLookUp(name) ? 0.1 : 1)
  );
}

/** An account with an address may be a customer. With a password it is a person. */
function arePeople({ name, fields }: CollectionSummary): boolean {
  const hasPassword = [...fields.keys()].some((path) => /passw|hash/i.test(path));
  return suggestsPeople(name) && (tenantLikeness(name) === 0 || hasPassword);
}

/** No collection lists these keys, so they are whatever the fields with a telling name hold. */
function unlistedLevels(
  { collections }: Evidence,
  listed: readonly Level[],
  scopeField?: string,
): Level[] {
  const explained = new Set(listed.flatMap(({ carriers }) => carriers.map(({ field }) => field)));
  for (const { record, carriers } of listed) {
    if (carriers.length > 0) explained.add(record!.collection.fields.get(record!.key)!);
  }
  const subjects = new Set([...explained].map(({ path }) => lastSubjectOf(path)));
  const carriers = collections
    .flatMap((from) => [...from.fields.values()].map((field) => ({ from, field })))
    .filter(({ field }) => field.groups.size > 0 && !explained.has(field))
    .filter(
      ({ field }) =>
        isAt(field, scopeField) ||
        (tenantLikeness(field.path) && !subjects.has(lastSubjectOf(field.path))),
    );
  const groups = groupBy(carriers, ({ field }) => lastSubjectOf(field.path));
  return [...groups.values()].map((group) => ({ carriers: group, score: scoreOf(group) }));
}
