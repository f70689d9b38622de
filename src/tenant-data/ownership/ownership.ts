// Whose is this collection, and by which rules are its documents owned? Dump, import, erase and
// verify all ask here, so they cannot disagree.
import { Refusal } from '../../runtime/errors.js';
import { classesOf } from '../ids/forms.js';
import { metaFieldOf, type ListedCollection } from '../mongo/catalog.js';
import { meets } from '../profile/condition.js';
import { collectionProfile, parentsOf, rulesOf } from '../profile/profile.js';
import type { CollectionProfile, KeyRule, LinkRule, ListingRule } from '../profile/profile.js';
import type { Profile, Rules } from '../profile/profile.js';
import { codePlacesIn } from './namespaces.js';
import { Scope } from './scope.js';
import { TenantKey } from './tenant-key.js';

export const BOOKKEEPING_PREFIX = '_tenantflow_';

/** In place of a code: everything in the database, whoever owns it. */
export const WHOLE_DATABASE = '*';

const TENANT_RECORD_LEVEL = 1000;
const TO_FILE = { path: 'files_id', key: '_id', isNested: false, classes: [] };

/** How a tenant holds data in one collection. */
export interface Claim {
  /**
   * `namespaced`: all of it. `scoped`: the documents that a rule gives to the tenant.
   * `global`, `neighbour` and `internal`: nothing.
   */
  kind: 'namespaced' | 'scoped' | 'global' | 'neighbour' | 'internal';
  role?: 'users' | 'tenantRecord' | 'sessions' | 'chunks';
  excluded: boolean;
  scope: Scope;
  links: LinkRule[];
  listings: ListingRule[];
  /** The collections that the links and listings name. Without them, nothing says whose these are. */
  parents: string[];
  withSharedParent: CollectionProfile['withSharedParent'];
  /** The top-level fields that decide whose a document is, and whose its children are. */
  ownershipFields: string[];
  /** Lower levels are written first: users, then the rest, parents before children, the record last. */
  level: number;
}

export interface ClaimedCollection extends ListedCollection {
  claim: Claim;
}

/** A neighbour's tenant record may name this tenant, and is still no part of its data. */
export function isNeighboursRecord({ scope }: Claim, document: Buffer): boolean {
  return (scope.recordCode(document) ?? scope.code) !== scope.code;
}

export class Ownership {
  readonly key: TenantKey;
  /** Whether the registry or a tenant record vouches for the code. */
  readonly isKnown: boolean;
  private readonly knownCodes: ReadonlySet<string>;
  private readonly collectionNames: ReadonlySet<string>;
  /** By collection: the paths at which other collections' rules look into it. */
  private readonly pathsOfParents = new Map<string, string[]>();

  constructor(
    readonly profile: Profile,
    readonly code: string,
    knownCodes: readonly string[],
    collectionNames: Iterable<string>,
  ) {
    this.key = new TenantKey(code, profile);
    this.isKnown = knownCodes.includes(code);
    this.knownCodes = new Set(code === WHOLE_DATABASE ? [] : [...knownCodes, code]);
    this.collectionNames = new Set(collectionNames);
    const own = [...profile.collections.values()].flatMap(({ owner }) => owner ?? []);
    for (const { links, listings } of [profile.owner, ...own]) {
      for (const { to, key } of links) for (const name of to) this.addPathOfParent(name, key);
      for (const { listedBy, path } of listings) this.addPathOfParent(listedBy, path);
    }
  }

  claimOn(collection: ListedCollection): Claim {
    const { name } = collection;
    const kind = this.kindOf(name);
    const isScoped = kind === 'scoped';
    const role = isScoped ? this.roleOf(name) : undefined;
    const recordField = role === 'tenantRecord' ? this.profile.tenants?.key : undefined;
    const { keys, ...rules } = this.rulesOf(name);
    const { links, listings } = isScoped ? rules : { links: [], listings: [] };
    const scope = new Scope(this.key, this.profile, this.keysOf(collection, keys), recordField);
    const paths = [
      ...scope.roots,
      ...links.flatMap(({ path, when = {} }) => [path, ...Object.keys(when)]),
      ...listings.map(({ key }) => key),
      ...(this.pathsOfParents.get(name) ?? []),
      ...(role === 'users' ? Object.keys(this.profile.users!.keep) : []),
    ];
    return {
      kind,
      role,
      excluded: this.isExcluded(name),
      scope,
      links,
      listings,
      parents: parentsOf({ keys, links, listings }),
      withSharedParent: collectionProfile(this.profile, name).withSharedParent,
      ownershipFields: [...new Set(paths.map((path) => path.split('.')[0]!))],
      level: this.levelOf(name),
    };
  }

  /** Whether it is a user that the profile says never to remove. */
  isKeptUser({ role }: Claim, document: Buffer): boolean {
    const keep = (role === 'users' && this.profile.users?.keep) || {};
    return Object.keys(keep).length > 0 && meets(document, keep);
  }

  /** Whether the document's own fields say that it outlives the tenant, and is only detached. */
  outlivesTenant(claim: Claim, document: Buffer): boolean {
    if (claim.kind === 'namespaced') return false;
    return claim.scope.standing(document) === 'shared' || this.isKeptUser(claim, document);
  }

