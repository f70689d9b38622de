// Puts the new ids into a document, wherever the old ones stand: as whole values, inside longer
// text, and in field names. Nearly all are whole ObjectIds, and those are overwritten in place.
import {
  editContainer,
  editDocument,
  buildDocument,
  getField,
  textOf,
  type Edit,
} from '../../bson/edit.js';
import { scopeStart } from '../../bson/validate.js';
import { BsonType, Walker, type RawValue } from '../../bson/walker.js';
import { unwrapped } from './forms.js';
import type { IdMap } from './id-map.js';
import type { TextForm } from './in-text.js';
import { stepOf } from './mentions.js';

const AT_SIGN = 0x40;

export interface Replacing {
  /** Paths at which nothing is replaced. */
  kept?: ReadonlySet<string>;
  /** Told the path of each id that stands inside text or in a field name. */
  onText?: (path: string) => void;
}

export class IdReplacer {
  /** Whether the last document that was followed has another `_id` now. */
  hasChangedId = false;
  /** Set by a walk that has met a replaced id which it cannot overwrite in place. */
  private hasMetText = false;
  private searched: Buffer = Buffer.alloc(0);

  /** Without `changesText`, ids inside longer text and in field names are only told of. */
  constructor(
    private readonly ids: IdMap,
    private readonly changesText: boolean,
  ) {}

  /** It may overwrite the document. */
  follow(document: Buffer, replacing: Replacing = {}): Buffer {
    const hasKept = !!replacing.kept?.size;
    const elements = new Walker(document);
    this.hasMetText = false;
    this.hasChangedId = !hasKept && elements.next() && this.visit(elements, true, true);
    if (!hasKept) this.walk(elements, true, true);
    if (!hasKept && !this.hasMetText) return document;
    const edited = this.edit(document, replacing, hasKept);
    this.hasChangedId ||= !firstValueOf(edited).equals(firstValueOf(document));
    return edited;
  }

  /** Whether the value itself is an id that is replaced by another. */
  isReplaced({ type, bytes }: RawValue): boolean {
    if (this.ids.followAt(type, bytes, 0, false)) return true;
    const text = textOf({ type, bytes });
    const next = text && this.ids.textFor(bytes, 4, bytes.length - 1, 'generated');
    return !!next && next !== text;
  }

  followed(value: RawValue): RawValue {
    return getField(this.follow(buildDocument([['value', value]])), 'value')!;
  }

  /** Whether a replaced id may stand anywhere in the document. It changes nothing. */
  mayHoldReplaced(document: Buffer): boolean {
    this.hasMetText = false;
    return this.walk(new Walker(document), true, false) || this.hasMetText;
  }

  /** Returns whether it met a replaced id as a whole value. */
  private walk(elements: Walker, hasNames: boolean, writes: boolean): boolean {
    let hasMet = false;
    while (elements.next()) hasMet = this.visit(elements, hasNames, writes) || hasMet;
    return hasMet;
  }

  private visit(element: Walker, hasName: boolean, writes: boolean): boolean {
    const { type, bytes, start, valueStart, end } = element;
    if (hasName) this.search(bytes, start + 1, valueStart - 1);
    switch (type) {
      case BsonType.document:
      case BsonType.array:
        return this.walk(element.enter(), type === BsonType.document, writes);
      case BsonType.codeWithScope:
        return this.walk(new Walker(bytes, scopeStart(element)), false, writes);
      case BsonType.objectId:
      case BsonType.dbPointer:
        return this.ids.followObjectIdAt(bytes, end - 12, writes);
      case BsonType.binary:
        return this.ids.followAt(type, bytes, valueStart, writes);
      case BsonType.string:
        if (isIdLength(end - valueStart - 5) && this.ids.followAt(type, bytes, valueStart, writes))
          return true;
        this.search(bytes, valueStart + 4, end - 1);
    }
    return false;
  }

  private search(bytes: Buffer, start: number, end: number): void {
    const { finder } = this.ids;
    if (end - start < finder.shortest || this.hasMetText) return;
    this.searched = bytes;
    finder.search(bytes, start, end, this.noteText);
  }

  private readonly noteText = (start: number, end: number, form: TextForm): boolean => {
    const text = this.ids.textFor(this.searched, start, end, form);
    if (text === undefined) return false;
    this.hasMetText ||= text !== this.searched.toString('latin1', start, end);
    return true;
  };

