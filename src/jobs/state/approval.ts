// The sign-off by a second person, and deadlines.
import { plainName } from '../../client/roles.js';
import { Refusal } from '../../runtime/errors.js';
import { Conflict } from '../../store/refusals.js';
import { endStep, logged, proceed, timeAfter, turnBack, type Draft } from './draft.js';
import type { Effects, TimedEvent } from './events.js';
import { isOverdue } from './queries.js';

export function awaitApproval(job: Draft, withinMs: number, at: string): Effects {
  const expiresAt = timeAfter(at, withinMs);
  const message = `Nobody approved the job by ${expiresAt}. Request it again.`;
  job.status = 'awaiting_approval';
  job.memo.approval = { status: 'pending', expiresAt };
  job.memo.deadline = { at: expiresAt, error: { code: 'approval_expired', message } };
  return logged('info', `Waiting until ${expiresAt} for an approver other than ${job.requestedBy}`);
}

export function decide(
  job: Draft,
  { verdict, approver, reason, at }: TimedEvent<'decided'>,
): Effects {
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
  if (job.status !== 'awaiting_approval' || !approval || isOverdue(job, at)) {
    const state = job.status === 'awaiting_approval' ? 'past its time for approval' : job.status;
    throw new Conflict(
      'job_not_awaiting_approval',
      `The job is ${state}, so there is nothing to ${verdict}.`,
    );
  }
  const status = verdict === 'approve' ? 'approved' : 'rejected';
  job.memo.approval = { ...approval, status, approver, reason, decidedAt: at };
  delete job.memo.deadline;
  const decided = `${verdict === 'approve' ? 'Approved' : 'Rejected'} by ${approver}`;
  if (verdict === 'reject') {
    const details = `${decided}${reason ? `: ${reason}` : '.'}`;
    const message = 'The request was turned down.';
    turnBack(job, { code: 'approval_rejected', message, details }, at);
  } else {
    for (const step of job.steps) if (step.status === 'running') endStep(step, 'succeeded', at);
    proceed(job);
  }
  return logged('info', reason ? `${decided}: ${reason}` : decided);
}

/** It turns back a paused or blocked job too. */
export function checkDeadline(
  job: Draft,
  { at }: TimedEvent<'deadline_checked'>,
): Effects | undefined {
  const { deadline, approval } = job.memo;
  if (!deadline || !isOverdue(job, at)) return undefined;
  if (approval?.status === 'pending') job.memo.approval = { ...approval, status: 'expired' };
  turnBack(job, deadline.error, at);
  return logged('error', deadline.error.message);
}
