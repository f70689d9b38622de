import { Context } from '@temporalio/activity';
import { z } from 'zod';
import { label } from '../../client/fields.js';
import { isFinal, type JobError, type JobType, type SteeringAction } from '../../client/job.js';
import type { Verdict } from '../../client/job.js';
import { decision } from '../../client/requests.js';
import type { Decision, JobInput, SearchValues } from '../../client/temporal.js';
import { admitJob } from '../../jobs/admission.js';
import { decide, enforceDeadline } from '../../jobs/approval.js';
import { dispatchEvents } from '../../jobs/outbox.js';
import { changeJobInQueue, startQueuedJobs } from '../../jobs/queue.js';
import type { Resources } from '../../jobs/resources.js';
import { steer, turnBack } from '../../jobs/steering.js';
import { validate } from '../../jobs/validate.js';
import { Refusal } from '../../runtime/errors.js';
import { appendLog } from '../../store/job-logs.js';
import {
  endStep,
  isStepDone,
  type JobRecord,
  type PlannedStep,
  type StepRecord,
} from '../../store/job-record.js';
import { changeJob } from '../../store/jobs.js';
import { Conflict } from '../../store/refusals.js';
import { taskQueueOf } from '../../store/regions.js';
import { stepOf, viewOf, type JobView } from './job-view.js';

export type Plan = PlannedStep[];

export interface OpenedJob {
  job: JobView;
  dryRun: boolean;
  heartbeatTimeoutMs: number;
  sharesAtOnce: number;
  searchValues: SearchValues | null;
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
    async openJob({ jobId, type, plan, input }) {
      if (input) {
        const { requestedBy, request } = validate(outsideStart, { ...input, workflowId: jobId });
        await admitJob(resources, { id: jobId, type, request, requestedBy });
      }
      const job = await changeJobInQueue(resources, jobId, (job) => {
        if (job.type !== type) throw new Refusal('wrong_job_type', `This job is a ${job.type}.`);
        const strategy = 'strategy' in job.request ? job.request.strategy : 'live';
        const steps = plan.filter((step) => !step.strategy || step.strategy === strategy);
        if (job.steps.length === 0) job.steps = steps.map((step) => recordOf(step, job.dryRun));
        job.memo.sharesAtOnce ??= settings.slicesAtOnce;
      });
      const { tenantId, sourceInstanceId, targetInstanceId } = job;
      const searchValues = { type, tenantId, sourceInstanceId, targetInstanceId };
      return {
        job: viewOf(job),
        dryRun: job.dryRun,
        heartbeatTimeoutMs: settings.heartbeatTimeoutMs,
        sharesAtOnce: job.memo.sharesAtOnce ?? settings.slicesAtOnce,
        searchValues: (await temporal.isSearchable()) ? searchValues : null,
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
          await steer(sql, job, action, 'a Temporal client');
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
        if (!isRepeat) await decide(sql, job, verdict, { approver, reason });
      }).then(viewOf),

    enforceDeadline: ({ jobId }) =>
      changeJob(pool, jobId, async (job, sql) => {
        await enforceDeadline(sql, job);
        return viewOf(job);
      }),

    async failStep({ jobId, step: name, undoing, error: reported }) {
      const view = await changeJob(pool, jobId, async (job, sql) => {
        const step = name === null ? undefined : stepOf(job, name);
        if (!isNews(job, step, undoing)) return viewOf(job);

        const error = step?.lastError?.code === reported.code ? step.lastError : reported;
        const subject = `${undoing ? 'The undo of' : 'Step'} ${name ?? 'close'}`;
        await appendLog(sql, jobId, 'error', `${subject} failed. ${error.message}`);
        if (undoing) {
          Object.assign(job, { status: 'blocked', rollback: 'failed', rollbackError: error });
          return viewOf(job);
        }
        if (step) endStep(step, 'failed');
        job.step = name ?? job.step;
        const hold = job.request.onFailure === 'hold' && !job.dryRun;
        if (hold || job.commitState === 'committed')
          Object.assign(job, { status: 'blocked', error });
        else turnBack(job, error);
        return viewOf(job);
      });
      if (view.status === 'blocked') {
        await dispatchEvents(resources);
        await startQueuedJobs(resources);
      }
      return view;
    },
  };
}

/** A failure is no news if it is the end of a cancelled step, or was replayed by a reset. */
function isNews(job: JobRecord, step: StepRecord | undefined, undoing: boolean): boolean {
  if (isFinal(job.status) || job.status === 'blocked') return false;
  if (undoing) return job.commitState === 'undoing' && !step?.undone;
  return job.commitState !== 'undoing' && !(step && isStepDone(step));
}

function recordOf(planned: PlannedStep, dryRun: boolean): StepRecord {
  const fresh = { startedAt: null, finishedAt: null, attempts: 0, failures: 0 };
  if (!dryRun) return { ...planned, ...fresh, status: 'pending' };
  const { undo, pointOfNoReturn, ...harmless } = planned;
  if (planned.inDryRun) return { ...harmless, ...fresh, status: 'pending' };
  return { ...harmless, ...fresh, status: 'skipped', weight: 0, note: 'This is a dry run.' };
}
