// The values by which one document points to another, or lists it.
import { valuesAt, valuesAtAnyDepth } from '../../bson/identity.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { classesOf, unwrapped } from '../ids/forms.js';
import { isLongId } from '../ids/generated.js';
import { meets } from '../profile/condition.js';
import type { LinkRule, ListingRule } from '../profile/profile.js';
import type { Claim, ClaimedCollection } from './ownership.js';

/** Where the documents of one collection hold ids: their own, or with `pointsTo`, another's. */
export interface IdPath {
  collection: string;
  path: string;
  isNested?: boolean;
  /** Such ids may be wrapped in a DBRef, or in `Class$id` text of one of these classes. */
  pointsTo?: { collection: string; classes: string[] };
}

/** One way in which a child depends on the documents of one parent collection. */
export interface Relation {
  /** Where each side holds the id that they have in common. */
  child: IdPath;
  parent: IdPath;
  /** Absent where the parent lists the child. */
  link?: LinkRule;
}

/** In the order of the profile, which settles a tie. */
export function relationsOf({ name, claim }: ClaimedCollection): Relation[] {
  const pointer = (from: string, rule: LinkRule | ListingRule, to: string): IdPath => ({
    collection: from,
    path: rule.path,
    isNested: rule.isNested,
    pointsTo: { collection: to, classes: [...rule.classes, ...classesOf(to)] },
  });
  return [
    ...claim.links.flatMap((link) =>
      link.to.map((parent) => ({
        child: pointer(name, link, parent),
        parent: { collection: parent, path: link.key },
        link,
      })),
    ),
    ...claim.listings.map((listing) => ({
      child: { collection: name, path: listing.key },
      parent: pointer(listing.listedBy, listing, name),
    })),
  ];
}

/** The side that holds the pointer, and the side that it points to. */
export function endsOf({ link, child, parent }: Relation): { from: IdPath; to: IdPath } {
  return link ? { from: child, to: parent } : { from: parent, to: child };
}

/** The fields of `name`, beside `_id`, that the rules of these collections point to. */
export function linkedKeysOf(name: string, collections: readonly ClaimedCollection[]): string[] {
  const places = collections.flatMap(relationsOf).map((relation) => endsOf(relation).to);
  const paths = places.filter(({ collection }) => collection === name).map(({ path }) => path);
  return [...new Set(paths)].filter((path) => path !== '_id');
}

/** The ids that a child has in common with its parents by this relation. */
export function idsOfChild({ child, link }: Relation, document: Buffer): RawValue[] {
  return link?.when && !meets(document, link.when) ? [] : idsAt(child, document);
}

/** Without their wrapping. */
export function idsAt({ path, isNested, pointsTo }: IdPath, document: Buffer): RawValue[] {
  return (isNested ? valuesAtAnyDepth : valuesAt)(document, path).flatMap((value) => {
    if (value.type === BsonType.null || value.type === BsonType.undefined) return [];
    const wrapped = pointsTo && unwrapped(value);
    if (!wrapped) return value;
    if (pointsTo.classes.includes(wrapped.label)) return wrapped.id;
    // A counter means nothing without its collection, and a search finds only the known classes.
    if (value.type === BsonType.document) return isLongId(wrapped.id) ? wrapped.id : [];
    return value;
  });
}

/** The paths at which a change can give a document of this collection to another tenant. */
export function decidingPathsOf({ scope, links, listings }: Claim): string[] {
  return [
    ...scope.fields.map(({ path }) => path),
    ...(scope.recordField ? [scope.recordField] : []),
    ...links.flatMap(({ path, when = {} }) => [path, ...Object.keys(when)]),
    ...listings.map(({ key }) => key),
  ];
}

/** The paths at which a change can give a document, or one that it leads to, to another tenant. */
export function tyingPathsOf(
  { name, claim }: ClaimedCollection,
  children: readonly ClaimedCollection[],
): string[] {
  const places = children.flatMap(relationsOf).map(({ parent }) => parent);
  const below = places.filter(({ collection }) => collection === name).map(({ path }) => path);
  return [...decidingPathsOf(claim), ...below];
}
