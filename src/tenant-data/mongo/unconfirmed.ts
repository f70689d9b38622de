import type { Db } from 'mongodb';
import { toBson } from './driver-values.js';
import { StartAgain } from './retries.js';
import { DURABLE, sendWrites, type WriteReply } from './write-command.js';

const MATCHES_NOTHING = toBson({ q: { _id: { $in: [] } }, limit: 0 });

/**
 * A run of inserts that do not each wait for a majority, which would leave the server idle in
 * between. A primary commits in order, so one wait covers all that it has taken before. If there
 * has been an election, some may have been rolled back, and the run must start again.
 */
export class UnconfirmedInserts {
  private readonly elections = new Set<string>();

  /** A router or a single server names no election, so there every insert waits. */
  get writeConcern(): object {
    return this.elections.size > 0 ? { w: 1 } : DURABLE;
  }

  note({ election }: WriteReply): void {
    if (election) this.elections.add(election);
  }

  async confirm(db: Db, collection: string): Promise<void> {
    if (this.elections.size === 0) return;
    this.note(await sendWrites(db, 'delete', collection, [MATCHES_NOTHING]));
    if (this.elections.size > 1) throw new StartAgain('a new primary was elected');
  }
}
