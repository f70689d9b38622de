import type { Command, Option } from 'commander';
import { examples } from '../flags.js';
import type { Host } from '../host.js';
import { addClientCommand, option } from './command.js';
import type { ClosingFlags } from './instance-lifetime.js';
import type { InstanceFlags, ProfileFlags, TenantFlags, TenantListFlags } from './registry.js';

const load = (): Promise<typeof import('./registry.js')> => import('./registry.js');
const loadLifetime = (): Promise<typeof import('./instance-lifetime.js')> =>
  import('./instance-lifetime.js');

const masking = (): Option[] => [
  option('--masking <file>', 'the rules by which --mask masks its tenants'),
  option('--requires-masking', 'take no unmasked clone, copy or import, and no move'),
];

export function addRegistryCommands(program: Command, host: Host): void {
  const tenants = program
    .command('tenants')
    .description('list and register tenants')
    .addHelpText('after', examples('tenantflow tenants', ['list']));
  addClientCommand<TenantListFlags>(tenants, host, {
    usage: 'list',
    description: 'list the registered tenants',
    options: [
      option('--instance <name>', "only this instance's"),
      option('--status <status>', 'provisioning, active or archived'),
      option('--search <text>', 'only those with this in their code or name'),
    ],
    examples: ['--instance sample-eu --status active', '--search acme'],
    role: 'viewer',
    run: async (session, flags) => (await load()).listTenants(session, flags),
  });
  addClientCommand<TenantFlags>(tenants, host, {
    usage: 'add <code>',
    description: 'register a tenant that has data but no tenant record',
    options: [
      option('--instance <name>', 'where its data is').makeOptionMandatory(),
      option('--name <name>', 'its name (default: its code)'),
    ],
    examples: ['HOOLI --instance sample-eu --name Hooli'],
    role: 'admin',
    run: async (session, flags, code) => (await load()).addTenant(session, code, flags),
  });

  const instances = program
    .command('instances')
    .description('list, register, close and remove databases')
    .addHelpText('after', examples('tenantflow instances', ['list', 'discover sample-eu']));
  addClientCommand(instances, host, {
    usage: 'list',
    description: 'list the registered instances',
    examples: ['--json'],
    role: 'viewer',
    run: async (session) => (await load()).listInstances(session),
  });
  addClientCommand<InstanceFlags>(instances, host, {
    usage: 'add <name>',
    description: 'register a database. The API tries the connection first',
    options: [
      option('--region <region>', 'where it is').makeOptionMandatory(),
      option(
        '--mongo-uri <uri>',
        'as the API and the workers reach it, with the database in its path',
      )
        .env('MONGO_URI')
        .makeOptionMandatory(),
      option('--app-url <url>', "the application's API, with its key in TENANTFLOW_APP_TOKEN"),
      option('--profile <file>', "its own tenancy profile (default: the API's)"),
      ...masking(),
    ],
    examples: ['shop --region eu --mongo-uri mongodb://localhost/shop'],
    role: 'admin',
    run: async (session, flags, name) => (await load()).addInstance(session, name, flags),
  });
  addClientCommand<ProfileFlags>(instances, host, {
    usage: 'update <name>',
    description:
      "change an instance's tenancy profile or masking. Jobs that have begun keep theirs",
    options: [
      option('--profile <file>', 'its own tenancy profile'),
      option('--default-profile', 'go back to TENANTFLOW_PROFILE').conflicts('profile'),
      ...masking(),
      option('--no-masking', 'remove its masking rules'),
      option('--no-requires-masking', 'take unmasked tenants again'),
    ],
    examples: [
      'shop --profile profile.json',
      'shop --masking rules.json',
      'staging --requires-masking',
    ],
    role: 'admin',
    run: async (session, flags, name) => (await load()).updateInstance(session, name, flags),
  });
  addClientCommand(instances, host, {
    usage: 'discover <name>',
    description: "register the tenants that have a record in an instance's database",
    examples: ['sample-eu'],
    role: 'admin',
    run: async (session, _flags, name) => (await load()).discover(session, name),
  });
  addClientCommand<ClosingFlags>(instances, host, {
    usage: 'close <name>',
    description: 'give notice that an instance will close. From now on it takes no new tenants',
    options: [option('--on <date>', 'when it will close').makeOptionMandatory()],
    examples: ['shop --on 2030-06-30'],
    role: 'admin',
    run: async (session, flags, name) => (await loadLifetime()).setClosing(session, name, flags),
  });
  addClientCommand(instances, host, {
    usage: 'reopen <name>',
    description: 'let a closing instance take new tenants again',
    examples: ['shop'],
    role: 'admin',
    run: async (session, _flags, name) =>
      (await loadLifetime()).setClosing(session, name, { on: null }),
  });
  addClientCommand<{ yes?: boolean }>(instances, host, {
    usage: 'remove <name>',
    description: 'forget an empty instance and its secrets. Its database is not touched',
    options: [option('-y, --yes', 'do not ask')],
    examples: ['shop'],
    role: 'admin',
    run: async (session, flags, name) =>
      (await loadLifetime()).removeInstance(session, name, flags),
  });
}
