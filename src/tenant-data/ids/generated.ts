// Text ids that a library drew at random: nanoid, cuid, ULID, `exp_a1b2c3…`. Unlike a slug or a
// counter, one cannot turn up by chance, so it can be followed by value.
import { textOf } from '../../bson/edit.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { isObjectIdText, isUuidText, namesOf } from './forms.js';

/** Where applications keep an id of their own beside `_id`. A clone replaces the long ones. */
export const ID_FIELDS = ['id', 'uuid', 'guid', 'publicId'];

const SHORTEST_GENERATED = 10;
const LONGEST_GENERATED = 128;

const ID_CHARACTERS = /^[\w-]+$/;
/** A word is in one case, or capitalised. */
const WORDS = /[A-Z]?[a-z]+|[A-Z]+(?![a-z])/g;
const UNSPEAKABLE = /^[^aeiouy]{4,}$|[^aeiouy]{5}|q[^u]|[jx]{2}/i;

/** Whether the text is too jumbled to be words and a number. It misses a few short ids. */
export function looksGenerated(text: string): boolean {
  if (!couldBeGenerated(text)) return false;
  let signs = 0;
  for (const part of text.split(/[_-]/)) {
    const words = part.match(WORDS) ?? [];
    const turnsToLetters = part.match(/\d[A-Za-z]/g)?.length ?? 0;
    const scraps = words.filter((word) => word.length <= 2 && word !== part).length;
    const unspeakable = words.filter((word) => word.length > 4 && UNSPEAKABLE.test(word)).length;
    signs += 2 * turnsToLetters + scraps + 3 * unspeakable;
  }
  return signs >= 3;
}

export function couldBeGenerated(text: string): boolean {
  const { length } = text;
  return length >= SHORTEST_GENERATED && length <= LONGEST_GENERATED && ID_CHARACTERS.test(text);
}

/** Whether the value is an ObjectId, a UUID or a generated id, in any form without a wrapping. */
export function isLongId(value: RawValue): boolean {
  if (value.type === BsonType.objectId) return true;
  if (value.type === BsonType.binary) return isUuidText(namesOf(value)[0]!);
  const text = textOf(value);
  return text !== undefined && (isObjectIdText(text) || isUuidText(text) || looksGenerated(text));
}

/** Whether a tenant's key cannot match by chance. A word can, however long it is. */
export function isLongKey(code: string): boolean {
  if (code.length < SHORTEST_GENERATED || /^-?\d+$/.test(code)) return false;
  return ID_CHARACTERS.test(code) && (looksGenerated(code) || /[\d_-]/.test(code));
}
