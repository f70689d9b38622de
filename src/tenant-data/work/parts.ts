// A large collection is cut into parts, each with a checkpoint of its own, so that it can use
// several cores and a retry loses little. Parts are dealt into slices, which other workers take.
//
// A slice only leaves checkpoints. The step itself runs again after its slices, and does whatever
// they have left. So a slice that dies, fails or runs twice costs time, and nothing else.
import pLimit, { type LimitFunction } from 'p-limit';
import type { IdRange } from '../mongo/id-ranges.js';
import { withRetries } from '../mongo/retries.js';
import { Meter } from './meter.js';
import type { Work } from './work.js';

export const PART_DOCUMENTS = 100_000;
export const PART_BYTES = 128 * 1024 * 1024;

const PARTS_AT_ONCE = 4;
/** Each is an activity in the job's history, and a large tenant only makes them larger. */
const MOST_SLICES = 64;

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

/** The parts of some collections, as a plan or a journal stores them. */
export type Cuts = [name: string, parts: Part[]][];

export interface PartOf<C> extends Part {
  collection: C;
  /** Unique among the parts of a step. */
  name: string;
}

export interface Slice {
  /** A step may be split more than once, such as for parents and then for their children. */
  round: number;
  index: number;
}

/**
 * Asks whether other workers are to take the slices of a round. If so, it gives what the step is to
 * return instead of its result, and the step is called again after them.
 */
export type Offer<Split> = (round: number, slices: number) => Promise<Split | undefined>;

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

export async function offerSlices<Split>(
  parts: readonly Part[],
  round: number,
  offer: Offer<Split> | undefined,
): Promise<Split | undefined> {
  const slices = deal(parts).length;
  return slices > 1 ? offer?.(round, slices) : undefined;
}

export function partsInSlice<P extends Part>(parts: readonly P[], { index }: Slice): P[] {
  return deal(parts)[index] ?? [];
}

/** Runs the parts of a step or of a slice, and counts their progress. */
export class PartPool {
  readonly meter: Meter;
  private readonly limit: LimitFunction;

  /** A slice takes one part at a time, since several slices run at once. */
  constructor(
    private readonly work: Work,
    phase: string,
    parts: readonly PartOf<unknown>[],
    slice?: Slice,
  ) {
    this.meter = new Meter(work, phase, parts);
    this.limit = pLimit(slice ? 1 : PARTS_AT_ONCE);
  }

  /** It starts no part after one has failed, and never returns while one is running. */
  async each<P, Result>(
    parts: readonly P[],
    task: (part: P, meter: Meter) => Promise<Result>,
  ): Promise<Result[]> {
    const results: Result[] = [];
    const errors: unknown[] = [];
    const attempt = async (part: P, index: number): Promise<void> => {
      if (errors.length > 0) return;
      try {
        results[index] = await withRetries(this.work, () => task(part, this.meter));
      } catch (error) {
        errors.push(error);
      }
    };
    await Promise.all(parts.map((part, index) => this.limit(attempt, part, index)));
    if (errors.length > 0) throw errors[0];
    return results;
  }
}

/** Runs of about equal weight. A part goes to the slice in which its middle falls. */
function deal<P extends Part>(parts: readonly P[]): P[][] {
  const total = parts.reduce((sum, { weight }) => sum + weight, 0);
  const count = Math.min(Math.round(total), MOST_SLICES);
  if (count < 2) return [[...parts]];
  const slices = Array.from({ length: count }, (): P[] => []);
  let before = 0;
  for (const part of parts) {
    const index = Math.floor(((before + part.weight / 2) / total) * count);
    slices[Math.min(index, count - 1)]!.push(part);
    before += part.weight;
  }
  return slices.filter((slice) => slice.length > 0);
}
