import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterTestFile } from './cleanup.js';
import { waitUntil } from './wait.js';

const CLI = fileURLToPath(new URL('../../dist/cli/tenantflow.js', import.meta.url));
export const STACK_TIMEOUT_MS = 600_000;

/** Runs the built `tenantflow` in a process group of its own, as a terminal would. */
export function runTenantflow(args: string[], env = {}) {
  // Every process that it starts inherits the PATH, Postgres included, and with it this mark.
  const mark = `/${randomUUID()}`;
  const child = spawn(process.execPath, [CLI, ...args], {
    env: { ...process.env, ...env, PATH: `${env.PATH ?? process.env.PATH}:${mark}` },
    stdio: ['ignore', 'pipe', 'pipe'],
    detached: true,
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const exitCode = once(child, 'close').then(([code]) => code);
  afterTestFile(() => (child.kill('SIGTERM'), exitCode));
  return {
    child,
    exitCode,
    output: () => output,
    pressCtrlC: () => process.kill(-child.pid, 'SIGINT'),
    /** The ids of the command and of all that it started. Needs Linux. */
    processes: () => processesMarked(mark),
  };
}

/** Runs `tenantflow dev` on free ports, and waits until it is ready. */
export async function runDev(dataDir: string, flags: string[] = [], env = {}) {
  const dev = runTenantflow(['dev', '--data-dir', dataDir, '--port', '0', ...flags], env);
  await waitUntil(
    () => {
      if (dev.child.exitCode !== null) throw new Error(`The stack ended:\n${dev.output()}`);
      return dev.output().includes('is ready');
    },
    { timeoutMs: STACK_TIMEOUT_MS },
  );
  return { ...dev, stack: JSON.parse(readFileSync(join(dataDir, 'stack.json'), 'utf8')) };
}

function processesMarked(mark: string) {
  const isMarked = (pid: string) => {
    try {
      return readFileSync(`/proc/${pid}/environ`, 'latin1').includes(mark);
    } catch {
      return false;
    }
  };
  return (existsSync('/proc') ? readdirSync('/proc') : []).filter(isMarked).map(Number);
}
