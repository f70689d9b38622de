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
  stringValue,
  type Field,
} from '../../bson/edit.js';
import { idOf, showValue } from '../../bson/identity.js';
import { BsonType, MAX_DOCUMENT_BYTES, type RawValue } from '../../bson/walker.js';
import { Failure } from '../../runtime/errors.js';
import type { ListedCollection } from './catalog.js';
import { toRawValue } from './driver-values.js';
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

const object = (...fields: Field[]): RawValue => documentValue(buildDocument(fields));
const literal = (value: RawValue): RawValue => object(['$literal', value]);
const ROOT = stringValue('$$ROOT');

/**
 * The condition that `subject` is one of `values`. Under a collation the server holds "a" equal to
 * "A", so there the hashes are compared too, which ignore it. Asking for the simple collation instead
 * would keep the server from finding a text `_id` by its index.
 */
function isAmong(
  { options }: ListedCollection,
  subject: RawValue,
  values: readonly RawValue[],
): RawValue {
  const isCollated = getField(options, 'collation') !== undefined;
  const hashOf = (value: RawValue): RawValue => object(['$toHashedIndexKey', value]);
  const among = (one: RawValue, all: RawValue): RawValue => object(['$in', arrayValue([one, all])]);
  if (!isCollated) return among(subject, literal(arrayValue(values)));
  // Through $map, so that the statement holds each value only once.
  const withHash = (value: RawValue): RawValue => arrayValue([value, hashOf(value)]);
  const input = literal(arrayValue(values));
  const each = withHash(stringValue('$$this'));
  return among(withHash(subject), object(['$map', object(['input', input], ['in', each])]));
}

/** To the server, 1 also equals Long 1 and 1.0. Those take more room. */
function isOneOf(collection: ListedCollection, documents: readonly Buffer[]): RawValue {
  const sized = documents.map((one) => arrayValue([documentValue(one), toRawValue(one.length)]));
  return isAmong(collection, arrayValue([ROOT, object(['$bsonSize', ROOT])]), sized);
}

/** Removes the documents that are still exactly as given, and returns how many were. */
export function removeExactly(
  db: Db,
  collection: ListedCollection,
  documents: readonly Buffer[],
): Promise<number> {
  // A clustered collection is searched by key for one `_id`, and read whole for several. Under a
  // collation, a statement would hash all its documents again for each that it finds.
  const isOneByOne = ['clusteredIndex', 'collation'].some((name) =>
    getField(collection.options, name),
  );
  const limits = isOneByOne ? { ...STATEMENT_LIMITS, items: 1 } : STATEMENT_LIMITS;
  const groups = [...inGroups(documents, limits, (document) => document.length)];
  const statements = groups.map((group) => {
    const filter = object(
      ['_id', object(isOneByOne ? ['$eq', idOf(group[0]!)] : ['$in', arrayValue(group.map(idOf))])],
      ['$expr', isOneOf(collection, group)],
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
  const isUnchanged = object(['$expr', isOneOf(collection, [before])]);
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
    if (was && becomes && was.type === becomes.type && was.bytes.equals(becomes.bytes)) continue;
    if (key === '' || key.startsWith('$') || key.includes('.')) {
      const message =
        'A document has a field name that the server does not let an update name. Rename the field.';
      throw new Failure('field_not_updatable', message, {
        details: `Its _id is ${showValue(idOf(before))}.`,
      });
    }
    conditions.push(
      object(was ? ['$expr', isAmong(collection, stringValue(`$${key}`), [was])] : [key, ABSENT]),
    );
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
