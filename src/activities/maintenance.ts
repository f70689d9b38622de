import { retentionWorkflowId } from '../client/temporal.js';
import { applyEvent } from '../jobs/change-state.js';
import { ensureMigrationWorkflows, wakeDueMigrations } from '../jobs/evolution/workflows.js';
import { dispatchEvents, postEvent } from '../jobs/outbox.js';
import { startQueuedJobs } from '../jobs/queue.js';
import type { Resources } from '../jobs/resources.js';
import { expiredFolders, forgetFolder, pathOf } from '../store/job-folders.js';
import type { JobRecord } from '../store/job-record.js';
import { changeJob, listJobs } from '../store/jobs.js';
import { overdueCopies } from '../store/retained-copies.js';
import { withHeartbeat } from './saga/heartbeat.js';

export type Maintenance = {
  settleJobs: () => Promise<{ settled: number }>;
  removeExpiredFiles: () => Promise<{ removed: number }>;
  postEvent: (eventId: string, webhook: string) => Promise<void>;
};

export function maintenanceActivities(resources: Resources): Maintenance {
  const { pool, files, temporal } = resources;
  return {
    settleJobs: () =>
      withHeartbeat(async () => {
        await dispatchEvents(resources);
        // A retention workflow that was terminated is needed again only when its time has come.
        for (const copy of await overdueCopies(pool)) {
          const run = await temporal.runOf(retentionWorkflowId(copy.id));
          if (run !== 'running') await temporal.wakeRetention(copy);
        }
        await ensureMigrationWorkflows(resources);
        await wakeDueMigrations(resources, { unlessAttended: true });
        await startQueuedJobs(resources);
        const { items } = await listJobs(pool, { unfinished: true }, {});
        return { settled: await countDone(items, (job) => settle(resources, job)) };
      }),

    removeExpiredFiles: () =>
      withHeartbeat(async () => ({
        removed: await countDone(await expiredFolders(pool), async (folder) => {
          await files.remove(pathOf(folder));
          await forgetFolder(pool, folder);
          return true;
        }),
      })),

    postEvent: (eventId, webhook) => postEvent(resources, eventId, webhook),
  };
}

/** Gives an unfinished job a running workflow, if it has none. */
async function settle({ pool, temporal }: Resources, job: JobRecord): Promise<boolean> {
  const run = await temporal.runOf(job.id);
  if (run === 'running') return false;
  if (run === 'missing' && job.steps.length === 0) {
    await temporal.startJob(job);
    return true;
  }
  const isLost = await changeJob(pool, job.id, async (now, sql) => {
    // A job that has changed since it was listed is alive after all, or has just ended.
    if (now.revision !== job.revision + 1) return false;
    return (await applyEvent(sql, now, { type: 'workflow_lost' })) !== undefined;
  });
  if (isLost) await temporal.startJob(job, { again: true });
  return isLost;
}

/** One item that fails does not keep the rest from their turn. */
async function countDone<Item>(
  items: Item[],
  act: (item: Item) => Promise<boolean>,
): Promise<number> {
  const errors: unknown[] = [];
  let done = 0;
  for (const item of items) {
    try {
      if (await act(item)) done++;
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
  return done;
}
