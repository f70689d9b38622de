import { spawn } from 'node:child_process';
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { dirname, resolve as absolute } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Failure, messageOf } from '../../runtime/errors.js';
import { lastLines } from './programs.js';

const START_TIMEOUT_MS = 300_000;
const STOP_TIMEOUT_MS = 30_000;

/**
 * Each server runs under this guard, which stops it when the guard's standard input closes. The
 * system closes that pipe however we end, SIGKILL included, so no server outlives us.
 */
const GUARD = `
const { program, args, user, stopSignal, shareDescriptor, litter } = JSON.parse(process.argv[1]);
const stdio = ['ignore', 1, 2, ...(shareDescriptor ? [3] : [])];
const server = require('node:child_process').spawn(program, args, { ...user, stdio });
const leave = (code) => {
  for (const path of litter) require('node:fs').rmSync(path, { recursive: true, force: true });
  process.exit(code ?? 1);
};
const stop = () => {
  server.kill(stopSignal);
  setTimeout(() => server.kill('SIGKILL'), ${STOP_TIMEOUT_MS});
};
server.on('exit', leave).on('error', (error) => {
  console.error(error.message);
  leave();
});
process.on('SIGTERM', stop).on('SIGINT', stop).stdin.on('close', stop).resume();
`;

export interface Launch {
  title: string;
  program: string;
  args: string[];
  logFile: string;
  env?: NodeJS.ProcessEnv;
  cwd?: string;
  user?: { uid: number; gid: number };
  stopSignal?: NodeJS.Signals;
  /** An open file or folder that the program gets as its descriptor 3. */
  descriptor?: number;
  /** A folder to remove when the program has ended. */
  scratch?: string;
}

export interface Server {
  /** Resolves once the process is gone. */
  stop(): Promise<void>;
  /** Resolves if the process ends without being asked to. */
  crashed: Promise<Failure>;
}

export interface Guarded extends Server {
  exitCode: Promise<number | null>;
}

export function launch(spec: Launch): Guarded {
  const { program, args, user, stopSignal = 'SIGTERM', descriptor, scratch } = spec;
  const shared = descriptor === undefined ? [] : [descriptor];
  const pidFile = pidFileOf(dirname(spec.logFile));
  const litter = scratch ? [scratch, pidFile] : [pidFile];
  const orders = { program, args, user, stopSignal, litter, shareDescriptor: shared.length > 0 };
  const log = openSync(spec.logFile, 'w', 0o600);
  const guard = spawn(process.execPath, ['-e', GUARD, JSON.stringify(orders)], {
    cwd: spec.cwd,
    env: { ...(spec.env ?? process.env), NODE_OPTIONS: '' },
    stdio: ['pipe', log, log, ...shared],
    // Out of the terminal's reach, so that on Ctrl-C we can stop the servers after their clients.
    detached: true,
    windowsHide: true,
  });
  closeSync(log);
  writeFileSync(pidFile, `${guard.pid}`);

  let stopping = false;
  const exitCode = new Promise<number | null>((resolve) => {
    guard.on('exit', resolve).on('error', () => resolve(null));
  });
  return {
    exitCode,
    crashed: new Promise((resolve) => {
      void exitCode.then(() => stopping || resolve(failureOf(spec, 'stopped unexpectedly')));
    }),
    async stop() {
      stopping = true;
      guard.stdin?.destroy();
      await exitCode;
    },
  };
}

/** Launches a server and calls `probe` until that succeeds. A failed start leaves no process. */
export async function startServer(
  spec: Launch,
  probe: () => Promise<unknown>,
  signal?: AbortSignal,
): Promise<Server> {
  signal?.throwIfAborted();
  const server = launch(spec);
  let crash: Failure | undefined;
  void server.crashed.then((failure) => (crash = failure));
  const deadline = Date.now() + START_TIMEOUT_MS;
  try {
    for (;;) {
      try {
        await probe();
        return server;
      } catch (error) {
        if (crash) throw crash;
        if (Date.now() > deadline) {
          throw await failureOf(spec, `did not become ready (${messageOf(error)})`);
        }
      }
      await sleep(100, undefined, { signal });
    }
  } catch (error) {
    await server.stop();
    throw error;
  }
}

/** After a run that was killed, its server may still be closing the files in this folder. */
export async function waitForLastRun(directory: string, signal?: AbortSignal): Promise<void> {
  const deadline = Date.now() + STOP_TIMEOUT_MS;
  while (Date.now() < deadline) {
    try {
      const pid = Number(await readFile(pidFileOf(directory), 'utf8'));
      if (!(pid > 0)) return;
      process.kill(pid, 0);
    } catch {
      return;
    }
    await sleep(100, undefined, { signal });
  }
}

function pidFileOf(directory: string): string {
  return absolute(directory, 'pid');
}

export async function failureOf(spec: Launch, what: string): Promise<Failure> {
  const log = await readFile(spec.logFile, 'utf8').catch(() => '');
  // MongoDB logs JSON, and follows the cause with dozens of lines about shutting down.
  const errors = log.split('\n').filter((line) => /"s":"[EF]"/.test(line));
  const excerpt = lastLines(errors.join('\n') || log, 8);
  return new Failure('server_failed', `${spec.title} ${what}. From ${spec.logFile}:\n${excerpt}`);
}
