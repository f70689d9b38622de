// Everything in a document that could name another document or a tenant.
import { scopeStart } from '../../bson/validate.js';
import { BsonType, Walker, type RawValue } from '../../bson/walker.js';
import { isObjectIdText, isUuidText, nameOfText, namesOf, withHyphens } from './forms.js';
import { looksGenerated } from './generated.js';
import type { IdFinder } from './in-text.js';

const LONGEST_WHOLE_TEXT = 256;
const WHOLE_TYPES: ReadonlySet<number> = new Set([
  BsonType.objectId,
  BsonType.string,
  BsonType.binary,
  BsonType.int32,
  BsonType.int64,
  BsonType.double,
  BsonType.decimal128,
]);

export interface Mention {
  /** As `namesOf` gives it. */
  name: string;
  /** Without positions in lists, and with `*` for a field name that is an id. */
  path: string;
  /** `value` and `fieldName` are whole. `text` is a piece of either. */
  place: 'value' | 'fieldName' | 'text';
  /** Only for a whole value. */
  value?: RawValue;
}

/** `visit` returns true for a mention that it knows, and then nothing inside that one is offered. */
export function eachMention(
  document: Buffer,
  finder: IdFinder,
  visit: (mention: Mention) => boolean | void,
): void {
  const inText = (start: number, end: number, path: string): void =>
    finder.search(document, start, end, (from, to, form) => {
      const text = document.toString('latin1', from, to);
      const name = form === 'generated' ? text : withHyphens(text.toLowerCase());
      const isWhole = from === start && to === end && form !== 'uuidDigits';
      return !isWhole && visit({ name, path, place: 'text' }) === true;
    });

  const inValue = (element: Walker, path: string): void => {
    const { type, valueStart, end } = element;
    if (type === BsonType.document) return inFields(element.enter(), path);
    if (type === BsonType.codeWithScope)
      return inFields(new Walker(document, scopeStart(element)), path);
    if (type === BsonType.array) {
      for (const items = element.enter(); items.next();) inValue(items, path);
      return;
    }
    const value =
      type === BsonType.dbPointer
        ? { type: BsonType.objectId, bytes: document.subarray(end - 12, end) }
        : element.value();
    const mayBeId = WHOLE_TYPES.has(value.type) && value.bytes.length <= LONGEST_WHOLE_TEXT;
    const isKnown =
      mayBeId && namesOf(value).some((name) => visit({ name, path, place: 'value', value }));
    if (type === BsonType.string && !isKnown) inText(valueStart + 4, end - 1, path);
  };

  const inFields = (fields: Walker, parent: string): void => {
    while (fields.next()) {
      const key = fields.key();
      const step = stepOf(key);
      const path = key.startsWith('$') && parent ? parent : parent ? `${parent}.${step}` : step;
      const name = nameOfText(key);
      if (!visit({ name, path: parent ? `${parent}.*` : '*', place: 'fieldName' }))
        inText(fields.start + 1, fields.valueStart - 1, parent ? `${parent}.*` : '*');
      inValue(fields, path);
    }
  };

  inFields(new Walker(document), '');
}

/** A field name as a step of a path in a report, where no id may stand. */
export function stepOf(key: string): string {
  return isObjectIdText(key) || isUuidText(key) || looksGenerated(key) ? '*' : key;
}

/** Whether the path's last word says that it holds a reference, such as `orderId` or `parent`. */
export function soundsLikeReference(path: string, collections: Iterable<string>): boolean {
  const last = wordsOf(path).at(-1) ?? '';
  if (/^(id|ref|key|fk|parent|owner|tenant|org|by)$/.test(last)) return true;
  return [...collections].some((name) => isNamedAfter(last, name));
}

/** Whether a word of the path is the collection's name, as in `orderId` for `orders`. */
export function isNamedAfter(path: string, collection: string): boolean {
  const noun = wordsOf(collection).join('');
  return wordsOf(path).some((word) => word.length > 2 && noun.endsWith(word));
}

/** In the singular. `orgIDs`, `org_ids` and `org.id` all give "org" and "id". */
export function wordsOf(name: string): string[] {
  const spaced = name.replace(/IDs\b/g, 'Ids').replace(/(\p{Ll})(\p{Lu})/gu, '$1 $2');
  return (spaced.toLowerCase().match(/\p{L}+/gu) ?? []).map((word) =>
    word.replace(/ies$/, 'y').replace(/(ss|us|x|ch|sh)es$|(?<![su])s$/, '$1'),
  );
}
