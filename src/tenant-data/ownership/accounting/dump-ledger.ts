import { mapBatches } from '../../../bson/batches.js';
import type { Accounting } from '../../../report.js';
import { collectionProfile } from '../../profile/profile.js';
import type { Work } from '../../work/work.js';
import type { Readable } from '../dump-judge.js';
import type { Judge } from '../judge.js';
import type { ClaimedCollection } from '../ownership.js';
import { documentsOf, isOwn, type Verdict } from '../verdict.js';
import type { Ledger, Suspects } from './ledger.js';
import { referencesToNeighbours } from './references.js';
import { findTraces } from './traces.js';

/** What a first reading of the dump has shown. Only what it calls for is read again. */
interface FirstReading {
  collections: readonly Readable[];
  withUnowned: readonly (Readable & Pick<Suspects, 'isUncovered'>)[];
  hasNeighbours: boolean;
}

export async function accountForDump(
  judge: Judge,
  { collections, withUnowned, hasNeighbours }: FirstReading,
  work: Work,
): Promise<Omit<Accounting, 'leftBehind'>> {
  const readWhere = (
    one: Readable,
    isWanted: (verdict: Verdict) => boolean,
  ): AsyncIterable<Buffer[]> =>
    mapBatches(one.read(), async (batch) =>
      documentsOf((await judge.judged(one, batch)).filter(isWanted)),
    );
  const byName = new Map(collections.map((collection) => [collection.name, collection]));
  const readOwn = ({ name }: ClaimedCollection): AsyncIterable<Buffer[]> =>
    readWhere(byName.get(name)!, isOwn);
  const ledger: Ledger = { judge, collections, readOwn, readSample: readOwn };
  const suspects = withUnowned.map((one): Suspects => ({
    ...one,
    isGlobal:
      one.claim.kind === 'global' ||
      collectionProfile(judge.ownership.profile, one.name).unownedAreGlobal,
    read: () => readWhere(one, ({ standing }) => standing === 'unowned'),
  }));
  return {
    ...(await findTraces(ledger, suspects, work)),
    ...(hasNeighbours
      ? await referencesToNeighbours(ledger, work)
      : { references: [], isSampled: false }),
  };
}
