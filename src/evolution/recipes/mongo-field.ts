import { BSON, type CreateIndexesOptions, type Document, type IndexSpecification } from 'mongodb';
import { getPath } from '../../bson/edit.js';
import { equalityKey, idOf, showValue, withSortedFields } from '../../bson/identity.js';
import { BsonType, type RawValue } from '../../bson/walker.js';
import { Refusal } from '../../runtime/errors.js';
import { toDriverValue } from '../../tenant-data/mongo/driver-values.js';
import type { Traffic } from '../definition.js';
import { differencesAmong } from '../differences.js';
import { mongodb, type Mongo } from '../stores/mongodb.js';
import { reversalOf, type Conversion } from './conversion.js';
import { recipe, type Recipe } from './recipe.js';
import { SAMPLE_SIZE, trafficOver } from './traffic.js';

export interface MongoField<Old, New> extends Conversion<Old, New> {
  collection: string;
  /** Field names, or dotted paths that lead through no array. */
  from: string;
  to: string;
  /** Built by a change's expand. */
  index?: { key: IndexSpecification } & CreateIndexesOptions;
  /** Also documents that no tenant owns, with no checkpoint for each tenant. */
  global?: boolean;
}

const PRESENT = { $exists: true };
const ABSENT = { $exists: false };

/** A new field, filled from an old one. */
export function mongoField<Old = unknown, New = Old>(field: MongoField<Old, New>): Recipe<Mongo> {
  const { collection, from, to, convert, index } = field;
  if (`${from}.`.startsWith(`${to}.`) || `${to}.`.startsWith(`${from}.`)) {
    throw new Refusal(
      'invalid_migration',
      '"from" and "to" must differ, and neither may hold the other.',
    );
  }
  const oldOnly = { [from]: PRESENT, [to]: ABSENT };
  const both = { [from]: PRESENT, [to]: PRESENT };

  function agrees(document: Buffer): boolean {
    const [old, current] = [rawAt(document, from), rawAt(document, to)];
    if (!convert) return isEqual(old, current);
    if (old.type === BsonType.null && current.type === BsonType.null) return true;
    try {
      const converted = convert(valueIn(BSON.deserialize(document), from) as Old);
      return (
        converted !== undefined && storedForms(converted).some((form) => isEqual(form, current))
      );
    } catch {
      // The new value cannot have come from an old one that does not convert.
      return false;
    }
  }

  async function* differingIds({ owned }: Mongo): AsyncGenerator<string> {
    for await (const document of owned(collection).scan(both, [from, to])) {
      if (!agrees(document)) yield showValue(idOf(document));
    }
  }

  return recipe<Mongo>({
    store: mongodb(),
    global: field.global ?? false,

    async expand({ db }) {
      if (!index) return;
      const { key, ...options } = index;
      await db.collection(collection).createIndex(key, options);
    },

    up: (batch) =>
      batch.owned(collection).updateNext(batch, oldOnly, (document, bytes) => {
        const stored = storedAt(bytes, from);
        const value = convert && stored !== null ? convert(valueIn(document, from) as Old) : stored;
        // A value that `convert` does not know remains, so that contract cannot erase it.
        if (value === undefined) return undefined;
        return { onlyIf: { [from]: { $eq: stored } }, update: { $set: { [to]: value } } };
      }),

    down: (batch) =>
      batch.owned(collection).updateNext(batch, { [to]: PRESENT }, (document, bytes) => {
        const stored = storedAt(bytes, to);
        const reversal = reversalOf(
          stored === null && (valueIn(document, from) ?? null) === null ? {} : field,
          valueIn(document, from) as Old,
          valueIn(document, to) as New,
        );
        if (reversal === 'impossible') return undefined;
        const onlyIf = { [to]: { $eq: stored } };
        const removal: Document = { $unset: { [to]: '' } };
        if (reversal === 'keep-old')
          return { onlyIf: { ...onlyIf, [from]: PRESENT }, update: removal };
        const old = reversal === 'copy-back' ? stored : reversal.old;
        return { onlyIf, update: { ...removal, $set: { [from]: old } } };
      }),

    census: async ({ owned }) => ({
      remaining: await owned(collection).count(oldOnly),
      migrated: await owned(collection).count({ [to]: PRESENT }),
    }),

    differing: (scope) => differencesAmong(differingIds(scope)),

    contract: (batch) =>
      batch.owned(collection).updateNext(batch, both, () => ({
        update: { $unset: { [from]: '' } },
      })),

    traffic: (scope) => collectionTraffic(scope, collection),
  });
}

/** Its writes set and remove a field of their own, since MongoDB skips one that changes nothing. */
export async function collectionTraffic({ db }: Pick<Mongo, 'db'>, name: string): Promise<Traffic> {
  const collection = db.collection(name);
  const sample = [{ $sample: { size: SAMPLE_SIZE } }, { $project: { _id: 1 } }];
  const options = { bypassDocumentValidation: true };
  return trafficOver(
    await collection.aggregate(sample).toArray(),
    (id) => collection.findOne(id),
    async (id) => {
      await collection.updateOne(id, { $set: { _rehearsal: true } }, options);
      await collection.updateOne(id, { $unset: { _rehearsal: '' } }, options);
    },
  );
}

/** With its exact BSON type, which decoding would lose. */
function storedAt(document: Buffer, path: string): unknown {
  return toDriverValue(rawAt(document, path));
}

/** An inner `undefined` is stored as null, or left out by a client with `ignoreUndefined`. */
function storedForms(value: unknown): RawValue[] {
  return [false, true].map((ignoreUndefined) =>
    rawAt(Buffer.from(BSON.serialize({ value }, { ignoreUndefined })), 'value'),
  );
}

/** Drivers differ in the type that they give a number, and in the order of an object's fields. */
function isEqual(a: RawValue, b: RawValue): boolean {
  return equalityKey(withSortedFields(a)) === equalityKey(withSortedFields(b));
}

function rawAt(document: Buffer, path: string): RawValue {
  const value = getPath(document, path);
  if (value) return value;
  throw new Refusal(
    'invalid_migration',
    `"${path}" leads through an array. Write up and down by hand.`,
  );
}

function valueIn(document: Document, path: string): unknown {
  return path
    .split('.')
    .reduce<unknown>((inner, key) => (Object(inner) as Document)[key], document);
}
