import type { ActivityInterceptorsFactory } from '@temporalio/worker';
import { Counter, Histogram, type Registry } from 'prom-client';
import { findReport } from '../store/job-artifacts.js';
import { getJob } from '../store/jobs.js';
import type { Sql } from '../store/postgres.js';

const LAST_ACTIVITY = 'closeJob';

/** Measures a worker's activities from outside, so that no step has to know of metrics. */
export function measureSteps(registry: Registry, sql: Sql): ActivityInterceptorsFactory {
  const durations = new Histogram({
    name: 'tenantflow_step_duration_seconds',
    help: "Attempts at jobs' steps and at their undos.",
    labelNames: ['type', 'step', 'activity', 'outcome'],
    buckets: [0.1, 1, 10, 60, 300, 1800, 7200, 28_800],
    registers: [registry],
  });
  const total = (unit: 'documents' | 'bytes'): Counter =>
    new Counter({
      name: `tenantflow_${unit}_total`,
      help: `The ${unit} in the reports of jobs that succeeded, without dry runs.`,
      labelNames: ['type'],
      registers: [registry],
    });
  const totals = { documents: total('documents'), bytes: total('bytes') };

  const countReport = async (jobId: string): Promise<void> => {
    const job = await getJob(sql, jobId);
    if (job.status !== 'succeeded' || job.dryRun) return;
    for (const { documents, bytes } of (await findReport(sql, job))?.collections ?? []) {
      totals.documents.inc({ type: job.type }, documents);
      totals.bytes.inc({ type: job.type }, bytes);
    }
  };

  return ({ info: { workflowType: type, activityType: activity }, cancellationSignal }) => ({
    inbound: {
      async execute(input, next) {
        const { jobId, step } = Object(input.args[0]) as { jobId?: string; step?: string };
        if (!jobId || !step) return next(input);
        const stop = durations.startTimer({ type, step, activity });
        const result = await next(input).catch((error: unknown) => {
          stop({ outcome: cancellationSignal.aborted ? 'interrupted' : 'failed' });
          throw error;
        });
        stop({ outcome: 'completed' });
        // A missed count must not fail the job.
        if (activity === LAST_ACTIVITY) await countReport(jobId).catch(() => {});
        return result;
      },
    },
  });
}
