import { interruption } from '../../dev/interruption.js';
import { createMigrationFile } from '../../evolution/migrator/files.js';
import { runMigrations, type RunResult } from '../../evolution/migrator/run.js';
import { migrationStatus } from '../../evolution/migrator/survey.js';
import { Failure, messageOf, Refusal } from '../../runtime/errors.js';
import { TenantDatabase } from '../../tenant-data/mongo/database.js';
import { explain } from '../../tenant-data/mongo/retries.js';
import { parseProfile } from '../../tenant-data/profile/parse.js';
import { table } from '../../terminal/table.js';
import { printable } from '../../terminal/text.js';
import { Terminal } from '../standalone/terminal.js';
import { exit } from './exit.js';

interface Options {
  mongoUri?: string;
  dir: string;
  to?: number;
  dryRun?: boolean;
  retryInterrupted?: boolean;
  wait: number;
  json?: boolean;
}

export async function run(direction: 'up' | 'down', options: Options): Promise<void> {
  const { dir: directory, to, dryRun, retryInterrupted } = options;
  const terminal = new Terminal(false);
  const log = (message: unknown): void => terminal.log(messageOf(message));
  const [database, theirs] = await Promise.all([connect(options), connect(options)]);
  const signal = interruption();
  try {
    const wanted = { directory, direction, to, dryRun, retryInterrupted };
    const waitMs = options.wait * 1000;
    const result = await runMigrations(database, { ...wanted, theirs, waitMs, signal, log });
    console.log(summaryOf(result, direction, dryRun));
  } catch (error) {
    if (signal.aborted) throw new Failure('interrupted', 'Stopped by a signal.');
    if (error instanceof Failure && error.code === 'migration_failed') console.error(error.cause);
    throw explain(error);
  } finally {
    await Promise.all([database.close(), theirs.close()]);
  }
  await exit(0);
}

export async function status(options: Options): Promise<void> {
  const database = await connect(options);
  const found = await migrationStatus(database, options.dir).finally(() => database.close());
  if (options.json) {
    console.log(JSON.stringify(found, null, 2));
  } else {
    const head = ['Version', 'Status', 'Applied', 'File', 'Description'];
    const rows = found.migrations.map(
      ({ version, status, edited, appliedAt, file, description }) => [
        String(version),
        edited ? `${status}, edited` : status,
        appliedAt?.toISOString(),
        file,
        description,
      ],
    );
    console.log(`${table(head, rows)}\nThe database is at version ${found.version}.`);
    for (const { file, error } of found.migrations) {
      if (error) console.log(printable(`${file} failed: ${error}`));
    }
    for (const warning of found.warnings) console.log(`Warning: ${printable(warning)}`);
  }
  for (const error of found.errors) console.error(printable(error));
  await exit(found.errors.length > 0 ? 1 : 0);
}

export async function create(name: string, { dir }: Options): Promise<void> {
  console.log(await createMigrationFile(dir, name));
}

function connect({ mongoUri }: Options): Promise<TenantDatabase> {
  if (!mongoUri) throw new Refusal('invalid_mongo_uri', 'Give --mongo-uri, or set MONGO_URI.');
  return TenantDatabase.connect(mongoUri, { profile: parseProfile({}) });
}

function summaryOf({ version, steps }: RunResult, direction: string, dryRun?: boolean): string {
  const verbs = direction === 'up' ? ['Applied', 'Would apply'] : ['Undid', 'Would undo'];
  const lines = steps.map(({ file }) => `${verbs[dryRun ? 1 : 0]} ${printable(file.name)}`);
  if (lines.length === 0) lines.push('Nothing to do.');
  return [...lines, `The database is at version ${version}.`].join('\n');
}
