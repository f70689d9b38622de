import { randomBytes } from 'node:crypto';
import { stringValue, textOf } from '../../bson/edit.js';
import { equalityKey, numberOf } from '../../bson/identity.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { IdDeriver } from './derive.js';
import { BYTE_ORDERS, formsOfId, namesOf, numberAs, reordered } from './forms.js';
import {
  isObjectIdForm,
  readDigitsKey,
  readId,
  recognise,
  withDigitsOf,
  writeId,
} from './id-forms.js';
import { IdFinder, type TextForm } from './in-text.js';
import { KEY_BYTES } from './key-table.js';
import { Shapes, type Shape } from './shapes.js';
import { hashedKey, SpillMap } from './spill-map.js';

/** Replaced counters land in the upper half of Int32, far from where an application is counting. */
const LOWEST_NEW_NUMBER = 2 ** 30;
/** In subtype 3: the bytes that hold a UUID's version or variant in one of the byte orders. */
const MARKED_BYTES = [1, 6, 7, 8, 15];

/** What the map knows beside its entries. It is stored in the plan. */
export interface TextIds {
  /** Of the generated ids and the keys that are replaced. */
  lengths: number[];
  shapes: [string, Shape][];
  pins: [from: string, to: string][];
}

/**
 * The ids that an import replaces, and what with. A new id is derived from the target's code and
 * the old id, so that every attempt at the import agrees on it. Only a pinned, local or drawn id
 * has a value in `entries`, which the plan stores.
 */
export class IdMap {
  /** Whether a decision made through this map changes an id. Pinning one to itself does not. */
  changesAny = false;
  /** Finds the pieces of a text that may be replaced. */
  finder = new IdFinder();
  shapes = new Shapes();

  private pins = new Map<string, string>();
  private readonly deriver: IdDeriver;
  private readonly drawer = new IdDeriver(randomBytes(KEY_BYTES).toString('hex'));
  private readonly key = Buffer.alloc(KEY_BYTES);
  private readonly found = Buffer.alloc(KEY_BYTES);

  constructor(
    private readonly targetCode: string,
    readonly entries = new SpillMap(),
  ) {
    this.deriver = new IdDeriver(targetCode);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.entries[Symbol.asyncDispose]();
  }

  get isEmpty(): boolean {
    return this.entries.isEmpty && this.pins.size === 0;
  }

  get textIds(): TextIds {
    return { lengths: this.finder.lengths, shapes: [...this.shapes.known], pins: [...this.pins] };
  }

  set textIds({ lengths, shapes, pins }: TextIds) {
    this.finder = new IdFinder(lengths);
    this.shapes = new Shapes(shapes);
    this.pins = new Map(pins);
  }

  /** Gives an ObjectId or a UUID a new one. Returns false for any other, or if it is decided already. */
  replace(id: RawValue): boolean {
    const form = readId(id.type, id.bytes, 0, this.key);
    if (!form || this.entries.has(this.key)) return false;
    if (form === 'legacyUuid') return this.canReplace(id) && this.pin(id, this.derivedLegacy(id));
    this.entries.set(this.key);
    this.changesAny = true;
    return true;
  }

  /** Whether `replace` would. */
  canReplace({ type, bytes }: RawValue): boolean {
    const form = readId(type, bytes, 0, this.key);
    if (form !== 'legacyUuid') return !!form && !this.entries.has(this.key);
    return !readingsOf(bytes, 0).some((key) => this.entries.has(key));
  }

  replaceGenerated(id: string): void {
    const key = generatedKey(id);
    this.entries.add(key);
    this.finder.lookFor(id.length);
    this.changesAny = true;
  }

  /** Like `replace`, for an id that may be a secret: the new one does not follow from the old. */
  draw(id: RawValue): void {
    if (!this.canReplace(id)) return;
    const form = readId(id.type, id.bytes, 0, this.key)!;
    if (form === 'legacyUuid') return void this.pin(id, this.derivedLegacy(id, this.drawer));
    this.drawer.derive(isObjectIdForm(form), this.key, this.found);
    this.entries.set(this.key, this.found);
    this.changesAny = true;
  }

  drawGenerated(id: string): void {
    this.entries.set(generatedKey(id), randomBytes(KEY_BYTES));
    this.replaceGenerated(id);
  }

