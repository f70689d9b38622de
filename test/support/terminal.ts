import { EventEmitter } from 'node:events';
import { PassThrough } from 'node:stream';
import { runProgram } from '../../src/cli/program.js';

/** Starts `tenantflow` inside this process. With `isTerminal`, it may ask questions. */
export function startInProcess(args: string[], { env = {}, isTerminal = false } = {}) {
  const output = { stdout: '', stderr: '' };
  const capture = (name) => new PassThrough().on('data', (text) => (output[name] += text));
  const host = Object.assign(new EventEmitter(), {
    stdin: Object.assign(new PassThrough(), { isTTY: isTerminal }),
    stdout: capture('stdout'),
    stderr: capture('stderr'),
    env,
    exitCode: 0,
  });
  const ended = runProgram(args, host).then(async (exit) => {
    await Promise.all(
      [host.stdout, host.stderr].map((stream) => new Promise((done) => stream.end(done))),
    );
    const json = args.includes('--json') && output.stdout ? JSON.parse(output.stdout) : undefined;
    return { ...output, exit: exit ?? host.exitCode, json };
  });
  return { output, ended, type: (text) => host.stdin.write(text), host };
}
