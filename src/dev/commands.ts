import type { Command } from 'commander';
import { examples, wholeNumber } from '../cli/flags.js';
import type { DevOptions } from './dev.js';
import { interruption } from './interruption.js';
import { DEFAULT_DATA_DIR } from './stack-file.js';

const EXIT_INTERRUPTED = 130;

export function addDevCommands(program: Command): void {
  program
    .command('dev')
    .description('run a local stack with sample tenants, until Ctrl-C')
    .option('--data-dir <dir>', 'where the stack keeps its state', DEFAULT_DATA_DIR)
    .option(
      '--port <number>',
      "the API's port, or 0 for any (default: 3000 if free)",
      wholeNumber(0, 65_535),
    )
    .option('--empty', 'start only Temporal, Postgres, the API and the worker')
    .option('--no-worker', 'start no worker')
    .addHelpText('after', examples('tenantflow dev', ['--port 0', '--empty --data-dir /tmp/stack']))
    .action((options: DevOptions) =>
      interruptible(0, async (signal) => (await import('./dev.js')).runDev(options, signal)),
    );
  program
    .command('demo')
    .description('see a clone, an undo and a live move on a throwaway stack')
    .action(() =>
      interruptible(EXIT_INTERRUPTED, async (signal) =>
        (await import('./demo/demo.js')).runDemo(signal),
      ),
    );
}

/** Whatever fails because the user pressed Ctrl-C is not worth an error message. */
async function interruptible(
  exitCode: number,
  run: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const signal = interruption();
  try {
    await run(signal);
  } catch (error) {
    if (!signal.aborted) throw error;
    process.exitCode = exitCode;
  }
}
