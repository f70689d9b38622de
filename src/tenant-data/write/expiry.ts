// When the server removes a document by itself: through a TTL index, or through the lifetime of a
// time series or a clustered collection.
import { getField, getPath, textOf } from '../../bson/edit.js';
import { valuesAt } from '../../bson/identity.js';
import { BsonType } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { indexName, type ListedCollection } from '../mongo/catalog.js';
import { indexKeyOf, lifetimeOf, selectsTheSame } from '../mongo/index-specs.js';
import { partialFilterOf, type Answer } from './partial-filter.js';

/** The server expires documents by its own clock. */
const CLOCK_SKEW_MS = 5000;

interface Rule {
  /** For messages. */
  title: string;
  path: string;
  seconds: number;
  /** Present if the rule holds only for some documents. */
  partialIndex?: Buffer;
  covers: (document: Buffer) => Answer;
}

export class Expiry {
  private constructor(private readonly rules: readonly Rule[]) {}

  static of({ options }: Pick<ListedCollection, 'options'>, indexes: readonly Buffer[]): Expiry {
    const rules = indexes.flatMap((spec): Rule[] => {
      const [seconds, [first, second]] = [lifetimeOf(spec), indexKeyOf(spec)];
      // The server ignores the lifetime of a compound index.
      if (seconds === undefined || !first || second) return [];
      const title = `the TTL index "${indexName(spec)}"`;
      const partialIndex = getField(spec, 'partialFilterExpression') && spec;
      return [{ title, path: first[0], seconds, partialIndex, covers: partialFilterOf(spec) }];
    });
    const seconds = lifetimeOf(options);
    const path = textOf(getPath(options, 'timeseries.timeField')) ?? '_id';
    if (seconds !== undefined)
      rules.push({ title: "the collection's lifetime", path, seconds, covers: () => true });
    return new Expiry(rules);
  }

  get isNone(): boolean {
    return this.rules.length === 0;
  }

  /** Whether the server may have removed the document by then. */
  readonly hasExpired = (document: Buffer, now = Date.now()): boolean =>
    this.rules.some(
      (rule) => endBy(rule, document) <= now + CLOCK_SKEW_MS && rule.covers(document) !== false,
    );

  /** Without the rules that cannot remove any document sooner than `source` does. */
  beyond(source: Expiry): Expiry {
    const isAsStrict = (theirs: Rule, ours: Rule): boolean =>
      theirs.path === ours.path &&
      theirs.seconds <= ours.seconds &&
      (!theirs.partialIndex ||
        (!!ours.partialIndex && selectsTheSame(theirs.partialIndex, ours.partialIndex)));
    return new Expiry(this.rules.filter((ours) => !source.rules.some((r) => isAsStrict(r, ours))));
  }

  /**
   * Says which rule would remove one of the documents sooner than `source`, and no later than
   * `until`. Doubt about a filter counts against the document on both sides.
   */
  cutsShort(source: Expiry, documents: readonly Buffer[], until = Infinity): string | undefined {
    const now = Date.now();
    for (const document of this.isNone ? [] : documents) {
      const certain = source.rules.filter((rule) => rule.covers(document) === true);
      const keptUntil = Math.min(...certain.map((rule) => endBy(rule, document)));
      const rule = this.rules.find((one) => {
        const end = Math.max(endBy(one, document), now);
        return end < keptUntil && end <= until && one.covers(document) !== false;
      });
      if (rule)
        return `In the target, ${rule.title} removes documents ${rule.seconds} seconds after their "${rule.path}", and the source keeps some of the tenant's longer.`;
    }
    return undefined;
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
