// Learns a collection's fields from one document after another, in bounded memory.
import { fieldsOf, itemsOf, textOf, type Field } from '../../bson/edit.js';
import { numberOf } from '../../bson/identity.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { namesOf, unwrapped } from '../ids/forms.js';
import { isLongId, isLongKey } from '../ids/generated.js';
import { wordsOf } from '../ids/mentions.js';
import { isCode } from '../ownership/codes.js';
import { hasWord, setOf, subjectOf, tenantLikeness } from './names.js';

/** By depth. Room is kept for shallow fields, which may first appear late in the sample. */
const MOST_FIELDS = [600, 400, 200, 200, 200, 200];
/** A subdocument with more is a map, whose keys are data. */
const MOST_SUBFIELDS = 60;
const MOST_ITEMS = 50;
const MOST_GROUPS = 30;
const MOST_IDS = 30;
const MOST_TENANT_IDS = 500;
const MOST_COMPARED = 1000;
const LONGEST_ID = 200;
const FIELD_NAME = /^[\p{L}_][\p{L}\p{N}_-]{0,63}$/u;
const ADDRESS = /^[^\s@]+@[^\s@]+\.[^\s@]+$/;
const KIND_WORDS = setOf('relation to type kind model collection entity class table name');
const POINTER_WORDS = setOf('value doc document item target');

/** Values of one field that are said to point to the same place. */
export interface IdGroup {
  /** The place, as a DBRef, `Class$id` text or a field such as `relationTo` calls it. */
  label?: string;
  /** The path of that field. */
  labelPath?: string;
  /** By the name of each. */
  ids: Map<string, RawValue>;
}

export interface FieldSummary {
  path: string;
  /** Sampled documents in which it has a value. */
  documents: number;
  /** The BSON types of its values, and of the items of its lists. */
  types: Set<number>;
  /** Whether it is a list, or inside one. */
  repeats: boolean;
  /** Whether a list stands directly inside a list on the way to it. */
  isNested: boolean;
  /** Whether no value was seen twice. */
  isUnique: boolean;
  groups: Map<string, IdGroup>;
  /** Where it is a subdocument, some of its keys that could be tenant codes. */
  keys: Set<string>;
  /** Values that look like e-mail addresses. */
  addresses: number;
  /** The value by which it seems to say "switched on". */
  onValue?: true | 1 | string;
}

type Label = Omit<IdGroup, 'ids'>;
type Place = Label & Pick<FieldSummary, 'repeats' | 'isNested'> & { depth: number };

/** Equal for `blog_posts`, `BlogPost` and `App\Models\BlogPost`. */
export function nounOf(name: string): string {
  return wordsOf(name.split(/\\|::/).at(-1)!).join('');
}

export class FieldTally {
  documents = 0;
  readonly fields = new Map<string, FieldSummary>();
  private readonly subfields = new Map<FieldSummary, number>();
  private readonly seen = new Map<FieldSummary, Set<string>>();
  private readonly inDocument = new Set<FieldSummary>();

  constructor(private readonly nouns: ReadonlySet<string>) {}

  add(document: Buffer): void {
    this.documents++;
    this.inDocument.clear();
    this.addFields(document, undefined, { depth: 0, repeats: false, isNested: false });
    for (const field of this.inDocument) field.documents++;
  }

  private addFields(document: Buffer, parent: FieldSummary | undefined, place: Place): void {
    const { depth, repeats, isNested } = place;
    const fields = fieldsOf(document);
    const kinds = fields.filter((field) => this.namesCollection(field));
    for (const [key, value] of fields) {
      if (parent && parent.keys.size < MOST_IDS && isCode(key)) parent.keys.add(key);
      const field = this.fieldAt(parent, key, depth);
      if (!field) continue;
      const kind = kinds.find(([other]) => other !== key && isKindOf(other, key, depth));
      const label = kind && { label: textOf(kind[1]), labelPath: pathOf(parent, kind[0]) };
      this.addValue(field, value, { depth: depth + 1, repeats, isNested, ...label });
    }
  }

  private namesCollection([key, value]: Field): boolean {
    const text = value.bytes.length <= LONGEST_ID ? textOf(value) : undefined;
    return (
      !!text &&
      /to$|type|kind|model|collection|entity|class|table/i.test(key) &&
      this.nouns.has(nounOf(text))
    );
  }

