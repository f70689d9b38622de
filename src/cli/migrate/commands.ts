import { Option, type Command } from 'commander';
import { PROGRESS_STATUSES } from '../../client/migration-standing.js';
import { addClientCommand, option } from '../client/command.js';
import { examples, wholeNumber } from '../flags.js';
import type { Host } from '../host.js';
import type { ShowFlags } from './background.js';

export function addMigrateCommands(program: Command, host: Host): void {
  const migrate = program
    .command('migrate')
    .description('change the shape of data')
    .addHelpText(
      'after',
      examples('tenantflow migrate', [
        'create add account currency',
        'up --mongo-uri mongodb://localhost/shop --dry-run',
        'list',
        'check --to 2.0.0',
        'lint --strict migrations',
      ]),
    );
  const versioned = (name: string, description: string): Command =>
    migrate
      .command(name)
      .description(description)
      .addOption(new Option('--mongo-uri <uri>', 'with the database in its path').env('MONGO_URI'))
      .addOption(
        new Option('--dir <folder>', 'the numbered files')
          .env('TENANTFLOW_MIGRATIONS_DIR')
          .default('migrations'),
      );
  const running = (direction: 'up' | 'down', description: string): Command =>
    versioned(direction, description)
      .option('--dry-run', 'show what would run')
      .option('--retry-interrupted', 'run a migration again that a crash left half done')
      .option('--wait <seconds>', 'how long to wait for other runners and jobs', wholeNumber(), 600)
      .action(async (options) => (await import('./versioned.js')).run(direction, options as never));

  running('up', 'apply the pending numbered migrations').option(
    '--to <number>',
    'stop after this one',
    wholeNumber(),
  );
  running('down', 'undo numbered migrations').requiredOption(
    '--to <number>',
    'the version to end at',
    wholeNumber(),
  );
  versioned('status', 'show which numbered migrations have been applied')
    .option('--json', 'as JSON')
    .action(async (options) => (await import('./versioned.js')).status(options as never));
  versioned('create', 'write the next numbered file')
    .argument('<name...>', 'what it does')
    .action(async (words: string[], options) =>
      (await import('./versioned.js')).create(words.join(' '), options as never),
    );

  addClientCommand(migrate, host, {
    usage: 'list',
    description: 'list the background migrations and changes, with how far each has come',
    examples: ['--json'],
    role: 'viewer',
    run: async (session) => (await import('./background.js')).list(session),
  });
  addClientCommand<ShowFlags>(migrate, host, {
    usage: 'show <id>',
    description: 'show a background migration by tenant, those that have failed first',
    options: [
      option('--status <status>', 'only these tenants').choices(PROGRESS_STATUSES),
      option('--instance <name>', "only this instance's"),
      option('--search <text>', 'only those with this in their code'),
      option('--limit <number>', 'the most to list', wholeNumber(1)).default(20),
    ],
    examples: ['order-year', 'order-year --status failed --limit 100'],
    // A viewer may not read why a tenant has failed.
    role: 'operator',
    run: async (session, flags, id) => (await import('./background.js')).show(session, id, flags),
  });
  migrate
    .command('check')
    .description(
      'exit 1 if a background migration stands in the way of a version of the application',
    )
    .requiredOption('--to <version>', 'the version to upgrade or downgrade to')
    .option('--instance <id>', 'look at this instance only')
    .addOption(
      new Option('--api-url <url>', 'ask the API, with TENANTFLOW_TOKEN, and not DATABASE_URL').env(
        'TENANTFLOW_URL',
      ),
    )
    .option('--json', 'as JSON')
    .action(async (options) => (await import('./check.js')).check(options as never));
  migrate
    .command('lint')
    .description('find SQL that would block or break a running application')
    .argument('<file...>', 'SQL files, or folders of them')
    .option('--strict', 'fail on warnings too')
    .option('--in-transaction', 'your runner wraps each file in a transaction')
    .action(async (paths: string[], options) =>
      (await import('./lint.js')).lint(paths, options as never),
    );
  migrate
    .command('rehearse')
    .description('run a migration on a copy, under load, and fail if latency reaches 100 ms')
    .argument('<file>', 'a definition, a numbered migration, or SQL')
    .requiredOption('--copy <address>', 'a copy of the store, which is changed for good')
    .option('--tenant <code...>', 'the tenants to migrate')
    .option('--table <name>', 'the Postgres table that gets the load')
    .option('--key <column>', "that table's key", 'id')
    .option('--collection <name>', 'the MongoDB collection that gets the load')
    .option('--rate <number>', 'reads and writes per second', wholeNumber(), 200)
    .option('--batch-size <number>', "instead of the definition's", wholeNumber())
    .option('--interval-ms <number>', "instead of the definition's", wholeNumber())
    .option('--profile <file>', 'the tenancy profile')
    .option('-r, --report <file>', 'write the result as JSON')
    .action(async (file: string, options) =>
      (await import('./rehearse.js')).rehearse(file, options as never),
    );
}
