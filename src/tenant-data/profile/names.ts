// Every collection and path that a profile names, each with the entry that names it.
import { splitPath } from './entries.js';
import { parentsOf, type Profile, type Rules } from './profile.js';

export interface NamedCollection {
  entry: string;
  name: string;
}

export interface NamedPath {
  entry: string;
  path: string;
  /** It is enough that one of them has the path. */
  collections: string[];
}

/** `existing` are the database's collections. */
export function collectionsNamedIn(
  profile: Profile,
  existing: readonly string[],
): NamedCollection[] {
  const { tenants, users, sessions, collections, references } = profile;
  const named = (entry: string, names: readonly string[]): NamedCollection[] =>
    names.map((name) => ({ entry, name }));
  return [
    ...named('tenants.collection', tenants ? [tenants.collection] : []),
    ...named('users.collection', users ? [users.collection] : []),
    ...named('sessions', sessions),
    ...named('collections', [...collections.keys()]),
    ...named('references', Object.keys(references)),
    ...referencesIn(profile, existing).flatMap(({ entry, collections }) =>
      named(entry, collections),
    ),
    ...ownersIn(profile, []).flatMap(({ entry, rules }) => named(entry, parentsOf(rules))),
  ];
}

/** `existing` are the database's collections, some of which go by the top-level rules. */
export function pathsNamedIn(profile: Profile, existing: readonly string[]): NamedPath[] {
  const { tenants, users } = profile;
  const paths = ownersIn(profile, existing).flatMap(({ entry, rules, holders }) => [
    ...rules.keys.flatMap(({ path }) => at(entry, holders, [path])),
    ...rules.links.flatMap(({ path, when = {}, to, key }) => [
      ...at(entry, holders, [path, ...Object.keys(when)]),
      ...at(entry, to, [key]),
    ]),
    ...rules.listings.flatMap(({ listedBy, path, key }) => [
      ...at(entry, [listedBy], [path]),
      ...at(entry, holders, [key]),
    ]),
  ]);
  if (tenants) {
    const { collection, key, name } = tenants;
    paths.push(...at('tenants.key', [collection], [key]));
    paths.push(...at('tenants.name', [collection], name ? [name] : []));
  }
  if (users) {
    const { collection, email, active, keep, credentials } = users;
    paths.push(...at('users.email', [collection], [email]));
    paths.push(...at('users.active', [collection], Object.keys(active)));
    paths.push(...at('users.keep', [collection], Object.keys(keep)));
    paths.push(...at('users.credentials', [collection], credentials));
  }
  for (const [name, { fresh, keepIds }] of profile.collections) {
    paths.push(...at(`collections.${name}.fresh`, [name], Object.keys(fresh)));
    paths.push(...at(`collections.${name}.keepIds`, [name], keepIds));
  }
  return [...paths, ...referencesIn(profile, existing)];
}

/** The entry whose rules a collection goes by. */
export function ownerEntryOf(profile: Profile, name: string): string {
  return profile.collections.get(name)?.owner ? `collections.${name}.owner` : 'owner';
}

/** Each `owner` of the profile, and the collections for which it holds. */
function ownersIn(
  profile: Profile,
  existing: readonly string[],
): { entry: string; rules: Rules; holders: string[] }[] {
  const others = existing.filter((name) => {
    const { isGlobal, owner } = profile.collections.get(name) ?? {};
    return !isGlobal && !owner;
  });
  const own = [...profile.collections].flatMap(([name, { owner }]) =>
    owner ? { entry: ownerEntryOf(profile, name), rules: owner, holders: [name] } : [],
  );
  return [{ entry: 'owner', rules: profile.owner, holders: others }, ...own];
}

/** Each is `collection.field`, and the collection's name may have dots of its own. */
function referencesIn({ references }: Profile, existing: readonly string[]): NamedPath[] {
  return Object.entries(references).flatMap(([target, texts]) =>
    texts
      .filter((text) => !text.includes('{code}'))
      .flatMap((text) => {
        const [name, path] = splitPath(text, [text.split('.')[0]!, ...existing])!;
        return at(`references.${target}`, [name], [path]);
      }),
  );
}

function at(entry: string, collections: string[], paths: readonly string[]): NamedPath[] {
  return paths.map((path) => ({ entry, path, collections }));
}
