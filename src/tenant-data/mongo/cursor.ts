import { Long, type Db, type Document } from 'mongodb';
import { collect, inGroups, totalBytes } from '../../bson/batches.js';
import { getField, textOf } from '../../bson/edit.js';
import { byIdKey } from '../../bson/identity.js';
import { Walker, type RawValue } from '../../bson/walker.js';
import { toDriverValue } from './driver-values.js';
import { SameServer } from './same-server.js';

const FIRST_BATCH_DOCUMENTS = 1000;
const TARGET_BATCH_BYTES = 1024 * 1024;
const MOST_BATCH_DOCUMENTS = 10_000;
const MOST_BYTES_TO_READ_AHEAD = 8 * 1024 * 1024;
const MOST_QUERY_BYTES = 4 * 1024 * 1024;

export const COMMITTED = { readConcern: { level: 'majority' } } as const;
/** For a query that only asks whether anything matches. */
export const ANY_ONE = { limit: 1, projection: { _id: 1 } } as const;

const timeLimits = new WeakMap<Db, number>();

interface Reading {
  readsAhead?: boolean;
  /** How long a change stream waits for an event. The server's default is a second. */
  awaitMs?: number;
  /** Asked before each batch, since a job's limit may change. */
  largestBatch?: () => number;
}

export interface Page {
  id: Long;
  collection: string;
  documents: Buffer[];
  isFirst: boolean;
  /** How far a change stream has searched. */
  resumeToken?: Buffer;
}

/** The same database, on which every cursor has this time limit. */
export function withTimeLimit(db: Db, maxTimeMS: number): Db {
  const limited = Object.create(db) as Db;
  timeLimits.set(limited, maxTimeMS);
  return limited;
}

/** Runs a command that opens a cursor, and yields its documents undecoded. */
export async function* readCursor(...how: Parameters<typeof readPages>): AsyncGenerator<Buffer[]> {
  for await (const { documents } of readPages(...how)) if (documents.length > 0) yield documents;
}

/**
 * Driving `getMore` ourselves takes a quarter of the CPU of the driver's cursor, and lets the
 * server prepare one batch while the caller works on the last.
 */
export async function* readPages(
  db: Db,
  command: Document,
  signal?: AbortSignal,
  { readsAhead = true, largestBatch, awaitMs }: Reading = {},
): AsyncGenerator<Page> {
  const session = db.client.startSession({ causalConsistency: false });
  const server = new SameServer(db, session);
  const send = async (body: Document): Promise<Page> =>
    pageOf((await server.send(body, signal)).cursor as Buffer);

  const limit = timeLimits.has(db) && { maxTimeMS: timeLimits.get(db) };
  const wait = awaitMs ? { maxTimeMS: awaitMs } : {};
  let open: Page | undefined;
  let ahead: Promise<Page> | undefined;
  try {
    for (let page = await send({ ...command, ...limit }); ;) {
      const { id, collection, documents } = page;
      open = id.isZero() ? undefined : page;
      const bytes = totalBytes(documents);
      const fitting = nextBatchSize(documents.length, bytes);
      const batchSize = Math.min(fitting, largestBatch?.() ?? Infinity);
      const getMore = { getMore: id, collection, batchSize, ...wait };
      // A caller that only wants to know whether anything matches stops after the first batch.
      const mayReadAhead = readsAhead && !page.isFirst && bytes < MOST_BYTES_TO_READ_AHEAD;
      ahead = open && mayReadAhead ? send(getMore) : undefined;
      ahead?.catch(() => undefined);
      yield page;
      if (!open) return;
      page = await (ahead ?? send(getMore));
    }
  } finally {
    await ahead?.catch(() => undefined);
    // Not awaited: the server may be the reason that we are leaving. Cursors also time out.
    const killed = open && server.send({ killCursors: open.collection, cursors: [open.id] });
    if (killed) killed.finally(() => session.endSession()).catch(() => undefined);
    else await session.endSession();
  }
}

export function find(
  db: Db,
  collection: string,
  query: Document,
  signal?: AbortSignal,
  reading: Reading = {},
): AsyncGenerator<Buffer[]> {
  const batchSize = Math.min(FIRST_BATCH_DOCUMENTS, reading.largestBatch?.() ?? Infinity);
  return readCursor(db, { find: collection, batchSize, ...query }, signal, reading);
}

/** The documents whose `field` is one of `values`, in queries of a bounded size. */
export async function* findAmong(
  db: Db,
  collection: string,
  field: string,
  values: readonly RawValue[],
  query: Document = {},
  signal?: AbortSignal,
  reading?: Reading,
): AsyncGenerator<Buffer[]> {
  for (const filter of filtersAmong(field, values))
    yield* find(db, collection, { ...query, filter }, signal, reading);
}

export function* filtersAmong(field: string, values: readonly RawValue[]): Generator<Document> {
  const limits = { items: MOST_BATCH_DOCUMENTS, bytes: MOST_QUERY_BYTES };
  for (const group of inGroups(values, limits, (value) => value.bytes.length))
    yield { [field]: { $in: group.map(toDriverValue) } };
}

/** The documents with these ids, by `idKeyOf`. */
export async function findByIds(
  db: Db,
  collection: string,
  ids: readonly RawValue[],
): Promise<Map<string, Buffer>> {
  return byIdKey(await collect(findAmong(db, collection, '_id', ids)));
}

function pageOf(cursor: Buffer): Page {
  const first = getField(cursor, 'firstBatch');
  const batch = (first ?? getField(cursor, 'nextBatch'))!.bytes;
  const documents: Buffer[] = [];
  const items = new Walker(batch);
  // They are moved up against the first, so that the page can be passed on in one piece.
  let at: number | undefined;
  while (items.next()) {
    const { valueStart, end } = items;
    at ??= valueStart;
    batch.copyWithin(at, valueStart, end);
    documents.push(batch.subarray(at, (at += end - valueStart)));
  }
  const namespace = textOf(getField(cursor, 'ns'))!;
  return {
    id: Long.fromBigInt(getField(cursor, 'id')!.bytes.readBigInt64LE()),
    collection: namespace.slice(namespace.indexOf('.') + 1),
    documents,
    isFirst: first !== undefined,
    resumeToken: getField(cursor, 'postBatchResumeToken')?.bytes,
  };
}

function nextBatchSize(documents: number, bytes: number): number {
  if (documents === 0) return FIRST_BATCH_DOCUMENTS;
  return Math.min(Math.ceil((TARGET_BATCH_BYTES * documents) / bytes), MOST_BATCH_DOCUMENTS);
}
