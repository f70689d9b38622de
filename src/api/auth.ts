import type { Role } from '../client/registry.js';
import { findApiKey } from '../store/api-keys.js';
import type { Sql } from '../store/postgres.js';
import { Problem } from './problems.js';

export interface Caller {
  /** It goes into `requestedBy` and the job's log, and scopes idempotency keys. */
  name: string;
  role: Role | null;
}

export const ANONYMOUS: Caller = { name: 'anonymous', role: null };

export async function authenticate(sql: Sql, authorization = ''): Promise<Caller> {
  const [, token] = /^Bearer +(\S+)$/i.exec(authorization) ?? [];
  if (!token) {
    throw new Problem(401, 'token_required', 'Send an API key as "Authorization: Bearer KEY".');
  }
  const key = await findApiKey(sql, token);
  if (!key) throw new Problem(401, 'token_invalid', 'This key is unknown, or has been revoked.');
  return { name: key.name, role: key.role };
}

/** Every role may read, and an admin may do everything. */
export function authorise({ role }: Caller, needed: Role): void {
  if (role === needed || role === 'admin' || (role && needed === 'viewer')) return;
  throw new Problem(403, 'forbidden', `This needs the role ${needed}, and yours is ${role}.`);
}
