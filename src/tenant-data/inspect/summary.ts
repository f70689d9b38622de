// What a sample shows of a collection. Its size is bounded, whatever the documents hold.
import { getField } from '../../bson/edit.js';
import type { RawValue } from '../../bson/walker.js';
import { listIndexes, type ListedCollection } from '../mongo/catalog.js';
import { isSet, pathsOf } from '../mongo/index-specs.js';
import { FieldTally, type FieldSummary } from './field-tally.js';
import type { Sampler } from './sampler.js';

export type { FieldSummary };

export interface CollectionSummary extends ListedCollection {
  documents: number;
  sampled: number;
  fields: Map<string, FieldSummary>;
  /** The fields with which an index begins. */
  indexed: Set<string>;
  /** The paths of each unique index. */
  uniqueIndexes: string[][];
  hasExpiry: boolean;
}

/** `nouns` are the names of all collections, as `nounOf` gives them. */
export async function summarise(
  sampler: Sampler,
  collection: ListedCollection,
  documents: number,
  nouns: ReadonlySet<string>,
): Promise<CollectionSummary> {
  const tally = new FieldTally(nouns);
  for await (const batch of sampler.sample(collection.name, documents)) {
    for (const document of batch) tally.add(document);
  }
  const indexes = await listIndexes(sampler.db, collection);
  return {
    ...collection,
    documents,
    sampled: tally.documents,
    fields: tally.fields,
    indexed: new Set(indexes.map((spec) => pathsOf(spec)[0]!)),
    uniqueIndexes: indexes.filter((spec) => isSet(spec, 'unique')).map(pathsOf),
    hasExpiry: indexes.some((spec) => getField(spec, 'expireAfterSeconds')),
  };
}

export function fractionOf(collection: CollectionSummary, field: FieldSummary): number {
  return field.documents / collection.sampled;
}

/** Some of the field's values that could be ids, without their wrapping. */
export function idsOf(field: FieldSummary | undefined): RawValue[] {
  return [...(field?.groups.values() ?? [])].flatMap(({ ids }) => [...ids.values()]);
}
