import { may, ROLE_FOR, type Permission, type Role } from '../../client/roles.js';
import { Problem } from '../problems.js';

export interface Caller {
  /** It goes into `requestedBy` and the job's log, and scopes idempotency keys. */
  name: string;
  roles: Role[];
}

export const ANONYMOUS: Caller = { name: 'anonymous', roles: [] };

export function authorise({ roles }: Caller, permission: Permission): void {
  if (roles.some((role) => may(role, permission))) return;
  const held = roles.join(' and ') || 'none';
  const message = `This needs the role ${ROLE_FOR[permission]}, and you have ${held}.`;
  throw new Problem(403, 'forbidden', message);
}

export function invalidToken(message: string): Problem {
  return new Problem(401, 'token_invalid', message);
}
