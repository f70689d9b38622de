import { Context } from '@temporalio/activity';
import { z } from 'zod';
import { label } from '../../client/fields.js';
import { isFinal, type JobError, type JobType, type SteeringAction } from '../../client/job.js';
import type { Verdict } from '../../client/job.js';
import { decision } from '../../client/requests.js';
import type { Decision, JobInput, SearchValues } from '../../client/temporal.js';
import { admitJob } from '../../jobs/admission.js';
import { applyEvent, changeState } from '../../jobs/change-state.js';
import { changeJobInQueue, handOver } from '../../jobs/queue.js';
import type { Resources } from '../../jobs/resources.js';
import { validate } from '../../jobs/validate.js';
import { hasMigrations } from '../../store/background-migrations.js';
import { appendLog } from '../../store/job-logs.js';
import type { PlannedStep } from '../../store/job-record.js';
import { changeJob } from '../../store/jobs.js';
import { Conflict } from '../../store/refusals.js';
import { taskQueueOf } from '../../store/regions.js';
import { viewOf, type JobView } from './job-view.js';

export type Plan = PlannedStep[];

export interface OpenedJob {
  job: JobView;
  dryRun: boolean;
  heartbeatTimeoutMs: number;
  sharesAtOnce: number;
  searchValues: SearchValues | null;
  isStatusSearchable?: boolean;
  /** For an instance whose region has workers of its own. A job with one instance has it twice. */
  taskQueues: { source?: string; target?: string };
}

/** Activities that change only a job's record. */
export type Bookkeeping = {
  openJob(call: { jobId: string; type: JobType; plan: Plan; input?: JobInput }): Promise<OpenedJob>;
  readJob: (call: { jobId: string }) => Promise<JobView>;
  steerJob: (call: { jobId: string; action: SteeringAction }) => Promise<JobView>;
  decideJob: (call: { jobId: string; verdict: Verdict; decision: Decision }) => Promise<JobView>;
  enforceDeadline: (call: { jobId: string }) => Promise<JobView>;
  /** Decides what follows a step, or an undo, that gave up. Without a step, closing failed. */
  failStep(call: {
    jobId: string;
    step: string | null;
    undoing: boolean;
    error: JobError;
  }): Promise<JobView>;
};

const outsideStart = z.strictObject({
  // It goes into addresses and into the Idempotency-Key header of our calls.
  workflowId: z.string().regex(/^\w[\w.:@-]{0,199}$/, 'may hold only letters, digits and _.:@-'),
  requestedBy: label,
  request: z.unknown(),
});

export function bookkeepingActivities(resources: Resources): Bookkeeping {
  const { pool, settings, temporal } = resources;
  return {
    async openJob({ jobId, type, plan: whole, input }) {
      if (input) {
        const { requestedBy, request } = validate(outsideStart, { ...input, workflowId: jobId });
        await admitJob(resources, { id: jobId, type, request, requestedBy });
      }
      const { slicesAtOnce } = settings;
      // Where there are no migrations, the step would only lengthen every job and every freeze.
      const mayMigrate =
        whole.some(({ name }) => name === 'migrate') && (await hasMigrations(pool));
      const plan = whole.filter(({ name }) => mayMigrate || name !== 'migrate');
      const job = await changeJobInQueue(resources, jobId, (job, sql) =>
        applyEvent(sql, job, { type: 'opened', jobType: type, plan, slicesAtOnce }),
      );
      const { tenantId, sourceInstanceId, targetInstanceId } = job;
      const searchValues = { type, tenantId, sourceInstanceId, targetInstanceId };
      return {
        job: viewOf(job),
        dryRun: job.dryRun,
        heartbeatTimeoutMs: settings.heartbeatTimeoutMs,
        sharesAtOnce: job.memo.sharesAtOnce ?? slicesAtOnce,
        searchValues: (await temporal.fixedAttributes.exists()) ? searchValues : null,
        isStatusSearchable: await temporal.statusAttribute.exists(),
        taskQueues: {
          source: await taskQueueOf(pool, sourceInstanceId ?? targetInstanceId),
          target: await taskQueueOf(pool, targetInstanceId ?? sourceInstanceId),
        },
      };
    },

    // It takes the lock, and so waits for the commit of the API call that sent the signal.
    readJob: ({ jobId }) => changeJob(pool, jobId, viewOf),

    steerJob: ({ jobId, action }) =>
      changeJobInQueue(resources, jobId, async (job, sql) => {
        try {
          await applyEvent(sql, job, { type: 'steered', action, by: 'a Temporal client' });
        } catch (error) {
          if (!(error instanceof Conflict)) throw error;
          if (!isFinal(job.status) && job.commitState !== 'undoing') {
            await appendLog(sql, jobId, 'warn', `Ignored a request to ${action}. ${error.message}`);
          }
        }
      }).then(viewOf),

    decideJob: ({ jobId, verdict, decision: given }) =>
      changeJobInQueue(resources, jobId, async (job, sql) => {
        const { approver, reason } = validate(decision, given);
        const isRepeat =
          Context.current().info.attempt > 1 && job.memo.approval?.approver === approver;
        if (!isRepeat) await applyEvent(sql, job, { type: 'decided', verdict, approver, reason });
      }).then(viewOf),

    async enforceDeadline({ jobId }) {
      const { job } = await changeState(pool, jobId, { type: 'deadline_checked' });
      return viewOf(job);
    },

    async failStep({ jobId, ...failure }) {
      const { job } = await changeState(pool, jobId, { type: 'step_gave_up', ...failure });
      if (job.status === 'blocked') await handOver(resources);
      return viewOf(job);
    },
  };
}
