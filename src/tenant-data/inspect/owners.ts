// The ownership module answers "is this that tenant's?". An inspection needs "whose is this?", and
// asks it once for each code that a document holds.
import { getPath } from '../../bson/edit.js';
import { equalityKey } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { Refusal } from '../../errors.js';
import { parentIdOf, type Holding } from '../holdings.js';
import type { ListedCollection } from '../mongo/catalog.js';
import { codeOf, isCode } from '../ownership/codes.js';
import { Ownership } from '../ownership/ownership.js';
import type { Profile } from '../profile/profile.js';
import { Scope } from '../ownership/scope.js';
import type { Sampler } from './sampler.js';

export const MOST_TENANTS = 100_000;

/** A code of either key type that no tenant has. */
const NOBODY = '0'.repeat(24);

export function ownershipOf(
  profile: Profile,
  codes: readonly string[],
  names: readonly string[],
): Ownership {
  return new Ownership(profile, NOBODY, codes, names);
}

export async function recordCodes(
  sampler: Sampler,
  { collection, code }: NonNullable<Profile['tenantRecord']>,
): Promise<string[]> {
  const codes: string[] = [];
  await sampler.attempt(collection, async () => {
    for await (const batch of sampler.first(collection, MOST_TENANTS, [code])) {
      codes.push(...batch.flatMap((record) => codeOf(getPath(record, code)) ?? []));
    }
  });
  return codes;
}

export class Owners {
  readonly ownership: Ownership;
  readonly holdings: ReadonlyMap<string, Holding>;

  constructor(
    private readonly sampler: Sampler,
    profile: Profile,
    codes: readonly string[],
    listed: readonly ListedCollection[],
  ) {
    const names = listed.map(({ name }) => name);
    this.ownership = ownershipOf(profile, codes, names);
    this.holdings = new Map(
      listed.map((one) => [one.name, { ...one, claim: this.ownership.claimOn(one) }]),
    );
  }

  /** The fields that `of` reads. */
  pathsIn({ claim }: Holding): string[] {
    return [...claim.scope.roots, claim.parent?.field ?? '_id'];
  }

  /** The codes of each document's owners. */
  async of(collection: Holding, documents: readonly Buffer[]): Promise<string[][]> {
    const { name, claim } = collection;
    if (claim.kind === 'neighbour') {
      const claimants = this.ownership.claimantsOf(name);
      return documents.map(() => claimants);
    }
    const parentIds = documents.map((document) => onlyParentOf(collection, document));
    const wanted = parentIds.filter((id) => id !== undefined);
    const ofParents = claim.parent && (await this.byKey(claim.parent.collection, '_id', wanted));
    return documents.map((document, index) => {
      const parentId = parentIds[index];
      return parentId
        ? (ofParents?.get(equalityKey(parentId)) ?? [])
        : this.namedIn(collection, document);
    });
  }

  /** The owners of the documents that have these keys, by equality key. */
  async byKey(name: string, key: string, values: RawValue[]): Promise<Map<string, string[]>> {
    const owners = new Map<string, string[]>();
    const collection = this.holdings.get(name);
    if (!collection) return owners;
    const distinct = [...new Map(values.map((value) => [equalityKey(value), value])).values()];
    for await (const batch of this.sampler.among(name, key, distinct, this.pathsIn(collection))) {
      const codes = await this.of(collection, batch);
      batch.forEach((document, index) => {
        const value = getPath(document, key);
        if (value) owners.set(equalityKey(value), codes[index]!);
      });
    }
    return owners;
  }

  /** Whether a scope field holds a value that counts as an owner, and is no tenant's key. */
  isMislabelled(collection: Holding, document: Buffer, [only, second]: readonly string[]): boolean {
    if (collection.claim.kind !== 'scoped' || second !== undefined) return false;
    const standing = this.scopeOf(collection, only ?? NOBODY).standing(document);
    return standing === 'foreign' || standing === 'shared';
  }

  private namedIn(collection: Holding, document: Buffer): string[] {
    const { scope } = collection.claim;
    const held = new Set([scope.recordCode(document) ?? '', ...scope.codesIn(document)]);
    return [...held].filter(
      (code) =>
        isCode(code, this.ownership.profile) && this.scopeOf(collection, code).includes(document),
    );
  }

  private scopeOf({ claim: { scope } }: Holding, code: string): Scope {
    return new Scope(code, this.ownership.profile, scope.fields, scope.recordField);
  }
}

/** A child that lists several parents stops a job. Here it counts as nobody's. */
function onlyParentOf(collection: Holding, document: Buffer): RawValue | undefined {
  try {
    return parentIdOf(collection, document);
  } catch (error) {
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}
