import { withinLimit, type Work } from './work.js';

/** Adds up a phase's progress by collection or part, so that one which starts again is not counted twice. */
export class Meter {
  private readonly counts = new Map<string, { done: number; expected: number }>();
  done = 0;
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
    const before = this.counts.get(name)?.done ?? 0;
    this.resumed(name, documents);
    await this.work.pace?.(documents >= before ? documents - before : documents);
    this.work.signal.throwIfAborted();
  }

  /** `reached`, for a caller that knows only the size of each batch. */
  counter(name: string): (documents: number) => Promise<void> {
    let total = 0;
    return (documents) => this.reached(name, (total += documents));
  }

  /** A whole pass, in batches no larger than the job's limit allows. Each counts once it is used. */
  async *pass(name: string, batches: AsyncIterable<Buffer[]>): AsyncGenerator<Buffer[]> {
    let documents = 0;
    for await (const batch of batches) {
      for (const piece of withinLimit(batch, this.work)) {
        yield piece;
        await this.reached(name, (documents += piece.length));
      }
    }
    this.finished(name, documents);
  }

  /** Counts what an earlier attempt did. */
  resumed(name: string, documents: number): void {
    this.set(name, documents, Math.max(this.counts.get(name)?.expected ?? 0, documents));
    this.report();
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
