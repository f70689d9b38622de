import { z } from 'zod';
import { address, id, label } from './fields.js';

export const ROLES = ['viewer', 'operator', 'approver', 'admin'] as const;
export type Role = (typeof ROLES)[number];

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
  services: z.record(label, z.record(z.string(), z.unknown())).optional(),
  appVersion: label.nullish(),
});
export type NewInstance = z.infer<typeof newInstance>;

export const instanceChanges = newInstance.partial();
export type InstanceChanges = z.infer<typeof instanceChanges>;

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
