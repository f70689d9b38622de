import type { Work } from './work.js';

/** Adds up a phase's progress by collection, so that one which starts again is not counted twice. */
export class Meter {
  private readonly counts = new Map<string, { done: number; expected: number }>();
  private done = 0;
  private expected = 0;

  constructor(
    private readonly work: Work,
    private readonly phase: string,
    collections: Iterable<{ name: string; documents: number }>,
  ) {
    for (const { name, documents } of collections) this.set(name, 0, documents);
    this.report();
  }

  /** Records a batch. This is also where work waits while it is paused, and stops when cancelled. */
  async reached(name: string, documents: number): Promise<void> {
    const before = this.counts.get(name) ?? { done: 0, expected: 0 };
    this.set(name, documents, Math.max(before.expected, documents));
    this.report();
    await this.work.pace?.(Math.max(0, documents - before.done));
    this.work.signal.throwIfAborted();
  }

  /** Replaces the collection's estimate with its real count. */
  finished(name: string, documents: number): void {
    this.set(name, documents, documents);
    this.report();
  }

  private set(name: string, done: number, expected: number): void {
    const before = this.counts.get(name);
    this.done += done - (before?.done ?? 0);
    this.expected += expected - (before?.expected ?? 0);
    this.counts.set(name, { done, expected });
  }

  private report(): void {
    this.work.progress({ phase: this.phase, documents: this.done, totalDocuments: this.expected });
  }
}
