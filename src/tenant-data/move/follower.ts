// Follows the source's change stream in rounds. A round writes a marker into the source and deals
// with every event up to the marker's own, so its end is certain and its length is the backlog.
import { randomUUID } from 'node:crypto';
import { showValue } from '../../bson/identity.js';
import { changesUntil, clusterTimeOf, isFollowed, isHistoryLost } from '../follow/change-stream.js';
import type { ChangeEvent } from '../follow/change-stream.js';
import {
  collectionsIn,
  emptiedBy,
  eventsByCollection,
  mayChangeOwners,
  namedBy,
} from '../follow/events.js';
import { findAmong } from '../mongo/cursor.js';
import { withRetries } from '../mongo/retries.js';
import { Snapshot } from '../mongo/snapshot.js';
import { tyingPathsOf } from '../ownership/links.js';
import { BOOKKEEPING_PREFIX } from '../ownership/ownership.js';
import { eachCollection } from '../work/each-collection.js';
import type { Pair } from '../write/pair.js';
import { notWritable, type Move } from './context.js';
import type { MoveLeases } from './databases.js';
import { diffsOf } from './diffs.js';
import { refuseLateEvents, writeAfterFreeze } from './late-writes.js';
import { checkLifetimes } from './lifetimes.js';
import { reconcile, reconcileUnshared } from './reconcile.js';
import { idsByCollection } from './record.js';
import { mirrorCollection, mirrorIndexes } from './structure.js';
import { copyAgain, sweep } from './sweep.js';

const MOST_NEW_COPIES = 2;

/** A cluster time up to which every write is committed. A single server has none. */
export async function committedNow({ source }: MoveLeases): Promise<string | undefined> {
  const { clusterTime } = (await Snapshot.take(source.database.db)).note;
  await source.journal.set('marker', randomUUID());
  return clusterTime;
}

/** Brings the target up to the moment of the call, and returns how many events that took. */
export async function followRound(move: Move): Promise<number> {
  for (let copies = 0; ; copies++) {
    if (!move.position.isCopied) await copyAgain(move);
    const events = await withRetries(move.work, () => followToMarker(move));
    if (events !== undefined) return events;

    if (copies === MOST_NEW_COPIES) throw move.waits.oplogTooShort();
    move.work.log('warn', "The source's oplog no longer reaches back far enough. Copying again.");
    const startAt = await withRetries(move.work, () => committedNow(move.leases));
    await move.savePosition({ startAt, resumeAfter: undefined, isCopied: false });
    await move.refresh();
  }
}

export async function retryDeferred(move: Move): Promise<void> {
  const ids = idsByCollection(move.deferred.values());
  for (const [name, some] of ids) {
    if (!move.databases.pair(name)) for (const id of some) move.undefer(name, id);
  }
  await move.eachPair(ids.keys(), (pair) => reconcile(move, pair, ids.get(pair.name)!));
}

export function failIfDeferred(addresses: Move['deferred']): void {
  for (const [name, [id]] of idsByCollection(addresses.values())) {
    throw notWritable(name, `One has the _id ${showValue(id)}.`);
  }
}

/** Gives `undefined` if the position has left the oplog. */
async function followToMarker(move: Move): Promise<number | undefined> {
  const { journal, database } = move.leases.source;
  const marker = `markers/${randomUUID()}`;
  const { waits } = move;
  await waits.source.time(() => journal.set(marker, true));
  const changes = changesUntil(database.db, move.position, journal.idOf(marker), move.work.signal);
  let count = 0;
  try {
    for await (const events of waits.source.timeEach(changes)) {
      const ofData = events.filter(({ collection }) => !collection.startsWith(BOOKKEEPING_PREFIX));
      const redefined = await mirrorStructure(move, ofData);
      const byCollection = eventsByCollection(ofData);
      await move.eachPair(byCollection.keys(), (pair) =>
        mirrorEvents(move, pair, byCollection.get(pair.name)!),
      );
      await retryDeferred(move);
      // After the documents: a new unique index holds only once the old duplicates are gone.
      await eachCollection(redefined, move.work, async (pair) => {
        await checkLifetimes(move.databases, pair);
        if (move.record.facts.isIndexed && (await mirrorIndexes(move, pair)))
          await sweep(move, pair.name);
      });
      await move.savePosition({ resumeAfter: events.at(-1)!.token });
      count += ofData.length;
      await waits.limit.time(() => move.work.pace?.(0));
    }
  } catch (error) {
    if (isHistoryLost(error)) return undefined;
    throw error;
  }
  return count;
}

/** Returns the collections of the events that are about no single document. */
async function mirrorStructure(move: Move, all: readonly ChangeEvent[]): Promise<Pair[]> {
  const events = all.filter(({ id }) => !id);
  if (events.length === 0) return [];
  await move.refresh();
  const emptied = emptiedBy(events, (name) => move.databases.childrenOf({ name }));
  const names = [...events.flatMap(collectionsIn), ...emptied];
  const pairs = move.databases.pairsNamed(names);

  for (const event of events.filter((one) => isLate(move, one))) {
    const own = collectionsIn(event).find(
      (name) => move.databases.pair(name)?.from.claim.kind === 'namespaced',
    );
    if (own) throw writeAfterFreeze(`${event.operation} of "${own}"`);
  }
  await move.eachPair(names, async (pair) => {
    const isMadeAnew = await mirrorCollection(move, pair);
    if (isMadeAnew || emptied.has(pair.name)) await sweep(move, pair.name);
  });
  return pairs;
}

async function mirrorEvents(move: Move, pair: Pair, events: readonly ChangeEvent[]): Promise<void> {
  const late = events.filter((event) => isLate(move, event));
  const inspect = await refuseLateEvents(move, pair, late);
  if (!isFollowed(pair.from)) {
    // Its deletes are evictions, which neighbours' inserts cause too.
    const written = late.filter(({ operation }) => operation !== 'delete').map(({ id }) => id!);
    for await (const batch of findAmong(move.databases.source.db, pair.name, '_id', written)) {
      for (const diff of await diffsOf(move.databases, pair, batch))
        await inspect?.(diff, { kind: 'none' });
    }
    return;
  }

  const children = move.databases.childrenOf(pair).map(({ from }) => from);
  const tying = tyingPathsOf(pair.from, children);
  const mayHaveMoved = namedBy(events.filter((event) => mayChangeOwners(event, tying)));
  const isOlder = namedBy(events.filter(({ operation }) => operation !== 'insert'));
  const ids = events.map(({ id }) => id!);
  const own = await reconcile(move, pair, ids, { mayHaveMoved, isOlder, inspect });
  if (ids.some((id) => mayHaveMoved(id) && isOlder(id))) await reconcileUnshared(move, pair);
  // Were the neighbours' writes counted too, a busy database could keep a slowed move behind for ever.
  await move.waits.limit.time(() => move.work.pace?.(own));
}

function isLate({ record }: Move, event: ChangeEvent): boolean {
  const frozenAt = record.facts.frozen?.clusterTime;
  return frozenAt !== undefined && event.clusterTime > clusterTimeOf(frozenAt);
}
