// The API and the console both read this file, so it must stay free of zod and of Node's modules.

/** Weakest first. */
export const ROLES = ['consumer', 'viewer', 'approver', 'operator', 'admin'] as const;
export type Role = (typeof ROLES)[number];

/** Starts the name of every OIDC user, and of no key, so that neither can pass for the other. */
export const OIDC_PREFIX = 'oidc:';

/** A name as a reader sees it: without its case, its styled letters, or what takes no ink. */
export function plainName(name: string): string {
  return name
    .replace(/[\p{Default_Ignorable_Code_Point}\p{Cf}]/gu, '')
    .normalize('NFKC')
    .toLowerCase()
    .toUpperCase()
    .toLowerCase()
    .normalize('NFKC')
    .replace(/[\s\u2800]+/g, ' ')
    .trim();
}

/** The role that grants each permission. An admin may do everything. */
export const ROLE_FOR = {
  read: 'viewer',
  read_error_details: 'operator',
  approve: 'approver',
  start_jobs: 'operator',
  steer_jobs: 'operator',
  steer_migrations: 'operator',
  download_dumps: 'operator',
  download_safety_dumps: 'admin',
  abandon_jobs: 'admin',
  edit_registry: 'admin',
  forget_migrations: 'admin',
  fetch_policies: 'consumer',
  report_policies: 'consumer',
} as const satisfies Record<string, Role>;
export type Permission = keyof typeof ROLE_FOR;

export const PERMISSIONS = Object.keys(ROLE_FOR) as Permission[];

export function may(role: Role, permission: Permission): boolean {
  // A consumer's key is in many services, so it alone may not read.
  const isReading = permission === 'read' || permission === 'fetch_policies';
  return role === 'admin' || role === ROLE_FOR[permission] || (isReading && role !== 'consumer');
}

/** A key has one role, and a person may have several. */
export function permissionsOf(roles: readonly Role[]): Permission[] {
  return PERMISSIONS.filter((permission) => roles.some((role) => may(role, permission)));
}
