// References from the tenant's documents to a neighbour's. Each id must be looked for in every
// collection, so for a large tenant this rests on a sample.
import { getField } from '../../../bson/edit.js';
import type { Accounting } from '../../../report.js';
import { namesOf } from '../../ids/forms.js';
import { withRetries } from '../../mongo/retries.js';
import { eachCollection } from '../../work/each-collection.js';
import type { Work } from '../../work/work.js';
import { neighboursNamedIn, type NamedNeighbour, type Suspect } from '../neighbours.js';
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
  const { sample, isSampled } = await sampleOf(ledger, work);
  const ids = sample.flatMap(({ document }) => getField(document, '_id') ?? []);
  const lookup = { known: new Set(ids.flatMap(namesOf)), mostLookups: MOST_LOOKUPS };
  const { named, isPartial } = await withRetries(work, () =>
    neighboursNamedIn(ledger.judge.plain, sample, lookup),
  );
  return { references: counted(sample, named), isSampled: isSampled || isPartial };
}

/** The first documents of each collection. */
async function sampleOf(
  ledger: Ledger,
  work: Work,
): Promise<{ sample: Suspect[]; isSampled: boolean }> {
  const collections = ledger.collections.filter(({ claim }) => claim.role !== 'chunks');
  const mostDocuments = Math.ceil(SAMPLE_DOCUMENTS / collections.length);
  const mostBytes = Math.ceil(SAMPLE_BYTES / collections.length);
  const samples = new Map<string, Suspect[]>();
  let isSampled = false;
  await eachCollection(collections, work, async (collection) => {
    const sample: Suspect[] = [];
    samples.set(collection.name, sample);
    let bytes = 0;
    for await (const batch of ledger.readSample(collection, mostDocuments + 1)) {
      for (const document of batch) {
        if (sample.length === mostDocuments || bytes > mostBytes) {
          isSampled = true;
          sample.length = Math.min(sample.length, SAMPLE_OF_LARGE);
          return;
        }
        // A copy, which lets go of the rest of its batch.
        sample.push({ collection, document: Buffer.from(document) });
        bytes += document.length;
      }
    }
  });
  return { sample: collections.flatMap(({ name }) => samples.get(name)!), isSampled };
}

/** A document counts once for each path and target, however many ids it holds there. */
function counted(
  sample: readonly Suspect[],
  named: readonly NamedNeighbour[][],
): Found['references'] {
  const references = new Map<string, Found['references'][number]>();
  for (const [index, inDocument] of named.entries()) {
    const collection = sample[index]!.collection.name;
    const distinct = new Map(inDocument.map((one) => [JSON.stringify([collection, one]), one]));
    for (const [key, one] of distinct)
      references.set(key, { collection, ...one, count: (references.get(key)?.count ?? 0) + 1 });
  }
  return [...references.values()].slice(0, MOST_REFERENCES);
}
