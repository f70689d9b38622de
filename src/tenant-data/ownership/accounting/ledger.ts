// What accounting needs to read. A database and a dump each give it in their own way.
import type { Judge } from '../judge.js';
import type { ClaimedCollection } from '../ownership.js';

export interface Ledger {
  judge: Judge;
  /** Where the tenant can own documents. */
  collections: readonly ClaimedCollection[];
  /** The tenant's documents. With `fields`, only those and the ones that decide ownership are needed. */
  readOwn(collection: ClaimedCollection, fields?: readonly string[]): AsyncIterable<Buffer[]>;
  /** The tenant's whole documents, for a reader who stops after about this many. */
  readSample(collection: ClaimedCollection, documents: number): AsyncIterable<Buffer[]>;
}

/** The documents of one collection that the job will not touch, and that may be the tenant's. */
export interface Suspects extends ClaimedCollection {
  /** The profile says that they are nobody's. */
  isGlobal: boolean;
  /** No document of the collection has an owner. */
  isUncovered: boolean;
  /** Neighbours' documents are among them. */
  isOwned?: boolean;
  read(): AsyncIterable<Buffer[]>;
}
