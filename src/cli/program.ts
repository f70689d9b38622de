// Each command imports what it needs when it runs, so that `--help` and small commands start at once.
import { Command, CommanderError } from 'commander';
import { addDevCommands } from '../dev/commands.js';
import { fullMessageOf, Refusal } from '../runtime/errors.js';
import { printable } from '../terminal/text.js';
import { addJobCommands } from './client/job-commands.js';
import { addRegistryCommands } from './client/registry-commands.js';
import { addStartCommands } from './client/start-commands.js';
import { examples } from './flags.js';
import { EXIT, outliveReaders, type Host } from './host.js';
import { addInspectCommand } from './inspect/command.js';
import { addKeyCommands } from './keys.js';
import { addMigrateCommands } from './migrate/commands.js';
import { addPolicyCommands } from './policy/commands.js';
import { addServiceCommands } from './services.js';

export function newProgram(host: Host): Command {
  const program = new Command('tenantflow')
    .description("Clone, move, dump and erase one tenant's data, as durable, verified jobs.")
    .configureOutput({
      writeOut: (text) => host.stdout.write(text),
      writeErr: (text) => host.stderr.write(text),
    })
    .showHelpAfterError('Add --help to see the flags and examples.')
    .helpCommand(false)
    .exitOverride()
    .addHelpText(
      'after',
      examples('tenantflow', [
        'demo',
        'inspect --mongo-uri mongodb://localhost/shop -o profile.json',
        'clone ACME --code SANDBOX --dry-run',
      ]),
    );

  program.commandsGroup('Try it:');
  addDevCommands(program);
  addInspectCommand(program, host);
  program.commandsGroup('Start a job:');
  addStartCommands(program, host);
  addPolicyCommands(program, host);
  program.commandsGroup('Look and steer:');
  addJobCommands(program, host);
  addRegistryCommands(program, host);
  program.commandsGroup('Run it:');
  addServiceCommands(program);
  addKeyCommands(program);
  addMigrateCommands(program, host);
  return program;
}

/** Gives an exit code if the command ended in an error. Otherwise the command has set its own. */
export async function runProgram(args: string[], host: Host): Promise<number | undefined> {
  outliveReaders(host);
  try {
    await newProgram(host).parseAsync(args, { from: 'user' });
    return undefined;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? undefined : EXIT.refused;
    const message = fullMessageOf(error);
    host.stderr.write(`${message.split('\n').map(printable).join('\n')}\n`);
    return error instanceof Refusal ? EXIT.refused : EXIT.failed;
  }
}