  /**
   * The document as it may leave the database. In the tenant's own collections, a field that only
   * has a scope field's name, such as an identity provider's `tenantId`, is ordinary data.
   */
  withoutNeighbours({ kind, scope }: Claim, document: Buffer): Buffer {
    const alone = scope.alone(document);
    if (alone === document || kind !== 'namespaced') return alone;
    return this.namesNeighbour(scope, document) ? alone : document;
  }

  /** Whether one of the tenant's documents says nothing of any other tenant. */
  namesNoOther({ kind, scope }: Claim, document: Buffer): boolean {
    const standing = scope.standing(document);
    return standing === 'sole' || (standing === 'unowned' && kind === 'namespaced');
  }

  /** A document in the tenant's own collection is its own, also where it names a neighbour. */
  asOwn({ kind, scope }: Claim, document: Buffer): Buffer {
    const isMislabelled =
      kind === 'namespaced' &&
      scope.standing(document) === 'foreign' &&
      this.namesNeighbour(scope, document);
    return isMislabelled ? scope.handedTo(scope, document) : document;
  }

  isNeighbour(code: string): boolean {
    return code !== this.code && this.knownCodes.has(code);
  }

  get neighbours(): string[] {
    return [...this.knownCodes].filter((code) => code !== this.code);
  }

  /** The known tenants whose patterns fit the name. */
  claimantsOf(name: string): string[] {
    const places = this.profile.namespaces.flatMap((pattern) => codePlacesIn(name, pattern));
    const codes = places.map(([start, end]) => name.slice(start, end));
    return [...new Set(codes.filter((code) => this.knownCodes.has(code)))];
  }

  /** The name that one of this tenant's namespaced collections has under another code. */
  renamed(name: string, code: string): string {
    const place = this.profile.namespaces
      .flatMap((pattern) => codePlacesIn(name, pattern))
      .find(([start, end]) => name.slice(start, end) === this.code);
    return place ? name.slice(0, place[0]) + code + name.slice(place[1]) : name;
  }

  private addPathOfParent(name: string, path: string): void {
    this.pathsOfParents.set(name, [...(this.pathsOfParents.get(name) ?? []), path]);
  }

  private namesNeighbour(scope: Scope, document: Buffer): boolean {
    return scope.codesIn(document).some((code) => this.isNeighbour(code));
  }

  private kindOf(name: string): Claim['kind'] {
    if (name.startsWith('system.') || name.startsWith(BOOKKEEPING_PREFIX)) return 'internal';
    if (this.code === WHOLE_DATABASE) return 'namespaced';
    if (collectionProfile(this.profile, this.filesOf(name) ?? name).isGlobal) return 'global';
    const claimants = this.claimantsOf(name);
    if (!claimants.includes(this.code)) return claimants.length > 0 ? 'neighbour' : 'scoped';
    if (claimants.length === 1) return 'namespaced';
    throw new Refusal(
      'ambiguous_collection',
      `The collection "${name}" could belong to tenant ${claimants.join(' or to tenant ')}. ` +
        'Rename it so that it fits only one of their prefixes.',
    );
  }

  private roleOf(name: string): Claim['role'] {
    const { users, tenants, sessions } = this.profile;
    if (name === tenants?.collection) return 'tenantRecord';
    if (name === users?.collection) return 'users';
    if (sessions.includes(name)) return 'sessions';
    return this.filesOf(name) ? 'chunks' : undefined;
  }

  /** GridFS needs no entry: chunks follow their file. */
  private rulesOf(name: string): Rules {
    const rules = rulesOf(this.profile, name);
    const files = this.filesOf(name);
    if (!files) return rules;
    return { ...rules, links: [{ ...TO_FILE, to: [files] }] };
  }

  private filesOf(name: string): string | undefined {
    const files = name.replace(/\.chunks$/, '.files');
    return files !== name && this.collectionNames.has(files) ? files : undefined;
  }

  private isExcluded(name: string): boolean {
    const parents = parentsOf(this.rulesOf(name));
    return (
      collectionProfile(this.profile, name).isExcluded ||
      (parents.length > 0 && parents.every((parent) => this.isExcluded(parent)))
    );
  }

  private levelOf(name: string): number {
    const parents = parentsOf(this.rulesOf(name));
    if (parents.length > 0) return Math.max(...parents.map((parent) => this.levelOf(parent))) + 1;
    const role = this.roleOf(name);
    return role === 'users' ? 0 : role === 'tenantRecord' ? TENANT_RECORD_LEVEL : 1;
  }

  /** GridFS files and time series keep an application's own fields in a subdocument. */
  private keysOf(collection: ListedCollection, keys: readonly KeyRule[]): KeyRule[] {
    if (this.code === WHOLE_DATABASE) return [];
    const records = this.profile.tenants?.collection;
    const classes = records ? classesOf(records) : [];
    const fields = keys.map((key) => ({ ...key, classes: [...key.classes, ...classes] }));
    const holder = collection.name.endsWith('.files') ? 'metadata' : metaFieldOf(collection);
    const isInHolder = ({ path }: KeyRule): boolean => `${path}.`.startsWith(`${holder}.`);
    if (!holder || fields.some(({ path }) => path === holder)) return fields;
    const nested = fields
      .filter((field) => !isInHolder(field))
      .map((field) => ({ ...field, path: `${holder}.${field.path}` }))
      .filter(({ path }) => !fields.some((field) => field.path === path));
    return [...fields, ...nested];
  }
}
