import type { Job, JobStatus, JobType, Verdict } from '../../client/job.js';
import { Refusal } from '../../runtime/errors.js';
import { stepsTable } from '../../terminal/job.js';
import { summaryOf } from '../../terminal/summary.js';
import { table } from '../../terminal/table.js';
import { count, printable } from '../../terminal/text.js';
import { kindOf, labelled, logLine, moment, outcomeOf, placesOf, preflightOf } from './describe.js';
import { downloadArchive, type DownloadFlags } from './download.js';
import { conclude, follow } from './follow.js';
import { findInstance, findTenant, WHOLE_PAGES } from './names.js';
import type { Session } from './session.js';

export interface JobListFlags {
  status?: JobStatus;
  type?: JobType;
  tenant?: string;
  instance?: string;
  limit: number;
}

export async function list(session: Session, flags: JobListFlags): Promise<void> {
  const { api, output } = session;
  const { status, type, tenant, instance, limit } = flags;
  const tenantId =
    tenant === undefined ? undefined : (await findTenant(session, tenant, instance, () => true)).id;
  const filter = { status, type, tenantId, limit: Math.min(limit + 1, WHOLE_PAGES.limit) };
  const page = await (instance === undefined
    ? api.jobs.list(filter)
    : api.instances.jobs((await findInstance(session, instance)).id, filter));
  const found: Job[] = [];
  for await (const job of page) if (found.push(job) > limit) break;
  const jobs = found.slice(0, limit);

  const head = ['Id', 'Type', 'Tenant', 'Status', 'Started', 'By'];
  const row = (job: Job): string[] => [
    ...[job.id, kindOf(job), tenantsOf(job), standingOf(job)],
    ...[moment(job.createdAt), job.requestedBy],
  ];
  output.result(jobs, () => (jobs.length > 0 ? table(head, jobs.map(row)) : 'No jobs.'));
  if (found.length > limit) output.note('There are older jobs. --limit lists more.');
}

export async function show(session: Session, id: string): Promise<void> {
  const { api, output } = session;
  const job = await api.jobs.get(id);
  const report = (await api.jobs.report(id)) ?? null;
  const places = await placesOf(session, job, report);
  const { approval, request, files } = job;
  const facts = {
    Job: job.id,
    Type: kindOf(job),
    Status: standingOf(job),
    Tenant: tenantsOf(job),
    Pace:
      job.maxDocumentsPerSecond && `at most ${count(job.maxDocumentsPerSecond)} documents a second`,
    Started: `${moment(job.createdAt)} by ${job.requestedBy}`,
    Finished: moment(job.finishedAt),
    Request: request && JSON.stringify(request),
    Approval:
      approval && [approval.status, approval.approver, approval.reason].filter(Boolean).join(', '),
    Archives: files.map(({ name }) => name).join(', '),
    Temporal: job.temporalUrl,
  };
  const lines = Object.entries(facts).flatMap(([label, value]) =>
    value ? labelled(label, value) : [],
  );
  output.result({ ...job, report }, () =>
    [
      ...[...lines, ...places].map(printable),
      ...(job.steps.length > 0 ? [stepsTable(job)] : []),
      ...(report ? [summaryOf(report)] : []),
      ...outcomeOf(session, job, report).map(printable),
    ].join('\n'),
  );
}

export async function watch(session: Session, id: string): Promise<void> {
  conclude(session, await follow(session, id));
}

export async function logs({ api, output }: Session, id: string): Promise<void> {
  const lines = await (await api.jobs.logs(id)).all();
  output.result(lines, () => lines.map(logLine).join('\n'));
}

export async function download(session: Session, id: string, flags: DownloadFlags): Promise<void> {
  const saved = await downloadArchive(session, await session.api.jobs.get(id), flags);
  session.output.result(saved, () => printable(saved.path));
}

export async function pace({ api, output }: Session, id: string, text: string): Promise<void> {
  if (!/^(none|\d{1,15})$/.test(text)) {
    throw new Refusal(
      'invalid_pace',
      'The pace must be a whole number of documents a second, or "none".',
    );
  }
  const limit = text === 'none' ? null : Number(text);
  output.result(await api.jobs.pace(id, limit), () =>
    limit ? `The job may take ${count(limit)} documents a second.` : 'The job has no limit now.',
  );
}

export async function decide(
  session: Session,
  id: string,
  verdict: Verdict,
  reason?: string,
): Promise<void> {
  if (verdict === 'approve') {
    const job = await session.api.jobs.get(id);
    for (const line of await preflightOf(session, job)) session.output.note(line);
  }
  acknowledge(session, await session.api.jobs[verdict](id, { reason }));
}

/** The API has taken the order. The job acts on it in its own time. */
export function acknowledge(session: Session, job: Job): void {
  session.output.result(job, () => printable(['Accepted.', ...outcomeOf(session, job)].join(' ')));
}

function standingOf({ status, progress, rollback, verification }: Job): string {
  if (verification?.passed === false) return `${status}, verification FAILED`;
  if (status === 'running' || status === 'paused') return `${status}, ${Math.floor(progress)}%`;
  if (rollback === 'none') return status;
  return `${status}, ${rollback === 'completed' ? 'undone' : 'undo failed'}`;
}

function tenantsOf({ tenantCode, targetTenantCode }: Job): string {
  return [...new Set([tenantCode, targetTenantCode])].filter(Boolean).join(' → ');
}
