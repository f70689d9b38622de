import { hash } from 'node:crypto';
import type { ListedCollection } from '../mongo/catalog.js';
import { asStored } from '../mongo/time-series.js';

const WORDS = 8;

/**
 * Stands for a set of documents, whatever their order: the sum of their SHA-256 hashes. So it can
 * be checkpointed, and the target can be read back in whichever order is fastest.
 */
export interface Digest {
  documents: number;
  sum: number[];
}

export function emptyDigest(): Digest {
  return { documents: 0, sum: new Array<number>(WORDS).fill(0) };
}

export function sumOfDigests(digests: readonly Digest[]): Digest {
  const total = emptyDigest();
  for (const { documents, sum } of digests) {
    total.documents += documents;
    total.sum = total.sum.map((word, index) => (word + sum[index]!) | 0);
  }
  return total;
}

export function addToDigest(
  digest: Digest,
  collection: ListedCollection,
  batch: readonly Buffer[],
): Digest {
  const sum = Int32Array.from(digest.sum);
  for (const document of batch) {
    // A string is several times cheaper to make than a Buffer.
    const bytes = hash('sha256', asStored(collection, document), 'binary');
    for (let word = 0, at = 0; word < WORDS; word++, at += 4) {
      sum[word]! +=
        bytes.charCodeAt(at) |
        (bytes.charCodeAt(at + 1) << 8) |
        (bytes.charCodeAt(at + 2) << 16) |
        (bytes.charCodeAt(at + 3) << 24);
    }
  }
  return { documents: digest.documents + batch.length, sum: [...sum] };
}
