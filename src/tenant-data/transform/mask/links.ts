// The paths that hold the same ids, and so must be masked alike.
import { endsOf, relationsOf } from '../../ownership/links.js';
import type { ClaimedCollection } from '../../ownership/ownership.js';
import { splitPath } from '../../profile/entries.js';
import type { Profile } from '../../profile/profile.js';

export interface LinkEnd {
  collection: string;
  path: string;
  /** One of the profile's `references`, on which no document's owner depends. */
  isReference?: boolean;
}

/** The ends of the profile's links, listings and references. `code` fills their {code}. */
export function linkedGroups(
  collections: readonly ClaimedCollection[],
  profile: Profile,
  code: string,
): LinkEnd[][] {
  const names = collections.map(({ name }) => name);
  const pairs: LinkEnd[][] = collections
    .flatMap(relationsOf)
    .map(endsOf)
    .map(({ from, to }) => [to, from]);
  for (const [target, references] of Object.entries(profile.references)) {
    for (const reference of references) {
      const [collection, path] = splitPath(reference.split('{code}').join(code), names) ?? [];
      if (!collection || !path) continue;
      pairs.push([
        { collection: target, path: '_id' },
        { collection, path, isReference: true },
      ]);
    }
  }

  let groups: LinkEnd[][] = [];
  for (const pair of pairs) {
    const isIn = (ends: LinkEnd[], end: LinkEnd): boolean =>
      ends.some(({ collection, path }) => collection === end.collection && path === end.path);
    const touched = groups.filter((group) => pair.some((end) => isIn(group, end)));
    const joined = touched.flat();
    groups = groups.filter((group) => !touched.includes(group));
    groups.push([...joined, ...pair.filter((end) => !isIn(joined, end))]);
  }
  return groups;
}

/** The paths whose values say which link holds. */
export function conditionPathsOf({ claim }: ClaimedCollection): string[] {
  return claim.links.flatMap(({ when = {} }) => Object.keys(when));
}
