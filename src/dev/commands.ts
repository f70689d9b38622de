import { InvalidArgumentError, type Command } from 'commander';
import type { DevOptions } from './dev.js';
import { interruption } from './interruption.js';

const EXIT_INTERRUPTED = 130;

export function addDevCommands(program: Command): void {
  program
    .command('dev')
    .description('run a local stack with sample tenants, until Ctrl-C')
    .option('--data-dir <dir>', 'where the stack keeps its state', '.tenantflow/dev')
    .option('--port <number>', "the API's port, or 0 for any (default: 3000 if free)", parsePort)
    .option('--empty', 'start only Temporal, Postgres, the API and the worker')
    .option('--no-worker', 'start no worker')
    .action((options: DevOptions) =>
      interruptible(0, async (signal) => (await import('./dev.js')).runDev(options, signal)),
    );
  program
    .command('demo')
    .description('clone a sample tenant on a throwaway stack, then see a failed clone undone')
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

function parsePort(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError('It must be a whole number from 0 to 65535.');
}
