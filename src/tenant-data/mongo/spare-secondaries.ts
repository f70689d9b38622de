import { setTimeout as sleep } from 'node:timers/promises';
import type { Db, MongoClient } from 'mongodb';
import type { Work } from '../work/work.js';
import { replicationLagMs } from './replication-lag.js';

const MAX_LAG_MS = 10_000;
const LOOK_EVERY_MS = 1000;
const SHORTEST_REST_MS = 250;
/** A secondary that is stuck for good slows a job down, and does not stop it. */
const LONGEST_REST_MS = 4000;
const FORGOTTEN_AFTER_MS = 30_000;

interface Brake {
  lookedAt: number;
  restMs: number;
  lagMs: number;
}

/** One for each server, so that a job's next slice does not start at full speed. */
const brakes = new WeakMap<MongoClient, Brake>();

/**
 * The same work, resting after each batch while a secondary of `db` lags. The rest doubles at each
 * look that finds too much lag, and halves once half of the allowed lag is left.
 */
export function sparingSecondaries(db: Db, work: Work): Work {
  const brake = brakes.get(db.client) ?? { lookedAt: -Infinity, restMs: 0, lagMs: 0 };
  brakes.set(db.client, brake);
  let isSlowed = false;

  return {
    ...work,
    async pace(documents) {
      await work.pace?.(documents);
      if (performance.now() - brake.lookedAt >= LOOK_EVERY_MS)
        await adjust(brake, db, work.maxLagMs ?? MAX_LAG_MS);
      const { restMs, lagMs } = brake;
      if (restMs > 0 && !isSlowed)
        work.log('warn', `Slowing down: a secondary is ${Math.round(lagMs / 1000)} s behind.`);
      if (restMs === 0 && isSlowed)
        work.log('info', 'The secondaries have caught up. Back to full speed.');
      isSlowed = restMs > 0;
      if (isSlowed && documents > 0)
        await sleep(restMs, undefined, { signal: work.signal }).catch(() => undefined);
    },
  };
}

async function adjust(brake: Brake, db: Db, maxLagMs: number): Promise<void> {
  if (performance.now() - brake.lookedAt > FORGOTTEN_AFTER_MS) brake.restMs = 0;
  brake.lookedAt = performance.now();
  // If the server is away, the next write will say so.
  brake.lagMs = (await replicationLagMs(db).catch(() => undefined)) ?? 0;
  if (brake.lagMs > maxLagMs) {
    brake.restMs = Math.min(Math.max(brake.restMs * 2, SHORTEST_REST_MS), LONGEST_REST_MS);
  } else if (brake.lagMs <= maxLagMs / 2) {
    brake.restMs = brake.restMs > SHORTEST_REST_MS ? brake.restMs / 2 : 0;
  }
}
