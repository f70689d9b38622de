import { caveatsOf, failedVerificationOf } from '../../client/caveats.js';
import type { Job, LogLine } from '../../client/job.js';
import { amountsOf, stayingOf } from '../../client/move-proposal.js';
import { withLevel, withTimesAs } from '../../client/wording.js';
import type { Report } from '../../report.js';
import { policyLines } from '../../terminal/summary.js';
import { stamped } from '../../terminal/text.js';
import { allInstances } from './names.js';
import type { Session } from './session.js';

export function logLine(line: LogLine): string {
  return stamped(withTimesAs(moment, withLevel(line)), new Date(line.at));
}

/** An instant in local time, to the second. */
export function moment(iso: string | null | undefined): string {
  return iso ? new Date(iso).toLocaleString('sv') : '';
}

export function kindOf({ type, dryRun }: Job): string {
  return dryRun ? `${type} (dry run)` : type;
}

export function labelled(label: string, value: string | number): string {
  return `${label.padEnd(10)}${value}`;
}

/** From where and to where, and for a move that awaits approval, how much and what stays. */
export async function placesOf(
  session: Session,
  job: Job,
  report?: Report | null,
): Promise<string[]> {
  const instances = await allInstances(session);
  const [source, target] = [job.sourceInstanceId, job.targetInstanceId].map((id) =>
    instances.find((one) => one.id === id),
  );
  const from = source ? `${source.name}, in region ${source.region}` : job.sourceInstanceId;
  const to = target ? `${target.name}, in region ${target.region}` : job.targetInstanceId;
  const list = (label: string, lines: (string | null)[]): string[] =>
    lines.flatMap((line, index) => (line ? labelled(index === 0 ? label : '', line) : []));
  const isProposed = report?.estimate && job.status === 'awaiting_approval';
  return [
    ...list('From', [from]),
    ...list('To', [to]),
    ...list('Moves', isProposed ? amountsOf(report) : []),
    ...list('Stays', isProposed ? stayingOf(job, report, source) : []),
  ];
}

/** What an approver agrees to, beside the request itself. */
export async function preflightOf(session: Session, job: Job): Promise<string[]> {
  const report = await session.api.jobs.report(job.id);
  if (report?.policy) return policyLines(report);
  if (!report?.estimate) return [];
  const caveats = caveatsOf(report);
  return [
    ...(await placesOf(session, job, report)),
    ...report.warnings
      .filter(({ code }) => code !== 'full_scan')
      .map(({ message }) => `Warning: ${message}`),
    ...(caveats.length > 0 ? [`The preflight found ${caveats.join(', ')}.`] : []),
  ];
}

/** Where a job stands, and the command that takes it further. */
export function outcomeOf(session: Session, job: Job, report?: Report | null): string[] {
  const { id, status, error, rollback } = job;
  const run = (verb: string): string => session.command(`jobs ${verb} ${id}`);
  // It also says why an undo failed.
  const errors = error ? [`Error (${error.code}): ${error.message}`] : [];
  const unverified = failedVerificationOf(job, report);
  if (unverified)
    return [`Job ${id} has switched to the target, but its verification FAILED.`, unverified];
  switch (status) {
    case 'succeeded':
      if (job.dryRun) return ['The dry run passed. Nothing was changed.'];
      return [
        `Job ${id} succeeded.`,
        ...(job.createdTenantCode ? [`The new tenant's code is ${job.createdTenantCode}.`] : []),
      ];
    case 'failed':
    case 'cancelled': {
      const undone = rollback === 'completed' ? ', and has been undone' : '';
      return [...errors, `Job ${id} ${status === 'failed' ? 'failed' : 'was cancelled'}${undone}.`];
    }
    case 'blocked':
      return [
        ...errors,
        `The job is blocked. Remove the cause, then: ${run('retry')}`,
        job.course === 'reversible'
          ? `To undo it instead: ${run('cancel')}`
          : `If it can never succeed, an admin can give it up: ${run('abandon')}`,
      ];
    case 'awaiting_approval':
      return [`Someone other than ${job.requestedBy} must approve it: ${run('approve')}`];
    case 'paused':
      return [`The job is paused. To go on: ${run('resume')}`];
    default:
      return [`The job is ${status}. To follow it: ${run('watch')}`];
  }
}
