// Whose is this collection? Dump, import, erase and verify all ask here, so they cannot disagree.
import { Refusal } from '../../errors.js';
import { metaFieldOf, type ListedCollection } from '../mongo/catalog.js';
import { meets } from './condition.js';
import type { Profile } from './profile.js';
import { Scope, type ScopeField } from './scope.js';

export const BOOKKEEPING_PREFIX = '_tenantflow_';

/** In place of a code: everything in the database, whoever owns it. */
export const WHOLE_DATABASE = '*';

const TENANT_RECORD_LEVEL = 1000;

/** How a tenant holds data in one collection. */
export interface Claim {
  /**
   * `namespaced`: all of it. `scoped`: the documents that name the tenant, or whose parent does.
   * `neighbour` and `internal`: nothing.
   */
  kind: 'namespaced' | 'scoped' | 'neighbour' | 'internal';
  role?: 'users' | 'tenantRecord' | 'sessions';
  excluded: boolean;
  scope: Scope;
  /** A document with no owner of its own belongs to the owners of the parent that it points to. */
  parent?: { collection: string; field: string; isGridFs: boolean };
  /** Lower levels are written first: users, then the rest, parents before children, the record last. */
  level: number;
}

export class Ownership {
  /** Whether the registry or a tenant record vouches for the code. */
  readonly isKnown: boolean;
  private readonly knownCodes: ReadonlySet<string>;
  private readonly collectionNames: ReadonlySet<string>;

  constructor(
    readonly profile: Profile,
    readonly code: string,
    knownCodes: readonly string[],
    collectionNames: Iterable<string>,
  ) {
    this.isKnown = knownCodes.includes(code);
    this.knownCodes = new Set(code === WHOLE_DATABASE ? [] : [...knownCodes, code]);
    this.collectionNames = new Set(collectionNames);
  }

  claimOn(collection: ListedCollection): Claim {
    const { name } = collection;
    const kind = this.kindOf(name);
    const isScoped = kind === 'scoped';
    const role = isScoped ? this.roleOf(name) : undefined;
    const recordField = role === 'tenantRecord' ? this.profile.tenantRecord?.code : undefined;
    return {
      kind,
      role,
      excluded: this.isExcluded(name),
      scope: new Scope(this.code, this.profile, this.scopeFieldsOf(collection), recordField),
      parent: isScoped ? this.parentOf(name) : undefined,
      level: this.levelOf(name),
    };
  }

  /** Whether erasing the tenant removes this document of its own, or only takes the tenant out. */
  isRemovedWithTenant(claim: Claim, document: Buffer): boolean {
    if (claim.kind === 'namespaced') return true;
    if (claim.scope.standing(document) === 'shared') return false;
    const keep = (claim.role === 'users' && this.profile.users?.keep) || {};
    return Object.keys(keep).length === 0 || !meets(document, keep);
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

  /** The known tenants whose prefixes fit the name. */
  claimantsOf(name: string): string[] {
    const claimants = new Set<string>();
    for (const prefix of this.profile.namespacePrefixes) {
      const [before = '', after = ''] = prefix.split('{code}');
      if (!name.startsWith(before)) continue;
      let end = name.indexOf(after, before.length);
      for (; end >= 0; end = name.indexOf(after, end + 1)) {
        const code = name.slice(before.length, end);
        if (this.knownCodes.has(code)) claimants.add(code);
      }
    }
    return [...claimants];
  }

  /** The name that one of this tenant's namespaced collections has under another code. */
  renamed(name: string, code: string): string {
    for (const prefix of this.profile.namespacePrefixes) {
      const own = prefix.replace('{code}', this.code);
      if (name.startsWith(own)) return prefix.replace('{code}', code) + name.slice(own.length);
    }
    return name;
  }

  private namesNeighbour(scope: Scope, document: Buffer): boolean {
    return scope.codesIn(document).some((code) => this.isNeighbour(code));
  }

  private kindOf(name: string): Claim['kind'] {
    if (name.startsWith('system.') || name.startsWith(BOOKKEEPING_PREFIX)) return 'internal';
    if (this.code === WHOLE_DATABASE) return 'namespaced';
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
    const { users, tenantRecord, sessions } = this.profile;
    if (name === tenantRecord?.collection) return 'tenantRecord';
    if (name === users?.collection) return 'users';
    return name === sessions ? 'sessions' : undefined;
  }

  private parentOf(name: string): Claim['parent'] {
    const child = this.profile.children.find(({ collection }) => collection === name);
    if (child) return { collection: child.parent, field: child.field, isGridFs: false };
    const files = name.replace(/\.chunks$/, '.files');
    if (files === name || !this.collectionNames.has(files)) return undefined;
    return { collection: files, field: 'files_id', isGridFs: true };
  }

  private isExcluded(name: string): boolean {
    const parent = this.parentOf(name);
    return this.profile.excluded.includes(name) || (!!parent && this.isExcluded(parent.collection));
  }

  private levelOf(name: string): number {
    const parent = this.parentOf(name);
    if (parent) return this.levelOf(parent.collection) + 1;
    const role = this.roleOf(name);
    return role === 'users' ? 0 : role === 'tenantRecord' ? TENANT_RECORD_LEVEL : 1;
  }

  /** GridFS files and time series keep an application's own fields in a subdocument. */
  private scopeFieldsOf(collection: ListedCollection): ScopeField[] {
    if (this.code === WHOLE_DATABASE) return [];
    const fields = (['scalar', 'array', 'map'] as const).flatMap((shape) =>
      this.profile.scope[shape].map((path) => ({ path, shape })),
    );
    const holder = collection.name.endsWith('.files') ? 'metadata' : metaFieldOf(collection);
    if (!holder || fields.some(({ path }) => path === holder)) return fields;
    const nested = fields
      .map(({ path, shape }) => ({ path: `${holder}.${path}`, shape }))
      .filter(({ path }) => !fields.some((field) => field.path === path));
    return [...fields, ...nested];
  }
}
