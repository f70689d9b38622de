import { fork } from 'node:child_process';
import { once } from 'node:events';
import { afterTestFile } from '../support/cleanup.js';

const MAIN = new URL('drivers/main.js', import.meta.url).pathname;

/**
 * Starts a real application in a process of its own, where it has its own packages. Gives the
 * function that has it run one of its driver's actions on a database.
 */
export async function startApplication(name: 'payload' | 'better-auth') {
  // An empty environment: no variable of the machine can switch telemetry on.
  const child = fork(MAIN, [name], { env: {}, execArgv: [], stdio: ['ignore', 2, 2, 'ipc'] });
  const exited = once(child, 'exit');
  afterTestFile(() => (child.kill(), exited));
  const died = exited.then(([code]) => ({ error: `its process ended with ${code}` }));

  const waiting = new Map();
  child.on('message', (reply: { id: number }) => waiting.get(reply.id)(reply));
  const replyTo = async (id: number) => {
    const replied = new Promise((resolve) => waiting.set(id, resolve));
    const { result, error } = await Promise.race([replied, died]);
    if (error) throw new Error(`${name}: ${error}`);
    // Made anew, since Jest tells objects of its sandbox from others.
    return JSON.parse(JSON.stringify(result ?? null));
  };

  let lastId = 0;
  await replyTo(lastId);
  return (action: string, { uri }, ...args) => {
    child.send({ id: ++lastId, action, uri, args });
    return replyTo(lastId);
  };
}
