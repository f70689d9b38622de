import { SingleBar } from 'cli-progress';
import type { Progress, Work } from '../../tenant-data/index.js';

const BAR_FORMAT =
  '{phase} {bar} {percentage}% | {value}/{total} documents | {rate}/s | {eta_formatted} left';

/** Logs and the progress bar, both on stderr, so that stdout holds only the summary. */
export class Terminal {
  private bar: { display: SingleBar; phase: string; startedAt: number } | undefined;

  constructor(private readonly verbose: boolean) {}

  workUntil(signal: AbortSignal): Work {
    return {
      signal,
      progress: (progress) => this.show(progress),
      log: (level, message) => {
        if (level !== 'debug' || this.verbose)
          this.log(level === 'warn' ? `Warning: ${message}` : message);
      },
    };
  }

  log(message: string): void {
    const clearLine = this.bar && process.stderr.isTTY ? '\r\x1b[2K' : '';
    process.stderr.write(
      `${clearLine}[${new Date().toTimeString().slice(0, 8)}] ${printable(message)}\n`,
    );
  }

  endBar(): void {
    this.bar?.display.stop();
    this.bar = undefined;
  }

  private show({ phase, documents, totalDocuments = documents }: Progress): void {
    if (this.bar?.phase !== phase) this.endBar();
    if (totalDocuments === 0) return;
    if (!this.bar) {
      const display = new SingleBar({
        stream: process.stderr,
        format: BAR_FORMAT,
        barsize: 20,
        linewrap: true,
        noTTYOutput: true,
        notTTYSchedule: 5000,
        forceRedraw: process.stderr.isTTY,
      });
      display.start(totalDocuments, documents, { phase: phase.padEnd(7), rate: 0 });
      this.bar = { display, phase, startedAt: performance.now() };
    }
    const seconds = Math.max((performance.now() - this.bar.startedAt) / 1000, 0.01);
    this.bar.display.setTotal(totalDocuments);
    this.bar.display.update(documents, { rate: Math.round(documents / seconds) });
  }
}

/** Names come from databases and files, and must not be able to steer the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (character) =>
    JSON.stringify(character)
      .slice(1, -1)
      .replace(/\p{Cc}/u, '?'),
  );
}
