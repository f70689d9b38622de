import type { Progress, Work } from '../../tenant-data/index.js';
import { ProgressBar, type Screen } from '../../terminal/progress-bar.js';
import { stamped } from '../../terminal/text.js';

/** Logs and the progress bar, both on stderr, so that stdout holds only the summary. */
export class Terminal {
  private readonly bar: ProgressBar;
  private phase: string | undefined;

  constructor(
    private readonly verbose: boolean,
    screen: Screen = process.stderr,
  ) {
    this.bar = new ProgressBar(screen);
  }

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
    this.bar.print(stamped(message));
  }

  endBar(): void {
    this.bar.end();
  }

  private show(progress: Progress): void {
    const { phase, documents, totalDocuments = documents } = progress;
    if (this.phase !== phase) this.endBar();
    this.phase = phase;
    if (totalDocuments > 0) this.bar.show((100 * documents) / totalDocuments, phase, progress);
  }
}
