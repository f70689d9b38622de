import { Timestamp, type Db, type Document } from 'mongodb';
import type { SnapshotNote } from '../../archive/dump.js';
import { StartAgain, serverCode } from './retries.js';
import { hasRouters } from './same-server.js';

/** SnapshotTooOld, SnapshotUnavailable, and the ways in which a server declines the read concern. */
const SNAPSHOT_REFUSALS = new Set([239, 246, 72, 148, 20]);

/** The time of the latest write. A server outside a replica set has none. */
export async function clusterTime(db: Db): Promise<Timestamp | undefined> {
  // A router knows only of the writes that went through it, so there the shards are asked.
  const command = hasRouters(db) ? { dbStats: 1 } : { ping: 1 };
  return ((await db.command(command)) as { operationTime?: Timestamp }).operationTime;
}

/** One cluster time for all reads, for as long as the server can keep it. */
export class Snapshot {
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
    collection: string,
    read: (query: Document) => AsyncIterable<Buffer[]>,
  ): AsyncGenerator<Buffer[]> {
    const [t, i] = this.note.clusterTime?.split(':').map(Number) ?? [];
    if (t === undefined || i === undefined) {
      yield* read({});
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
      if (!SNAPSHOT_REFUSALS.has(serverCode(error) ?? 0)) throw error;
      const reason = `the server could not give or keep a snapshot of "${collection}"`;
      if (this.note.consistent) this.note = { ...this.note, consistent: false, reason };
      if (!started) {
        yield* read({});
        return;
      }
      this.note = { consistent: false, reason };
      throw new StartAgain(reason);
    }
  }
}
