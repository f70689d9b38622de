// Every read of documents that an inspection makes is here, and each has a time limit.
import { MongoServerError, type Db, type Document } from 'mongodb';
import type { RawValue } from '../../bson/walker.js';
import { messageOf } from '../../errors.js';
import type { Skipped } from '../../report.js';
import { find, findAmong, readCursor } from '../mongo/cursor.js';
import { explain, isTransient, serverCode } from '../mongo/retries.js';

const TIME_LIMIT_EXCEEDED = 50;

export interface SampleLimits {
  /** The most documents to sample from one collection. */
  sampleSize: number;
  /** The most time that the server may spend on one query. */
  maxTimeMS: number;
}

export class Sampler {
  private readonly failures = new Map<string, string>();

  constructor(
    readonly db: Db,
    readonly limits: SampleLimits,
    private readonly signal: AbortSignal,
  ) {}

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
    const { sampleSize: size, maxTimeMS } = this.limits;
    const pipeline = [
      count > size ? { $sample: { size } } : { $limit: size },
      ...(projection ? [{ $project: projection }] : []),
    ];
    return readCursor(this.db, { aggregate: name, pipeline, cursor: {}, maxTimeMS }, this.signal);
  }

  first(name: string, limit: number, paths: readonly string[]): AsyncGenerator<Buffer[]> {
    return find(this.db, name, { ...this.query(paths), limit }, this.signal);
  }

  among(
    name: string,
    field: string,
    values: readonly RawValue[],
    paths: readonly string[],
  ): AsyncGenerator<Buffer[]> {
    return findAmong(this.db, name, field, values, this.query([field, ...paths]), this.signal);
  }

  private query(paths: readonly string[]): Document {
    return { projection: projectionOf(paths), maxTimeMS: this.limits.maxTimeMS };
  }
}

/** Whole top-level fields, since the server refuses a path beside its own prefix. */
export function projectionOf(paths: readonly string[]): Map<string, unknown> {
  return new Map(paths.map((path) => [path.split('.')[0]!, 1]));
}
