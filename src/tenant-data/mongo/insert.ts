import { MongoServerError, type Db } from 'mongodb';
import { editDocument } from '../../bson/edit.js';
import { idKeyOf, idOf, showValue } from '../../bson/identity.js';
import { BsonType, Walker, type RawValue } from '../../bson/walker.js';
import { Failure, Unavailable } from '../../runtime/errors.js';
import type { Work } from '../work/work.js';
import type { ListedCollection } from './catalog.js';
import { changeExactly, type Change } from './changes.js';
import { findByIds } from './cursor.js';
import { DUPLICATE_KEY, isUnreachable, withRetries } from './retries.js';
import { checkSize } from './storable.js';
import type { UnconfirmedInserts } from './unconfirmed.js';
import { sendWrites, throwFirstError, type WriteError } from './write-command.js';

const STAND_IN_TIMESTAMP: RawValue = {
  type: BsonType.timestamp,
  bytes: Buffer.of(1, 0, 0, 0, 0, 0, 0, 0),
};

/**
 * Inserts documents so that the call is safe to repeat, and can never replace anything. After
 * the retries of a transient error it halves the batch, to get through or to name the document.
 */
export async function insertDocuments(
  db: Db,
  collection: ListedCollection,
  documents: readonly Buffer[],
  work: Work,
  unconfirmed?: UnconfirmedInserts,
): Promise<void> {
  for (const document of documents) checkSize(document);
  if (collection.type === 'timeseries') {
    // With no unique _id a repeat would duplicate rows, so the caller starts the collection again.
    return throwFirstError(await sendWrites(db, 'insert', collection.name, documents));
  }
  try {
    await withRetries(work, () => insertOnce(db, collection, documents, unconfirmed));
  } catch (error) {
    if (!(error instanceof Unavailable) || isUnreachable(error.cause)) throw error;
    if (documents.length === 1) {
      const details = `It failed on the document with _id ${showValue(idOf(documents[0]!))}.`;
      throw new Unavailable(error.code, error.message, { details, cause: error.cause });
    }
    const middle = documents.length >> 1;
    for (const half of [documents.slice(0, middle), documents.slice(middle)]) {
      await insertDocuments(db, collection, half, { ...work, retryDelaysMs: [] });
    }
  }
}

async function insertOnce(
  db: Db,
  collection: ListedCollection,
  documents: readonly Buffer[],
  unconfirmed: UnconfirmedInserts | undefined,
): Promise<void> {
  const sent = documents.map(withoutEmptyTimestamps);
  const reply = await sendWrites(db, 'insert', collection.name, sent, unconfirmed?.writeConcern);
  unconfirmed?.note(reply);
  const other = reply.writeErrors.find((error) => error.code !== DUPLICATE_KEY);
  if (other) {
    const errmsg = `_id ${showValue(idOf(documents[other.index]!))}: ${other.errmsg}`;
    throw new MongoServerError({ ...other, errmsg });
  }
  await checkDuplicatesAreOurs(db, collection.name, documents, reply.writeErrors);

  const corrections: Change[] = [];
  documents.forEach((after, index) => {
    if (sent[index] !== after) corrections.push({ before: sent[index]!, after });
  });
  await changeExactly(db, collection, corrections);
}

/** Insert turns a top-level Timestamp(0, 0) into the current time. An update can set it. */
function withoutEmptyTimestamps(document: Buffer): Buffer {
  const fields = new Walker(document);
  while (fields.next()) {
    if (!isEmptyTimestamp(fields)) continue;
    return editDocument(document, (field) =>
      isEmptyTimestamp(field) ? STAND_IN_TIMESTAMP : undefined,
    );
  }
  return document;
}

function isEmptyTimestamp({ type, bytes, start, valueStart }: Walker): boolean {
  const isId = start === 4;
  return type === BsonType.timestamp && !isId && bytes.readBigUInt64LE(valueStart) === 0n;
}

/** A duplicate is fine only where the stored document is the very one that we are writing. */
async function checkDuplicatesAreOurs(
  db: Db,
  collection: string,
  documents: readonly Buffer[],
  duplicates: readonly WriteError[],
): Promise<void> {
  const ids = duplicates.map(({ index }) => idOf(documents[index]!));
  const stored = await findByIds(db, collection, ids);
  for (const { index, errmsg } of duplicates) {
    const document = documents[index]!;
    const holder = stored.get(idKeyOf(document));
    if (holder?.equals(document) || holder?.equals(withoutEmptyTimestamps(document))) continue;
    const details = `The document has _id ${showValue(idOf(document))}. (${errmsg})`;
    throw holder
      ? new Failure(
          'id_collision',
          'A different document holds an id that the import needs, and was left as it is. ' +
            'Either it appeared during the import, which can be run again, or the source has the id twice.',
          { details },
        )
      : new Failure(
          'unique_collision',
          'A unique index of the target refuses a document. Change or remove one of the two values.',
          { details },
        );
  }
}
