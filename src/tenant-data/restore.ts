import type { Dump } from '../archive/dump.js';
import type { FileStore } from '../archive/file-store.js';
import { mapBatches } from '../bson/batches.js';
import { idOf, showValue } from '../bson/identity.js';
import { Refusal } from '../runtime/errors.js';
import { mergeDumps } from './erase/saved.js';
import { readErased, storedAmong } from './erase/staying.js';
import type { TenantDatabase } from './mongo/database.js';
import { checkCode } from './ownership/codes.js';
import { DumpJudge, type Readable } from './ownership/dump-judge.js';
import type { Judging } from './ownership/judge.js';
import { isSameOne, mayHaveReturned } from './ownership/membership.js';
import { Ownership, type ClaimedCollection } from './ownership/ownership.js';
import { documentsOf } from './ownership/verdict.js';
import type { Profile } from './profile/profile.js';
import { chooseCollections } from './read/choice.js';
import { checkFitsProfile, profileMismatch, profileToRestoreBy } from './read/dump-tenant.js';
import { stageTenant } from './read/stage.js';
import type { StagedSource } from './read/staged.js';
import type { Work } from './work/work.js';

/** Stages a delete's safety dump and its further dumps, for an import whose mode is `restore`. */
export async function stageSafetyDumps(
  dumps: readonly Dump[],
  { target, exclude }: { target: TenantDatabase; exclude?: readonly string[] },
  files: FileStore,
  work: Work,
): Promise<StagedSource> {
  const code = codeOfWholeSet(dumps);
  checkCode(code, target.profile);
  const madeAt = ({ metadata }: Dump): number => Date.parse(metadata.exportedAt ?? '');
  const merged = mergeDumps(dumps.toSorted((a, b) => madeAt(a) - madeAt(b)));
  await checkFitsProfile(merged, code, target.profile);
  const profile = profileToRestoreBy(merged.metadata, target.profile);
  const names = merged.collections.map(({ name }) => name);
  const ownership = new Ownership(profile, code, [], names);
  const all = merged.collections.map((one) => ({
    ...one,
    claim: ownership.claimOn(one),
    documents: 0,
  }));
  const choice = { purpose: 'safety', withExcluded: true, exclude } as const;
  const { chosen, skipped, warnings } = chooseCollections(all, ownership, choice);

  /** A parent that is still there has its children, as its other owners now want them. */
  const isStillThere: Judging['keeps'] = async (collection, batch) => {
    const { claim } = collection;
    const mayBeThere = (one: Buffer): boolean =>
      claim.listings.length > 0 ||
      ownership.outlivesTenant(claim, one) ||
      mayHaveReturned(claim, one);
    const stored = await storedAmong(target.db, collection, batch.filter(mayBeThere), work);
    if (claim.listings.length > 0)
      for (const pair of stored) checkIsSame(collection, pair, profile);
    return batch.map((one) => stored.has(one));
  };
  const judging = { keeps: isStillThere, keepsNobody: true };
  await using judge = new DumpJudge({ ownership, collections: chosen }, work, judging);
  const collections = chosen.map((collection) => ({
    ...collection,
    read: () =>
      collection.claim.parents.length === 0
        ? readChecked(collection)
        : mapBatches(readErased(judge, collection), documentsOf),
  }));
  const source = { ...merged, code, ownership, collections, skipped, warnings, isStaged: false };
  return await stageTenant(source, files, work);
}

/** A stranger must not gain the tenant. */
function checkIsSame(
  collection: ClaimedCollection,
  [saved, stored]: [Buffer, Buffer],
  profile: Profile,
): void {
  if (isSameOne(collection.claim, saved, stored, profile)) return;
  throw new Refusal(
    'id_collision',
    `A document in "${collection.name}" has the id of one that the tenant listed, and may be another. ` +
      'Remove it, or make it equal to the one in the safety dump.',
    { details: `The _id is ${showValue(idOf(saved))}.` },
  );
}

function codeOfWholeSet(dumps: readonly Dump[]): string {
  const code = dumps[0]?.metadata.tenantCode;
  const isOfThisDelete = ({ metadata }: Dump): boolean =>
    metadata.purpose === 'safety' && metadata.tenantCode === code;
  if (code === undefined || !dumps.every(isOfThisDelete)) {
    throw new Refusal(
      'not_a_safety_dump',
      'Only the safety dump of a delete can be restored. Import any other archive as a new tenant.',
    );
  }
  const parts = new Set(dumps.map(({ metadata }) => metadata.part ?? 0));
  if (Math.max(...parts) < parts.size) return code;
  throw new Refusal(
    'safety_dump_incomplete',
    'A dump of this delete is missing. Name the first one, and keep its further dumps beside it.',
  );
}

/** A dump that records no profile is read by today's, which must be able to find all of it again. */
async function* readChecked(collection: Readable): AsyncGenerator<Buffer[]> {
  const { kind, scope } = collection.claim;
  for await (const batch of collection.read()) {
    if (kind !== 'namespaced' && !batch.every((one) => scope.includes(one)))
      throw profileMismatch();
    yield batch;
  }
}
