import type { Command, Option } from 'commander';
import {
  acceptOption,
  decimalNumber,
  deepOption,
  nameList,
  onlyOnce,
  wholeNumber,
} from '../flags.js';
import type { Host } from '../host.js';
import { setOption } from '../set-flag.js';
import { addClientCommand, option } from './command.js';
import type { StartFlags } from './start.js';

type Kind = keyof typeof import('./start.js').STARTERS;

const instance = (): Option =>
  option('--instance <name>', 'where the tenant is, if several have its code', onlyOnce);
const to = (description: string): Option => option('--to <instance>', description, onlyOnce);
const exclude = (): Option => option('--exclude <collections>', 'not these collections', nameList);
const reuseUsers = (): Option =>
  option('--reuse-existing-users', 'add the tenant to users whose address the target has');
const sharedIndexes = (): Option =>
  option('--apply-shared-indexes', 'build even the indexes that can affect other tenants');
const mismatch = (): Option =>
  option('--allow-schema-mismatch', "go on although the data does not fit the target's version");

const mask = (): Option => option('--mask', "mask personal data by the source instance's rules");
const testers = (): Option =>
  option('-m, --user-map <file>', 'with --mask: real addresses, and the testers that they become');

const selection = (): Option[] => [
  option('--include <collections>', 'only these collections, with commas between them', nameList),
  exclude(),
];

const newTenant = (): Option[] => [
  option('--code <code>', "the new tenant's code (default: a generated one)", onlyOnce),
  option('--name <name>', "the new tenant's name (default: its --code)", onlyOnce),
  option('--customer-id <id>', "the new tenant's customer in the registry"),
  option('-m, --user-map <file>', 'addresses to replace: JSON, or two columns of CSV'),
  ...[setOption(), reuseUsers(), ...selection(), sharedIndexes(), mismatch(), acceptOption()],
];

const destination = (): Option => to('the instance to move to').makeOptionMandatory();

const moving = (): Option[] => [
  option('--strategy <strategy>', 'copy while it writes, or freeze first').choices([
    'live',
    'frozen',
  ]),
  option('--freeze-budget-seconds <seconds>', 'the longest that writes may wait', decimalNumber),
  option('--writes-stopped', 'nothing writes to a source that has no API to freeze it through'),
  option('--reason <text>', 'for the approver to read'),
  option('--until-approval', 'watch until the job awaits approval, then print its id').conflicts([
    'wait',
    'dryRun',
  ]),
  mismatch(),
];

const movingTenant = (): Option[] => [
  ...moving(),
  option('--retain-days <days>', 'how long the old copy stays', decimalNumber),
  option(
    '--on-shared-conflict <side>',
    'which copy of a shared document wins, where both have changed',
  ).choices(['source', 'target']),
  exclude(),
  sharedIndexes(),
  acceptOption(),
];

const everyJob = (): Option[] => [
  option('--dry-run', 'check and count, and change nothing'),
  option('--max-documents-per-second <number>', 'go no faster than this', wholeNumber(10)),
  option('--on-failure <action>', 'undo the job, or hold it for a retry').choices([
    'rollback',
    'hold',
  ]),
  option('--idempotency-key <key>', 'a command repeated with this key starts no second job'),
  option('--no-wait', "print the job's id, and do not watch it"),
];

export function addStartCommands(program: Command, host: Host): void {
  const add = (
    usage: `${Kind} <${string}>`,
    description: string,
    options: Option[],
    examples: string[],
  ): void =>
    addClientCommand<StartFlags>(program, host, {
      usage,
      description,
      options: [...options, ...everyJob()],
      examples,
      role: 'operator',
      run: async (session, flags, subject) =>
        (await import('./start.js')).start(usage.split(' ')[0] as Kind, session, flags, subject),
    });

  add(
    'clone <tenant>',
    'clone a tenant under a new code',
    [
      instance(),
      to("the instance for the clone (default: the tenant's own)"),
      ...newTenant(),
      mask(),
      option('--clone-user-assignments', "also copy the source's members and their roles"),
    ],
    [
      'ACME --code SANDBOX --reuse-existing-users --dry-run',
      'ACME --to sample-us --code STAGING --name "Acme staging"',
      'ACME --to sample-us --code MASKED --mask -m testers.csv',
    ],
  );
  add(
    'copy <tenant>',
    'copy a tenant to another instance, with the same code',
    [
      instance(),
      to('the other instance').makeOptionMandatory(),
      mask(),
      testers(),
      reuseUsers(),
      sharedIndexes(),
      mismatch(),
      acceptOption(),
    ],
    ['INITECH --to sample-eu --reuse-existing-users --max-documents-per-second 5000'],
  );
  add(
    'dump <tenant>',
    "write a tenant's data to a zip archive",
    [
      instance(),
      option('-o, --output <file>', 'download the archive to this file').conflicts('wait'),
      option('--format <format>', 'how documents are written').choices(['jsonl', 'bson']),
      mask(),
      testers(),
      ...selection(),
      acceptOption(),
    ],
    ['ACME -o acme.zip', '"name:Acme Ltd" --exclude order --no-wait'],
  );
  add(
    'import <file>',
    'upload an archive, and import it as a new tenant',
    [
      to('the instance to import into').makeOptionMandatory(),
      ...newTenant(),
      option('--source-tenant-code <code>', 'the tenant to take, where the dump holds several'),
      option('--source-db <name>', 'the database to take, where the dump holds several'),
    ],
    ['acme.zip --to sample-us --code ACME-TEST --reuse-existing-users'],
  );
  add(
    'delete <tenant>',
    'erase a tenant, after saving it to a safety dump',
    [
      instance(),
      option('-y, --yes', 'do not ask for the code to be typed'),
      option('--purge-excluded', "dump and erase the profile's excluded collections too"),
      option('--erase-services', "dump and erase its data in the instance's services too"),
      option('--no-verify', 'do not look for what is left'),
      acceptOption(),
    ],
    ['STAGING --dry-run', 'STAGING --instance sample-us --yes'],
  );
  add(
    'restore <tenant>',
    'undo a delete from its safety dump',
    [
      instance(),
      option('--from-job <id>', 'the delete (default: the last)'),
      exclude(),
      mismatch(),
    ],
    ['STAGING'],
  );
  add(
    'verify <tenant>',
    'check that nothing of a tenant is left',
    [instance(), deepOption(), acceptOption()],
    ['STAGING --json'],
  );
  add(
    'move <tenant>',
    'move a live tenant to another instance, once someone else approves',
    [instance(), destination(), ...movingTenant()],
    [
      'GLOBEX --to sample-us --dry-run',
      'GLOBEX --to sample-us --reason "The customer asked for it" --until-approval',
    ],
  );
  add(
    'move-back <job>',
    'take a tenant back to where a move found it, once someone else approves',
    movingTenant(),
    ['$JOB --dry-run', '$JOB --reason "The new region is too slow" --until-approval'],
  );
  add(
    'replace <instance>',
    "move an instance's whole database to a new one, once someone else approves",
    [destination(), ...moving()],
    ['sample-eu --to new-eu --dry-run'],
  );
}
