import { stringValue, textOf } from '../../bson/edit.js';
import { equalityKey, numberOf } from '../../bson/identity.js';
import { scopeStart } from '../../bson/validate.js';
import { BsonType, isContainer, Walker, type RawValue } from '../../bson/walker.js';
import { IdDeriver } from './derive.js';
import { readId, recognise, writeId } from './id-forms.js';
import { KEY_BYTES } from './key-table.js';
import { hashedKey, SpillMap } from './spill-map.js';

/** Replaced counters land in the upper half of Int32, far from where an application is counting. */
const LOWEST_NEW_NUMBER = 2 ** 30;

/**
 * The ids that an import replaces, and what with. A new id is derived from the target's code and
 * the old id, never drawn, so that every attempt at the import agrees on it. Only a pinned or
 * local id has a value in `entries`.
 */
export class IdMap {
  /** Whether a decision made through this map changes an id. Pinning one to itself does not. */
  changesAny = false;
  private readonly deriver: IdDeriver;
  private readonly key = Buffer.alloc(KEY_BYTES);
  private readonly found = Buffer.alloc(KEY_BYTES);

  constructor(
    private readonly targetCode: string,
    readonly entries = new SpillMap(),
  ) {
    this.deriver = new IdDeriver(targetCode);
  }

  /** Gives a recognisable id a new one. Returns false for any other, or if it is decided already. */
  replace({ type, bytes }: RawValue): boolean {
    if (!readId(type, bytes, 0, this.key) || this.entries.has(this.key)) return false;
    this.entries.set(this.key);
    this.changesAny = true;
    return true;
  }

  /** Whether `replace` would. */
  canReplace({ type, bytes }: RawValue): boolean {
    return !!readId(type, bytes, 0, this.key) && !this.entries.has(this.key);
  }

  /** Makes `from` become `to`, if references to it can follow by value. */
  pin(from: RawValue, to: RawValue): boolean {
    const [old, next] = [recognise(from), recognise(to)];
    if (!old || old.form !== next?.form) return false;
    this.entries.set(old.key, next.key);
    this.changesAny ||= !old.key.equals(next.key);
    return true;
  }

  /** Overwrites every replaced id in the element under the walker. Returns whether there was one. */
  followIn(element: Walker): boolean {
    const { type, bytes, valueStart, end } = element;
    if (isContainer(type)) return this.followInAll(element.enter());
    if (type === BsonType.dbPointer) return this.followAt(BsonType.objectId, bytes, end - 12);
    if (type === BsonType.codeWithScope) {
      return this.followInAll(new Walker(bytes, scopeStart(element)));
    }
    return this.followAt(type, bytes, valueStart);
  }

  followInAll(elements: Walker): boolean {
    let changed = false;
    while (elements.next()) changed = this.followIn(elements) || changed;
    return changed;
  }

  /** A copy of the value with every replaced id in it followed. */
  followed({ type, bytes }: RawValue): RawValue {
    const result = Buffer.from(bytes);
    if (isContainer(type)) this.followInAll(new Walker(result));
    else this.followAt(type, result, 0);
    return { type, bytes: result };
  }

  /**
   * A replacement for a slug, a counter or any other id that means nothing outside its collection.
   * There are few enough numbers for two to meet, so the caller asks again until one is free.
   */
  proposeLocal(collection: string, id: RawValue, attempt: number): RawValue {
    const seed = hashedKey(JSON.stringify([this.targetCode, collection, equalityKey(id), attempt]));
    this.entries.set(localKey(collection, id), seed);
    this.changesAny = true;
    return localId(id, seed);
  }

  local(collection: string, id: RawValue): RawValue | undefined {
    return this.entries.get(localKey(collection, id), this.found)
      ? localId(id, this.found)
      : undefined;
  }

  private followAt(type: number, bytes: Buffer, at: number): boolean {
    const form = readId(type, bytes, at, this.key);
    if (!form) return false;
    const presence = this.entries.lookUp(this.key, this.found);
    if (presence === 'absent') return false;
    if (presence === 'alone') this.deriver.derive(form, this.key, this.found);
    writeId(form, bytes, at, this.found);
    return true;
  }
}

export function localKey(collection: string, id: RawValue): Buffer {
  return hashedKey(`${collection}\0${equalityKey(id)}`);
}

/** Keeps the old id's type where it can, since typed readers depend on it. */
function localId(old: RawValue, seed: Buffer): RawValue {
  const text = textOf(old);
  if (text !== undefined) return stringValue(`${text}-${seed.toString('hex', 0, 6)}`);
  if (numberOf(old) === undefined) {
    return { type: BsonType.objectId, bytes: Buffer.from(seed.subarray(0, 12)) };
  }
  const number = LOWEST_NEW_NUMBER + (seed.readUInt32LE() % LOWEST_NEW_NUMBER);
  const bytes = Buffer.alloc(8);
  if (old.type === BsonType.double) {
    bytes.writeDoubleLE(number);
    return { type: BsonType.double, bytes };
  }
  bytes.writeInt32LE(number);
  return old.type === BsonType.int32
    ? { type: BsonType.int32, bytes: bytes.subarray(0, 4) }
    : { type: BsonType.int64, bytes };
}
