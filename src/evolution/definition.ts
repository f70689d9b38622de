import type { Pace } from '../client/evolution.js';
import type { Batch, BatchResult, Scope, Tenant } from './batch.js';
import type { Differences } from './differences.js';
import type { Mongo } from './stores/mongodb.js';
import type { Store } from './stores/store.js';

/** A batch may run twice, so it must look only at what is still in the shape that it changes. */
export interface Steps<Client, Whose = Tenant | undefined> {
  up: (batch: Client & Batch<Whose>) => Promise<BatchResult>;
  down: (batch: Client & Batch<Whose>) => Promise<BatchResult>;
  /** The share of the data that is in the new shape. With no data: 1, or 0 in reverse. */
  progress: (scope: Client & Scope<Whose> & { reverse: boolean }) => Promise<number>;
}

/** What a change has beyond a background migration. Each may run twice. */
export interface Phases<Client> {
  /** Adds the new shape, once for each instance. */
  expand: (scope: Client & Scope<undefined>) => Promise<void>;
  /** Counts what is in the old shape only. */
  remaining: (scope: Client & Scope) => Promise<number>;
  /** Finds what has both shapes, with a new value that is not what the old one converts to. */
  differing?: (scope: Client & Scope) => Promise<Differences>;
  /** One batch of removing the old shape. */
  contract: (batch: Client & Batch) => Promise<BatchResult>;
  /** Whether the last three go tenant by tenant, and not over the whole store. */
  contractsByTenant?: boolean;
}

/** One read and one write of the kind that the application makes, for a rehearsal. */
export interface Traffic {
  read: () => Promise<unknown>;
  write: () => Promise<unknown>;
}

interface About<Client> {
  id: string;
  team: string;
  component: string;
  description: string;
  /** The first version of the application that understands the new shape. */
  introduced: string;
  /** The first version that no longer understands the old shape. */
  deprecated?: string;
  /** Whether versions below `introduced` can still read migrated data. */
  nonDestructive: boolean;
  /** The default is each instance's MongoDB. */
  store?: Store<Client>;
  /** The codes of the tenants that go first. */
  canaries?: string[];
  pace?: Partial<Pace>;
  traffic?: (scope: Client & Scope) => Promise<Traffic>;
}

export type BackgroundDefinition<Client> = About<Client> &
  (({ global?: false } & Steps<Client, Tenant>) | ({ global: true } & Steps<Client, undefined>));

export type ChangeDefinition<Client> = BackgroundDefinition<Client> &
  Phases<Client> & { compatibilityDays?: number };

export function defineBackgroundMigration<Client = Mongo>(
  definition: BackgroundDefinition<Client>,
): BackgroundDefinition<Client> {
  return definition;
}

export function defineChange<Client = Mongo>(
  definition: ChangeDefinition<Client>,
): ChangeDefinition<Client> & { kind: 'change' } {
  return { ...definition, kind: 'change' };
}
