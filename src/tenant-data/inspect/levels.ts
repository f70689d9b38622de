// Which values could be the tenants' keys? Each level is a set of values, with the fields that hold
// them. The more collections lead to it, under the more telling names, the higher its score.
import { groupBy } from '../../runtime/group-by.js';
import { nameOfText } from '../ids/forms.js';
import { isLongKey } from '../ids/generated.js';
import { codeOf } from '../ownership/codes.js';
import type { Evidence } from './evidence.js';
import { findUsers } from './guess-users.js';
import { keysOf, type Link } from './links.js';
import {
  isNamedAfter,
  isOwnId,
  lastSubjectOf,
  suggestsActor,
  suggestsLookUp,
  suggestsMembership,
  suggestsMention,
  suggestsPeople,
  tenantLikeness,
} from './names.js';
import { idsOf, fractionOf, type CollectionSummary, type FieldSummary } from './summary.js';

const NAME_WEIGHTS = [0, 1, 3] as const;
const INDIRECT_WEIGHT = 0.5;
const USERS_WEIGHT = 2;
const MOST_NAMESPACE_WEIGHT = 3;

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
  /** The collections that lead to it, in any number of steps. */
  reached: Set<CollectionSummary>;
  /** Whether users name it, or are listed as its members. */
  hasUsers: boolean;
  score: number;
}

export function findLevels(evidence: Evidence, hints: Hints): Level[] {
  const { collections, links, names } = evidence;
  const linksTo = groupBy(links, ({ target }) => target);
  const users = findUsers(collections);
  const mapsByKey = groupBy(
    fieldsIn(collections).flatMap((map) => [...map.field.keys].map((key) => ({ key, map }))),
    ({ key }) => key,
  );
  const memberships = links.filter(
    ({ target, from, field }) =>
      target === users && (suggestsMembership(from.name) || field.repeats),
  );

  const levelOf = (carriers: Carrier[], record?: Level['record']): Level => {
    const direct = collectionsOf(carriers);
    const reached = reachedFrom(direct, linksTo);
    const hasUsers =
      carriers.some(({ from, field }) => from === users && !suggestsMention(field.path)) ||
      memberships.some(
        ({ from }) =>
          from === record?.collection || (direct.has(from) && suggestsMembership(from.name)),
      );
    const score =
      scoreOf(carriers) +
      INDIRECT_WEIGHT * (reached.size - direct.size) +
      (hasUsers && carriers[0] ? USERS_WEIGHT : 0);
    return { record, carriers, reached, hasUsers, score };
  };

  const listed = collections.flatMap((collection) =>
    keysOf(collection).flatMap(({ path: key }): Level | [] => {
      const { name } = collection;
      const isNamed = tenantLikeness(name) > 0 || name === hints.tenantCollection;
      // Two invoices of two tenants have a unique `tenantId` too, and are no list of tenants.
      if (tenantLikeness(key) && name !== hints.tenantCollection && !isOwnId(key, name)) return [];
      const carriers = (linksTo.get(collection) ?? []).filter(
        (link) => link.key === key && link.from !== collection,
      );
      if (!isNamed && carriers.length === 0) return [];
      const record = { collection, key };
      const codes = new Set(codesOf({ record, carriers }));
      const maps = [...codes].filter(isLongKey).flatMap((code) => mapsByKey.get(code) ?? []);
      const level = levelOf([...carriers, ...new Set(maps.map(({ map }) => map))], record);
      const namespaced = names.filter((one) => one.split(/[_.]/).some((part) => codes.has(part)));
      // One value that turns up in several places divides nothing, and may well be private.
      const divides = isNamed || carriers.some(({ found }) => found.size > 1);
      const score =
        level.score + (isNamed ? Math.min(namespaced.length, MOST_NAMESPACE_WEIGHT) : 0);
      return { ...level, score: divides ? score * recordLikeness(collection, level.carriers) : 0 };
    }),
  );
  return [
    ...listed,
    ...unlistedCarriers(collections, listed, hints).map((carriers) => levelOf(carriers)),
  ];
}

