import { createInterface } from 'node:readline/promises';
import { Refusal } from '../runtime/errors.js';
import { printable } from '../terminal/text.js';
import type { Host } from './host.js';

export function requireTerminal({ stdin }: Host): void {
  if (stdin.isTTY) return;
  throw new Refusal(
    'not_confirmed',
    'There is no terminal to ask on. Pass --yes to go on without asking.',
  );
}

/** Anything but the code is a no: Ctrl-C and the end of input too. */
export async function confirmErasing(
  host: Host,
  { code, place }: { code: string; place: string },
  signal: AbortSignal,
): Promise<void> {
  requireTerminal(host);
  const prompt = createInterface({ input: host.stdin, output: host.stderr });
  const closed = new Promise<string>((resolve) => prompt.once('close', () => resolve('')));
  const question = printable(`To erase this from ${place}, type ${code}: `);
  const answer = await Promise.race([
    prompt.question(question, { signal }).catch(() => ''),
    closed,
  ]);
  prompt.close();
  if (answer.trim() === code) return;
  throw new Refusal('not_confirmed', `That was not ${code}. Nothing was deleted.`);
}
