import type { Command } from 'commander';
import type { Settings } from '../runtime/settings.js';

interface Service {
  stop(): Promise<void>;
  stopped?: Promise<void>;
}

export function addServiceCommands(program: Command): void {
  program
    .command('api')
    .description('serve the REST API, with settings from the environment')
    .action(() => serve(async (settings) => (await import('../api/server.js')).startApi(settings)));
  program
    .command('worker')
    .description('run jobs, with settings from the environment')
    .action(() => serve(async (settings) => (await import('../worker.js')).startWorker(settings)));
}

/** Runs a service until SIGTERM or SIGINT. */
async function serve(start: (settings: Settings) => Promise<Service>): Promise<void> {
  const { readSettings } = await import('../runtime/settings.js');
  const service = await start(readSettings(process.env));
  await new Promise((resolve, reject) => {
    process.once('SIGTERM', resolve).once('SIGINT', resolve);
    service.stopped?.catch(reject);
  });
  await service.stop();
}
