import { MongoServerError, type Db, type Document, type ObjectId } from 'mongodb';
import { Failure } from '../../runtime/errors.js';
import { RawDocuments } from './raw-documents.js';
import { serverCode } from './retries.js';

const STATEMENT_FIELDS = { insert: 'documents', update: 'updates', delete: 'deletes' } as const;
const FAILED_VALIDATION = 121;
const UNAUTHORIZED = 13;

/**
 * A write that only a minority has could be rolled back after we have reported success. Without
 * the time-out, a set that has lost its secondaries would hold a job, and its cancel, for ever.
 */
export const DURABLE = { w: 'majority', wtimeout: 60_000 } as const;

export interface WriteError extends Document {
  index: number;
  code: number;
  errmsg: string;
}

export interface WriteReply {
  /** Documents inserted, matched or removed. */
  n: number;
  writeErrors: WriteError[];
  /** The election that made the answering server primary. */
  election?: string;
}

/**
 * Sends ready-made BSON statements as they are. Nothing is retried here, and the errors of
 * single statements are returned, not thrown.
 */
export async function sendWrites(
  db: Db,
  kind: keyof typeof STATEMENT_FIELDS,
  collection: string,
  statements: readonly Buffer[],
  writeConcern: object = DURABLE,
): Promise<WriteReply> {
  const reply = await send(db, kind, collection, statements, { writeConcern });
  const invalid = reply.writeErrors.filter(({ code }) => code === FAILED_VALIDATION);
  if (invalid.length === 0) return reply;

  // Older documents may not pass today's validator. Bypassing it takes a right that the readWrite
  // role lacks, so we ask for that only when it is needed.
  const again = invalid.map(({ index }) => statements[index]!);
  const bypassed = await send(db, kind, collection, again, {
    bypassDocumentValidation: true,
  }).catch((cause: unknown) => {
    if (serverCode(cause) !== UNAUTHORIZED) throw cause;
    throw new Failure(
      'database_unauthorized',
      "A document does not pass the collection's validator, and the MongoDB user may not bypass it. Grant it the dbAdmin role on the database.",
      { cause },
    );
  });
  return {
    election: reply.election,
    n: reply.n + bypassed.n,
    writeErrors: [
      ...reply.writeErrors.filter(({ code }) => code !== FAILED_VALIDATION),
      ...bypassed.writeErrors.map((error) => ({ ...error, index: invalid[error.index]!.index })),
    ],
  };
}

async function send(
  db: Db,
  kind: keyof typeof STATEMENT_FIELDS,
  collection: string,
  statements: readonly Buffer[],
  options: Document = {},
): Promise<WriteReply> {
  // An empty sequence is a malformed message.
  if (statements.length === 0) return { n: 0, writeErrors: [] };
  const field = STATEMENT_FIELDS[kind];
  const sequence = new RawDocuments(field, statements);
  const reply = (await db.command(
    { [kind]: collection, [field]: sequence, ordered: false, writeConcern: DURABLE, ...options },
    { enableUtf8Validation: false },
  )) as Partial<WriteReply> & { writeConcernError?: Document; electionId?: ObjectId };
  if (reply.writeConcernError) throw new MongoServerError(reply.writeConcernError);
  return {
    n: reply.n ?? 0,
    writeErrors: reply.writeErrors ?? [],
    election: reply.electionId?.toHexString(),
  };
}

export function throwFirstError({ writeErrors: [first] }: WriteReply): void {
  if (first) throw new MongoServerError(first);
}
