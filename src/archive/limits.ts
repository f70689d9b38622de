import { tooLarge } from './refusals.js';

const MIB = 1024 * 1024;

export interface DumpLimits {
  /** Files in a zip or folder, or collections in a mongodump archive. */
  maxEntries: number;
  /** All that a compressed dump expands to. */
  maxExpandedBytes: number;
  /** Expanded size over stored size. */
  maxRatio: number;
  /** Up to this expanded size, any ratio is allowed. */
  ratioGraceBytes: number;
  /** The manifest, options and index specs together, since they are held in memory. */
  maxMetadataBytes: number;
}

export const DEFAULT_LIMITS: Readonly<DumpLimits> = {
  maxEntries: 100_000,
  maxExpandedBytes: 1024 * 1024 * MIB,
  // Our own archives must always pass. Their deflate level stays under 250 even for zeros, while
  // the best level reaches 1,030.
  maxRatio: 400,
  ratioGraceBytes: 64 * MIB,
  maxMetadataBytes: 64 * MIB,
};

/** Holds one dump to its limits, as a whole: many small bombs count as one large one. */
export class Allowance {
  private readonly expandedSizes = new Map<string, number>();
  private expandedBytes = 0;
  private metadataBytes = 0;
  private storedBytes = 0;

  constructor(
    private readonly dumpName: string,
    readonly limits: DumpLimits,
  ) {}

  addStored(bytes: number): void {
    this.storedBytes += bytes;
  }

  checkEntries(count: number): void {
    const { maxEntries } = this.limits;
    if (count <= maxEntries) return;
    const problem = `it holds more than ${maxEntries} entries`;
    throw tooLarge(this.dumpName, problem, 'Dump only the database that you need.');
  }

  /** Notes that a file expands to at least this size. Reading it again costs nothing more. */
  expand(name: string, size: number): void {
    const known = this.expandedSizes.get(name) ?? 0;
    if (size <= known) return;
    const total = this.expandedBytes + size - known;
    const { maxExpandedBytes, maxRatio, ratioGraceBytes } = this.limits;
    const remedy = 'If you trust it, decompress it and import the result.';
    if (total > maxExpandedBytes) {
      throw tooLarge(name, `the dump expands to more than ${maxExpandedBytes} bytes`, remedy);
    }
    if (total > ratioGraceBytes && total > maxRatio * this.storedBytes) {
      throw tooLarge(name, `the dump expands to more than ${maxRatio} times its size`, remedy);
    }
    this.expandedSizes.set(name, size);
    this.expandedBytes = total;
  }

  addMetadata(name: string, bytes: number): void {
    const { maxMetadataBytes } = this.limits;
    this.metadataBytes += bytes;
    if (this.metadataBytes <= maxMetadataBytes) return;
    const problem = `the dump's metadata is larger than ${maxMetadataBytes} bytes`;
    throw tooLarge(name, problem, 'Dump fewer collections at a time.');
  }
}
