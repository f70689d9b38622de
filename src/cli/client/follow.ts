import { failedVerificationOf } from '../../client/caveats.js';
import { isFinal, type Job } from '../../client/job.js';
import { TenantflowError } from '../../client/rest.js';
import type { Report } from '../../report.js';
import { Failure } from '../../runtime/errors.js';
import { showProgress } from '../../terminal/job.js';
import { ProgressBar } from '../../terminal/progress-bar.js';
import { summaryOf } from '../../terminal/summary.js';
import { printable, stamped } from '../../terminal/text.js';
import { EXIT } from '../host.js';
import { kindOf, logLine, outcomeOf, preflightOf } from './describe.js';
import type { Session } from './session.js';

/** The steps that come before a job's first change. */
const CHECKING_STEPS = ['read_archive', 'preflight', 'identity_check', 'lint', 'test'];

export interface Ending extends Job {
  report: Report | null;
}

/** Shows the log and a bar until the job ends or is blocked. Ctrl-C ends only the watching. */
export async function follow(
  session: Session,
  id: string,
  { untilApproval = false } = {},
): Promise<Ending> {
  const { api, output, signal } = session;
  const bar = new ProgressBar(output.host.stderr);
  let job: Job | undefined;
  let isAway = false;
  const onDisconnect = (): void => {
    if (!isAway) bar.print(stamped('The API has gone away. The job goes on. Trying again.'));
    isAway = true;
  };
  try {
    for await (const update of api.jobs.watch(id, { onDisconnect })) {
      isAway = false;
      if (update.type === 'log') {
        bar.print(logLine(update.line));
        continue;
      }
      const isNewStatus = update.job.status !== job?.status;
      job = update.job;
      if (isFinal(job.status) || job.status === 'blocked') break;
      if (isNewStatus && (job.status === 'awaiting_approval' || job.status === 'paused')) {
        const found = job.status === 'paused' ? [] : await preflightOf(session, job);
        for (const line of [...found, ...outcomeOf(session, job)]) bar.print(stamped(line));
      }
      if (untilApproval && job.status === 'awaiting_approval') break;
      showProgress(bar, job);
    }
  } catch (error) {
    if (!signal.aborted && !(job && error instanceof TenantflowError)) throw error;
    const [watch, cancel] = ['watch', 'cancel'].map((verb) =>
      session.command(`jobs ${verb} ${id}`),
    );
    const reason = signal.aborted ? 'Stopped watching.' : (error as Error).message;
    throw new Failure(
      'detached',
      `${reason} The job itself was not stopped. To watch it again: ${watch}  To undo it: ${cancel}`,
    );
  } finally {
    if (job?.status === 'succeeded') bar.finish();
    else bar.end();
  }
  return { ...job!, report: (await api.jobs.report(id)) ?? null };
}

/** For a job that the command has just started. One that it leaves unfinished it only names. */
export async function followNew(
  session: Session,
  job: Job,
  { wait, untilApproval }: { wait: boolean; untilApproval?: boolean },
): Promise<Ending | undefined> {
  const { output } = session;
  if (!wait) {
    output.result(job, () => printable(job.id));
    return void outcomeOf(session, job).forEach((line) => output.note(line));
  }
  output.note(`Started ${kindOf(job)} as job ${job.id}. Ctrl-C stops watching, and not the job.`);
  const ending = await follow(session, job.id, { untilApproval });
  if (ending.status !== 'awaiting_approval') return ending;
  return void output.result(ending, () => printable(job.id));
}

/** Prints how a job has ended, and sets the exit code. */
export function conclude(session: Session, ending: Ending, { onlyId = false } = {}): void {
  const { output } = session;
  const summary = ending.report ? summaryOf(ending.report) : '';
  if (onlyId && !output.isJson) output.host.stderr.write(`${summary}\n`);
  output.result(ending, () => (onlyId ? printable(ending.id) : summary));
  for (const line of outcomeOf(session, ending, ending.report)) output.note(line);
  output.host.exitCode = exitCodeOf(ending);
}

function exitCodeOf(ending: Ending): number {
  const { status, steps, error, report } = ending;
  if (failedVerificationOf(ending, report)) return EXIT.failed;
  if (status === 'succeeded') return EXIT.done;
  const failed = steps.find((step) => step.status === 'failed');
  const isOutage = /_un(reachable|available)$/.test(error?.code ?? '');
  const isRefusal = status === 'failed' && CHECKING_STEPS.includes(failed?.name ?? '') && !isOutage;
  return isRefusal ? EXIT.refused : EXIT.failed;
}
