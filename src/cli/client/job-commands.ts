import type { Command } from 'commander';
import { JOB_STATUSES, JOB_TYPES, type Verdict } from '../../client/job.js';
import { examples, wholeNumber } from '../flags.js';
import type { Host } from '../host.js';
import { addClientCommand, option } from './command.js';
import type { DownloadFlags } from './download.js';
import type { JobListFlags } from './jobs.js';

const STEERING: Record<'cancel' | 'pause' | 'resume' | 'retry', string> = {
  cancel: 'stop a job, and undo what it did',
  pause: 'hold a job at its next batch',
  resume: 'let a paused job go on',
  retry: "run a blocked job's step, or its undo, again",
};

const VERDICTS: Record<Verdict, string> = {
  approve: 'let a move that someone else asked for go ahead',
  reject: 'turn down a move that someone else asked for',
};

const load = (): Promise<typeof import('./jobs.js')> => import('./jobs.js');

export function addJobCommands(program: Command, host: Host): void {
  const jobs = program
    .command('jobs')
    .description('list, watch and steer jobs')
    .addHelpText('after', examples('tenantflow jobs', ['list --status blocked', 'watch $JOB']));

  addClientCommand<JobListFlags>(jobs, host, {
    usage: 'list',
    description: 'list jobs, newest first',
    options: [
      option('--status <status>', 'only these').choices(JOB_STATUSES),
      option('--type <type>', 'only these').choices(JOB_TYPES),
      option('--tenant <code>', "only this tenant's"),
      option('--instance <name>', 'only those from or to this instance'),
      option('--limit <number>', 'the most to list', wholeNumber(1)).default(20),
    ],
    examples: ['--status blocked', '--tenant ACME --limit 100 --json'],
    role: 'viewer',
    run: async (session, flags) => (await load()).list(session, flags),
  });
  addClientCommand(jobs, host, {
    usage: 'show <id>',
    description: 'show a job with its steps and its report',
    examples: ['$JOB', '$JOB --json'],
    // A viewer may not read an error's details.
    role: 'operator',
    run: async (session, _flags, id) => (await load()).show(session, id),
  });
  addClientCommand(jobs, host, {
    usage: 'watch <id>',
    description: 'follow a job until it ends or is blocked, and exit as it did',
    examples: ['$JOB'],
    role: 'operator',
    run: async (session, _flags, id) => (await load()).watch(session, id),
  });
  addClientCommand(jobs, host, {
    usage: 'logs <id>',
    description: "print a job's log so far",
    examples: ['$JOB'],
    role: 'viewer',
    run: async (session, _flags, id) => (await load()).logs(session, id),
  });
  addClientCommand<DownloadFlags>(jobs, host, {
    usage: 'download <id>',
    description: "save a job's archive, and check its SHA-256",
    options: [
      option('-o, --output <file>', "where to save it (default: the archive's name)"),
      option('--file <name>', 'which archive, where the job has several'),
    ],
    examples: ['$JOB -o acme.zip'],
    role: 'admin',
    run: async (session, flags, id) => (await load()).download(session, id, flags),
  });
  for (const action of Object.keys(STEERING) as (keyof typeof STEERING)[]) {
    addClientCommand(jobs, host, {
      usage: `${action} <id>`,
      description: STEERING[action],
      examples: ['$JOB'],
      role: 'operator',
      run: async (session, _flags, id) =>
        (await load()).acknowledge(session, await session.api.jobs[action](id)),
    });
  }
  addClientCommand(jobs, host, {
    usage: 'pace <id> <documents-per-second>',
    description: 'change how fast a job may go, or lift the limit with "none"',
    examples: ['$JOB 2000', '$JOB none'],
    role: 'operator',
    run: async (session, _flags, id, pace) => (await load()).pace(session, id, pace),
  });
  addClientCommand<{ reason?: string }>(jobs, host, {
    usage: 'abandon <id>',
    description: 'give up, for good, a blocked job that can neither go on nor be undone',
    options: [option('--reason <text>', "for the job's record")],
    examples: ['$JOB --reason "The database is gone"'],
    role: 'admin',
    run: async (session, { reason }, id) =>
      (await load()).acknowledge(session, await session.api.jobs.abandon(id, { reason })),
  });
  for (const verdict of Object.keys(VERDICTS) as Verdict[]) {
    addClientCommand<{ reason?: string }>(jobs, host, {
      usage: `${verdict} <id>`,
      description: VERDICTS[verdict],
      options: [option('--reason <text>', "for the job's record")],
      examples: ['$JOB --reason "As agreed with the customer"'],
      role: 'approver',
      run: async (session, { reason }, id) => (await load()).decide(session, id, verdict, reason),
    });
  }
}
