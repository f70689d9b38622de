import type { Skipped, Warning } from '../../report.js';
import type { Profile } from '../profile/profile.js';

/** What `tenantflow inspect` found. It holds names, ids and tenant codes. Fields are only added. */
export interface Inspection {
  database: string;
  sampleSize: number;
  /** Null where none was given, and nothing in the data looks like a tenant's key. */
  profile: Profile | null;
  /** Empty for a profile that was given. */
  guesses: Guess[];
  /** Largest first. */
  tenants: TenantSize[];
  collections: CollectionSurvey[];
  uncovered: Uncovered[];
  crossReferences: CrossReference[];
  missingIndexes: MissingIndex[];
  warnings: Warning[];
  /** Collections that could not be read, and so are in none of the figures. */
  unread: Skipped[];
}

export interface Guess {
  /** The profile's key, such as `scope.scalar`. */
  setting: string;
  value: string;
  evidence: string;
}

/** A part of a proposed profile, with the reasons for it and the doubts about it. */
export interface Proposed<Value> {
  value: Value;
  guesses: Guess[];
  warnings: Warning[];
}

/** A shared document counts for each of its owners. Excluded collections are left out. */
export interface TenantSize {
  code: string;
  documents: number;
  bytes: number;
  estimated: boolean;
}

export interface CollectionSurvey {
  name: string;
  rule: 'tenantRecord' | 'namespace' | 'parent' | 'scope' | 'excluded' | 'none';
  documents: number;
  sampled: number;
  /** Whether the sample is only a part, so that this collection's counts are scaled up from it. */
  estimated: boolean;
  shared: number;
  unowned: number;
}

export interface Uncovered {
  name: string;
  documents: number;
  /** Fields that point to tenants' documents, and so might say whose these are. */
  pointsTo: { field: string; collection: string }[];
}

/** Documents that point to a document with which they have no owner in common. */
export interface CrossReference {
  collection: string;
  field: string;
  target: string;
  documents: number;
  estimated: boolean;
  examples: { id: string; tenant: string; targetId: string; targetTenant: string }[];
}

export interface MissingIndex {
  collection: string;
  key: Record<string, 1>;
  /** For mongosh. */
  command: string;
}
