// What stands at each path of a collection, over all of its documents. Its memory is bounded: a
// few values are kept for each path, and a field with very many keys is counted as one map.
import { stringValue } from '../../../bson/edit.js';
import { numberOf } from '../../../bson/identity.js';
import { BsonType, type RawValue, type Walker } from '../../../bson/walker.js';
import { isObjectIdText, isUuidText } from '../../ids/forms.js';
import { recognise } from '../../ids/id-forms.js';
import { isDateText } from '../../transform/mask/dates.js';
import { isMostlyDigits } from '../../transform/mask/digits.js';
import { holdsAddress } from '../../transform/mask/output-check.js';

const MOST_KEYS = 150;
const MOST_TOP_LEVEL_KEYS = 2000;
const MOST_SAMPLES = 40;
const LONGEST_SAMPLE = 200;
/** Phone, card and account numbers have at least nine digits. */
const LEAST_LONG_NUMBER = 1e8;

/** Each value is of one kind. */
export type Kind =
  | 'address'
  | 'id'
  | 'dateText'
  | 'digitText'
  | 'word'
  | 'prose'
  | 'number'
  | 'longNumber'
  | 'date'
  | 'binaryId'
  | 'binary'
  | 'plain'
  | 'opaque';

const KINDS_BY_TYPE: Record<number, Kind> = {
  [BsonType.date]: 'date',
  [BsonType.objectId]: 'plain',
  [BsonType.boolean]: 'plain',
  [BsonType.timestamp]: 'plain',
  [BsonType.undefined]: 'plain',
  [BsonType.minKey]: 'plain',
  [BsonType.maxKey]: 'plain',
};

/** A set of values, or of a map's keys. */
export class Values {
  readonly kinds = new Set<Kind>();
  /** Distinct ones, by their bytes. */
  readonly samples = new Map<string, RawValue>();
  /** Whether there are values beside the samples. */
  hasMore = false;

  add(value: RawValue): void {
    const kind = kindOf(value);
    if (!kind) return;
    this.kinds.add(kind);
    if (value.type === BsonType.string || kind === 'binaryId') this.sample(value);
  }

  absorb(other: Values): void {
    for (const kind of other.kinds) this.kinds.add(kind);
    for (const value of other.samples.values()) this.sample(value);
    this.hasMore ||= other.hasMore;
  }

  private sample({ type, bytes }: RawValue): void {
    if (this.hasMore && this.samples.size === MOST_SAMPLES) return;
    const key = bytes.length > LONGEST_SAMPLE ? undefined : bytes.toString('latin1');
    if (key !== undefined && this.samples.has(key)) return;
    if (key === undefined || this.samples.size === MOST_SAMPLES) this.hasMore = true;
    else this.samples.set(key, { type, bytes: Buffer.from(bytes) });
  }
}

export class Census {
  readonly values = new Values();
  readonly fields = new Map<string, Census>();
  /** The keys that count as data, and what stands under them. */
  map?: { keys: Values; under: Census };
  /** How often the path occurs, and how often it holds a document. */
  count = 0;
  documents = 0;

  /** `isData` judges a key by the names of the fields above it. */
  constructor(
    private readonly isData: (key: string, above: readonly string[]) => boolean,
    private readonly above: readonly string[] = [],
  ) {}

  addDocument(field: Walker): void {
    this.documents++;
    while (field.next()) {
      const child = this.childFor(field.key());
      child.count++;
      child.add(field);
    }
  }

  /** Counts a field's key as data after all. */
  moveToMap(key: string): void {
    const field = this.fields.get(key)!;
    this.fields.delete(key);
    this.underKey(key).absorb(field);
  }

  private add(element: Walker): void {
    if (element.type === BsonType.document) this.addDocument(element.enter());
    else if (element.type !== BsonType.array) this.values.add(element.value());
    else for (const items = element.enter(); items.next();) this.add(items);
  }

  private childFor(key: string): Census {
    const known = this.fields.get(key);
    if (known) return known;
    const isFull = this.fields.size >= (this.above.length ? MOST_KEYS : MOST_TOP_LEVEL_KEYS);
    if (isFull || this.isData(key, this.above)) return this.underKey(key);
    const child = new Census(this.isData, [...this.above, key]);
    this.fields.set(key, child);
    return child;
  }

  private underKey(key: string): Census {
    const map = this.ownMap();
    map.keys.add(stringValue(key));
    return map.under;
  }

  private ownMap(): NonNullable<Census['map']> {
    return (this.map ??= {
      keys: new Values(),
      under: new Census(this.isData, [...this.above, '']),
    });
  }

  private absorb(other: Census): void {
    this.count += other.count;
    this.documents += other.documents;
    this.values.absorb(other.values);
    for (const [key, field] of other.fields) this.childFor(key).absorb(field);
    if (!other.map) return;
    this.ownMap().keys.absorb(other.map.keys);
    this.ownMap().under.absorb(other.map.under);
  }
}

/** Nothing for null and empty text, which every rule takes. */
function kindOf(value: RawValue): Kind | undefined {
  const { type, bytes } = value;
  if (type === BsonType.null) return undefined;
  if (type === BsonType.binary) return recognise(value) ? 'binaryId' : 'binary';
  if (type === BsonType.string || type === BsonType.symbol)
    return bytes.length > 5 ? kindOfText(bytes.toString('utf8', 4, bytes.length - 1)) : undefined;
  const number = Number(numberOf(value) ?? NaN);
  if (numberOf(value) === undefined) return KINDS_BY_TYPE[type] ?? 'opaque';
  return Number.isInteger(number) && Math.abs(number) >= LEAST_LONG_NUMBER
    ? 'longNumber'
    : 'number';
}

function kindOfText(text: string): Kind {
  const isWord = text.length <= LONGEST_SAMPLE && !/\s/.test(text.trim());
  if (holdsAddress(text)) return isWord && /^[^@/:<]+@[^@/>]+$/.test(text) ? 'address' : 'prose';
  if (isObjectIdText(text) || isUuidText(text)) return 'id';
  if (text.length < 40 && isDateText(text)) return 'dateText';
  if (/^[\d\s+()./-]{1,40}$/.test(text) && isMostlyDigits(text)) return 'digitText';
  return isWord ? 'word' : 'prose';
}
