// The sign-off by a second person, and deadlines. Each function changes a locked job.
import type { Verdict } from '../client/job.js';
import { plainName } from '../client/roles.js';
import type { Decision } from '../client/temporal.js';
import { Refusal } from '../runtime/errors.js';
import { appendLog } from '../store/job-logs.js';
import { endStep, type JobRecord } from '../store/job-record.js';
import type { Sql } from '../store/postgres.js';
import { Conflict } from '../store/refusals.js';
import { proceed, turnBack } from './steering.js';

/** Gives the line for the job's log. */
export function awaitApproval(job: JobRecord, withinMs: number): string {
  const expiresAt = new Date(Date.now() + withinMs).toISOString();
  const message = `Nobody approved the job by ${expiresAt}. Request it again.`;
  job.status = 'awaiting_approval';
  job.memo.approval = { status: 'pending', expiresAt };
  job.memo.deadline = { at: expiresAt, error: { code: 'approval_expired', message } };
  return `Waiting until ${expiresAt} for an approver other than ${job.requestedBy}`;
}

export async function decide(
  sql: Sql,
  job: JobRecord,
  verdict: Verdict,
  { approver, reason }: Decision,
): Promise<void> {
  if (plainName(approver) === '') {
    throw new Refusal('invalid_request', "The approver's name is blank.");
  }
  if (plainName(approver) === plainName(job.requestedBy)) {
    throw new Refusal(
      'self_approval',
      `Whoever requested a job cannot ${verdict} it. Ask someone else.`,
    );
  }
  const { approval } = job.memo;
  if (job.status !== 'awaiting_approval' || !approval || isOverdue(job)) {
    const state = job.status === 'awaiting_approval' ? 'past its time for approval' : job.status;
    throw new Conflict(
      'job_not_awaiting_approval',
      `The job is ${state}, so there is nothing to ${verdict}.`,
    );
  }
  const status = verdict === 'approve' ? 'approved' : 'rejected';
  job.memo.approval = {
    ...approval,
    status,
    approver,
    reason,
    decidedAt: new Date().toISOString(),
  };
  delete job.memo.deadline;
  const decided = `${verdict === 'approve' ? 'Approved' : 'Rejected'} by ${approver}`;
  await appendLog(sql, job.id, 'info', reason ? `${decided}: ${reason}` : decided);
  if (verdict === 'reject') {
    const details = `${decided}${reason ? `: ${reason}` : '.'}`;
    return turnBack(job, {
      code: 'approval_rejected',
      message: 'The request was turned down.',
      details,
    });
  }
  for (const step of job.steps) if (step.status === 'running') endStep(step, 'succeeded');
  proceed(job);
}

export function isOverdue({ commitState, memo: { deadline } }: JobRecord): boolean {
  return (
    commitState === 'reversible' && deadline !== undefined && Date.parse(deadline.at) <= Date.now()
  );
}

/** It turns back a paused or blocked job too. */
export async function enforceDeadline(sql: Sql, job: JobRecord): Promise<void> {
  const { deadline, approval } = job.memo;
  if (!deadline || !isOverdue(job)) return;
  if (approval?.status === 'pending') approval.status = 'expired';
  await appendLog(sql, job.id, 'error', deadline.error.message);
  turnBack(job, deadline.error);
}
