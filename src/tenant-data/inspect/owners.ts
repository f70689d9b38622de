// A job asks the judge "is this that tenant's?". An inspection asks the same judge "whose is this?",
// in the name of a tenant that owns nothing.
import type { RawValue } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { formsOfId, namesOf } from '../ids/forms.js';
import type { ListedCollection } from '../mongo/catalog.js';
import { tenantRecordOf } from '../mongo/database.js';
import { isCode } from '../ownership/codes.js';
import { DatabaseJudge } from '../ownership/database-judge.js';
import type { Travel } from '../ownership/judge.js';
import { Ownership } from '../ownership/ownership.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import type { Judged, Verdict } from '../ownership/verdict.js';
import type { Profile } from '../profile/profile.js';
import type { Sampler } from './sampler.js';

export const MOST_TENANTS = 100_000;

const NOBODY = '0'.repeat(24);

export interface Owned extends Judged {
  /** A key field holds a value that counts as an owner, and is no tenant's key. */
  isMislabelled: boolean;
}

export function ownershipOf(profile: Profile, codes: readonly string[] = []): Ownership {
  return new Ownership(profile, NOBODY, codes, []);
}

/** Each tenant's name, by its code. */
export async function readRecords(
  sampler: Sampler,
  profile: Profile,
): Promise<Map<string, string | undefined>> {
  const records = new Map<string, string | undefined>();
  if (!profile.tenants) return records;
  const { collection, key, name = key } = profile.tenants;
  await sampler.attempt(collection, async () => {
    for await (const batch of sampler.first(collection, MOST_TENANTS, [key, name])) {
      for (const record of batch.flatMap((one) => tenantRecordOf(one, profile) ?? []))
        records.set(record.code, name === key ? undefined : record.name);
    }
  });
  return records;
}

export class Owners {
  readonly ownership: Ownership;
  readonly collections: ReadonlyMap<string, ClaimedCollection>;
  private readonly judge: DatabaseJudge;

  constructor(
    private readonly sampler: Sampler,
    private readonly profile: Profile,
    private readonly codes: readonly string[],
    private readonly listed: readonly ListedCollection[],
  ) {
    this.judge = this.judgeFor(NOBODY);
    this.ownership = this.judge.ownership;
    this.collections = this.judge.collections;
  }

  /** The verdicts of one tenant's job. Undefined if that job would be refused. */
  async asSeenBy(
    code: string,
    name: string,
    owned: readonly Owned[],
    travel?: Travel,
  ): Promise<Verdict[] | undefined> {
    try {
      const judge = this.judgeFor(code, travel);
      const documents = owned.map(({ document }) => document);
      return await judge.verdictsOn(judge.collections.get(name)!, documents);
    } catch (error) {
      if (error instanceof Refusal) return undefined;
      throw error;
    }
  }

  /** The documents need only their claim's `ownershipFields`. */
  async of(name: string, documents: readonly Buffer[]): Promise<Owned[]> {
    const verdicts = await this.judge.judged(this.collections.get(name)!, documents);
    return verdicts.map((verdict) => ({
      ...verdict,
      owners: this.tenantsAmong(verdict.owners),
      isMislabelled: verdict.by === 'key' && !verdict.owners.every((code) => this.isCode(code)),
    }));
  }

  /** The owners of the documents that have these keys, by each name of a key. */
  async byKey(
    collection: string,
    path: string,
    ids: readonly RawValue[],
  ): Promise<Map<string, string[]>> {
    const holders = await this.judge.holdersOf({ collection, path }, ids);
    return new Map(
      [...holders].map(([name, verdicts]) => [
        name,
        this.tenantsAmong(verdicts.flatMap(({ owners }) => owners)),
      ]),
    );
  }

  private judgeFor(code: string, travel?: Travel): DatabaseJudge {
    const { profile, codes, listed, sampler } = this;
    const names = listed.map(({ name }) => name);
    const ownership = new Ownership(profile, code, codes, names);
    const collections = new Map(
      listed.map((one) => [one.name, { ...one, claim: ownership.claimOn(one) }]),
    );
    return new DatabaseJudge(ownership, collections, sampler.find, { travel });
  }

  private isCode(code: string): boolean {
    return isCode(code, this.profile);
  }

  /** A binary UUID can be read as several codes, and the one that a record has is meant. */
  private tenantsAmong(owners: readonly string[]): string[] {
    const isKnown = (code: string): boolean => this.ownership.isNeighbour(code);
    const codes = owners
      .filter((code) => this.isCode(code))
      .map((code) =>
        isKnown(code) ? code : (formsOfId(code).flatMap(namesOf).find(isKnown) ?? code),
      );
    return [...new Set(codes)];
  }
}
