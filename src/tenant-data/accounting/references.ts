// References from the tenant's documents to a neighbour's. Each id must be looked for in every
// collection, so for a large tenant this rests on a sample.
import { getField } from '../../bson/edit.js';
import type { Accounting } from '../../report.js';
import { eachCollection } from '../each-collection.js';
import { namesOf } from '../ids/forms.js';
import { withRetries } from '../mongo/retries.js';
import { neighboursNamedIn, type Suspect } from '../ownership/neighbours.js';
import type { Work } from '../work.js';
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
  const samples = new Map<string, Suspect[]>();
  let isSampled = false;
  await eachCollection(collections, work, async (collection) => {
    const sample: Suspect[] = [];
    samples.set(collection.name, sample);
    let bytes = 0;
    for await (const batch of ledger.readSample(collection, shareOf(SAMPLE_DOCUMENTS) + 1)) {
      for (const document of batch) {
        const isFull = sample.length === shareOf(SAMPLE_DOCUMENTS) || bytes > shareOf(SAMPLE_BYTES);
        if (isFull) {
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

  function shareOf(limit: number): number {
    return Math.ceil(limit / collections.length);
  }

  const suspects = collections.flatMap(({ name }) => samples.get(name)!);
  const ids = suspects.flatMap(({ document }) => getField(document, '_id') ?? []);
  const known = new Set(ids.flatMap(namesOf));
  const { named, isPartial } = await withRetries(work, () =>
    neighboursNamedIn(ledger.judge.plain, suspects, { known, mostLookups: MOST_LOOKUPS }),
  );
  const references = new Map<string, Accounting['references'][number]>();
  named.forEach((inDocument, index) => {
    const collection = suspects[index]!.collection.name;
    for (const [key, one] of new Map(
      inDocument.map((one) => [JSON.stringify([collection, one]), one]),
    )) {
      references.set(key, { collection, ...one, count: (references.get(key)?.count ?? 0) + 1 });
    }
  });
  return {
    references: [...references.values()].slice(0, MOST_REFERENCES),
    isSampled: isSampled || isPartial,
  };
}
