import { numberOf } from '../../../bson/identity.js';
import { scopeStart } from '../../../bson/validate.js';
import { BsonType, isContainer, Walker, type RawValue } from '../../../bson/walker.js';
import { formsOf, isObjectIdText, isUuidText, namesOf, unwrapped } from '../../ids/forms.js';
import { isLongId } from '../../ids/generated.js';
import { IdFinder, type Offer } from '../../ids/in-text.js';
import { KEY_BYTES } from '../../ids/key-table.js';
import type { Mention } from '../../ids/mentions.js';
import { hashedKey, SpillMap } from '../../ids/spill-map.js';
import type { IdPath } from '../links.js';

const FILTER_BITS = 2 ** 26;
const LONGEST_WHOLE_TEXT = 256;
const MOST_TAGS = KEY_BYTES / 2;
const HYPHEN = 0x2d;
const DOLLAR = 0x24;
const LOWER_CASE = 0x20;

/**
 * Ids, each with a few places that it is from. Nearly all documents hold none of them, and a Bloom
 * filter of fixed size says so without decoding anything.
 */
export class IdSet {
  readonly finder = new IdFinder();
  private readonly entries = new SpillMap();

  private readonly filter = new Uint8Array(FILTER_BITS / 8);
  private readonly tags = Buffer.alloc(KEY_BYTES);
  /** A tag is a position in this list. */
  private readonly places: IdPath[] = [];
  private readonly tagsByPlace = new Map<string, number>();

  [Symbol.asyncDispose](): Promise<void> {
    return this.entries[Symbol.asyncDispose]();
  }

  get isEmpty(): boolean {
    return this.entries.isEmpty;
  }

  add(id: RawValue, place: IdPath): void {
    const tag = this.tagOf(place);
    this.watch(id, isLongId(id));
    for (const name of namesOf(id)) {
      const key = hashedKey(name);
      const tags = this.tagsAt(key);
      if (tags.includes(tag) || tags.length === MOST_TAGS) continue;
      this.tags.fill(0);
      [...tags, tag].forEach((one, at) => this.tags.writeUInt16LE(one + 1, 2 * at));
      this.entries.set(key, this.tags);
    }
  }

  /** Makes `mayBeIn` true wherever the value stands. A long one counts inside text too. */
  watch(value: RawValue, isLong: boolean): void {
    const [name = ''] = namesOf(value);
    if (isLong && !isObjectIdText(name) && !isUuidText(name)) this.finder.lookFor(name.length);
    for (const form of formsOf(value)) {
      const bit = bitOfValue(form.type, form.bytes, 0, form.bytes.length);
      if (bit !== undefined) this.filter[bit >>> 3]! |= 1 << (bit & 7);
    }
  }

  placesOfMention({ name, value }: Mention): IdPath[] {
    const inner = value && unwrapped(value)?.id;
    return this.placesOf([name, ...(inner ? namesOf(inner) : [])]);
  }

  placesOf(names: readonly string[]): IdPath[] {
    return names.flatMap((name) => this.tagsAt(hashedKey(name))).map((tag) => this.places[tag]!);
  }

  mayBeIn(document: Buffer, fields = new Walker(document), hasNames = true): boolean {
    while (fields.next()) {
      const { type, start, valueStart, end } = fields;
      if (hasNames && this.mayBeInText(document, start + 1, valueStart - 1)) return true;
      if (isContainer(type)) {
        if (this.mayBeIn(document, fields.enter(), type === BsonType.document)) return true;
      } else if (type === BsonType.codeWithScope) {
        if (this.mayBeIn(document, new Walker(document, scopeStart(fields)))) return true;
      } else if (type === BsonType.string) {
        if (this.mayBeInText(document, valueStart + 4, end - 1)) return true;
      } else if (this.has(bitOfValue(type, document, valueStart, end))) {
        return true;
      }
    }
    return false;
  }

  private mayBeInText(bytes: Buffer, start: number, end: number): boolean {
    if (end - start <= LONGEST_WHOLE_TEXT && this.has(bitOfText(bytes, start, end))) return true;
    let isFound = false;
    const offer: Offer = (from, to) => (isFound ||= this.has(bitOfText(bytes, from, to)));
    this.finder.search(bytes, start, end, offer);
    return isFound;
  }

  private has(bit: number | undefined): boolean {
    return bit !== undefined && (this.filter[bit >>> 3]! & (1 << (bit & 7))) !== 0;
  }

  private tagOf(place: IdPath): number {
    const key = `${place.collection}\0${place.path}\0${place.pointsTo?.collection}`;
    if (!this.tagsByPlace.has(key)) this.tagsByPlace.set(key, this.places.push(place) - 1);
    return this.tagsByPlace.get(key)!;
  }

  private tagsAt(key: Buffer): number[] {
    if (!this.entries.get(key, this.tags)) return [];
    const all = Array.from({ length: MOST_TAGS }, (_, at) => this.tags.readUInt16LE(2 * at) - 1);
    return all.filter((tag) => tag >= 0);
  }
}

function bitOfValue(type: number, bytes: Buffer, start: number, end: number): number | undefined {
  if (type === BsonType.string) return bitOfText(bytes, start + 4, end - 1);
  if (type === BsonType.objectId || type === BsonType.dbPointer)
    return bitOfText(bytes, end - 12, end);
  if (type === BsonType.binary)
    return end - start === 21 ? bitOfText(bytes, start + 5, end) : undefined;
  const number = numberOf({ type, bytes: bytes.subarray(start, end) });
  return number === undefined ? undefined : Math.abs(Math.trunc(Number(number))) % FILTER_BITS || 0;
}

/** FNV-1a, blind to case and hyphens. Of `Class$id`, only the id counts. */
function bitOfText(bytes: Buffer, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at++) {
    const byte = bytes[at]!;
    if (byte === DOLLAR) hash = 0;
    else if (byte !== HYPHEN) hash = Math.imul(hash ^ (byte | LOWER_CASE), 0x01000193);
  }
  return ((hash ^ (hash >>> 15)) >>> 0) % FILTER_BITS;
}
