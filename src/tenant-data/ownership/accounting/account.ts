// The check that does not rest on the profile. Comparing a result with what the profile chose only
// proves that we obeyed it, so every job first looks at what the profile gives to nobody.
import { firstOf } from '../../../bson/batches.js';
import type { Accounting } from '../../../report.js';
import { Refusal } from '../../../runtime/errors.js';
import { VERSION_COLLECTIONS } from '../../mongo/database.js';
import { withRetries } from '../../mongo/retries.js';
import { invalidProfile } from '../../profile/parse.js';
import { collectionProfile, type Profile } from '../../profile/profile.js';
import { eachCollection } from '../../work/each-collection.js';
import type { Work } from '../../work/work.js';
import { hasOwners } from '../advice.js';
import type { Travel } from '../judge.js';
import { WHOLE_DATABASE } from '../ownership.js';
import type { ClaimedCollection, TenantData } from '../tenant-data.js';
import { isOwn, type Judged } from '../verdict.js';
import { describeUnaccounted } from './describe.js';
import { DocumentCounts } from './document-counts.js';
import { findIdleRules } from './idle-rules.js';
import type { Ledger, Suspects } from './ledger.js';
import { refuseMisspellings } from './misspellings.js';
import { referencesToNeighbours } from './references.js';
import { findTraces } from './traces.js';
import { readUnowned } from './unowned.js';

const MOST_IN_MESSAGE = 5;

export interface Accepting {
  /** Go on although documents of the tenant are unaccounted for. The report still lists them. */
  acceptUnaccounted?: boolean;
}

interface Job {
  /** The collections that the job reads or erases. Global ones are always looked at. */
  collections: readonly ClaimedCollection[];
  /** Absent where the tenant is erased. */
  travel?: Travel;
  /** Read the neighbours' documents too. */
  deep?: boolean;
}

/** Refuses where a version 2 profile does not fit the database, or misses something. */
export async function accountFor(
  tenantData: TenantData,
  job: Job & Accepting,
  work: Work,
): Promise<Accounting | undefined> {
  if (tenantData.ownership.code === WHOLE_DATABASE) return undefined;
  await withRetries(work, () => refuseMisspellings(tenantData));
  const { astray, unused, harmless } = await findIdleRules(tenantData, job.collections, work);
  if (astray[0] && !job.acceptUnaccounted) throw invalidProfile(astray);
  const accounting = await findUnaccounted(tenantData, job, work);
  // An unused rule may be an optional one beside another that is missing, so what it misses comes first.
  refuseUnaccounted(accounting, tenantData.ownership.profile, job, unused);
  if (unused[0] && !job.acceptUnaccounted) throw invalidProfile(unused);
  const idleRules = [...astray, ...unused, ...harmless].map((sentence) => `${sentence}.`);
  return { ...accounting, ...(idleRules[0] && { idleRules }) };
}

export async function findUnaccounted(
  tenantData: TenantData,
  { collections: chosen, travel, deep }: Job,
  work: Work,
): Promise<Accounting> {
  const collections = chosen.filter(({ type }) => type !== 'view');
  const ledger: Ledger = {
    judge: tenantData.judgeFor(),
    collections,
    readOwn: (collection, fields) => tenantData.read(collection, { keysOnly: !!fields, fields }),
    readSample: (collection, firstBatch) => tenantData.read(collection, { firstBatch, travel }),
  };
  const suspects = await findSuspects(tenantData, collections, deep, work);
  return {
    ...(await findTraces(ledger, suspects, work)),
    ...(await referencesToNeighbours(ledger, work)),
    leftBehind: await countLeftBehind(tenantData, collections, travel, work),
  };
}

export function refuseUnaccounted(
  { unaccounted }: Accounting,
  { version }: Profile,
  { acceptUnaccounted }: Accepting,
  unusedRules: readonly string[] = [],
): void {
  const missed = unaccounted.filter(({ isGlobal }) => !isGlobal);
  if (missed.length === 0 || version === 1 || acceptUnaccounted) return;
  const more = missed.length - MOST_IN_MESSAGE;
  const sentences = [
    ...missed.slice(0, MOST_IN_MESSAGE).map(describeUnaccounted),
    ...(more > 0 ? [`The same holds for ${more} more collections.`] : []),
    ...unusedRules.slice(0, MOST_IN_MESSAGE).map((sentence) => `${sentence}.`),
    'Correct the tenancy profile, or go on without them: acceptUnaccounted (--accept-unaccounted).',
  ];
  throw new Refusal('unaccounted_data', sentences.join(' '));
}

async function findSuspects(
  tenantData: TenantData,
  chosen: readonly ClaimedCollection[],
  deep: boolean | undefined,
  work: Work,
): Promise<Suspects[]> {
  const { profile } = tenantData.ownership;
  const candidates = tenantData.collections.filter((collection) => {
    const { name, type, claim } = collection;
    // A chunk follows its file, and the file is looked at.
    if (type === 'view' || claim.role === 'chunks' || VERSION_COLLECTIONS.includes(name))
      return false;
    if (claim.kind === 'global' || (deep && claim.kind === 'neighbour')) return true;
    return claim.kind === 'scoped' && chosen.some((one) => one.name === name);
  });
  const found = await eachCollection(candidates, work, async (collection) => {
    const { name, claim } = collection;
    const read = (): AsyncIterable<Buffer[]> =>
      (deep ? readOthers : readUnowned)(tenantData, collection);
    if (!(await firstOf(read()))) return [];
    const isGlobal =
      claim.kind === 'global' || (!deep && collectionProfile(profile, name).unownedAreGlobal);
    const isUncovered = claim.kind === 'scoped' && !(await hasOwners(tenantData, collection));
    return { ...collection, isGlobal, isUncovered, isOwned: deep && !isUncovered, read };
  });
  return found.flat();
}

/** Every document that does not name the tenant in a way that its search finds. */
async function* readOthers(
  tenantData: TenantData,
  collection: ClaimedCollection,
): AsyncGenerator<Buffer[]> {
  const { name, claim } = collection;
  const filter = claim.kind === 'scoped' ? { $nor: [claim.scope.filter()] } : {};
  for await (const batch of tenantData.finder()(name, { filter })) {
    const judged = await tenantData.judge(collection, batch);
    yield judged.filter((one) => !isOwn(one) || one.by === 'key').map(({ document }) => document);
  }
}

/** With no `travel`, the tenant is erased, which leaves all the children of shared parents. */
async function countLeftBehind(
  tenantData: TenantData,
  collections: readonly ClaimedCollection[],
  travel: Travel | undefined,
  work: Work,
): Promise<Accounting['leftBehind']> {
  const reasonOf = ({ leftBehind, standing, by }: Judged): string | undefined => {
    if (travel) return leftBehind;
    return standing === 'shared' && by === 'link' ? 'shared_parent' : undefined;
  };
  const children = collections.filter(({ claim }) => claim.parents[0] && claim.role !== 'chunks');
  const found = await eachCollection(children, work, async (collection) => {
    const counts = new DocumentCounts<{ reason: string }>();
    for await (const batch of tenantData.readJudged(collection, { keysOnly: true, travel })) {
      for (const reason of batch.flatMap((one) => reasonOf(one) ?? [])) counts.add([{ reason }]);
      await work.pace?.(0);
    }
    return counts.findings.map((one) => ({ collection: collection.name, ...one }));
  });
  return found.flat();
}
