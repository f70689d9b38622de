import { Timestamp, type Db } from 'mongodb';
import { getField, getPath, itemsOf, textOf } from '../../bson/edit.js';
import type { RawValue } from '../../bson/walker.js';
import { Failure } from '../../runtime/errors.js';
import { readCursor } from '../mongo/cursor.js';
import { toDriverDocument } from '../mongo/driver-values.js';
import { JOURNAL_COLLECTION } from '../mongo/journal.js';
import { serverCode } from '../mongo/retries.js';
import type { Position, ResumeToken } from '../move/record.js';

/** ChangeStreamHistoryLost, ChangeStreamFatalError and CappedPositionLost. */
const HISTORY_LOST = new Set([286, 280, 136]);
const FIRST_BATCH_EVENTS = 2000;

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
  { startAt, resumeAfter }: Position,
  markerId: string,
  signal: AbortSignal,
): AsyncGenerator<ChangeEvent[]> {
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
  for await (const batch of readCursor(db, command, signal, { readsAhead: false })) {
    const events = batch.map(eventOf);
    const end = events.findIndex(
      ({ collection, id }) => collection === JOURNAL_COLLECTION && textOf(id) === markerId,
    );
    yield end < 0 ? events : events.slice(0, end + 1);
    if (end >= 0) return;
  }
  throw new Failure(
    'source_dropped',
    "The source's change stream has ended: its database was dropped.",
  );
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
