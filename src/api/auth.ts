import { may, ROLE_FOR, type Permission, type Role } from '../client/roles.js';
import { findApiKey } from '../store/api-keys.js';
import type { Sql } from '../store/postgres.js';
import { Problem } from './problems.js';

export interface Caller {
  /** It goes into `requestedBy` and the job's log, and scopes idempotency keys. */
  name: string;
  roles: Role[];
}

export const ANONYMOUS: Caller = { name: 'anonymous', roles: [] };

export async function authenticate(sql: Sql, authorization = ''): Promise<Caller> {
  const [, token] = /^Bearer +(\S+)$/i.exec(authorization) ?? [];
  if (!token) {
    throw new Problem(401, 'token_required', 'Send an API key as "Authorization: Bearer KEY".');
  }
  const key = await findApiKey(sql, token);
  if (!key) throw new Problem(401, 'token_invalid', 'This key is unknown, or has been revoked.');
  return { name: key.name, roles: [key.role] };
}

export function authorise({ roles }: Caller, permission: Permission): void {
  if (roles.some((role) => may(role, permission))) return;
  const held = roles.join(' and ') || 'none';
  const message = `This needs the role ${ROLE_FOR[permission]}, and you have ${held}.`;
  throw new Problem(403, 'forbidden', message);
}
