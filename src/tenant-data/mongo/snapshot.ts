import { Timestamp, type Db, type Document } from 'mongodb';
import type { SnapshotNote } from '../../archive/dump.js';
import { StopsEverything } from '../work/each-collection.js';
import { isCapped, type ListedCollection } from './catalog.js';
import { COMMITTED } from './cursor.js';
import { StartAgain, serverCode } from './retries.js';
import { hasRouters } from './same-server.js';

const TOO_OLD = 239;
/** A collection or an index is newer than the snapshot. It is also the answer for a capped collection. */
const UNAVAILABLE = 246;
/** The ways in which a server declines the read concern. */
const DECLINED = new Set([72, 148, 20]);

/** Thrown by a snapshot that `mustLast`, for a reader that cannot be brought to a later one. */
export class SnapshotExpired extends StopsEverything {
  constructor() {
    super('snapshot_expired', 'The read has outlasted its snapshot.');
  }
}

/** A server that only declines some reads leaves the time in the note. */
export function hasExpired(note: SnapshotNote | undefined): boolean {
  return note !== undefined && note.clusterTime === undefined;
}

/** The time of the latest write. A server outside a replica set has none. */
export async function clusterTime(db: Db): Promise<Timestamp | undefined> {
  // A router knows only of the writes that went through it, so there the shards are asked.
  const command = hasRouters(db) ? { dbStats: 1 } : { ping: 1 };
  return ((await db.command(command)) as { operationTime?: Timestamp }).operationTime;
}

/** One cluster time for all reads, for as long as the server can keep it. */
export class Snapshot {
  mustLast = false;

  constructor(public note: SnapshotNote) {}

  static async take(db: Db): Promise<Snapshot> {
    const operationTime = await clusterTime(db);
    return new Snapshot(
      operationTime
        ? { consistent: true, clusterTime: `${operationTime.t}:${operationTime.i}` }
        : { consistent: false, reason: 'the server is not part of a replica set' },
    );
  }

  /** Runs `read` at the snapshot, or failing that at the present, and notes which it was. */
  async *read(
    collection: Pick<ListedCollection, 'name' | 'options'>,
    read: (query: Document) => AsyncIterable<Buffer[]>,
  ): AsyncGenerator<Buffer[]> {
    const [t, i] = this.note.clusterTime?.split(':').map(Number) ?? [];
    if (t === undefined || i === undefined) {
      // A write that is rolled back has no event by which the follower could take it out again.
      yield* read(COMMITTED);
      return;
    }

    const readConcern = { level: 'snapshot', atClusterTime: new Timestamp({ t, i }) };
    let started = false;
    try {
      for await (const batch of read({ readConcern })) {
        started = true;
        yield batch;
      }
    } catch (error) {
      const code = serverCode(error) ?? 0;
      if (code !== TOO_OLD && code !== UNAVAILABLE && !DECLINED.has(code)) throw error;
      const isDeclined = DECLINED.has(code) || (code === UNAVAILABLE && isCapped(collection));
      const reason = `the server could not give or keep a snapshot of "${collection.name}"`;
      if (isDeclined && this.note.consistent)
        this.note = { ...this.note, consistent: false, reason };
      if (!isDeclined && this.mustLast) throw new SnapshotExpired();
      if (!isDeclined) this.note = { consistent: false, reason };
      if (started) throw new StartAgain(reason);
      yield* read(isDeclined ? {} : COMMITTED);
    }
  }
}
