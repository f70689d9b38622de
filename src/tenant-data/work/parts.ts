// A large collection is cut into parts, each with a checkpoint of its own, so that it can use
// several cores and a retry loses little. Parts are dealt into shares, which other workers take.
//
// A share only leaves checkpoints. The step itself runs again after its shares, and does whatever
// they have left. So a share that dies, fails or runs twice costs time, and nothing else.
import pLimit from 'p-limit';
import type { IdRange } from '../mongo/id-ranges.js';
import { withRetries } from '../mongo/retries.js';
import type { Work } from './work.js';

export const PART_DOCUMENTS = 100_000;
export const PART_BYTES = 128 * 1024 * 1024;

const PARTS_AT_ONCE = 4;
/** Each is an activity in the job's history, and a large tenant only makes them larger. */
const MOST_SHARES = 64;

/** Plans store these, so that every attempt cuts a collection at the same places. */
export interface Part {
  /** Exact for staged files. Otherwise an estimate. */
  documents: number;
  /** How much work it is. A full part is 1. */
  weight: number;
  range?: IdRange;
  /** Which of the collection's staged files. */
  file?: number;
}

export interface PartOf<C> extends Part {
  collection: C;
  /** Unique among the parts of a step. */
  name: string;
}

export interface Share {
  /** A step may be shared out more than once, such as for parents and then for their children. */
  round: number;
  index: number;
}

/** Ends an attempt whose next round the workers will share. */
export class SharedOut extends Error {
  override name = 'SharedOut';

  constructor(
    readonly round: number,
    readonly shares: number,
  ) {
    super(`Round ${round} is shared out`);
  }
}

export function partDocumentsOf(work: Work): number {
  return work.partDocuments ?? PART_DOCUMENTS;
}

export function wholeOf(documents: number, work: Work): Part {
  return { documents, weight: documents / partDocumentsOf(work) };
}

export function partsOf<C extends { name: string }>(
  collection: C,
  parts: readonly Part[],
): PartOf<C>[] {
  return parts.map((part, index) => ({ ...part, collection, name: `${collection.name}/${index}` }));
}

/** How many shares the parts are worth here. It is 0 where this attempt should do them itself. */
export async function sharesWorth(
  parts: readonly Part[],
  round: number,
  work: Work,
): Promise<number> {
  const shares = deal(parts).length;
  return shares > 1 && (await work.mayShareOut?.(round, shares)) ? shares : 0;
}

export async function offerShares(
  parts: readonly Part[],
  round: number,
  work: Work,
): Promise<void> {
  const shares = await sharesWorth(parts, round, work);
  if (shares > 0) throw new SharedOut(round, shares);
}

export function partsInShare<P extends Part>(parts: readonly P[], { index }: Share): P[] {
  return deal(parts)[index] ?? [];
}

/** One part at a time, since several shares run at once. */
export async function eachInShare<P extends Part>(
  parts: readonly P[],
  work: Work,
  task: (part: P) => Promise<void>,
): Promise<void> {
  for (const part of parts) await withRetries(work, () => task(part));
}

/** Runs the parts of all of a step's collections, a few at once. */
export class PartPool {
  private readonly limit = pLimit(PARTS_AT_ONCE);

  constructor(private readonly work: Work) {}

  /** It starts no part after one has failed, and never returns while one is running. */
  async each<P extends Part>(parts: readonly P[], task: (part: P) => Promise<void>): Promise<void> {
    const errors: unknown[] = [];
    const attempt = async (part: P): Promise<void> => {
      if (errors.length > 0) return;
      await withRetries(this.work, () => task(part)).catch((error: unknown) => errors.push(error));
    };
    await Promise.all(parts.map((part) => this.limit(attempt, part)));
    if (errors.length > 0) throw errors[0];
  }
}

/** Runs of about equal weight. A part goes to the share in which its middle falls. */
function deal<P extends Part>(parts: readonly P[]): P[][] {
  const total = parts.reduce((sum, { weight }) => sum + weight, 0);
  const count = Math.min(Math.round(total), MOST_SHARES);
  if (count < 2) return [[...parts]];
  const shares = Array.from({ length: count }, (): P[] => []);
  let before = 0;
  for (const part of parts) {
    const index = Math.floor(((before + part.weight / 2) / total) * count);
    shares[Math.min(index, count - 1)]!.push(part);
    before += part.weight;
  }
  return shares.filter((share) => share.length > 0);
}
