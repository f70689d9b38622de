// Loads a job under its row's lock, calls the state machine, and saves what that gives.
import { appendLog } from '../store/job-logs.js';
import type { JobRecord } from '../store/job-record.js';
import { changeJob } from '../store/jobs.js';
import type { Pool, Sql } from '../store/postgres.js';
import { setCopyStatus } from '../store/retained-copies.js';
import { transition, type Effects, type JobEvent } from './state/index.js';

/** For a job that `changeJob` has locked, and will save. Gives nothing if the event did not apply. */
export async function applyEvent(
  sql: Sql,
  job: JobRecord,
  event: JobEvent,
): Promise<Effects | undefined> {
  const next = transition(job, { ...event, at: new Date().toISOString() });
  if (!next) return undefined;
  // eslint-disable-next-line no-restricted-syntax -- This is the one place.
  Object.assign(job, next.job);
  const { log, keepCopy } = next.effects;
  if (keepCopy) await setCopyStatus(sql, keepCopy, 'kept');
  if (log) await appendLog(sql, job.id, log.level, log.message);
  return next.effects;
}

/** One event, in a transaction of its own. */
export function changeState(
  pool: Pool,
  id: string,
  event: JobEvent,
): Promise<{ job: JobRecord; effects: Effects | undefined }> {
  return changeJob(pool, id, async (job, sql) => ({
    job,
    effects: await applyEvent(sql, job, event),
  }));
}
