import { getPath, textOf } from '../../bson/edit.js';
import { valuesAt } from '../../bson/identity.js';
import { BsonType } from '../../bson/walker.js';
import type { ListedCollection } from '../mongo/catalog.js';
import { indexKeyOf, lifetimeOf } from './index-specs.js';

/** The server expires documents by its own clock. */
const CLOCK_SKEW_MS = 5000;

/** Whether a TTL index, or the collection's own lifetime, lets the server remove the document. */
export function hasExpired(
  { options }: ListedCollection,
  indexes: readonly Buffer[],
  document: Buffer,
  now = Date.now(),
): boolean {
  const isPast = (path: string | undefined, seconds: number | undefined): boolean =>
    seconds !== undefined &&
    valuesAt(document, path ?? '_id').some(
      ({ type, bytes }) =>
        type === BsonType.date &&
        Number(bytes.readBigInt64LE()) + seconds * 1000 <= now + CLOCK_SKEW_MS,
    );
  return (
    indexes.some((spec) => isPast(indexKeyOf(spec)[0]?.[0], lifetimeOf(spec))) ||
    isPast(textOf(getPath(options, 'timeseries.timeField')), lifetimeOf(options))
  );
}
