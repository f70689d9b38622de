// Once the target has been migrated it no longer equals the source, so nothing more can be copied.
// A write that ignores the freeze meanwhile must still stop the move.
import { randomUUID } from 'node:crypto';
import { equalityKey } from '../../bson/identity.js';
import { changesUntil, whyNoChangeStream, type ChangeEvent } from '../follow/change-stream.js';
import { eventsByCollection } from '../follow/events.js';
import { findAmong } from '../mongo/cursor.js';
import { withRetries } from '../mongo/retries.js';
import type { Work } from '../work/work.js';
import type { Pair } from '../write/pair.js';
import { Move } from './context.js';
import type { MoveLeases, MoveOptions } from './databases.js';
import { diffsOf, readStored, type DocumentDiff } from './diffs.js';
import { refuseLateEvents } from './late-writes.js';

/** A source with no change stream cannot tell. */
export async function refuseWritesSinceDrain(
  leases: MoveLeases,
  options: MoveOptions,
  work: Work,
): Promise<void> {
  const move = await Move.open(leases, options, work);
  const { journal, database } = leases.source;
  const isLive = options.strategy === 'live';
  const position = isLive
    ? move.position
    : { startAt: move.record.facts.drained?.source.clusterTime };
  await withRetries(work, async () => {
    if (!isLive && (!position.startAt || (await whyNoChangeStream(database.db)))) return;
    const marker = `markers/${randomUUID()}`;
    await journal.set(marker, true);
    const changes = changesUntil(database.db, position, journal.idOf(marker), work.signal);
    for await (const events of changes) {
      const byCollection = eventsByCollection(events);
      for (const pair of move.databases.pairsNamed(byCollection.keys()))
        await refuseOwn(move, pair, byCollection.get(pair.name)!);
    }
  });
}

async function refuseOwn(move: Move, pair: Pair, events: readonly ChangeEvent[]): Promise<void> {
  const { databases } = move;
  const inspect = await refuseLateEvents(move, pair, events);
  const gone = new Map(
    events.map(({ id }): [string, DocumentDiff] => [equalityKey(id!), { id: id! }]),
  );
  const ids = [...gone.values()].map(({ id }) => id);
  for await (const batch of findAmong(databases.source.db, pair.name, '_id', ids)) {
    for (const diff of await diffsOf(databases, pair, batch)) {
      gone.delete(equalityKey(diff.id));
      await inspect?.(diff, { kind: 'none' });
    }
  }
  await readStored(databases, pair, [...gone.values()]);
  for (const diff of gone.values()) await inspect?.(diff, { kind: 'none' });
}
