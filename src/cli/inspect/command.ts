import { Option, type Command } from 'commander';
import { examples, wholeNumber } from '../flags.js';
import type { Host } from '../host.js';
import type { InspectFlags } from './run.js';

export function addInspectCommand(program: Command, host: Host): void {
  program
    .command('inspect')
    .summary('read your own database, and propose a tenancy profile')
    .description(
      'Sample a database, propose a tenancy profile, and list tenants by size, collections that ' +
        'no rule covers, references that cross tenants, and missing indexes. It only reads.',
    )
    .addOption(
      new Option('--mongo-uri <uri>', 'the database, named in the path: mongodb://host/database')
        .env('MONGO_URI')
        .makeOptionMandatory(),
    )
    .option('-o, --output <file>', 'write the profile to this new file, as version 2')
    .option('--masking <file>', 'read every document, and write masking rules to this new file')
    .option(
      '--tenant-collection <name>',
      "the tenants' own records, if tenants nest or the guess is wrong",
    )
    .option('--scope-field <path>', 'a field that names the tenant, if the guess is wrong')
    .addOption(
      new Option('--profile <file>', 'check this profile, and propose none').conflicts([
        'tenantCollection',
        'scopeField',
      ]),
    )
    .option('--sample-size <documents>', 'from each collection', wholeNumber(1, 100_000), 1000)
    .option('--max-time-ms <ms>', 'for each query', wholeNumber(1, 3_600_000), 30_000)
    .option('--json', 'print only JSON')
    .option('-v, --verbose', 'log more')
    .addHelpText(
      'after',
      examples('tenantflow inspect', [
        '--mongo-uri mongodb://localhost/shop -o profile.json',
        '--mongo-uri mongodb://localhost/shop --tenant-collection workspaces -o profile.json',
        '--mongo-uri mongodb://localhost/shop --profile profile.json --sample-size 10000 --json',
        '--mongo-uri mongodb://localhost/shop --profile profile.json --masking rules.json',
      ]),
    )
    .addHelpText(
      'after',
      '\nExit 0: done. Exit 1: no tenant was found, or a collection could not be read. Exit 2: refused.',
    )
    .action(async (flags: InspectFlags) => (await import('./run.js')).inspect(flags, host));
}
