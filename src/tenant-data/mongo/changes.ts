// Changes to existing documents. Each is conditional on what we read, so that a document which
// someone else has changed in the meantime is left alone, and the caller looks at it again.
import type { Db } from 'mongodb';
import { inGroups } from '../../bson/batches.js';
import {
  arrayValue,
  buildDocument,
  documentValue,
  fieldsOf,
  getField,
  type Field,
} from '../../bson/edit.js';
import { idOf, isSameValue, showValue } from '../../bson/identity.js';
import { BsonType, MAX_DOCUMENT_BYTES, type RawValue } from '../../bson/walker.js';
import { Failure } from '../../runtime/errors.js';
import type { ListedCollection } from './catalog.js';
import { toRawValue } from './driver-values.js';
import { isOneOf, object } from './unchanged.js';
import { sendWrites, throwFirstError } from './write-command.js';

/** The server compares each document with all of its statement's, so statements stay short. */
const STATEMENT_LIMITS = { items: 64, bytes: 1024 * 1024 };
const COMMAND_LIMITS = { items: 1000, bytes: 8 * 1024 * 1024 };
const BY_ID: Field = ['hint', toRawValue({ _id: 1 })];
const ABSENT = toRawValue({ $exists: false });

export interface Change {
  before: Buffer;
  after: Buffer;
  /** A field comes back in its old place, which only replacing the document can do. */
  keepOrder?: boolean;
}

/** Removes the documents that are still exactly as given, and returns how many were. */
export function removeExactly(
  db: Db,
  collection: ListedCollection,
  documents: readonly Buffer[],
): Promise<number> {
  // A clustered collection is searched by key for one `_id`, and read whole for several.
  const isOneByOne = getField(collection.options, 'clusteredIndex') !== undefined;
  const limits = isOneByOne ? { ...STATEMENT_LIMITS, items: 1 } : STATEMENT_LIMITS;
  const groups = [...inGroups(documents, limits, (document) => document.length)];
  const statements = groups.map((group) => {
    const filter = object(
      ['_id', object(isOneByOne ? ['$eq', idOf(group[0]!)] : ['$in', arrayValue(group.map(idOf))])],
      ['$expr', isOneOf(collection, '$$ROOT', group)],
    );
    return buildDocument([['q', filter], ['limit', toRawValue(0)], BY_ID]);
  });
  return send(db, 'delete', collection.name, statements);
}

/** Applies the changes whose fields are still as they were, and returns how many were. */
export function changeExactly(
  db: Db,
  collection: ListedCollection,
  changes: readonly Change[],
): Promise<number> {
  const statements = changes.map((change) =>
    change.keepOrder && isReplaceable(change)
      ? replacement(collection, change)
      : fieldUpdate(collection, change),
  );
  return send(db, 'update', collection.name, statements);
}

/**
 * A replacement refuses keys that begin with `$`, and fills in an empty timestamp. An update
 * pipeline would take such keys, but must never be used: MongoDB 6.0 aborts, with every tenant
 * on it, when a pipeline changes a document that has a key twice.
 */
export function isReplaceable({ before, after }: Change): boolean {
  const isAwkward = ([key, value]: Field): boolean =>
    key.startsWith('$') ||
    (value.type === BsonType.timestamp && value.bytes.every((byte) => byte === 0));
  return before.length + after.length < MAX_DOCUMENT_BYTES && !fieldsOf(after).some(isAwkward);
}

function replacement(collection: ListedCollection, { before, after }: Change): Buffer {
  const isUnchanged = object(['$expr', isOneOf(collection, '$$ROOT', [before])]);
  return updateStatement(before, [isUnchanged], documentValue(after));
}

/** Touches only the top-level fields that differ, so that edits of other fields go on. */
function fieldUpdate(collection: ListedCollection, { before, after }: Change): Buffer {
  const conditions: RawValue[] = [];
  const set: Field[] = [];
  const unset: Field[] = [];
  for (const key of new Set([...fieldsOf(before), ...fieldsOf(after)].map(([name]) => name))) {
    const was = getField(before, key);
    const becomes = getField(after, key);
    if (was && becomes && isSameValue(was, becomes)) continue;
    if (key === '' || key.startsWith('$') || key.includes('.')) {
      const message =
        'A document has a field name that the server does not let an update name. Rename the field.';
      throw new Failure('field_not_updatable', message, {
        details: `Its _id is ${showValue(idOf(before))}.`,
      });
    }
    const isAsBefore = was && isOneOf(collection, { was: `$${key}` }, [object(['was', was]).bytes]);
    conditions.push(object(isAsBefore ? ['$expr', isAsBefore] : [key, ABSENT]));
    if (becomes) set.push([key, becomes]);
    else unset.push([key, toRawValue(true)]);
  }
  const update = object(['$set', object(...set)], ['$unset', object(...unset)]);
  return updateStatement(before, conditions, update);
}

function updateStatement(document: Buffer, conditions: RawValue[], update: RawValue): Buffer {
  const sameId = object(['_id', object(['$eq', idOf(document)])]);
  const filter = object(['$and', arrayValue([sameId, ...conditions])]);
  return buildDocument([['q', filter], ['u', update], BY_ID]);
}

async function send(
  db: Db,
  kind: 'update' | 'delete',
  collection: string,
  statements: readonly Buffer[],
): Promise<number> {
  let done = 0;
  for (const group of inGroups(statements, COMMAND_LIMITS, (statement) => statement.length)) {
    const reply = await sendWrites(db, kind, collection, group);
    throwFirstError(reply);
    done += reply.n;
  }
  return done;
}
