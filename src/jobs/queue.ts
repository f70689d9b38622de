// An instance has a few places for jobs. A job has one for as long as its status is `running`, so
// there is nothing to give back, and a job that waits for a person has none.
import { traceOf } from '../runtime/log.js';
import { appendLog } from '../store/job-logs.js';
import { isStepDone, type JobRecord } from '../store/job-record.js';
import { changeJob } from '../store/jobs.js';
import type { Sql } from '../store/postgres.js';
import { jobsWithRoom, lockQueue } from '../store/queue.js';
import type { Resources } from './resources.js';

/** An undo never waits. Nor does a job that has frozen a tenant, or has only to close. */
export function needsPlace({ commitState, steps }: JobRecord): boolean {
  const hasFrozen = steps.some(({ name, attempts }) => name === 'freeze' && attempts > 0);
  return commitState !== 'undoing' && !hasFrozen && !steps.every(isStepDone);
}

/** `changeJob`, for a change after which the job may want a place, or have left one. */
export async function changeJobInQueue(
  resources: Resources,
  id: string,
  change: (job: JobRecord, sql: Sql) => void | Promise<void>,
): Promise<JobRecord> {
  const places = resources.settings.jobsPerInstance;
  const changed = await changeJob(resources.pool, id, async (job, sql) => {
    const wasWaiting = isWaiting(job);
    await change(job, sql);
    await takePlace(sql, job, places);
    if (isWaiting(job) && !wasWaiting) {
      const message = `Waiting for a place: an instance runs ${places} job(s) at once (TENANTFLOW_JOBS_PER_INSTANCE)`;
      await appendLog(sql, id, 'info', message);
    }
    return job;
  });
  if (changed.status !== 'running') await startQueuedJobs(resources);
  return changed;
}

/** It never throws: what is left now is started by the next call, at the latest the settle schedule's. */
export async function startQueuedJobs({ pool, temporal, settings, log }: Resources): Promise<void> {
  const places = settings.jobsPerInstance;
  try {
    for (const id of await jobsWithRoom(pool, places)) {
      await changeJob(pool, id, async (job, sql) => {
        // Any recorded signal makes the workflow read the job again, which waits for this commit.
        if (await takePlace(sql, job, places)) await temporal.notify(id, 'resume');
      });
    }
  } catch (error) {
    log.warn(traceOf(error), 'Queued jobs were not started yet');
  }
}

/** A job without steps waits for a worker to open it, and not yet for a place. */
function isWaiting({ status, steps }: JobRecord): boolean {
  return status === 'queued' && steps.length > 0;
}

async function takePlace(sql: Sql, job: JobRecord, places: number): Promise<boolean> {
  if (!isWaiting(job)) return false;
  if (needsPlace(job)) {
    await lockQueue(sql);
    if ((await jobsWithRoom(sql, places, job.id)).length === 0) return false;
  }
  job.status = 'running';
  return true;
}
