import { setTimeout as sleep } from 'node:timers/promises';
import type { Db } from 'mongodb';
import type { Work } from '../work.js';
import { replicationLagMs } from './replication-lag.js';

const MAX_LAG_MS = 10_000;
const LOOK_EVERY_MS = 1000;
const SHORTEST_REST_MS = 250;
/** A secondary that is stuck for good slows a job down, and does not stop it. */
const LONGEST_REST_MS = 4000;

/**
 * The same work, resting after each batch while a secondary of `db` lags. The rest doubles at each
 * look that finds too much lag, and halves once half of the allowed lag is left.
 */
export function sparingSecondaries(db: Db, work: Work): Work {
  const maxLagMs = work.maxLagMs ?? MAX_LAG_MS;
  let lookedAt = performance.now();
  let restMs = 0;

  const look = async (): Promise<void> => {
    lookedAt = performance.now();
    // If the server is away, the next write will say so.
    const lagMs = (await replicationLagMs(db).catch(() => undefined)) ?? 0;
    if (lagMs > maxLagMs) {
      if (restMs === 0)
        work.log('warn', `Slowing down: a secondary is ${Math.round(lagMs / 1000)} s behind.`);
      restMs = Math.min(Math.max(restMs * 2, SHORTEST_REST_MS), LONGEST_REST_MS);
    } else if (restMs > 0 && lagMs <= maxLagMs / 2) {
      restMs = restMs > SHORTEST_REST_MS ? restMs / 2 : 0;
      if (restMs === 0) work.log('info', 'The secondaries have caught up. Back to full speed.');
    }
  };

  return {
    ...work,
    async pace(documents) {
      await work.pace?.(documents);
      if (performance.now() - lookedAt >= LOOK_EVERY_MS) await look();
      if (restMs > 0 && documents > 0)
        await sleep(restMs, undefined, { signal: work.signal }).catch(() => undefined);
    },
  };
}
