// What the four commands that need only MongoDB have in common: flags, Ctrl-C, the report file
// and the exit code.
import { rm } from 'node:fs/promises';
import { resolve } from 'node:path';
import { Command, Option } from 'commander';
import { DirectoryStore } from '../../archive/directory-store.js';
import { readCodeList } from '../../files/code-list.js';
import { newScratchFolder } from '../../files/scratch.js';
import type { Report } from '../../report.js';
import { Failure, messageOf, Refusal } from '../../runtime/errors.js';
import {
  checkCode,
  loadProfile,
  TenantDatabase,
  type Profile,
  type Work,
} from '../../tenant-data/index.js';
import { summaryOf } from '../../terminal/summary.js';
import { acceptOption, examples, EXIT_HELP, onlyOnce } from '../flags.js';
import { leaveRoomForBuffers } from '../heap.js';
import { EXIT } from '../host.js';
import { writablePath } from '../writable-path.js';
import { asFailure, reportOfFailure } from './failures.js';
import { ReportFile } from './report-file.js';
import { Terminal } from './terminal.js';

export interface CommonFlags {
  mongoUri: string;
  tenantCode?: string;
  file?: string;
  output?: string;
  zip?: string;
  userMap?: string;
  mask?: string;
  profile?: string;
  report?: string;
  verbose?: boolean;
  dryRun?: boolean;
  acceptUnaccounted?: boolean;
}

export interface Session {
  database: TenantDatabase;
  terminal: Terminal;
  work: Work;
  /** A private folder that is removed at the end. */
  scratch: DirectoryStore;
}

/** Runs for one tenant. The code is absent only for a command that can do without. */
type Action<Flags> = (session: Session, flags: Flags, code: string) => Promise<Report>;

export function newCommand(name: string, description: string, lines: string[]): Command {
  return new Command(name)
    .description(description)
    .addOption(
      new Option('--mongo-uri <uri>', 'the database, named in the path: mongodb://host/database')
        .env('MONGO_URI')
        .makeOptionMandatory(),
    )
    .option('--profile <file>', 'the tenancy profile')
    .addOption(acceptOption())
    .option('-r, --report <file>', 'write the report as JSON')
    .option('-v, --verbose', 'log more')
    .addHelpText('after', `${examples(name, lines)}\n${EXIT_HELP}`)
    .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? EXIT.done : EXIT.refused));
}

/** Adds `--tenant-code`, and `--file` as the other way to name tenants. */
export function withCodeList(command: Command): Command {
  return command
    .addOption(
      new Option('--tenant-code <code>', 'the tenant').argParser(onlyOnce).conflicts('file'),
    )
    .option('-f, --file <file>', 'a list of tenant codes');
}

export async function runCommand<Flags extends CommonFlags>(
  command: Command,
  action: Action<Flags>,
  { needsCode = (): boolean => true }: { needsCode?: (flags: Flags) => boolean } = {},
): Promise<void> {
  leaveRoomForBuffers();
  const flags = command.parse().opts<Flags>();
  // A reader that has gone away, as with `| head`, must not stop the work or lose the report.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  const terminal = new Terminal(flags.verbose ?? false);
  const work = terminal.workUntil(stopSignal(terminal));
  const exits = new Set<number>();
  let reportFile: ReportFile | undefined;

  const fail = async (cause: unknown, tenantCode = ''): Promise<void> => {
    const failure = asFailure(cause);
    terminal.endBar();
    if (failure.report?.collections.length || failure.report?.verification)
      console.log(summaryOf(failure.report));
    terminal.log(
      `${failure instanceof Refusal ? 'Refused' : 'Failed'} (${failure.code}): ${failure.fullMessage}`,
    );
    if (flags.verbose && !(cause instanceof Failure)) console.error(cause);
    const type = command.name().replace('-', '_');
    exits.add(failure instanceof Refusal ? EXIT.refused : EXIT.failed);
    await reportFile?.add(
      reportOfFailure(failure, { type, dryRun: flags.dryRun ?? false, tenantCode }),
    );
  };

  try {
    reportFile = await reportFileOf(flags);
    const profile = await loadProfile(flags.profile);
    const codes = await codesOf(flags, profile, needsCode(flags));
    await withSession(flags.mongoUri, profile, async (database, scratch) => {
      for (const [index, code] of codes.entries()) {
        try {
          work.signal.throwIfAborted();
          const session = { database, terminal, work, scratch: scratch.folder(String(index)) };
          const report = await action(session, flags, code);
          terminal.endBar();
          console.log(summaryOf(report));
          exits.add(EXIT.done);
          await reportFile?.add(report);
        } catch (error) {
          await fail(error, code);
        }
      }
    });
  } catch (error) {
    await fail(error, flags.tenantCode);
  }

  // "Refused" promises that nothing changed, so it holds only if it holds for every tenant.
  process.exitCode = exits.size === 1 ? [...exits][0] : EXIT.failed;
  await reportFile?.close().catch((error: unknown) => {
    terminal.log(`The report could not be written: ${messageOf(error)}`);
    process.exitCode = EXIT.failed;
  });
}

async function reportFileOf(flags: CommonFlags): Promise<ReportFile | undefined> {
  if (!flags.report) return undefined;
  const file = await writablePath(flags.report, 'report');
  const others = [flags.output, flags.zip, flags.file, flags.profile, flags.userMap, flags.mask];
  const clash = others.find((other) => other !== undefined && resolve(other) === file);
  if (clash === undefined) return new ReportFile(file, flags.file !== undefined);
  throw new Refusal(
    'not_writable',
    `The report would overwrite ${clash}. Give it a name of its own.`,
  );
}

async function codesOf(
  flags: CommonFlags,
  profile: Profile,
  isRequired: boolean,
): Promise<string[]> {
  if (flags.file === undefined && flags.tenantCode === undefined) {
    if (!isRequired) return [''];
    throw new Refusal('tenant_code_required', 'Name the tenant with --tenant-code. See --help.');
  }
  const codes = flags.file === undefined ? [flags.tenantCode!] : await readCodeList(flags.file);
  for (const code of codes) checkCode(code, profile);
  return codes;
}

async function withSession(
  uri: string,
  profile: Profile,
  use: (database: TenantDatabase, scratch: DirectoryStore) => Promise<void>,
): Promise<void> {
  const database = await TenantDatabase.connect(uri, { profile });
  let folder: string | undefined;
  try {
    folder = newScratchFolder();
    await use(database, new DirectoryStore(folder));
  } finally {
    await database.close();
    if (folder) await rm(folder, { recursive: true, force: true });
  }
}

/** The first Ctrl-C stops at the next batch and cleans up. The second does not wait. */
function stopSignal(terminal: Terminal): AbortSignal {
  const controller = new AbortController();
  const stop = (): void => {
    if (controller.signal.aborted) {
      terminal.log('Stopped at once. Run the same command again to finish.');
      process.exit(EXIT.failed);
    }
    terminal.log('Stopping. Press Ctrl-C again not to wait.');
    controller.abort(new Failure('interrupted', 'The command was interrupted.'));
  };
  process.on('SIGINT', stop).on('SIGTERM', stop);
  return controller.signal;
}

export function timestamp(): string {
  return new Date().toISOString().replace(/[-:]|\.\d+/g, '');
}
