// Every read of documents that an inspection makes is here, and each has a time limit.
import { MongoServerError, type Db, type Document } from 'mongodb';
import type { RawValue } from '../../bson/walker.js';
import type { Skipped } from '../../report.js';
import { messageOf } from '../../runtime/errors.js';
import { find, findAmong, readCursor, withTimeLimit } from '../mongo/cursor.js';
import { explain, isTransient, serverCode } from '../mongo/retries.js';
import { projectionOf, type Find } from '../ownership/database-judge.js';

const TIME_LIMIT_EXCEEDED = 50;

export interface SampleLimits {
  /** The most documents to sample from one collection. */
  sampleSize: number;
  /** The most time that the server may spend on one query. */
  maxTimeMS: number;
}

export class Sampler {
  private readonly failures = new Map<string, string>();

  /** It gives each query the time limit, also those that the engine makes. */
  readonly db: Db;

  constructor(
    db: Db,
    readonly limits: SampleLimits,
    private readonly signal: AbortSignal,
  ) {
    this.db = withTimeLimit(db, limits.maxTimeMS);
  }

  readonly find: Find = (name, query) => find(this.db, name, query, this.signal);

  get unread(): Skipped[] {
    return [...this.failures].map(([name, reason]) => ({ name, reason }));
  }

  /** One collection that is forbidden or too slow must not keep the others from being seen. */
  async attempt<Result>(name: string, read: () => Promise<Result>): Promise<Result | undefined> {
    this.signal.throwIfAborted();
    try {
      return await read();
    } catch (error) {
      const isSlow = serverCode(error) === TIME_LIMIT_EXCEEDED;
      if (!isSlow && (isTransient(error) || !(error instanceof MongoServerError))) throw error;
      const tooSlow = `A query took more than ${this.limits.maxTimeMS} ms. Allow more time, or take a smaller sample.`;
      this.failures.set(name, isSlow ? tooSlow : messageOf(explain(error)));
      return undefined;
    }
  }

  /** From the collection's metadata, which may be a little off. */
  count(name: string): Promise<number> {
    return this.db.collection(name).estimatedDocumentCount({ maxTimeMS: this.limits.maxTimeMS });
  }

  /** All of a small collection, or a random part of a larger one. */
  sample(name: string, count: number, projection?: Document): AsyncGenerator<Buffer[]> {
    const size = this.limits.sampleSize;
    const pipeline = [
      count > size ? { $sample: { size } } : { $limit: size },
      ...(projection ? [{ $project: projection }] : []),
    ];
    return readCursor(this.db, { aggregate: name, pipeline, cursor: {} }, this.signal);
  }

  first(name: string, limit: number, paths: readonly string[]): AsyncIterable<Buffer[]> {
    return this.find(name, { projection: projectionOf(paths), limit });
  }

  among(name: string, field: string, values: readonly RawValue[]): AsyncIterable<Buffer[]> {
    const query = { projection: projectionOf([field]) };
    return findAmong(this.db, name, field, values, query, this.signal);
  }
}
