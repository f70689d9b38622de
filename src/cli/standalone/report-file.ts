import { open, type FileHandle } from 'node:fs/promises';
import type { Report } from '../../report.js';

/** Writes each report as it comes, since a list may name a million tenants. */
export class ReportFile {
  private handle: FileHandle | undefined;
  private failure: { error: unknown } | undefined;

  constructor(
    private readonly path: string,
    private readonly isList: boolean,
  ) {}

  /** It never throws: a report that cannot be written must not stop the work. */
  async add(report: Report): Promise<void> {
    const json = JSON.stringify(report, null, 2);
    if (this.isList)
      await this.write(`${this.handle ? ',' : '['}\n  ${json.replaceAll('\n', '\n  ')}`);
    else if (!this.handle) await this.write(`${json}\n`);
  }

  /** Throws if anything could not be written. */
  async close(): Promise<void> {
    if (this.isList) await this.write('\n]\n');
    await this.handle?.close();
    if (this.failure) throw this.failure.error;
  }

  private async write(text: string): Promise<void> {
    if (this.failure) return;
    try {
      this.handle ??= await open(this.path, 'w', 0o600);
      await this.handle.writeFile(text);
    } catch (error) {
      this.failure = { error };
    }
  }
}
