import { Refusal } from '../../runtime/errors.js';
import type { TenantDatabase } from '../../tenant-data/mongo/database.js';
import type { Scope } from '../batch.js';

/** Where one instance keeps a store. */
export interface Place {
  /** The instance's entry under `services`. */
  settings: Record<string, unknown>;
  /** The instance's MongoDB. Whoever gives it closes it. */
  database(): Promise<TenantDatabase>;
  /** A job is bringing the tenant, and must leave alone what it shares with others. */
  unsharedOnly?: boolean;
}

export interface Connection<Client> {
  /** What a definition's functions receive, beside their scope. */
  clientFor(scope: Scope): Client | Promise<Client>;
  /** How far the slowest replica is behind, if the store can tell. */
  lagMs?(): Promise<number | undefined>;
  close(): unknown;
}

export interface Store<Client> {
  kind: string;
  /** Its name among an instance's `services`. Instances without it are left alone. */
  service?: string;
  open(place: Place): Promise<Connection<Client>>;
}

export function setting({ settings }: Place, service: string, name: string): string {
  const value = settings[name];
  if (typeof value === 'string' && value) return value;
  throw new Refusal(
    'invalid_service',
    `The service "${service}" needs the setting "${name}". Add it to the instance's services.`,
  );
}