  private fieldAt(
    parent: FieldSummary | undefined,
    key: string,
    depth: number,
  ): FieldSummary | undefined {
    const path = pathOf(parent, key);
    if (this.fields.has(path)) return this.fields.get(path);
    const siblings = parent ? (this.subfields.get(parent) ?? 0) : 0;
    const hasRoom = this.fields.size < (MOST_FIELDS[depth] ?? 0) && siblings < MOST_SUBFIELDS;
    if (!hasRoom || !FIELD_NAME.test(key) || (/\d.*\d/.test(key) && isLongKey(key)))
      return undefined;
    if (parent) this.subfields.set(parent, siblings + 1);
    const flags = { repeats: false, isNested: false, isUnique: true };
    const lists = { types: new Set<number>(), groups: new Map(), keys: new Set<string>() };
    this.fields.set(path, { path, documents: 0, addresses: 0, ...flags, ...lists });
    return this.fields.get(path);
  }

  private addValue(field: FieldSummary, value: RawValue, place: Place, isItem = false): void {
    if (value.type === BsonType.null || value.type === BsonType.undefined) return;
    field.types.add(value.type);
    field.repeats ||= place.repeats;
    field.isNested ||= place.isNested;
    if (value.type === BsonType.array) {
      const inList = { ...place, repeats: true, isNested: place.isNested || isItem };
      for (const item of itemsOf(value.bytes).slice(0, MOST_ITEMS))
        this.addValue(field, item, inList, true);
      return;
    }
    this.inDocument.add(field);
    const isSmall = value.bytes.length <= LONGEST_ID;
    const wrapped = isSmall ? unwrapped(value) : undefined;
    if (wrapped) return this.addId(field, wrapped.id, { label: wrapped.label });
    if (value.type === BsonType.document) return this.addFields(value.bytes, field, place);
    if (!isSmall) return;

    const text = textOf(value);
    if (text && ADDRESS.test(text)) field.addresses++;
    if (text && /^(active|enabled)$/i.test(text)) field.onValue = text;
    if (value.type === BsonType.boolean && value.bytes[0] === 1) field.onValue = true;
    if (numberOf(value) === 1) field.onValue = 1;
    const mayBeId = text === undefined ? isLongId(value) || isInteger(value) : /^\S+$/.test(text);
    if (mayBeId) this.addId(field, value, place);
  }

  private addId(field: FieldSummary, id: RawValue, { label, labelPath }: Label): void {
    const name = namesOf(id)[0]!;
    if (field.isUnique) {
      const seen = this.seen.get(field) ?? new Set();
      field.isUnique = !seen.has(name);
      if (seen.size < MOST_COMPARED) this.seen.set(field, seen.add(name));
    }
    const key = label ?? '';
    if (!field.groups.has(key) && field.groups.size < MOST_GROUPS)
      field.groups.set(key, { label, labelPath, ids: new Map() });
    const ids = field.groups.get(key)?.ids;
    if (!ids || ids.has(name) || ids.size >= MOST_TENANT_IDS) return;
    if (ids.size >= MOST_IDS && !tenantLikeness(field.path)) return;
    // A copy, or the value would keep its whole batch in memory.
    ids.set(name, { type: id.type, bytes: Buffer.from(id.bytes) });
  }
}

/** Whether `kind` says where `key` points: `targetType` for `targetId`, `relationTo` for `value`. */
function isKindOf(kind: string, key: string, depth: number): boolean {
  const about = wordsOf(subjectOf(kind)).filter((word) => !KIND_WORDS.has(word));
  const subject = subjectOf(key);
  if (about.length > 0) return subject === about.join(' ');
  if (subject === '') return depth > 0 || /ref/i.test(key);
  return hasWord(subject, POINTER_WORDS) || wordsOf(kind).includes(subject);
}

function pathOf(parent: FieldSummary | undefined, key: string): string {
  return parent ? `${parent.path}.${key}` : key;
}

function isInteger(value: RawValue): boolean {
  return value.type === BsonType.int64 || Number.isInteger(numberOf(value));
}
