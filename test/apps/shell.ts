import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { afterTestFile } from '../support/cleanup.js';
import { waitUntil } from '../support/wait.js';

const DONE = '<done>\n';
const FAILED = /^<failed>\n/gm;

/** A reader's terminal: one bash, which keeps its folder and variables between pastes. */
export function openShell(cwd: string) {
  const bash = spawn('bash', { cwd, stdio: ['pipe', 'pipe', 'inherit'], detached: true });
  const closed = once(bash, 'close');
  let isOpen = true;
  void closed.then(() => (isOpen = false));
  let printed = '';
  bash.stdout.setEncoding('utf8').on('data', (text) => (printed += text));
  bash.stdin.write(`exec 2>&1; trap 'echo "<failed>"' ERR\n`);

  /** Ctrl-C, and the end of the input. Resolves when all that the shell started has ended. */
  const close = async () => {
    if (isOpen) process.kill(-bash.pid, 'SIGINT');
    bash.stdin.destroy();
    await closed;
  };
  afterTestFile(close);

  /** Returns when the commands have ended, or have printed `until` and go on running. */
  async function paste(commands: string, until = DONE) {
    printed = '';
    bash.stdin.write(`{\n${commands}\n} </dev/null; printf '${DONE}'\n`);
    await waitUntil(() => printed.includes(until) || printed.endsWith(DONE) || !isOpen);
    return {
      output: printed.replace(DONE, '').replace(FAILED, ''),
      failures: printed.match(FAILED)?.length ?? 0,
    };
  }
  return { paste, close };
}
