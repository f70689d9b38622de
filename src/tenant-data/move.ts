// The steps of a move. Each is safe to run twice, and goes on from what the target's journal says.
import { Failure } from '../runtime/errors.js';
import { isFollowed } from './follow/change-stream.js';
import { LeaseLost } from './mongo/lease.js';
import { explain, withRetries } from './mongo/retries.js';
import { Snapshot } from './mongo/snapshot.js';
import { sparingSecondaries } from './mongo/spare-secondaries.js';
import { Move } from './move/context.js';
import type { MoveLeases, MoveOptions } from './move/databases.js';
import { discardIfUndone } from './move/discard.js';
import { noteRetained } from './move/existing.js';
import { copyFirst, copyFirstSlice } from './move/first-copy.js';
import { committedNow, failIfDeferred, followRound, retryDeferred } from './move/follower.js';
import { refuseDifferences } from './move/late-writes.js';
import { waitingInTarget } from './move/left-out.js';
import { PastMoves } from './move/past-moves.js';
import { checkTargetIsFree } from './move/preflight.js';
import { reconcile } from './move/reconcile.js';
import { idsByCollection, MoveRecord } from './move/record.js';
import { copyStoredFunctions } from './move/stored-functions.js';
import { mirrorCollection, mirrorIndexes } from './move/structure.js';
import { compareEverything, copyAgain, sweep } from './move/sweep.js';
import { takeOverCopy } from './move/take-over.js';
import { copyUnfollowed } from './move/unfollowed.js';
import { eachCollection } from './work/each-collection.js';
import type { Offer, Slice } from './work/parts.js';
import type { Work } from './work/work.js';
import { PARENTS_FIRST } from './write/pair.js';

/** A round this short means that the next one, under the freeze, will be as short. */
const SMALL_BACKLOG_MS = 150;
const MOST_ROUNDS = 60;
const ROUNDS_FOR_DEFERRED = 5;
const INDEX_ATTEMPTS = 5;

/** Notes where to follow the source from, and copies the tenant while it goes on writing. */
export function copyForMove<Split = never>(
  leases: MoveLeases,
  options: MoveOptions,
  work: Work,
  offer?: Offer<Split>,
): Promise<Split | undefined> {
  const sparing = sparingSecondaries(leases.target.database.db, work);
  return withMove(leases, options, sparing, async (move) => {
    const { record } = move;
    if (!record.facts.begun) {
      const waiting = await withRetries(work, () => waitingInTarget(move.databases, options));
      await withRetries(work, () => noteRetained(move, waiting));
      if (options.replacesStaleCopy) {
        await takeOverCopy(move, waiting);
        await move.refresh();
      } else {
        await checkTargetIsFree(move.databases.target, work, ({ name }) => waiting.includes(name));
      }
      await withRetries(work, async () => {
        await leases.target.journal.forgetOtherHolders();
        await move.savePosition({ startAt: await committedNow(leases), isCopied: false });
        await record.set('begun', {
          version: 1,
          hadViews: !!move.databases.target.get('system.views'),
          predecessors: [...move.databases.predecessors],
        });
      });
      // A collection made before the start has no event, so the list must be newer than that.
      await move.refresh();
    }
    if (move.position.isCopied) return undefined;
    if (!record.facts.takenOver?.reused.length) return copyFirst(move, offer);
    await copyAgain(move);
  });
}

export function copySliceForMove(
  leases: MoveLeases,
  options: MoveOptions,
  slice: Slice,
  work: Work,
): Promise<void> {
  const sparing = sparingSecondaries(leases.target.database.db, work);
  return withBegunMove(leases, options, sparing, (move) => copyFirstSlice(move, slice));
}

export function rebuildIndexes(
  leases: MoveLeases,
  options: MoveOptions,
  work: Work,
): Promise<void> {
  return withBegunMove(leases, options, work, async (move) => {
    for (let attempt = 1; ; attempt++) {
      try {
        await eachCollection(move.pairs(), work, async (pair) => {
          if (pair.from.type === 'view') await mirrorCollection(move, pair);
          await mirrorIndexes(move, pair);
        });
        return await withRetries(work, () => move.record.set('isIndexed', true));
      } catch (error) {
        // The copy is not of one moment, so a unique value may be in it twice until we catch up.
        const isDuplicate = error instanceof Failure && error.code === 'unique_index_failed';
        if (!isDuplicate || options.strategy !== 'live' || attempt === INDEX_ATTEMPTS) throw error;
        await followRound(move);
      }
    }
  });
}

/** Follows the source, compares everything, and follows what changed meanwhile. */
export function catchUp(leases: MoveLeases, options: MoveOptions, work: Work): Promise<void> {
  return withBegunMove(leases, options, work, async (move) => {
    if (options.strategy !== 'live') return;
    await followUntilClose(move);
    await compareEverything(move);
    await followUntilClose(move);
  });
}

