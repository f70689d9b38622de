/** What a job or command did, or in a dry run would do. Fields are only ever added. */
export interface Report {
  type: string;
  dryRun: boolean;
  tenantCode: string;
  durationMs: number;
  collections: CollectionReport[];
  skipped: Skipped[];
  warnings: Warning[];
  /** Collections that could not be processed. Any entry means that the job failed. */
  errors?: CollectionError[];
  /** Why a command failed. A job has its own `error`. */
  error?: { code: string; message: string };
  users?: UserReport[];
  archive?: ArchiveReceipt;
  safetyDump?: SafetyDumpReceipt;
  /** A move's SHA-256 of each side, as they were when the freeze ended. */
  checksums?: { source: string; target: string };
  /** What a delete keeps on purpose. */
  retained?: Retained[];
  verification?: Verification;
  /** From just before a move froze the source until the target took writes. */
  freezeMs?: number;
  /** Each store of a move or a purge. The first is the instance's MongoDB. */
  services?: ServiceReport[];
  /** A dry run's rough guess, from sizes alone. */
  estimate?: { totalSeconds: number; freezeSeconds: number };
  /** When the copy that a move left at its source is to be purged. */
  retainedUntil?: string;
}

export interface ServiceReport {
  name: string;
  kind: string;
  /** Documents, rows or objects. */
  items: number;
  bytes?: number;
  checksums?: { source: string; target: string };
}

export interface CollectionReport {
  name: string;
  targetName?: string;
  documents: number;
  bytes: number;
  remappedIds?: number;
  /** Shared documents that lost this tenant and were kept for their other owners. */
  detached?: number;
  /** Documents in the archive that are not this tenant's, and were left there. */
  left?: number;
  /** Documents that a TTL index removed between writing and reading back. */
  expired?: number;
}

export interface Skipped {
  name: string;
  reason: string;
}

export interface Warning {
  code: string;
  message: string;
}

export interface CollectionError {
  collection: string;
  code: string;
  message: string;
}

export interface UserReport {
  email: string;
  effectiveEmail: string;
  action: 'reused' | 'inserted' | 'inserted_renamed' | 'merged';
}

export interface ArchiveReceipt {
  name: string;
  bytes: number;
  /** SHA-256 of the file, in hex. */
  checksum: string;
}

export interface SafetyDumpReceipt extends ArchiveReceipt {
  /** Dumps of what was written while the tenant was being erased. */
  further?: ArchiveReceipt[];
}

export interface Finding {
  collection: string;
  kind: string;
  count: number;
  sampleIds: string[];
}

export interface Verification {
  passed: boolean;
  findings: Finding[];
  retained?: Retained[];
}

/** The tenant's rows in an excluded collection. */
export interface Retained {
  collection: string;
  count: number;
}
