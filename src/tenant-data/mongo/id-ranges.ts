// Ranges of the `_id` index. They use `min` and `max`, since `$gte` and `$lt` stay within one type.
import { MaxKey, MinKey, type Db, type Document } from 'mongodb';
import { collect, firstOf } from '../../bson/batches.js';
import { getField } from '../../bson/edit.js';
import { isCapped, type ListedCollection } from './catalog.js';
import { find, readCursor } from './cursor.js';
import { toDriverDocument } from './driver-values.js';
import { isTransient, serverCode } from './retries.js';

const SAMPLES_FOR_A_RANGE = 100;
const FIRST_LOOK_RANGES = 4;
const MOST_RANGES = 200;
/** A range reads every owner's documents, so a smaller tenant is better found by its own index. */
const LEAST_OWNED = 1 / 4;

/** Each bound is a BSON document `{_id}` in base64. `to` is not included. */
export interface IdRange {
  from?: string;
  to?: string;
}

export interface Survey {
  /** An estimate of how many documents match. */
  documents: number;
  /** They cover every `_id`. None means that the collection is best read whole. */
  ranges: IdRange[];
}

export function hasIdRanges(collection: ListedCollection): boolean {
  const isSpecial = ['collation', 'clusteredIndex'].some((key) =>
    getField(collection.options, key),
  );
  return collection.type === 'collection' && !isCapped(collection) && !isSpecial;
}

export function queryOf({ from, to }: IdRange): Document {
  const bound = (base64: string): unknown => toDriverDocument(Buffer.from(base64, 'base64'));
  return { hint: { _id: 1 }, ...(from && { min: bound(from) }), ...(to && { max: bound(to) }) };
}

/** Finds, from a sample, ranges that each hold about `inRange` of the documents that match. */
export async function surveyIds(
  db: Db,
  name: string,
  { filter, stored, inRange }: { filter: Document; stored: number; inRange: number },
): Promise<Survey> {
  const rangesFor = (documents: number): number =>
    Math.min(Math.round(documents / inRange), MOST_RANGES);
  if (rangesFor(stored) < 2) return { documents: stored, ranges: [] };

  // A small sample first, which is all that a small tenant in a large collection should cost.
  let ids: Buffer[] | undefined = [];
  let documents = stored;
  for (const ranges of new Set([
    Math.min(FIRST_LOOK_RANGES, rangesFor(stored)),
    rangesFor(stored),
  ])) {
    const size = Math.min(ranges * SAMPLES_FOR_A_RANGE, stored);
    ids = await sampleIds(db, name, filter, size);
    if (!ids) return { documents, ranges: [] };
    documents = Math.round((stored * ids.length) / size);
    if (ids.length / size < LEAST_OWNED) return { documents, ranges: [] };
  }
  const count = Math.min(rangesFor(documents), ids.length);
  if (count < 2 || (await hasExtremeId(db, name))) return { documents, ranges: [] };

  const quantile = (index: number): string =>
    ids[Math.floor(((index + 1) * ids.length) / count)]!.toString('base64');
  const bounds = [...new Set(Array.from({ length: count - 1 }, (_, index) => quantile(index)))];
  const ranges = [undefined, ...bounds].map((from, index) => ({ from, to: bounds[index] }));
  return { documents, ranges };
}

/** A range that is open at the top still ends before MaxKey, and none can end at MinKey. */
async function hasExtremeId(db: Db, name: string): Promise<boolean> {
  const filter = { _id: { $in: [new MinKey(), new MaxKey()] } };
  return (await firstOf(find(db, name, { filter, projection: { _id: 1 } }))) !== undefined;
}

/** Sorted by the server. It gives nothing where `$sample` gives up, as it may on few documents. */
async function sampleIds(
  db: Db,
  name: string,
  filter: Document,
  size: number,
): Promise<Buffer[] | undefined> {
  const pipeline = [
    { $sample: { size } },
    { $match: filter },
    { $project: { _id: 1 } },
    { $sort: { _id: 1 } },
  ];
  try {
    return await collect(readCursor(db, { aggregate: name, pipeline, cursor: {} }));
  } catch (error) {
    if (isTransient(error) || serverCode(error) === undefined) throw error;
    return undefined;
  }
}