/** Follows the source until the backlog is small. A frozen move has not even begun by then. */
export async function follow(leases: MoveLeases, options: MoveOptions, work: Work): Promise<void> {
  if (options.strategy === 'live') await withBegunMove(leases, options, work, followUntilClose);
}

/** From now on, a write by the tenant stops the move. */
export function markFrozen(leases: MoveLeases, options: MoveOptions, work: Work): Promise<void> {
  return withRetries(work, async () => {
    // Without a change stream to drain, the frozen state must be committed before it is read.
    const clusterTime =
      options.strategy === 'live'
        ? (await Snapshot.take(leases.source.database.db)).note.clusterTime
        : await committedNow(leases);
    await MoveRecord.decideFrozen(leases.target.journal, { clusterTime });
  });
}

/** The work under the freeze. For a live move it grows with the write rate, not with the tenant. */
export function drain(leases: MoveLeases, options: MoveOptions, work: Work): Promise<void> {
  return withBegunMove(leases, options, work, async (move) => {
    const isLive = options.strategy === 'live';
    const unfollowed = move
      .pairs()
      .filter((pair) => pair.from.type !== 'view' && !isFollowed(pair.from));
    await eachCollection(unfollowed, work, (pair) => copyUnfollowed(move, pair), PARENTS_FIRST);
    await withRetries(work, () => copyStoredFunctions(move));
    const dependants = unfollowed.flatMap((pair) => move.databases.descendantsOf(pair));
    const waiting = dependants.map(({ name }) => name);
    await move.eachPair(waiting, ({ name }) => sweep(move, name));

    if (isLive) await followRound(move);
    for (let round = 0; move.deferred.size > 0 && round < ROUNDS_FOR_DEFERRED; round++)
      await retryDeferred(move);
    failIfDeferred(move.deferred);
    if (isLive) {
      const sample = idsByCollection(move.record.facts.sample ?? []);
      await move.eachPair(sample.keys(), async (pair) => {
        const strictly = await refuseDifferences(move, pair);
        await reconcile(move, pair, sample.get(pair.name)!, { ...strictly, isCopying: true });
      });
    } else {
      await compareEverything(move, (pair) => refuseDifferences(move, pair));
    }
    failIfDeferred(move.deferred);

    await withRetries(work, async () => {
      const [source, target] = await Promise.all(
        [leases.source, leases.target].map(({ database }) => Snapshot.take(database.db)),
      );
      await leases.target.check();
      // Before the switch, so that no purge can ever run without knowing it.
      const leftOut = move.databases.leftOut.map(({ name }) => name);
      await new PastMoves(leases.source.database.db).noteLeftOut(leases.source.code, leftOut);
      await move.record.set('drained', {
        source: source!.note,
        target: target!.note,
        at: Date.now(),
      });
    });
  });
}

async function followUntilClose(move: Move): Promise<void> {
  move.waits.reset();
  let events = 0;
  let waiting = new Map<string, number>();
  for (let round = 1; round <= MOST_ROUNDS; round++) {
    const startedAt = performance.now();
    events += await followRound(move);
    move.work.progress({ phase: 'follow', documents: events });

    waiting = new Map([...move.deferred.keys()].map((key) => [key, (waiting.get(key) ?? 0) + 1]));
    const isStuck = ([key]: [string, unknown]): boolean =>
      waiting.get(key)! >= ROUNDS_FOR_DEFERRED * 2;
    failIfDeferred(new Map([...move.deferred].filter(isStuck)));
    // The bar is lowered as rounds go by, for a source that is far away or very busy.
    const isClose = performance.now() - startedAt < SMALL_BACKLOG_MS * Math.ceil(round / 3);
    const isNewlyDeferred = (rounds: number): boolean => rounds === 1 && round > 1;
    if (isClose && [...waiting.values()].every(isNewlyDeferred)) return;
  }
  throw move.waits.cannotCatchUp(events);
}

function withBegunMove(
  leases: MoveLeases,
  options: MoveOptions,
  work: Work,
  step: (move: Move) => Promise<void>,
): Promise<void> {
  return withMove(leases, options, work, (move) => {
    if (!move.record.facts.begun) throw new LeaseLost(leases.target.code);
    return step(move);
  });
}

async function withMove<Result>(
  leases: MoveLeases,
  options: MoveOptions,
  work: Work,
  step: (move: Move) => Promise<Result>,
): Promise<Result> {
  const move = await Move.open(leases, options, work);
  try {
    const result = await step(move);
    // The step's last write may have come after an undo, and no check followed it.
    await withRetries(work, () => leases.target.check());
    return result;
  } catch (error) {
    await discardIfUndone(leases.target, move.record, work);
    throw explain(error);
  }
}
