import { editDocument, getField, textOf } from '../bson/edit.js';
import type { DataShape } from '../data-shape.js';
import type { MaskingReport, Warning } from '../report.js';

/** What a dump says about itself. Other tools' dumps say little or nothing. */
export interface DumpMetadata {
  tenantId?: string;
  tenantCode?: string;
  tenantName?: string;
  dbName?: string;
  exportedAt?: string;
  schemaVersion?: number;
  /** The background migrations and changes that the documents have had. */
  shape?: DataShape;
  snapshot?: SnapshotNote;
  /** A safety dump holds shared documents whole, so that a delete can be undone. */
  purpose?: 'export' | 'safety';
  /** 0 for a delete's first safety dump, and 1, 2 and so on for its further ones. */
  part?: number;
  /** The tenancy profile that chose the documents, as it was written. */
  profile?: unknown;
  /** Present if the documents are masked. `mappedTo` are the addresses that a user map put in. */
  masking?: MaskingReport & { mappedTo: string[] };
}

/** Whether every collection was read at one cluster time, and if not, why. */
export interface SnapshotNote {
  consistent: boolean;
  /** `seconds:increment` */
  clusterTime?: string;
  reason?: string;
}

export type CollectionType = 'collection' | 'view' | 'timeseries';

/** Options and indexes stay BSON, since key order and number types are part of their meaning. */
export interface CollectionDefinition {
  name: string;
  type: CollectionType;
  /** The `options` document of `listCollections`. */
  options: Buffer;
  /** Index specs, without the `_id` index, `v` and `ns`. */
  indexes: Buffer[];
}

export interface DumpCollection extends CollectionDefinition {
  /**
   * Reads the documents from the start, in batches of bounded size. It can be called again. The
   * caller may keep or overwrite the buffers. Damage is thrown by the end of the read at the latest.
   */
  read(): AsyncIterable<Buffer[]>;
}

/** One database's collections, in whatever form they were saved. */
export interface Dump {
  metadata: DumpMetadata;
  collections: DumpCollection[];
  warnings: Warning[];
}

/** Leaves out the index that comes with the collection, and the fields that a server adds. */
export function portableIndexes(specs: readonly Buffer[]): Buffer[] {
  return specs
    .filter((spec) => textOf(getField(spec, 'name')) !== '_id_' && !getField(spec, 'clustered'))
    .map((spec) =>
      editDocument(spec, (field) => (['v', 'ns'].includes(field.key()) ? null : undefined)),
    );
}
