import type { Skipped, Unaccounted, Warning } from '../../report.js';
import type { Version1 } from '../profile/version-1.js';
import type { Version2 } from '../profile/version-2.js';

/** What `tenantflow inspect` found. It holds names, ids, and tenants' codes and names. Fields are only added. */
export interface Inspection {
  database: string;
  sampleSize: number;
  /** The proposed profile, or the given one as version 2. Null where no tenant's key was found. */
  proposal: Version2 | null;
  /** The reason for each entry of the proposal. Empty for a profile that was given. */
  evidence: Guess[];
  /** As much of the proposal as version 1 can say. Null also where the keys are integers. */
  profile: Version1 | null;
  /** The reasons for that. */
  guesses: Guess[];
  /** Largest first. */
  tenants: TenantSize[];
  collections: CollectionSurvey[];
  routes: Route[];
  uncovered: Uncovered[];
  /** For each collection, what the profile misses of the checked tenant that has the most there. */
  unaccounted: Unaccounted[];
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

/** What a dump of the tenant would hold. A shared document counts for each of its owners. */
export interface TenantSize {
  code: string;
  name?: string;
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

/** One way in which a collection's documents lead to their tenant. */
export interface Route {
  collection: string;
  kind: 'key' | 'link' | 'listing';
  /** For a listing, it is a path in `parent`. */
  path: string;
  parent?: string;
}

/** A collection in which no document has an owner. */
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