/** Some of a level's codes. */
export function codesOf({ record, carriers }: Pick<Level, 'record' | 'carriers'>): string[] {
  const fields = record
    ? [record.collection.fields.get(record.key)]
    : carriers.map(({ field }) => field);
  return [
    ...new Set(
      fields
        .flatMap(idsOf)
        .flatMap((id) => codeOf(id, {}) ?? [])
        .map(nameOfText),
    ),
  ];
}

export function collectionsOf(carriers: readonly Carrier[]): Set<CollectionSummary> {
  return new Set(carriers.map(({ from }) => from));
}

export function weightOf({ from, field }: Carrier): number {
  const { path } = field;
  const signs = 1 + NAME_WEIGHTS[tenantLikeness(path)] + Number(from.indexed.has(path));
  return (fractionOf(from, field) * signs) / (suggestsActor(path) || suggestsMention(path) ? 4 : 1);
}

/** GridFS files and time series keep an application's fields in a subdocument. */
export function isAt({ path }: FieldSummary, wanted: string | undefined): boolean {
  return path === wanted || path.replace(/^meta(data)?\./, '') === wanted;
}

/** An account with an address may be a customer. With a password it is a person. */
export function arePeople({ name, fields }: CollectionSummary): boolean {
  const hasPassword = [...fields.keys()].some((path) => /passw|hash/i.test(path));
  return suggestsPeople(name) && (tenantLikeness(name) === 0 || hasPassword);
}

function scoreOf(carriers: readonly Carrier[]): number {
  const byCollection = [...groupBy(carriers, ({ from }) => from).values()];
  return byCollection.reduce((sum, group) => sum + Math.max(...group.map(weightOf)), 0);
}

function reachedFrom(
  direct: Set<CollectionSummary>,
  linksTo: Map<CollectionSummary, Link[]>,
): Set<CollectionSummary> {
  const reached = new Set(direct);
  for (const target of reached) {
    for (const { from, field, isSure } of linksTo.get(target) ?? []) {
      const isParent = !suggestsActor(field.path) && !suggestsMention(field.path) && !field.repeats;
      if (isSure && isParent && fractionOf(from, field) > 0.9) reached.add(from);
    }
  }
  return reached;
}

function recordLikeness(collection: CollectionSummary, carriers: readonly Carrier[]): number {
  const { name } = collection;
  // What only one collection points to, such as the tenants' tariffs, is mostly a catalogue.
  const isLonely = collectionsOf(carriers).size === 1 && tenantLikeness(name) === 0;
  return (
    (1 + tenantLikeness(name) / 2) *
    (carriers.some(({ field }) => isNamedAfter(field.path, name)) ? 1.1 : 1) *
    (isLonely ? 0.6 : 1) *
    (arePeople(collection) ? 0.3 : 1) *
    (suggestsLookUp(name) ? 0.1 : 1)
  );
}

/** No collection lists these keys, so they are whatever the fields with a telling name hold. */
function unlistedCarriers(
  collections: readonly CollectionSummary[],
  listed: readonly Level[],
  { scopeField }: Hints,
): Carrier[][] {
  const explained = new Set(
    listed.flatMap(({ carriers }) => carriers.map(({ field }) => field.path)),
  );
  const isRecordKey = ({ from, field }: Carrier): boolean =>
    listed.some(
      ({ record, carriers }) =>
        carriers[0] && record!.collection === from && record!.key === field.path,
    );
  const carriers = fieldsIn(collections)
    .filter(({ field }) => isAt(field, scopeField) || tenantLikeness(field.path))
    .filter(
      (one) => one.field.groups.size > 0 && !explained.has(one.field.path) && !isRecordKey(one),
    );
  // A value that stands once, such as a payment provider's `customerId`, divides nothing.
  const divides = ([{ field }, second]: [Carrier, ...Carrier[]]): boolean =>
    !!second ||
    !field.isUnique ||
    isAt(field, scopeField) ||
    (tenantLikeness(field.path) === 2 && !field.path.includes('.'));
  return [...groupBy(carriers, ({ field }) => lastSubjectOf(field.path)).values()].filter(divides);
}

function fieldsIn(collections: readonly CollectionSummary[]): Carrier[] {
  return collections.flatMap((from) => [...from.fields.values()].map((field) => ({ from, field })));
}
