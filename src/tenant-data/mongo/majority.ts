import type { Db, Timestamp } from 'mongodb';
import { Unavailable } from '../../runtime/errors.js';
import { BOOKKEEPING_PREFIX } from '../ownership/ownership.js';
import type { Work } from '../work/work.js';
import { NO_MAJORITY, serverCode, withRetries } from './retries.js';
import { clusterTime } from './snapshot.js';

const LOOK_MS = 2000;
const LOOKS = 15;
const TIMED_OUT = 50;
/** The server declines the read concern, or the user may not read our own collections. */
const CANNOT_TELL = new Set([148, 13]);

/**
 * Waits until a majority of the replica set has all that its primary has now. Until then the server
 * holds a snapshot read back without a word, and confirms no write. An arbiter keeps a primary in
 * office although no majority has the data.
 */
export function awaitMajority(db: Db, work: Work): Promise<void> {
  return withRetries(work, async () => {
    const now = await clusterTime(db);
    if (!now) return;
    for (let look = 0; look < LOOKS; look++) {
      if (await isCommitted(db, now, work.signal)) return;
      if (look > 0) continue;
      work.log(
        'warn',
        `Waiting for a majority of the replica set of "${db.databaseName}" to have its latest writes. A secondary may be down or behind.`,
      );
    }
    throw new Unavailable(
      'database_unavailable',
      `Gave up on "${db.databaseName}" after ${(LOOKS * LOOK_MS) / 1000} s. ${NO_MAJORITY}`,
    );
  });
}

async function isCommitted(db: Db, time: Timestamp, signal: AbortSignal): Promise<boolean> {
  const readConcern = { level: 'majority', afterClusterTime: time };
  const nothing = { find: `${BOOKKEEPING_PREFIX}leases`, filter: { _id: null } };
  try {
    await db.command({ ...nothing, readConcern, maxTimeMS: LOOK_MS }, { signal });
    return true;
  } catch (error) {
    if (serverCode(error) === TIMED_OUT) return false;
    if (CANNOT_TELL.has(serverCode(error) ?? 0)) return true;
    throw error;
  }
}
