// A move's freeze starts its budget, and its switch is its point of no return.
import { Failure } from '../../runtime/errors.js';
import type { StateMemo } from '../../store/job-record.js';
import { timeAfter, type Draft } from './draft.js';
import type { Effects, TimedEvent } from './events.js';
import { isCurrent, isOverdue } from './queries.js';

const DEFAULT_BUDGET_SECONDS = 30;

/** A pause takes effect here, and not a moment later with the tenant frozen. */
export function beginFreeze(
  job: Draft,
  { attempt, at }: TimedEvent<'freeze_began'>,
): Effects | undefined {
  if (!isCurrent(job, attempt) || job.status === 'paused') return undefined;
  if (job.memo.move?.frozenAt) return undefined;
  job.memo.move = { ...job.memo.move, frozenAt: at };
  job.memo.deadline = deadlineOf(job.request, at);
  return {};
}

/** A cancel takes the same lock on the job, so exactly one of the two wins. */
export function switchOver(
  job: Draft,
  { attempt, at }: TimedEvent<'switched'>,
): Effects | undefined {
  if (!isCurrent(job, attempt) || job.commitState !== 'reversible') return undefined;
  const { deadline } = job.memo;
  if (deadline && isOverdue(job, at))
    throw new Failure(deadline.error.code, deadline.error.message);
  job.commitState = 'committed';
  job.memo.move = { ...job.memo.move, switchedAt: at };
  return {};
}

/** In seconds. A frozen move has none, unless it asks for one. */
export function freezeBudgetOf(request: Draft['request']): number | undefined {
  const isLive = !('strategy' in request && request.strategy === 'frozen');
  const given = 'freezeBudgetSeconds' in request ? request.freezeBudgetSeconds : undefined;
  return given ?? (isLive ? DEFAULT_BUDGET_SECONDS : undefined);
}

function deadlineOf(request: Draft['request'], at: string): StateMemo['deadline'] {
  const seconds = freezeBudgetOf(request);
  if (seconds === undefined) return undefined;
  const message =
    `Writes were frozen for the whole budget of ${seconds} seconds, so the move was called off. ` +
    'Move at a quieter time, or raise freezeBudgetSeconds.';
  return { at: timeAfter(at, seconds * 1000), error: { code: 'freeze_budget_exceeded', message } };
}
