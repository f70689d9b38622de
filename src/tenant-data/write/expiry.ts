// When the server removes a document by itself: through a TTL index, or through the lifetime of a
// time series or a clustered collection.
import type { Db } from 'mongodb';
import { EMPTY_DOCUMENT, getField, getPath, textOf } from '../../bson/edit.js';
import { valuesAt } from '../../bson/identity.js';
import { BsonType } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { indexName } from '../mongo/catalog.js';
import { lifetimeOf, pathsOf, selectsTheSame } from '../mongo/index-specs.js';
import { indexedAmong } from './unique.js';

/** The server expires documents by its own clock. */
const CLOCK_SKEW_MS = 5000;

interface Rule {
  /** For messages. */
  title: string;
  path: string;
  seconds: number;
  /** The index, whose partial filter may confine the rule to some documents. */
  spec: Buffer;
}

export class Expiry {
  /** Any server will do as `db`. It is only asked what a partial filter matches. */
  private constructor(
    private readonly db: Db,
    private readonly rules: readonly Rule[],
  ) {}

  static of(db: Db, options: Buffer, indexes: readonly Buffer[]): Expiry {
    const rules = indexes.flatMap((spec): Rule[] => {
      const [seconds, [path, second]] = [lifetimeOf(spec), pathsOf(spec)];
      // The server ignores the lifetime of a compound index.
      if (seconds === undefined || !path || second) return [];
      return [{ title: `the TTL index "${indexName(spec)}"`, path, seconds, spec }];
    });
    const seconds = lifetimeOf(options);
    const path = textOf(getPath(options, 'timeseries.timeField')) ?? '_id';
    if (seconds !== undefined)
      rules.push({ title: "the collection's lifetime", path, seconds, spec: EMPTY_DOCUMENT });
    return new Expiry(db, rules);
  }

  get isNone(): boolean {
    return this.rules.length === 0;
  }

  /** Those of the documents that the server cannot have removed by then. */
  lasting(documents: Buffer[], until = Date.now()): Promise<Buffer[]> {
    return this.outlasting(documents, () => until + CLOCK_SKEW_MS);
  }

  async hasExpired(document: Buffer): Promise<boolean> {
    return (await this.lasting([document])).length === 0;
  }

  /** Without the rules that cannot remove any document sooner than `source` does. */
  beyond(source: Expiry): Expiry {
    const isAsStrict = (theirs: Rule, ours: Rule): boolean =>
      theirs.path === ours.path &&
      theirs.seconds <= ours.seconds &&
      (!getField(theirs.spec, 'partialFilterExpression') || selectsTheSame(theirs.spec, ours.spec));
    const stricter = this.rules.filter((ours) => !source.rules.some((r) => isAsStrict(r, ours)));
    return new Expiry(this.db, stricter);
  }

  /** Says which rule would remove one of the documents sooner than `source`, and by `until`. */
  async cutsShort(
    source: Expiry,
    documents: Buffer[],
    until = Infinity,
  ): Promise<string | undefined> {
    const now = Date.now();
    for (const rule of this.rules) {
      const endOf = (document: Buffer): number => Math.max(endBy(rule, document), now);
      const dated = documents.filter((document) => endOf(document) < until);
      const ending = await indexedAmong(this.db, rule.spec, dated);
      if ((await source.outlasting(ending, endOf)).length > 0)
        return `In the target, ${rule.title} removes documents ${rule.seconds} seconds after their "${rule.path}", and the source keeps some of the tenant's longer.`;
    }
    return undefined;
  }

  private async outlasting(
    documents: Buffer[],
    timeOf: (one: Buffer) => number,
  ): Promise<Buffer[]> {
    for (const rule of this.rules) {
      const due = documents.filter((document) => endBy(rule, document) <= timeOf(document));
      const removed = new Set(await indexedAmong(this.db, rule.spec, due));
      documents = documents.filter((document) => !removed.has(document));
    }
    return documents;
  }
}

export function refuseShorterLifetime(cause: string | undefined): void {
  if (!cause) return;
  throw new Refusal(
    'shorter_lifetime',
    `${cause} Make the two TTLs equal first, or leave the collection out (excludeCollections).`,
  );
}

/** The earliest of an array's dates counts, and a document without a date stays for ever. */
function endBy({ path, seconds }: Rule, document: Buffer): number {
  let earliest = Infinity;
  for (const { type, bytes } of valuesAt(document, path)) {
    if (type === BsonType.date) earliest = Math.min(earliest, Number(bytes.readBigInt64LE()));
  }
  return earliest + seconds * 1000;
}
