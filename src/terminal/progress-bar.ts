import { Presets, SingleBar } from 'cli-progress';
import type { Counts } from '../client/job.js';
import { count, printable } from './text.js';

export type Screen = NodeJS.WritableStream & { isTTY?: boolean };

const LEAST_MEASURED_MS = 500;

/** One line that is redrawn in place. Without a terminal, it prints a line now and then. */
export class ProgressBar {
  private bar: SingleBar | undefined;
  private since: { phase: string; documents: number; at: number } | undefined;

  constructor(
    private readonly screen: Screen,
    private readonly lineEveryMs = 5000,
  ) {}

  show(percent: number, doing: string, counts?: Counts | null): void {
    const payload = { caption: [printable(doing), ...this.paceOf(doing, counts)].join(' | ') };
    if (this.bar) return this.bar.update(percent, payload);
    const options = {
      stream: this.screen,
      format: '{bar} {percentage}% {caption}',
      barsize: 20,
      linewrap: true,
      noTTYOutput: true,
      notTTYSchedule: this.lineEveryMs,
      forceRedraw: this.screen.isTTY ?? false,
    };
    this.bar = new SingleBar(options, Presets.shades_classic);
    this.bar.start(100, percent, payload);
  }

  /** Writes a line above the bar. */
  print(line: string): void {
    const clearLine = this.bar && this.screen.isTTY ? '\r\x1b[2K' : '';
    this.screen.write(`${clearLine}${line}\n`);
  }

  /** Fills the bar, if one is showing, and ends it. */
  finish(): void {
    this.bar?.update(100, { caption: 'done' });
    this.end();
  }

  end(): void {
    this.bar?.stop();
    this.bar = undefined;
  }

  /** Measured from the first counts of the phase, since watching may begin in the middle of one. */
  private paceOf(doing: string, counts: Counts | null | undefined): string[] {
    if (!counts?.documents) return [];
    const { documents, totalDocuments: total } = counts;
    const [phase, at] = [`${doing} ${counts.phase}`, performance.now()];
    if (this.since?.phase !== phase || documents < this.since.documents) {
      this.since = { phase, documents, at };
    }
    const done = `${count(documents)}${total ? `/${count(total)}` : ''} documents`;
    const elapsedMs = at - this.since.at;
    const rate = ((documents - this.since.documents) * 1000) / elapsedMs;
    if (elapsedMs < LEAST_MEASURED_MS || rate < 1) return [done];
    const left = total && total > documents ? [`${duration((total - documents) / rate)} left`] : [];
    return [done, `${count(Math.round(rate))}/s`, ...left];
  }
}

function duration(seconds: number): string {
  if (seconds < 90) return `${Math.ceil(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}
