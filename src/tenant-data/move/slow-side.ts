// Where a move's time goes, so that one which cannot catch up blames the right side.
import { Failure } from '../../runtime/errors.js';

/** The time during which at least one of several calls was waiting. */
class Stopwatch {
  ms = 0;
  private waiting = 0;
  private since = 0;

  async time<Result>(call: () => Result | Promise<Result>): Promise<Result> {
    if (this.waiting++ === 0) this.since = performance.now();
    try {
      return await call();
    } finally {
      if (--this.waiting === 0) this.ms += performance.now() - this.since;
    }
  }

  /** Only the waits for each batch count, and not what the caller does with it. */
  async *timeEach<Batch>(batches: AsyncIterable<Batch>): AsyncGenerator<Batch> {
    const iterator = batches[Symbol.asyncIterator]();
    try {
      for (;;) {
        const next = await this.time(() => iterator.next());
        if (next.done) return;
        yield next.value;
      }
    } finally {
      await iterator.return?.();
    }
  }
}

/** All the time that is spent neither on the source nor on the job's limit is the target's. */
export class Waits {
  readonly source = new Stopwatch();
  readonly limit = new Stopwatch();
  private startedAt = performance.now();

  reset(): void {
    this.startedAt = performance.now();
    this.source.ms = this.limit.ms = 0;
  }

  /** The changes kept coming faster than they were dealt with, or each round was slow without any. */
  cannotCatchUp(changes: number): Failure {
    const { slowest, spent } = this.summary();
    const seen = `${spent} The source made ${changes} changes meanwhile.`;
    const messages = {
      target: `The target is too slow for the move to catch up. ${seen} Check the target's load, its replication and the network to it.`,
      limit: `The job's limit is too low for the move to catch up. ${seen} Raise maxDocumentsPerSecond.`,
      source:
        changes > 0
          ? `The source changes faster than the move can read. ${seen} Move at a quieter time.`
          : `The source answers too slowly for the move to catch up. ${seen} Check the source's load, its replication and the network to it.`,
    };
    return new Failure('cannot_catch_up', messages[slowest]);
  }

  oplogTooShort(): Failure {
    const { slowest, spent } = this.summary();
    const remedy = slowest === 'limit' ? 'raise maxDocumentsPerSecond' : `speed up the ${slowest}`;
    return new Failure(
      'cannot_catch_up',
      `A copy of the tenant takes longer than the source's oplog reaches back. ${spent} Enlarge the oplog, ${remedy}, or use the frozen strategy.`,
    );
  }

  private summary(): { slowest: 'source' | 'target' | 'limit'; spent: string } {
    const total = performance.now() - this.startedAt;
    const [source, limit] = [this.source.ms, this.limit.ms];
    const target = total - source - limit;
    const most = Math.max(source, target, limit);
    const slowest = most === target ? 'target' : most === source ? 'source' : 'limit';
    const share = Math.round((100 * most) / total);
    const what = slowest === 'limit' ? "the job's limit" : `the ${slowest}`;
    return { slowest, spent: `It spent ${share}% of its time waiting for ${what}.` };
  }
}
