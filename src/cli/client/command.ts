// What the commands that call the API have in common. This file and the three lists of commands are
// loaded for `--help` too, so they import nothing heavy.
import { Option, type Command } from 'commander';
import type { Role } from '../../client/roles.js';
import { examples, EXIT_HELP } from '../flags.js';
import type { Host } from '../host.js';
import type { ClientFlags } from './connection.js';
import type { Session } from './session.js';

interface Definition<Flags> {
  /** The name and the arguments, as commander takes them. */
  usage: string;
  description: string;
  examples: string[];
  options?: Option[];
  /** Which of a local stack's keys it uses. */
  role: Role;
  run(session: Session, flags: Flags, ...args: string[]): Promise<void>;
}

export function addClientCommand<Flags>(
  parent: Command,
  host: Host,
  definition: Definition<Flags>,
): void {
  const command = parent.command(definition.usage).description(definition.description);
  for (const one of definition.options ?? []) command.addOption(one);
  const path = [parent.parent?.name(), parent.name(), command.name()].filter(Boolean).join(' ');
  command
    .option('--json', 'print only JSON on stdout')
    .optionsGroup('Finding the API (default: the local stack that runs in this folder):')
    .option('--api-url <url>', 'with the key in TENANTFLOW_TOKEN (env: TENANTFLOW_URL)')
    .addOption(
      option('--stack <dir>', 'the --data-dir of a local stack, or its stack.json').conflicts(
        'apiUrl',
      ),
    )
    .addHelpText('after', `${examples(path, definition.examples)}\n${EXIT_HELP}`)
    .action(async () => {
      const flags = command.opts<Flags & ClientFlags & object>();
      const { inSession } = await import('./session.js');
      await inSession(host, flags, definition.role, (session) =>
        definition.run(session, flags, ...command.args),
      );
    });
}

export function option<Value>(
  flags: string,
  description: string,
  parse?: (text: string, earlier: Value | undefined) => Value,
): Option {
  const made = new Option(flags, description);
  return parse ? made.argParser<Value | undefined>(parse) : made;
}
