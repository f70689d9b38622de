// What no server stores. A file can hold it all the same, so it is refused before the first write.
import { fieldsOf, getField, getPath, textOf } from '../../bson/edit.js';
import { showValue } from '../../bson/identity.js';
import {
  BsonType,
  isContainer,
  MAX_DOCUMENT_BYTES,
  Walker,
  type RawValue,
} from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import type { ListedCollection } from './catalog.js';

const MOST_LEVELS = 180;
/** A level takes a type, an empty name, a length and an end. */
const LEAST_LEVEL_BYTES = 7;
const DBREF_FIELDS = ['$ref', '$id', '$db'];
const NOT_FOR_IDS: number[] = [BsonType.array, BsonType.regex, BsonType.undefined];

export function checkStorable(collection: ListedCollection, documents: readonly Buffer[]): void {
  const timeField = textOf(getPath(collection.options, 'timeseries.timeField'));
  for (const document of documents) {
    checkSize(document);
    if (document.length > MOST_LEVELS * LEAST_LEVEL_BYTES && isTooDeep(new Walker(document), 1)) {
      const problem = `is nested more than ${MOST_LEVELS} levels deep, which is MongoDB's limit`;
      throw unstorable('document_too_deep', problem, document);
    }
    if (timeField !== undefined) {
      if (getField(document, timeField)?.type === BsonType.date) continue;
      throw unstorable(
        'invalid_document',
        `has no date in its time field, "${timeField}"`,
        document,
      );
    }
    if (document[4] !== BsonType.objectId && !isUsableId(getField(document, '_id'))) {
      const problem =
        'has an _id that is an array or a regular expression, or has a field that begins with $';
      throw unstorable('invalid_document', problem, document);
    }
  }
}

/** `cause` is what has made the document grow, and how to avoid that. */
export function checkSize(document: Buffer, cause?: string): void {
  if (document.length <= MAX_DOCUMENT_BYTES) return;
  const problem = `${cause ? 'would grow to' : 'has'} ${document.length} bytes, past MongoDB's limit of 16 MiB`;
  throw unstorable('document_too_large', problem, document, cause);
}

function isTooDeep(elements: Walker, level: number): boolean {
  while (elements.next()) {
    if (level > MOST_LEVELS) return true;
    if (isContainer(elements.type) && isTooDeep(elements.enter(), level + 1)) return true;
  }
  return false;
}

function isUsableId(id: RawValue | undefined): boolean {
  const hasOperator = ({ type, bytes }: RawValue): boolean =>
    isContainer(type) &&
    fieldsOf(bytes).some(
      ([key, value]) => (key[0] === '$' && !DBREF_FIELDS.includes(key)) || hasOperator(value),
    );
  return !id || !(NOT_FOR_IDS.includes(id.type) || hasOperator(id));
}

function unstorable(code: string, problem: string, document: Buffer, cause = ''): Refusal {
  const remedy = `${cause} Change the document, or leave its collection out.`.trim();
  return new Refusal(code, `A document ${problem}. ${remedy}`, {
    details: `Its _id is ${showValue(getField(document, '_id'))}.`,
  });
}
