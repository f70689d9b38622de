import type { Screen } from '../terminal/progress-bar.js';

export const EXIT = { done: 0, failed: 1, refused: 2 } as const;

/** What a command uses of its process. */
export interface Host {
  stdin: NodeJS.ReadableStream & { isTTY?: boolean };
  stdout: NodeJS.WritableStream;
  stderr: Screen;
  env: NodeJS.ProcessEnv;
  exitCode?: typeof process.exitCode;
  once(signal: 'SIGINT' | 'SIGTERM', listener: () => void): unknown;
  off(signal: 'SIGINT' | 'SIGTERM', listener: () => void): unknown;
}

/** A reader that has gone away, as with `| head`, is no reason to fail. */
export function outliveReaders({ stdout, stderr }: Host): void {
  for (const stream of [stdout, stderr]) stream.on('error', () => undefined);
}
