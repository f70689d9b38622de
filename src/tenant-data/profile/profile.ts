// How an application marks which tenant its data belongs to, as the engine knows it. Both versions
// of the file become this one model.
import type { Condition } from './entries.js';
import type { Version1 } from './version-1.js';
import type { CollectionEntry, OwnerRule, Version2 } from './version-2.js';

export type KeyType = NonNullable<Version2['keyType']>;

interface Rule {
  path: string;
  /** Lists stand directly inside lists there, where no index can find a value. */
  isNested: boolean;
  /** The classes of `Class$id` text, beside those that are named like their collection. */
  classes: string[];
}

/** The document names its tenants at `path`. */
export interface KeyRule extends Rule {
  /** A `scalar` may be a list too. Only an `array` is made into one to take a second owner. */
  shape: 'scalar' | 'array' | 'map';
}

/** The document belongs to the owners of the one whose `key` stands at `path`. */
export interface LinkRule extends Rule {
  to: string[];
  key: string;
  when?: Condition;
}

/** The document belongs to the owners of those that hold its `key` at `path`. */
export interface ListingRule extends Rule {
  listedBy: string;
  key: string;
}

export interface Rules {
  keys: KeyRule[];
  links: LinkRule[];
  listings: ListingRule[];
}

export interface CollectionProfile {
  /** Absent where the top-level rules hold. */
  owner?: Rules;
  isGlobal: boolean;
  isExcluded: boolean;
  unownedAreGlobal: boolean;
  /** What becomes of a document whose parent is shared, when the parent travels. */
  withSharedParent: 'stays' | 'signIn' | 'follows';
  fresh: Record<string, string>;
  keepIds: string[];
}

export interface Profile {
  /** As it was written. Version 1 warns where version 2 refuses. */
  version: 1 | 2;
  /** The JSON that gives this profile again. Jobs, plans and archives store it. */
  written: Version1 | Version2;
  keyType?: KeyType;
  tenants: { collection: string; key: string; name?: string } | null;
  owner: Rules;
  users: {
    collection: string;
    email: string;
    active: Condition;
    keep: Condition;
    credentials: string[];
  } | null;
  sessions: string[];
  userReferences: { fields: string[]; subtrees: string[] };
  namespaces: string[];
  collections: ReadonlyMap<string, CollectionProfile>;
  references: Record<string, string[]>;
}

const SHAPES = { list: 'array', nested: 'scalar', map: 'map' } as const;
const NO_RULES: Rules = { keys: [], links: [], listings: [] };
const UNNAMED = collectionProfileFrom({});

export function profileFrom(file: Version2, written: Profile['written'] = file): Profile {
  const { tenants, users, userReferences } = file;
  const entries = Object.entries(file.collections ?? {});
  return {
    version: 'version' in written ? 2 : 1,
    written,
    keyType: file.keyType,
    tenants: tenants ? { key: '_id', ...tenants } : null,
    owner: rulesFrom(file.owner ?? []),
    users: users ? { email: 'email', active: {}, keep: {}, credentials: [], ...users } : null,
    sessions: [file.sessions ?? []].flat(),
    userReferences: { fields: [], subtrees: [], ...userReferences },
    namespaces: file.namespaces ?? [],
    collections: new Map(entries.map(([name, entry]) => [name, collectionProfileFrom(entry)])),
    references: file.references ?? {},
  };
}

export function collectionProfile(profile: Profile, name: string): CollectionProfile {
  return profile.collections.get(name) ?? UNNAMED;
}

/** A collection's own rules, or else the top-level ones. */
export function rulesOf(profile: Profile, name: string): Rules {
  const { owner, isGlobal } = collectionProfile(profile, name);
  if (isGlobal) return NO_RULES;
  if (owner) return owner;
  // What a top-level link leads to, and a tenant's record, must be owned in some other way.
  const isRoot = (link: LinkRule): boolean =>
    link.to.includes(name) || name === profile.tenants?.collection;
  return { ...profile.owner, links: profile.owner.links.filter((link) => !isRoot(link)) };
}

/** The collections whose documents say whose these are. */
export function parentsOf({ links, listings }: Rules): string[] {
  const names = [...links.flatMap(({ to }) => to), ...listings.map(({ listedBy }) => listedBy)];
  return [...new Set(names)];
}

function collectionProfileFrom(entry: CollectionEntry): CollectionProfile {
  const rules = typeof entry === 'string' ? {} : entry;
  return {
    owner: rules.owner && rulesFrom(rules.owner),
    isGlobal: entry === 'global',
    isExcluded: entry === 'excluded' || rules.excluded === true,
    unownedAreGlobal: rules.unowned === 'global',
    withSharedParent: rules.signIn ? 'signIn' : rules.followsShared ? 'follows' : 'stays',
    fresh: rules.fresh ?? {},
    keepIds: rules.keepIds ?? [],
  };
}

function rulesFrom(written: readonly OwnerRule[]): Rules {
  const rules: Rules = { keys: [], links: [], listings: [] };
  for (const entry of written) {
    const rule = typeof entry === 'string' ? { path: entry } : entry;
    const { path, as, to, listedBy, key = '_id', when } = rule;
    const common = { path, isNested: as === 'nested', classes: [rule.class ?? []].flat() };
    if (to) rules.links.push({ ...common, to: [to].flat(), key, when });
    else if (listedBy) rules.listings.push({ ...common, listedBy, key });
    else rules.keys.push({ ...common, shape: as ? SHAPES[as] : 'scalar' });
  }
  return rules;
}
