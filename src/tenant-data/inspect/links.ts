// Which fields point to which collections? A few values of each field are looked for among the
// keys of each collection, in every form.
import { getField } from '../../bson/edit.js';
import { numberOf } from '../../bson/identity.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { groupBy } from '../../runtime/group-by.js';
import { formsOf, namesOf } from '../ids/forms.js';
import { isLongId } from '../ids/generated.js';
import { wordsOf } from '../ids/mentions.js';
import { nounOf, type IdGroup } from './field-tally.js';
import {
  isNamedAfter,
  isOwnId,
  isPartOf,
  lastSubjectOf,
  subjectOf,
  suggestsDescription,
  suggestsPeople,
  suggestsPerson,
  tenantLikeness,
} from './names.js';
import type { Sampler } from './sampler.js';
import { idsOf, fractionOf, type CollectionSummary, type FieldSummary } from './summary.js';

/** Short values meet by chance, so most of a field's must be found. */
export const LEAST_FOUND_FRACTION = 0.6;
/** A key with no index is only looked for in small collections. */
const MOST_SCANNED = 10_000;
const MOST_SCANNED_FOR_OWN_ID = 1_000_000;

interface Source {
  from: CollectionSummary;
  field: FieldSummary;
  group: IdGroup;
}

export interface Link extends Source {
  target: CollectionSummary;
  key: string;
  /** The names of the group's values that are keys of the target. */
  found: Set<string>;
  /** Whether they cannot have matched by chance. */
  isLong: boolean;
  /** False for short text that nothing but its values connects with the target. */
  isSure: boolean;
}

/** By each name of a value: the fields that hold it, and the name by which they know it. */
type Probes = Map<string, { value: RawValue; holders: [Source, string][] }>;

export async function findLinks(
  sampler: Sampler,
  collections: readonly CollectionSummary[],
): Promise<Link[]> {
  const probes = probesOf(collections);
  const matches: Link[][] = [];
  for (const target of collections) {
    for (const key of keysOf(target)) {
      const found = await sampler.attempt(target.name, () => linksTo(sampler, target, key, probes));
      matches.push((found ?? []).filter(isPossible));
    }
  }
  const links = [...groupBy(matches.flat(), ({ group }) => group).values()].flatMap(bestAmong);
  // A user's id is also found in `carts.userId`, and still does not point to a cart.
  const borrowed = new Set(links.filter(keyRankOf).map(({ field }) => field));
  return links.filter(
    (link) => keyRankOf(link) || !borrowed.has(link.target.fields.get(link.key)!),
  );
}

/** The fields in which each document has a value of its own, to which others could point. */
export function keysOf(collection: CollectionSummary): FieldSummary[] {
  const { name, type, documents, fields, indexed } = collection;
  if (type === 'timeseries') return [];
  return [...fields.values()].filter((field) => {
    const { path, isUnique, repeats, groups } = field;
    if (path === '_id' || groups.size === 0) return groups.size > 0;
    const isOwn = isOwnId(path, name);
    const mayScan = isOwn || tenantLikeness(name) ? MOST_SCANNED_FOR_OWN_ID : MOST_SCANNED;
    if (documents > mayScan && !indexed.has(path)) return false;
    if (isNumber(idsOf(field)[0]) && !isOwn) return false;
    return isUnique && !repeats && !path.includes('.') && fractionOf(collection, field) >= 0.9;
  });
}

function probesOf(collections: readonly CollectionSummary[]): Probes {
  const probes: Probes = new Map();
  const sources = collections.flatMap((from) =>
    [...from.fields.values()].flatMap((field) =>
      [...field.groups.values()].map((group) => ({ from, field, group })),
    ),
  );
  for (const source of sources) {
    for (const [known, value] of source.group.ids) {
      for (const name of namesOf(value)) {
        if (!probes.has(name)) probes.set(name, { value, holders: [] });
        probes.get(name)!.holders.push([source, known]);
      }
    }
  }
  return probes;
}

async function linksTo(
  sampler: Sampler,
  target: CollectionSummary,
  keyField: FieldSummary,
  probes: Probes,
): Promise<Link[]> {
  const key = keyField.path;
  const kinds = new Set(idsOf(keyField).map(kindOf));
  const wanted = (): RawValue[] =>
    [...probes.values()]
      .flatMap(({ value }) => formsOf(value))
      .filter((one) => kinds.has(kindOf(one)));
  const batches =
    target.documents <= MOST_SCANNED
      ? sampler.first(target.name, 2 * MOST_SCANNED, [key])
      : sampler.among(target.name, key, wanted());

  const hits = new Map<Source, Pick<Link, 'found' | 'isLong'>>();
  for await (const batch of batches) {
    for (const value of batch.flatMap((document) => getField(document, key) ?? [])) {
      const holders = namesOf(value).flatMap((name) => probes.get(name)?.holders ?? []);
      for (const [source, known] of holders) {
        const { found = new Set<string>(), isLong } = hits.get(source) ?? {};
        hits.set(source, { found: found.add(known), isLong: isLong || isLongId(value) });
      }
    }
  }
  return [...hits].map(([source, hit]) => ({ ...source, ...hit, target, key, isSure: true }));
}