  /** The slow way, which knows each value's path. A walk may have dealt with the whole values. */
  private edit(document: Buffer, { kept, onText }: Replacing, withWholeValues: boolean): Buffer {
    const inValue = (element: Walker, path: string): Edit => {
      if (element.type === BsonType.array)
        return editContainer(element, (item) => inValue(item, path));
      if (element.type === BsonType.document)
        return editContainer(element, (field) => inField(field, path));
      const value = element.value();
      const whole = withWholeValues ? this.overwritten(value) : undefined;
      if (whole || value.type !== BsonType.string) return whole;
      const text = value.bytes.subarray(4, -1);
      const id = textOf(unwrapped(value)?.id);
      const from = id === undefined ? 0 : text.length - Buffer.byteLength(id);
      const changed = this.changed(text, { from, isValue: true }, () => onText?.(path));
      return changed && textValue(changed);
    };

    const inField = (field: Walker, parent: string): Edit => {
      const key = field.key();
      const under = (step: string): string => (parent ? `${parent}.${step}` : step);
      const path = key.startsWith('$') && parent ? parent : under(stepOf(key));
      if (kept?.has(path) || kept?.has(under(key)) || kept?.has(under('*'))) return undefined;
      const edited = inValue(field, path);
      const name = this.changed(Buffer.from(key), {}, () => onText?.(under('*')));
      return name ? { ...(edited ?? field.value()), key: name.toString() } : edited;
    };

    return editDocument(document, (field) => inField(field, ''));
  }

  /** A copy of a value with its whole ids replaced, if it has any. */
  private overwritten(value: RawValue): RawValue | undefined {
    const holder = buildDocument([['', value]]);
    const hasMet = this.walk(new Walker(holder), false, true);
    return hasMet ? getField(holder, '') : undefined;
  }

  /** An id that reaches from `from` to the end is the value itself, and not a piece of text. */
  private changed(
    text: Buffer,
    { from, isValue }: { from?: number; isValue?: boolean },
    onPiece: () => void,
  ): Buffer | undefined {
    const pieces: Buffer[] = [];
    let copied = 0;
    this.ids.finder.search(text, 0, text.length, (start, end, form) => {
      const isWhole = start === from && end === text.length;
      // Such a value has been overwritten in place, and its new id must not be followed again.
      if (isValue && isWhole && start === 0 && (form === 'objectId' || form === 'uuid'))
        return true;
      const next = this.replacementOf(text, start, end, form);
      if (next === undefined) return false;
      if (next === text.toString('latin1', start, end)) return true;
      if (!isWhole) onPiece();
      if (!isWhole && !this.changesText) return true;
      pieces.push(text.subarray(copied, start), Buffer.from(next));
      copied = end;
      return true;
    });
    return pieces.length > 0 ? Buffer.concat([...pieces, text.subarray(copied)]) : undefined;
  }

  private replacementOf(
    text: Buffer,
    start: number,
    end: number,
    form: TextForm,
  ): string | undefined {
    const next = this.ids.textFor(text, start, end, form);
    if (next === undefined || form !== 'generated') return next;
    const id = Buffer.from(text.subarray(start, end));
    // A key that is a word or two may also be the domain of somebody's address.
    if (this.ids.isPinned(id.toString())) return text[start - 1] === AT_SIGN ? undefined : next;
    return (this.changesText && this.withPartsFollowed(id)) || next;
  }

  /** An application that makes an id out of others, such as the key and a number, expects that. */
  private withPartsFollowed(id: Buffer): string | undefined {
    let result = '';
    let copied = 0;
    this.ids.finder.search(id, 0, id.length, (start, end, form) => {
      const next = end - start < id.length ? this.replacementOf(id, start, end, form) : undefined;
      if (next === undefined || next === id.toString('latin1', start, end)) return false;
      result += id.toString('latin1', copied, start) + next;
      copied = end;
      return true;
    });
    return copied > 0 ? result + id.toString('latin1', copied) : undefined;
  }
}

/** That of an ObjectId or a UUID as text. */
function isIdLength(length: number): boolean {
  return length === 24 || length === 36;
}

/** The bytes need not be valid UTF-8, so they are not decoded. */
function textValue(text: Buffer): RawValue {
  const bytes = Buffer.alloc(text.length + 5);
  bytes.writeInt32LE(text.length + 1);
  text.copy(bytes, 4);
  return { type: BsonType.string, bytes };
}

function firstValueOf(document: Buffer): Buffer {
  const elements = new Walker(document);
  return elements.next() ? elements.value().bytes : document;
}
