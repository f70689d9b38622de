import type { Command, Option } from 'commander';
import { addClientCommand, option } from '../client/command.js';
import { examples, wholeNumber } from '../flags.js';
import type { Host } from '../host.js';
import type { FileFlags } from './files.js';
import type { ReleaseFlags } from './remote.js';

const FILE = 'policy.json';

const tests = (): Option =>
  option('--tests <file>', 'the cases (default: policy.tests.json beside policy.json, if any)');
const releasing = (): Option[] => [
  option('--follows <version>', 'refuse unless this is the latest, or 0 for none', wholeNumber()),
  option('--dry-run', 'lint, test and show the changes, and publish nothing'),
  option('--no-wait', "print the job's id, and do not watch it"),
  option('--idempotency-key <key>', 'with the same --follows, a repeat gives the first job'),
];

export function addPolicyCommands(program: Command, host: Host): void {
  const policy = program
    .command('policy')
    .description('release signed bundles of who may do what')
    .addHelpText(
      'after',
      examples('tenantflow policy', ['init', 'test', 'release courses', 'rollback courses']),
    );
  const local = (name: 'init' | 'lint' | 'test', description: string): Command =>
    policy
      .command(name)
      .description(description)
      .argument('[file]', 'the policy', FILE)
      .action(async (file: string, flags: FileFlags) =>
        (await import('./local.js'))[name](host, file, flags),
      );
  local('init', 'write a small policy and its tests, to start from');
  local('lint', 'check a policy, with no server').option(
    '--previous <file>',
    'the last released policy, whose ids must all be kept',
  );
  local('test', 'lint, and run its cases and the two-tenant test').addOption(tests());

  const remote = (): Promise<typeof import('./remote.js')> => import('./remote.js');
  addClientCommand<ReleaseFlags>(policy, host, {
    usage: 'release <name> [file]',
    description: `publish a policy (default: ${FILE}) as the next version of a bundle`,
    examples: ['courses --dry-run', 'courses access/courses.json --follows 4'],
    options: [tests(), ...releasing()],
    role: 'operator',
    run: async (session, flags, name, file = FILE) =>
      (await remote()).release(session, flags, name, file),
  });
  addClientCommand<ReleaseFlags>(policy, host, {
    usage: 'rollback <name>',
    description: "publish an earlier version's content as the next version",
    examples: ['courses', 'courses --to 2'],
    options: [
      option('--to <version>', 'default: the one before the latest', wholeNumber(1)),
      ...releasing(),
    ],
    role: 'operator',
    run: async (session, flags, name) => (await remote()).rollback(session, flags, name),
  });
  addClientCommand(policy, host, {
    usage: 'status [name]',
    description: 'show versions, what they changed, and which consumer runs which',
    examples: ['courses'],
    role: 'viewer',
    run: async (session, _, name) => (await remote()).status(session, name),
  });
  addClientCommand(policy, host, {
    usage: 'keys',
    description: 'print the public keys that consumers need, as PEM',
    examples: ['--json'],
    role: 'viewer',
    run: async (session) => (await remote()).keys(session),
  });
  addClientCommand(policy, host, {
    usage: 'opa-config <name>',
    description: 'print the configuration of an OPA agent that runs the bundle',
    examples: ['courses > opa.json'],
    role: 'viewer',
    run: async (session, _, name) => (await remote()).opaConfig(session, name),
  });
}
