import type { RetainedCopy } from '../client/registry.js';
import { admitJob } from '../jobs/admission.js';
import { keepCopy } from '../jobs/moves.js';
import type { Resources } from '../jobs/resources.js';
import { getJob } from '../store/jobs.js';
import { inTransaction } from '../store/postgres.js';
import { Conflict } from '../store/refusals.js';
import {
  bringPurgesForward,
  getRetainedCopy,
  setCopyStatus,
  standingOf,
} from '../store/retained-copies.js';

const HOUR_MS = 3_600_000;
const LONGEST_POLL_MS = 300_000;

interface Tended {
  status: RetainedCopy['status'];
  /** When to look again. */
  waitMs: number;
  /** For the Web UI. */
  details: string;
}

export type Retention = {
  tendRetainedCopy: (id: string, request: 'look' | 'purge' | 'keep') => Promise<Tended>;
};

export function retentionActivities(resources: Resources): Retention {
  return {
    async tendRetainedCopy(id, request) {
      const copy = await inTransaction(resources.pool, async (sql) => {
        if (request === 'purge') await bringPurgesForward(sql, { id });
        if (request === 'keep') await keepCopy(sql, id).catch(unlessConflict);
        return getRetainedCopy(sql, id, { lock: true });
      });
      const { status, purgeAt } = copy;
      if (standingOf(copy) !== 'retained')
        return { status, waitMs: 0, details: `The copy is ${status}.` };
      const waitMs = Date.parse(purgeAt) - Date.now();
      if (waitMs <= 0) return purge(resources, copy);
      const remedies = 'Signal `purge_now` to bring that forward, or cancel to keep the copy.';
      const what = copy.overwritten ? 'What the move back overwrote of the copy' : 'The copy';
      return {
        status: 'retained',
        waitMs,
        details: `${what} will be purged at ${purgeAt}. ${remedies}`,
      };
    },
  };
}

async function purge(
  resources: Resources,
  { id, purgeAt, purgeJobId, acceptUnaccounted }: RetainedCopy,
): Promise<Tended> {
  const { pool, temporal, settings } = resources;
  const again = (waitMs: number, details: string): Tended => ({
    status: 'retained',
    waitMs,
    details,
  });
  const last = purgeJobId ? await getJob(pool, purgeJobId) : undefined;
  if (last?.status === 'cancelled') {
    await setCopyStatus(pool, id, 'kept');
    return { status: 'kept', waitMs: 0, details: 'The purge was cancelled, so the copy is kept.' };
  }
  const restMs = last?.finishedAt ? Date.parse(last.finishedAt) + HOUR_MS - Date.now() : 0;
  if (restMs > 0) return again(restMs, `Purge \`${purgeJobId}\` failed. Another will follow.`);

  const submission = {
    type: 'tenant_purge',
    request: { retainedCopyId: id, acceptUnaccounted },
    requestedBy: 'retention',
  } as const;
  const job =
    last && !last.finishedAt ? last : await admitJob(resources, submission).catch(unlessConflict);
  if (!job) {
    // Often that is the move itself, about to close. But a move back may take days.
    const waitMs = Math.min((Date.now() - Date.parse(purgeAt)) / 4, LONGEST_POLL_MS);
    return again(
      Math.ceil(waitMs + settings.retryDelayMs),
      'The purge waits for another job to end.',
    );
  }
  if (job.steps.length === 0) await temporal.startJob(job);
  return again(HOUR_MS, `Job \`${job.id}\` is purging the copy.`);
}

function unlessConflict(error: unknown): undefined {
  if (!(error instanceof Conflict)) throw error;
}
