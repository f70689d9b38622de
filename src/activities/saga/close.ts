import { Context } from '@temporalio/activity';
import { verificationOfMove } from '../../client/caveats.js';
import { isFinal, isMove } from '../../client/job.js';
import { applyEvent, changeState } from '../../jobs/change-state.js';
import { wakeDueMigrations } from '../../jobs/evolution/workflows.js';
import { announceFailedMove, announceFailedVerification } from '../../jobs/moves.js';
import { passProfileOn } from '../../jobs/profiles.js';
import { announceProvisioned } from '../../jobs/provisioning.js';
import { handOver } from '../../jobs/queue.js';
import type { Resources } from '../../jobs/resources.js';
import type { Report } from '../../report.js';
import { findReport, saveReport } from '../../store/job-artifacts.js';
import { expiryOf, foldersOf, keepFolder } from '../../store/job-folders.js';
import type { JobRecord } from '../../store/job-record.js';
import { changeJob } from '../../store/jobs.js';
import type { Sql } from '../../store/postgres.js';
import { explainMongoError, withAccounting } from '../../tenant-data/index.js';
import { storedErrorOf, temporalFailure } from './failures.js';
import { withHeartbeat } from './heartbeat.js';
import { viewOf, type JobView, type StepCall } from './job-view.js';
import { isOutage, oncePostgresAnswers } from './outages.js';
import { outlivesJob, removeStrayFiles } from './stray-files.js';

/** The last activity of every job, whatever its outcome. */
export async function closeJob(
  resources: Resources,
  releaseLeases: (job: JobRecord) => Promise<void>,
  { jobId }: StepCall,
): Promise<JobView> {
  const { pool, settings, log } = resources;
  const { job, effects: began } = await oncePostgresAnswers(() =>
    changeState(pool, jobId, { type: 'closing_began' }),
  );
  if (!began) return viewOf(job);

  let isLeaseLeft = false;
  await withHeartbeat(async () => {
    try {
      if (job.memo.leased) await releaseLeases(job);
    } catch (error) {
      if (isOutage(error)) throw error;
      Context.current().cancellationSignal.throwIfAborted();
      const event = { type: 'release_failed', maxFailures: settings.stepAttempts } as const;
      const next = (await changeState(pool, jobId, event)).effects?.activity;
      if (next) {
        const retry = next === 'retry' && { afterMs: settings.retryDelayMs };
        throw temporalFailure(storedErrorOf(explainMongoError(error), log), retry);
      }
      isLeaseLeft = true;
    }
    await tidyFolders(resources, job);
  });

  const view = await changeJob(pool, jobId, async (job, sql) => {
    if (!isFinal(job.status)) await end(sql, job, isLeaseLeft);
    return viewOf(job);
  });
  await handOver(resources);
  await wakeDueMigrations(resources);
  return view;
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

async function end(sql: Sql, job: JobRecord, isLeaseLeft: boolean): Promise<void> {
  delete job.memo.sealedSet;
  // A release that has lost holds signed bytes, which consumers would take for the winner's version.
  delete job.memo.release;
  delete job.memo.masking?.sealedUserMap;
  if (job.commitState === 'undoing') {
    delete job.memo.files;
  } else {
    const kept = (await foldersOf(sql, job.filesKey)).find(({ kind }) => kind !== 'work');
    job.memo.filesExpireAt = kept && (await expiryOf(sql, kept));
    if (job.memo.targetTakesProfile) await passProfileOn(sql, job);
  }
  await applyEvent(sql, job, { type: 'closed', isLeaseLeft });
  const report = await findReport(sql, job);
  if (report) await saveReport(sql, job, finalReport(job, report));
  if (isMove(job.type) && !job.dryRun) await endMove(sql, job, report);
  await announceProvisioned(sql, job);
}

async function endMove(sql: Sql, job: JobRecord, report: Report | undefined): Promise<void> {
  if (job.commitState === 'undoing') return announceFailedMove(sql, job);
  const verification = report && verificationOfMove(report);
  job.memo.move = { ...job.memo.move, verification };
  if (verification?.passed === false) await announceFailedVerification(sql, job);
}

/** The last step's report, with what admission and the earlier steps left for it. */
function finalReport({ memo, steps, createdAt }: JobRecord, report: Report): Report {
  const earlier = (memo.warnings ?? []).filter(
    ({ message }) => !report.warnings.some((known) => known.message === message),
  );
  const whole = {
    ...report,
    ...(memo.shape?.runs.length && { migrations: memo.shape.runs }),
    warnings: [...earlier, ...report.warnings],
    durationMs: Date.now() - Date.parse(steps[0]?.startedAt ?? createdAt),
    skipped: [...report.skipped, ...(memo.skipped ?? [])],
  };
  return report.accounting ? whole : withAccounting(whole, memo.accounting);
}
