import xxhash from 'xxhash-wasm';
import type { ListedCollection } from '../mongo/catalog.js';
import { asStored } from '../mongo/time-series.js';

/**
 * Stands for a set of documents, whatever their order: the sum of their hashes. So it can be
 * checkpointed, and the target can be read back in whichever order is fastest.
 */
export interface Digest {
  documents: number;
  /** The low and the high 32 bits. Release 0.1.1 kept eight words of SHA-256, which equal nothing now. */
  sum: number[];
}

export type Hasher = (bytes: Buffer) => bigint;

let loading: Promise<Hasher> | undefined;

/**
 * XXH64, which costs a third of SHA-256 for a small document. It is there to find accidents, and
 * lets one through with a chance of one in 2^64.
 */
export function loadHasher(): Promise<Hasher> {
  return (loading ??= xxhash().then((api) => (bytes) => api.h64Raw(bytes)));
}

export async function digestOf(
  collection: ListedCollection,
  documents: readonly Buffer[],
): Promise<Digest> {
  const hashOf = await loadHasher();
  let sum = 0n;
  for (const document of documents)
    sum = BigInt.asUintN(64, sum + hashOf(asStored(collection, document)));
  return { documents: documents.length, sum: wordsOf(sum) };
}

export function sumOfDigests(digests: readonly Digest[]): Digest {
  const sum = digests.reduce(
    (total, { sum: [low = 0, high = 0] }) => total + BigInt(low) + (BigInt(high) << 32n),
    0n,
  );
  return {
    documents: digests.reduce((total, { documents }) => total + documents, 0),
    sum: wordsOf(sum),
  };
}

/** `select` sees every batch, and gives what counts of it. */
export async function digestOfAll(
  collection: ListedCollection,
  batches: AsyncIterable<Buffer[]>,
  select: (batch: Buffer[]) => Buffer[] | Promise<Buffer[]>,
): Promise<Digest> {
  let digest = sumOfDigests([]);
  for await (const batch of batches)
    digest = sumOfDigests([digest, await digestOf(collection, await select(batch))]);
  return digest;
}

function wordsOf(sum: bigint): number[] {
  return [sum, sum >> 32n].map((word) => Number(BigInt.asUintN(32, word)));
}
