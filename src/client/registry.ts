import { z } from 'zod';
import { address, id, label } from './fields.js';
import { ROLES } from './roles.js';
import { anyServiceSettings } from './services.js';

export { ROLES, type Role } from './roles.js';

export const TENANT_STATUSES = ['provisioning', 'active', 'archived'] as const;
export type TenantStatus = (typeof TENANT_STATUSES)[number];

export interface Instance {
  id: string;
  name: string;
  region: string;
  databaseName: string;
  apiUrl: string | null;
  appVersion: string | null;
  /** Only the names: a service's settings may hold secrets. */
  serviceNames: string[];
  /** An instance that has been replaced is retired, and takes no more jobs. */
  status: 'active' | 'retired';
  replacedBy: string | null;
  createdAt: string;
}

export interface Tenant {
  id: string;
  instanceId: string;
  code: string;
  name: string;
  customerId: string | null;
  status: TenantStatus;
  writeFrozen: boolean;
  createdAt: string;
}

export interface Discovery {
  registered: Tenant[];
  skipped: { code: string; reason: string }[];
}

export const RETENTION_STATUSES = ['retained', 'kept', 'purged', 'superseded'] as const;

/** What a move left at its source. Its id is the move's. */
export interface RetainedCopy {
  id: string;
  tenantId: string;
  tenantCode: string;
  instanceId: string;
  /** `kept`: its purge was cancelled. `superseded`: the tenant moved back. */
  status: (typeof RETENTION_STATUSES)[number];
  purgeAt: string;
  purgeJobId: string | null;
  createdAt: string;
}

/** A region that has had workers of its own. Its data steps run on its task queue only. */
export interface Region {
  name: string;
  taskQueue: string;
  createdAt: string;
}

const apiUrl = z
  .url({ protocol: /^https?$/, error: 'must be an http:// or https:// address' })
  .max(2000)
  .refine((url) => !/^\w+:\/\/[^/]*@/.test(url), 'must not hold credentials: use apiToken');
const apiToken = z.string().regex(/^[!-~]{1,8000}$/, 'must be printable ASCII with no spaces');

export const newInstance = z.strictObject({
  name: label,
  region: label,
  mongoUri: z
    .string()
    .max(8000)
    .regex(/^mongodb(\+srv)?:\/\//, 'must start with mongodb:// or mongodb+srv://'),
  apiUrl: apiUrl.nullish(),
  apiToken: apiToken.nullish(),
  services: z.record(label, anyServiceSettings).optional(),
  appVersion: label.nullish(),
});
export type NewInstance = z.input<typeof newInstance>;

export const instanceChanges = newInstance.partial();
export type InstanceChanges = z.input<typeof instanceChanges>;

export const newTenant = z.strictObject({
  instanceId: id,
  code: z.string().min(1).max(200),
  name: label,
  customerId: label.nullish(),
});
export type NewTenant = z.infer<typeof newTenant>;

export const member = z.strictObject({ email: address, role: label });
export type Member = z.infer<typeof member>;

export const memberList = z
  .array(member)
  .refine(
    (members) => new Set(members.map(({ email }) => email.toLowerCase())).size === members.length,
    'lists an address twice',
  );

export const newApiKey = z.strictObject({ name: label, role: z.enum(ROLES) });
