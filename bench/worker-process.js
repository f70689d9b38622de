import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { peakResidentBytes, userSeconds } from './usage.js';

const CLI = fileURLToPath(new URL('../dist/cli/tenantflow.js', import.meta.url));

/** `tenantflow worker`, as in production. Resolves once it polls for work. */
export async function startWorkerProcess(env, signal) {
  const worker = spawn(process.execPath, [CLI, 'worker'], {
    env: { PATH: process.env.PATH, TMPDIR: process.env.TMPDIR, ...env },
    stdio: ['ignore', 'inherit', 'pipe'],
  });
  const exited = once(worker, 'exit');
  const stop = async () => {
    worker.kill('SIGTERM');
    await exited;
  };
  process.once('exit', () => worker.kill('SIGKILL'));
  signal.addEventListener('abort', stop);

  const polling = new Promise((resolve) => {
    createInterface(worker.stderr).on('line', (line) => {
      if (line.includes('polls task queue')) resolve();
      const isRoutine = /^\{"level":"(trace|debug|info)"/.test(line);
      if (!isRoutine) console.error(`worker: ${line}`);
    });
  });
  const died = exited.then(([code, killedBy]) => {
    throw new Error(`The worker ended (${killedBy ?? `exit code ${code}`}).`);
  });
  died.catch(() => undefined);
  await Promise.race([polling, died]);
  return {
    stop,
    died,
    peakBytes: () => peakResidentBytes(worker.pid),
    userSeconds: () => userSeconds(worker.pid),
  };
}