function isPossible({ from, field, group, target, key, found, isLong }: Link): boolean {
  if (from === target && (field.path === key || (key !== '_id' && isOwnId(field.path, from.name))))
    return false;
  return isLong || found.size >= LEAST_FOUND_FRACTION * group.ids.size;
}

/** One value may be a key in several collections, such as a user's id in `users` and `profiles`. */
function bestAmong(matches: readonly Link[]): Link[] {
  const ranked = matches.toSorted(
    (a, b) =>
      keyRankOf(b) - keyRankOf(a) ||
      namingOf(b) - namingOf(a) ||
      b.found.size - a.found.size ||
      tenantLikeness(b.target.name) - tenantLikeness(a.target.name) ||
      Number(b.key === '_id') - Number(a.key === '_id') ||
      // A field of the same name is more likely to point to the same place than to be that place.
      Number(a.key === a.field.path) - Number(b.key === b.field.path) ||
      a.target.name.length - b.target.name.length,
  );
  if (ranked.some(({ isLong }) => isLong)) {
    const explained = new Set<string>();
    return ranked.filter(({ found, isLong }) => {
      const before = explained.size;
      for (const name of isLong ? found : []) explained.add(name);
      return explained.size > before;
    });
  }
  const named = ranked.find(namingOf);
  if (named) return [named];
  const best = ranked[0]!;
  if (suggestsDescription(best.field.path)) return [];
  if (!isNumber(idsOf(best.field)[0])) {
    const isKey = best.key === '_id' || (isUniquelyIndexed(best) && best.field.addresses === 0);
    return [{ ...best, isSure: isKey && best.found.size > 1 }];
  }
  // Any small number is some counter's id, so with no name to go by there must be only one.
  const { path } = best.field;
  return ranked.length === 1 && subjectOf(path) && wordsOf(path).at(-1) === 'id' ? [best] : [];
}

/** With one cart for each user, `carts.userId` is unique too, and is still not the cart's id. */
function keyRankOf({ key, target }: Link): number {
  return Number(isOwnId(key, target.name));
}

/** How clearly names say that the field points to the target. */
export function namingOf(link: Link): number {
  const { from, field, group, target, key } = link;
  const { path } = field;
  if (group.label !== undefined) return nounOf(group.label) === nounOf(target.name) ? 4 : 0;
  if (path === '_id') return Number(borrowsIdsOf(from, target));
  // `projects: 3` is a count.
  if (!field.repeats && /[^su]s$/.test(path) && isNumber(idsOf(field)[0])) return 0;
  if (from === target && isOwnId(path, from.name)) return 0;
  const subject = lastSubjectOf(path);
  if (subject === subjectOf(target.name)) return 3;
  if (isNamedAfter(path, target.name)) return 2;
  if (suggestsPerson(path) && suggestsPeople(target.name))
    return subjectOf(target.name) === 'user' ? 1.5 : 1;
  if (subject === 'parent') return from === target ? 1 : isPartOf(from.name, target.name) ? 2 : 0;
  const isSameName = path === key && subject !== '' && isUniquelyIndexed(link);
  return Number(
    (isSameName && field.addresses === 0) ||
      (tenantLikeness(path) === 2 && tenantLikeness(target.name) > 0),
  );
}

/** `user_settings` may go by its users' ids. `order_items` with an `order_id` counts for itself. */
function borrowsIdsOf(from: CollectionSummary, target: CollectionSummary): boolean {
  return (
    wordsOf(from.name).length > wordsOf(target.name).length &&
    isPartOf(from.name, target.name) &&
    ![...from.fields.keys()].some((path) => isOwnId(path, target.name) && subjectOf(path))
  );
}

function isUniquelyIndexed({ target, key }: Link): boolean {
  return target.uniqueIndexes.some((paths) => paths.join() === key);
}

function kindOf(value: RawValue): number {
  return isNumber(value) ? BsonType.double : value.type;
}

export function isNumber(value: RawValue | undefined): boolean {
  return numberOf(value) !== undefined;
}
