import { Timestamp, type Db } from 'mongodb';
import { getField, getPath, itemsOf, textOf } from '../../bson/edit.js';
import type { RawValue } from '../../bson/walker.js';
import { Failure, messageOf } from '../../runtime/errors.js';
import { isCapped, type ListedCollection } from '../mongo/catalog.js';
import { readPages } from '../mongo/cursor.js';
import { toDriverDocument } from '../mongo/driver-values.js';
import { JOURNAL_COLLECTION } from '../mongo/journal.js';
import { isTransient, serverCode } from '../mongo/retries.js';

/** ChangeStreamHistoryLost, ChangeStreamFatalError and CappedPositionLost. */
const HISTORY_LOST = new Set([286, 280, 136]);
const FIRST_BATCH_EVENTS = 2000;
const SHORT_WAIT_MS = 10;

/** The whole token, as BSON in base64. Release 0.1.1 stored only the text of its `_data`. */
export type ResumeToken = { bson: string } | string;

export interface StreamPosition {
  /** The cluster time from which every change is still to be followed, as `seconds:increment`. */
  startAt?: string;
  /** The last event that has been dealt with. */
  resumeAfter?: ResumeToken;
}

/** An event without any content: no document, ours or a neighbour's, is read through the stream. */
export interface ChangeEvent {
  token: ResumeToken;
  operation: string;
  clusterTime: bigint;
  collection: string;
  renamedTo?: string;
  id?: RawValue;
  /** The paths that an update has changed. */
  changed: string[];
}

/** A time series has no stream. A capped collection has no snapshot, and its order is data. */
export function isFollowed(collection: ListedCollection): boolean {
  return collection.type === 'collection' && !isCapped(collection);
}

/** The server's own words, if it gives this user no change stream. */
export async function whyNoChangeStream(db: Db): Promise<string | undefined> {
  const stream = db.watch([], { showExpandedEvents: true, maxAwaitTimeMS: 1 });
  try {
    await stream.tryNext();
    return undefined;
  } catch (error) {
    if (isTransient(error)) throw error;
    return messageOf(error);
  } finally {
    await stream.close();
  }
}

export function isHistoryLost(error: unknown): boolean {
  return HISTORY_LOST.has(serverCode(error) ?? 0);
}

/** `seconds:increment` as one number that sorts. */
export function clusterTimeOf(text: string): bigint {
  const [seconds = '0', increment = '0'] = text.split(':');
  return (BigInt(seconds) << 32n) | BigInt(increment);
}

/** The events after `position`, up to and including the insert of the journal entry `markerId`. */
export async function* changesUntil(
  db: Db,
  position: StreamPosition,
  markerId: string,
  signal: AbortSignal,
): AsyncGenerator<ChangeEvent[]> {
  for await (const { events } of readChanges(db, position, signal)) {
    const end = events.findIndex(
      ({ collection, id }) => collection === JOURNAL_COLLECTION && textOf(id) === markerId,
    );
    if (events.length > 0) yield end < 0 ? events : events.slice(0, end + 1);
    if (end >= 0) return;
  }
}

/** The events after `since`, up to and including `until`. It needs no right to write a marker. */
export async function* changesBetween(
  db: Db,
  since: string,
  until: string,
  signal: AbortSignal,
): AsyncGenerator<ChangeEvent[]> {
  const [first, last] = [clusterTimeOf(since), clusterTimeOf(until)];
  const pages = readChanges(db, { startAt: since }, signal, SHORT_WAIT_MS);
  for await (const { events, searchedTo } of pages) {
    yield events.filter(({ clusterTime }) => clusterTime > first && clusterTime <= last);
    // A transaction's events all have one time, so only a page without any proves that time done.
    if (searchedTo > last || (searchedTo === last && events.length === 0)) return;
  }
}

async function* readChanges(
  db: Db,
  { startAt, resumeAfter }: StreamPosition,
  signal: AbortSignal,
  awaitMs?: number,
): AsyncGenerator<{ events: ChangeEvent[]; searchedTo: bigint }> {
  const start = resumeAfter
    ? { resumeAfter: toDriverToken(resumeAfter) }
    : { startAtOperationTime: new Timestamp(clusterTimeOf(startAt!)) };
  const listOr = (path: string): object => ({ $ifNull: [`$updateDescription.${path}`, []] });
  const updated = { $objectToArray: { $ifNull: ['$updateDescription.updatedFields', {}] } };
  // No filter: a stream resumes only at an event that its filter lets through, and markers differ.
  const pipeline = [
    { $changeStream: { ...start, showExpandedEvents: true } },
    {
      $project: {
        operationType: 1,
        clusterTime: 1,
        ns: 1,
        to: 1,
        documentKey: 1,
        changed: {
          $concatArrays: [
            { $map: { input: updated, in: '$$this.k' } },
            listOr('removedFields'),
            listOr('truncatedArrays.field'),
          ],
        },
      },
    },
  ];
  const command = { aggregate: 1, pipeline, cursor: { batchSize: FIRST_BATCH_EVENTS } };
  // Reading ahead would wait a second for events that may never come, during the freeze.
  for await (const page of readPages(db, command, signal, { readsAhead: false, awaitMs }))
    yield { events: page.documents.map(eventOf), searchedTo: timeIn(page.resumeToken) };
  throw new Failure(
    'source_dropped',
    "The source's change stream has ended: its database was dropped.",
  );
}

/** A token's text begins with one byte for a type, and then the time, in hex. */
function timeIn(token: Buffer | undefined): bigint {
  const text = token && textOf(getField(token, '_data'));
  return text ? BigInt(`0x${text.slice(2, 18)}`) : 0n;
}

function toDriverToken(token: ResumeToken): object {
  if (typeof token === 'string') return { _data: token };
  return toDriverDocument(Buffer.from(token.bson, 'base64'));
}

function eventOf(event: Buffer): ChangeEvent {
  const text = (path: string): string | undefined => textOf(getPath(event, path));
  return {
    token: { bson: getField(event, '_id')!.bytes.toString('base64') },
    operation: text('operationType')!,
    clusterTime: getField(event, 'clusterTime')!.bytes.readBigUInt64LE(),
    collection: text('ns.coll') ?? '',
    renamedTo: text('to.coll'),
    id: getPath(event, 'documentKey._id'),
    changed: itemsOf(getField(event, 'changed')!.bytes).map((path) => textOf(path)!),
  };
}
