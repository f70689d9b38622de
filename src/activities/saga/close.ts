import { Context } from '@temporalio/activity';
import { isFinal, isMove } from '../../client/job.js';
import { endAbandoned } from '../../jobs/abandon.js';
import { wakeDueMigrations } from '../../jobs/evolution/workflows.js';
import { announceFailedMove } from '../../jobs/moves.js';
import { dispatchEvents } from '../../jobs/outbox.js';
import { passProfileOn } from '../../jobs/profiles.js';
import { startQueuedJobs } from '../../jobs/queue.js';
import type { Resources } from '../../jobs/resources.js';
import type { Report } from '../../report.js';
import { findReport, saveReport } from '../../store/job-artifacts.js';
import { expiryOf, foldersOf, keepFolder } from '../../store/job-folders.js';
import { appendLog } from '../../store/job-logs.js';
import type { JobRecord } from '../../store/job-record.js';
import { changeJob } from '../../store/jobs.js';
import type { Sql } from '../../store/postgres.js';
import { explainMongoError, withAccounting } from '../../tenant-data/index.js';
import { storedErrorOf, temporalFailure } from './failures.js';
import { withHeartbeat } from './heartbeat.js';
import { viewOf, type JobView, type StepCall } from './job-view.js';
import { isOutage, oncePostgresAnswers } from './outages.js';
import { isReadyToClose, outlivesJob, removeStrayFiles } from './stray-files.js';

const LEASE_LEFT = "A database that did not answer still has the job's lease and journal.";

/** The last activity of every job, whatever its outcome. */
export async function closeJob(
  resources: Resources,
  releaseLeases: (job: JobRecord) => Promise<void>,
  { jobId }: StepCall,
): Promise<JobView> {
  const { pool, settings, log } = resources;
  const job = await oncePostgresAnswers(() =>
    changeJob(pool, jobId, (job) => {
      // The lease keeps what an undo needs, so from here on a cancel is too late.
      if (isReadyToClose(job) && job.commitState === 'reversible') job.commitState = 'committed';
      return job;
    }),
  );
  if (!isReadyToClose(job)) return viewOf(job);

  let isLeaseLeft = false;
  await withHeartbeat(async () => {
    try {
      if (job.memo.leased) await releaseLeases(job);
    } catch (error) {
      if (isOutage(error)) throw error;
      Context.current().cancellationSignal.throwIfAborted();
      const again = await mayReleaseAgain(resources, jobId);
      if (again || !job.memo.abandoned) {
        throw temporalFailure(
          storedErrorOf(explainMongoError(error), log),
          again && { afterMs: settings.retryDelayMs },
        );
      }
      isLeaseLeft = true;
    }
    await tidyFolders(resources, job);
  });

  const view = await changeJob(pool, jobId, async (job, sql) => {
    if (isLeaseLeft) job.memo.abandoned?.mayBeLeft.push(LEASE_LEFT);
    if (!isFinal(job.status)) await end(sql, job);
    return viewOf(job);
  });
  await dispatchEvents(resources);
  await startQueuedJobs(resources);
  await wakeDueMigrations(resources);
  return view;
}

/** Counts a failure. Temporal's own count would include the attempts that were lost with a worker. */
function mayReleaseAgain({ pool, settings }: Resources, jobId: string): Promise<boolean> {
  return changeJob(pool, jobId, ({ memo }) => {
    memo.releaseFailures = (memo.releaseFailures ?? 0) + 1;
    return memo.releaseFailures < settings.stepAttempts;
  });
}

/** The retention of the files that stay counts from now. */
async function tidyFolders(resources: Resources, job: JobRecord): Promise<void> {
  const { pool, settings } = resources;
  const { archiveMs, safetyDumpMs } = settings.retention;
  for (const folder of await foldersOf(pool, job.filesKey)) {
    if (!outlivesJob(folder, job)) continue;
    await keepFolder(pool, folder, folder.kind === 'archives' ? archiveMs : safetyDumpMs);
  }
  await removeStrayFiles(resources, job);
}

async function end(sql: Sql, job: JobRecord): Promise<void> {
  job.counts = null;
  delete job.memo.sealedSet;
  if (job.commitState === 'undoing') {
    job.status = job.error ? 'failed' : 'cancelled';
    job.rollback = job.steps.some(({ undone }) => undone) ? 'completed' : 'none';
    job.step = job.steps.findLast(({ finishedAt }) => finishedAt)?.name ?? null;
    delete job.memo.files;
  } else {
    Object.assign(job, { status: 'succeeded', error: null });
    const kept = (await foldersOf(sql, job.filesKey)).find(({ kind }) => kind !== 'work');
    job.memo.filesExpireAt = kept && (await expiryOf(sql, kept));
    if (job.memo.targetTakesProfile) await passProfileOn(sql, job);
  }
  if (job.memo.abandoned) endAbandoned(job);
  if (job.status === 'succeeded') job.progress = 100;
  const report = await findReport(sql, job);
  if (report) await saveReport(sql, job, finalReport(job, report));
  await appendLog(sql, job.id, job.error ? 'error' : 'info', `The job ended as ${job.status}`);
  if (isMove(job.type) && !job.dryRun && job.commitState === 'undoing')
    await announceFailedMove(sql, job);
}

/** The last step's report, with what admission and the earlier steps left for it. */
function finalReport({ memo, steps, createdAt }: JobRecord, report: Report): Report {
  const earlier = (memo.warnings ?? []).filter(
    ({ message }) => !report.warnings.some((known) => known.message === message),
  );
  const whole = {
    ...report,
    warnings: [...earlier, ...report.warnings],
    durationMs: Date.now() - Date.parse(steps[0]?.startedAt ?? createdAt),
    skipped: [...report.skipped, ...(memo.skipped ?? [])],
  };
  return report.accounting ? whole : withAccounting(whole, memo.accounting);
}
