// References from the tenant's documents to a neighbour's. Each id must be looked for in every
// collection, so for a large tenant this rests on a sample.
import { collectFirst } from '../../../bson/batches.js';
import { getField } from '../../../bson/edit.js';
import type { Accounting } from '../../../report.js';
import { namesOf } from '../../ids/forms.js';
import { withRetries } from '../../mongo/retries.js';
import { eachCollection } from '../../work/each-collection.js';
import type { Work } from '../../work/work.js';
import { neighboursNamedIn, type NamedNeighbour } from '../neighbours.js';
import { DocumentCounts } from './document-counts.js';
import type { Ledger } from './ledger.js';

/** Each limit is for all collections together. */
const SAMPLE_DOCUMENTS = 2000;
const SAMPLE_BYTES = 8 * 1024 * 1024;
const MOST_LOOKUPS = 100_000;
const MOST_REFERENCES = 100;
/** A collection that cannot be read whole shows its habits in a few documents as well as in many. */
const SAMPLE_OF_LARGE = 100;

type Found = Pick<Accounting, 'references' | 'isSampled'>;

export async function referencesToNeighbours(ledger: Ledger, work: Work): Promise<Found> {
  const collections = ledger.collections.filter(({ claim }) => claim.role !== 'chunks');
  const mostDocuments = Math.ceil(SAMPLE_DOCUMENTS / collections.length);
  const mostBytes = Math.ceil(SAMPLE_BYTES / collections.length);
  let isSampled = false;
  const samples = await eachCollection(collections, work, async (collection) => {
    const batches = ledger.readSample(collection, mostDocuments + 1);
    const { documents, hasMore } = await collectFirst(batches, mostDocuments, mostBytes);
    isSampled ||= hasMore;
    const kept = hasMore ? documents.slice(0, SAMPLE_OF_LARGE) : documents;
    return kept.map((document) => ({ collection, document }));
  });
  const sample = samples.flat();

  const ids = sample.flatMap(({ document }) => getField(document, '_id') ?? []);
  const lookup = { known: new Set(ids.flatMap(namesOf)), mostLookups: MOST_LOOKUPS };
  const { named, isPartial } = await withRetries(work, () =>
    neighboursNamedIn(ledger.judge.plain, sample, lookup),
  );
  const counts = new DocumentCounts<NamedNeighbour & { collection: string }>(MOST_REFERENCES);
  for (const [index, { collection }] of sample.entries())
    counts.add(named[index]!.map((one) => ({ collection: collection.name, ...one })));
  return { references: counts.findings, isSampled: isSampled || isPartial };
}
