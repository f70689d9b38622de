// What a delete's safety dumps hold, read from the files themselves.
import type { Dump, DumpCollection } from '../../archive/dump.js';
import type { CollectionReport } from '../../report.js';
import { groupBy } from '../../runtime/group-by.js';
import { hashedKey, SpillMap } from '../ids/spill-map.js';
import { asStored, identityOf } from '../mongo/time-series.js';
import type { Ownership } from '../ownership/ownership.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import { isRemoved, type Judged } from '../ownership/verdict.js';

/** Answers whether erasing a document, as it is now, would lose anything. */
export class SavedDocuments {
  readonly counts: { name: string; documents: number }[] = [];

  constructor(private readonly fingerprints: SpillMap) {}

  async add({ collections }: Dump, ownership: Ownership): Promise<void> {
    const { fingerprints } = this;
    for (const collection of collections) {
      const claim = ownership.claimOn(collection);
      const claimed = { ...collection, claim };
      let documents = 0;
      for await (const batch of collection.read()) {
        for (const document of batch) {
          fingerprints.set(fingerprintOf(claimed, document, true));
          if (claim.listings.length > 0 || ownership.outlivesTenant(claim, document))
            fingerprints.set(fingerprintOf(claimed, document, false));
        }
        documents += batch.length;
      }
      this.counts.push({ name: collection.name, documents });
    }
  }

  hasCollection(name: string): boolean {
    return this.counts.some((one) => one.name === name);
  }

  has(collection: ClaimedCollection, document: Buffer, isLost: boolean): boolean {
    return this.fingerprints.has(fingerprintOf(collection, document, isLost));
  }
}

/** Of a document that stays, only the tenant's own entries are lost, whatever others do to it. */
function fingerprintOf(collection: ClaimedCollection, document: Buffer, isLost: boolean): Buffer {
  const { scope } = collection.claim;
  const lost = isLost ? asStored(collection, document) : scope.keysOnly(scope.alone(document));
  return hashedKey(Buffer.concat([Buffer.from(`${collection.name}\0`), lost]));
}

/** Several dumps of one delete as one, in which the latest state of each document stands. */
export function mergeDumps(oldestFirst: readonly Dump[]): Dump {
  const all = oldestFirst.flatMap(({ collections }) => collections);
  return {
    metadata: oldestFirst[0]?.metadata ?? {},
    warnings: oldestFirst.flatMap(({ warnings }) => warnings),
    collections: [...groupBy(all, ({ name }) => name).values()].map((versions) => {
      const latestFirst = versions.toReversed();
      const { name, type, options, indexes } = latestFirst[0]!;
      return { name, type, options, indexes, read: () => readLatest(latestFirst) };
    }),
  };
}

/** Counts what erasing these documents removes, and what it only detaches. */
export async function tally(
  collection: ClaimedCollection,
  batches: AsyncIterable<Judged[]>,
  onBatch?: (batch: Judged[], seen: number) => Promise<void>,
): Promise<CollectionReport> {
  const entry = { name: collection.name, documents: 0, bytes: 0, detached: 0 };
  for await (const batch of batches) {
    for (const judged of batch) {
      if (isRemoved(judged)) {
        entry.documents++;
        entry.bytes += judged.document.length;
      } else {
        entry.detached++;
      }
    }
    await onBatch?.(batch, entry.documents + entry.detached);
  }
  return entry;
}

async function* readLatest(latestFirst: readonly DumpCollection[]): AsyncGenerator<Buffer[]> {
  const latest = latestFirst[0]!;
  if (latestFirst.length === 1) {
    yield* latest.read();
    return;
  }
  await using seen = new SpillMap();
  const isFirstSight = (one: Buffer): boolean => seen.add(hashedKey(identityOf(latest, one)));
  for (const version of latestFirst)
    for await (const batch of version.read()) yield batch.filter(isFirstSight);
}
