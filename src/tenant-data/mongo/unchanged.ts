// The condition that a document is still as we read it. The server cannot compare bytes: it holds 1
// equal to Long 1 and to 1.0, and under a collation "a" equal to "A". So of two documents that it
// holds equal, it is also asked for what would tell them apart.
import type { Document } from 'mongodb';
import { arrayValue, buildDocument, documentValue, getField, type Field } from '../../bson/edit.js';
import { BsonType, isContainer, Walker, type RawValue } from '../../bson/walker.js';
import type { ListedCollection } from './catalog.js';
import { toRawValue } from './driver-values.js';

/** An int can only become a number that takes more room, which the document's size shows. */
const WIDE_NUMBERS: number[] = [BsonType.int64, BsonType.double, BsonType.decimal128];
/** The server limits how deep an expression nests, and how much memory its result takes. */
const MOST_LEVELS = 32;
const MOST_BYTES = 1024 * 1024;

export const object = (...fields: Field[]): RawValue => documentValue(buildDocument(fields));

/** An expression: the document that `subject` gives is one of `documents`. */
export function isOneOf(
  collection: ListedCollection,
  subject: string | Document,
  documents: readonly Buffer[],
): RawValue {
  const small = documents.filter(({ length }) => length <= MOST_BYTES);
  const levels = Math.max(0, ...small.map((one) => levelOfWideNumbers(new Walker(one), 1)));
  // A hash ignores the collation. Asking for the simple one instead would keep the server from
  // finding a text `_id` by its index.
  const isCollated = getField(collection.options, 'collation') !== undefined;
  const marksOf = (document: string | Document): unknown[] => {
    const numbers = levels > 0 ? numbersIn(document, levels) : null;
    const hashes = [{ $toHashedIndexKey: document }, { $toHashedIndexKey: { numbers } }];
    return [{ $bsonSize: document }, isCollated ? hashes : numbers];
  };

  // Where none is equal, position -1 gives the last, which then fails the comparison.
  const read = { $arrayElemAt: ['$$given', { $indexOfArray: ['$$given', subject] }] };
  const isSame = {
    $and: [{ $eq: [subject, '$$read'] }, { $eq: [marksOf(subject), marksOf('$$read')] }],
  };
  const given = object(['$literal', arrayValue(documents.map(documentValue))]);
  const test = toRawValue({ $let: { vars: { read }, in: isSame } });
  return object(['$let', object(['vars', object(['given', given])], ['in', test])]);
}

/** The deepest level that has one, or 0. */
function levelOfWideNumbers(elements: Walker, level: number): number {
  let deepest = 0;
  while (elements.next()) {
    if (WIDE_NUMBERS.includes(elements.type)) deepest = Math.max(deepest, level);
    else if (isContainer(elements.type) && level < MOST_LEVELS)
      deepest = Math.max(deepest, levelOfWideNumbers(elements.enter(), level + 1));
  }
  return deepest;
}

/** An expression for each number's type and digits, which tell 1.0 from 1.00 and 0 from -0. */
function numbersIn(container: string | Document, levels: number): Document {
  const values = { $map: { input: { $objectToArray: container }, in: '$$this.v' } };
  const ofObject = { $cond: [{ $eq: [{ $type: container }, 'object'] }, values, null] };
  const input = { $cond: [{ $isArray: [container] }, container, ofObject] };
  const spelt = [{ $type: '$$this' }, { $toString: '$$this' }];
  const inner = levels > 1 ? numbersIn('$$this', levels - 1) : null;
  return { $map: { input, in: { $cond: [{ $isNumber: '$$this' }, spelt, inner] } } };
}