  /** Makes an ObjectId or a UUID become another of its kind. Returns false for anything else. */
  pin(from: RawValue, to: RawValue): boolean {
    const [old, next] = [recognise(from), recognise(to)];
    if (!old || !next || isObjectIdForm(old.form) !== isObjectIdForm(next.form)) return false;
    // Subtype 3 does not say its byte order, so text may hold it in any of them.
    const areLegacy = old.form === 'legacyUuid' && next.form === 'legacyUuid';
    const keysOf = (id: RawValue): Buffer[] =>
      areLegacy ? readingsOf(id.bytes, 0) : [recognise(formsOfId(namesOf(id)[0]!)[0]!)!.key];
    const newKeys = keysOf(to);
    keysOf(from).forEach((key, index) => {
      this.entries.set(key, newKeys[index]);
      this.changesAny ||= !key.equals(newKeys[index]!);
    });
    return true;
  }

  /** Makes a generated id, or a long key, become another text. */
  pinText(from: string, to: string): void {
    this.pins.set(from, to);
    this.finder.lookFor(from.length);
    this.changesAny ||= from !== to;
  }

  /** Overwrites the ObjectId or UUID at `at`, if it is replaced. Returns whether it is. */
  followAt(type: number, bytes: Buffer, at: number, writes = true): boolean {
    const form = readId(type, bytes, at, this.key);
    if (!form) return false;
    if (this.find(form === 'objectId' || form === 'hex', this.key)) {
      if (writes) writeId(form, bytes, at, this.found);
      return writes || !this.found.equals(this.key);
    }
    if (form !== 'legacyUuid') return false;
    const readings = readingsOf(bytes, at);
    const order = readings.findIndex((key) => this.find(false, key));
    if (order < 0) return false;
    if (writes) reordered(this.found, BYTE_ORDERS[order]!).copy(bytes, at + 5);
    return writes || !this.found.equals(readings[order]!);
  }

  /** The same for an ObjectId. It is small enough to be inlined into the walk. */
  followObjectIdAt(bytes: Buffer, at: number, writes: boolean): boolean {
    return this.entries.mayHave(bytes, at) && this.followAt(BsonType.objectId, bytes, at, writes);
  }

  /** What takes the place of a piece that `finder` has offered, if it is decided. */
  textFor(bytes: Buffer, start: number, end: number, form: TextForm): string | undefined {
    if (form !== 'generated') {
      readDigitsKey(bytes, start, end - start, this.key);
      const isFound = this.find(form === 'objectId', this.key);
      return isFound ? withDigitsOf(bytes.subarray(start, end), this.found) : undefined;
    }
    const id = bytes.toString('latin1', start, end);
    if (this.pins.has(id)) return this.pins.get(id);
    const presence = this.entries.lookUp(generatedKey(id), this.found);
    if (presence === 'absent') return undefined;
    return this.shapes.derive(
      id,
      presence === 'alone' ? this.targetCode : this.found.toString('hex'),
    );
  }

  isPinned(text: string): boolean {
    return this.pins.has(text);
  }

  /** Another ObjectId or UUID in the same form, for one that nothing refers to. */
  derived({ type, bytes }: RawValue, deriver = this.deriver): RawValue | undefined {
    const form = readId(type, bytes, 0, this.key);
    if (!form) return undefined;
    const result = Buffer.from(bytes);
    deriver.derive(isObjectIdForm(form), this.key, this.found);
    writeId(form, result, 0, this.found);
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

  /** Puts the new id into `found`. */
  private find(isObjectId: boolean, key: Buffer): boolean {
    const presence = this.entries.lookUp(key, this.found);
    if (presence === 'alone') this.deriver.derive(isObjectId, key, this.found);
    return presence !== 'absent';
  }

  private derivedLegacy(id: RawValue, deriver = this.deriver): RawValue {
    const derived = this.derived(id, deriver)!;
    for (const at of MARKED_BYTES.map((index) => index + 5))
      derived.bytes[at] = (id.bytes[at]! & 0xf0) | (derived.bytes[at]! & 0x0f);
    return derived;
  }
}

/** The keys of the three UUIDs that the binary value at `at` may be. */
function readingsOf(bytes: Buffer, at: number): Buffer[] {
  return BYTE_ORDERS.map((order) => reordered(bytes.subarray(at + 5), order));
}

function generatedKey(id: string): Buffer {
  return hashedKey(`\0generated\0${id}`);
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
  return numberAs(old.type, BigInt(number));
}
