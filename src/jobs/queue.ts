// An instance has a few places for jobs. A job has one for as long as its status is `running`, so
// there is nothing to give back, and a job that waits for a person has none.
import type { SteeringAction } from '../client/job.js';
import { traceOf } from '../runtime/log.js';
import { appendLog } from '../store/job-logs.js';
import type { JobRecord } from '../store/job-record.js';
import { changeJob } from '../store/jobs.js';
import type { Sql } from '../store/postgres.js';
import { jobsWithRoom, lockQueue } from '../store/queue.js';
import { applyEvent } from './change-state.js';
import { dispatchEvents } from './outbox.js';
import type { Resources } from './resources.js';
import { isInQueue, needsPlace, type JobEvent } from './state/index.js';

/** `changeJob`, for a change after which the job may want a place, or have left one. */
export async function changeJobInQueue(
  resources: Resources,
  id: string,
  change: (job: JobRecord, sql: Sql) => Promise<unknown>,
): Promise<JobRecord> {
  const places = resources.settings.jobsPerInstance;
  const changed = await changeJob(resources.pool, id, async (job, sql) => {
    const wasWaiting = isInQueue(job);
    await change(job, sql);
    await takePlace(sql, job, places);
    if (isInQueue(job) && !wasWaiting) {
      const message = `Waiting for a place: an instance runs ${places} job(s) at once (TENANTFLOW_JOBS_PER_INSTANCE)`;
      await appendLog(sql, id, 'info', message);
    }
    return job;
  });
  if (changed.status !== 'running') await startQueuedJobs(resources);
  return changed;
}

/** For a request to the API. Any recorded signal makes the workflow read the job again. */
export function changeStateAndNotify(
  resources: Resources,
  id: string,
  event: JobEvent,
  signal: SteeringAction,
): Promise<JobRecord> {
  return changeJobInQueue(resources, id, async (job, sql) => {
    await applyEvent(sql, job, event);
    // Before the commit: a needless signal does no harm, but a lost one would strand the job.
    await resources.temporal.notify(id, signal);
  });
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

/** Call it when a job has ended, or has begun to wait for a person. It never throws. */
export async function handOver(resources: Resources): Promise<void> {
  await dispatchEvents(resources);
  await startQueuedJobs(resources);
}

async function takePlace(sql: Sql, job: JobRecord, places: number): Promise<boolean> {
  if (!isInQueue(job)) return false;
  // A policy release is on no instance.
  if (needsPlace(job) && (job.sourceInstanceId ?? job.targetInstanceId)) {
    await lockQueue(sql);
    if ((await jobsWithRoom(sql, places, job.id)).length === 0) return false;
  }
  await applyEvent(sql, job, { type: 'dequeued' });
  return true;
}
