import { z } from 'zod';
import { appVersion } from './evolution.js';
import { address, id, label, time } from './fields.js';
import { ROLES } from './roles.js';
import { anyServiceSettings } from './services.js';

export { ROLES, type Role } from './roles.js';

export const TENANT_STATUSES = ['provisioning', 'active', 'archived'] as const;
export type TenantStatus = (typeof TENANT_STATUSES)[number];

/** The API checks the rest, and its refusal names the entry. */
const profile = z.record(z.string(), z.unknown());
const masking = z.record(z.string(), z.unknown());

export const instance = z
  .object({
    id: z.string(),
    name: z.string(),
    region: z.string(),
    databaseName: z.string(),
    apiUrl: z.string().nullable().describe('Its query, if it has one, is shown as `?hidden`.'),
    appVersion: z.string().nullable(),
    serviceNames: z
      .array(z.string())
      .describe("Only the names: a service's settings may hold secrets."),
    profile: profile
      .nullable()
      .describe('Its own tenancy profile. Without one, the default holds.'),
    masking: masking.nullable().describe('The rules by which its tenants are masked.'),
    requiresMasking: z.boolean(),
    status: z
      .enum(['active', 'retired'])
      .describe('An instance that has been replaced is retired, and takes no more jobs.'),
    replacedBy: z.string().nullable(),
    closingAt: time.nullable().describe('While it is set, the instance takes no new tenants.'),
    createdAt: time,
  })
  .meta({ id: 'Instance' });
export type Instance = z.infer<typeof instance>;

export const tenant = z
  .object({
    id: z.string(),
    instanceId: z.string(),
    code: z.string(),
    name: z.string(),
    customerId: z.string().nullable(),
    status: z.enum(TENANT_STATUSES),
    writeFrozen: z.boolean(),
    createdAt: time,
  })
  .meta({ id: 'Tenant' });
export type Tenant = z.infer<typeof tenant>;

export const discovery = z
  .object({
    registered: z.array(tenant),
    skipped: z.array(z.object({ code: z.string(), reason: z.string() })),
  })
  .meta({ id: 'Discovery' });
export type Discovery = z.infer<typeof discovery>;

export const discoveryOptions = z.strictObject({
  listAtMost: z
    .int()
    .min(0)
    .optional()
    .describe("Cuts the result's two lists short. The last `progress` has their full lengths."),
});

/** Of the tenant records `found`, those `checked` are now registered or skipped, or were known. */
export interface DiscoveryProgress {
  found: number;
  checked: number;
  registered: number;
  skipped: number;
}

export const RETENTION_STATUSES = ['retained', 'kept', 'purged', 'superseded'] as const;

export const retainedCopy = z
  .object({
    id: z.string().describe("The move's id."),
    tenantId: z.string(),
    tenantCode: z.string(),
    instanceId: z.string(),
    status: z
      .enum(RETENTION_STATUSES)
      .describe('`kept`: its purge was cancelled. `superseded`: the tenant moved back.'),
    overwritten: z
      .enum(['retained', 'kept', 'purged'])
      .nullable()
      .describe('For a superseded copy: where it stands with what the move back overwrote of it.'),
    purgeAt: time,
    purgeJobId: z.string().nullable(),
    acceptUnaccounted: z
      .boolean()
      .describe('Its purge goes on although documents are unaccounted for.'),
    createdAt: time,
  })
  .meta({ id: 'RetainedCopy', description: 'What a move left at its source.' });
export type RetainedCopy = z.infer<typeof retainedCopy>;

export const region = z.object({ name: z.string(), taskQueue: z.string(), createdAt: time }).meta({
  id: 'Region',
  description:
    'A region that has had workers of its own. Its data steps run on its task queue only.',
});
export type Region = z.infer<typeof region>;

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
    .regex(/^mongodb(\+srv)?:\/\//, 'must start with mongodb:// or mongodb+srv://')
    .describe('It must name the database. Stored encrypted, and never returned.'),
  apiUrl: apiUrl.nullish(),
  apiToken: apiToken.nullish(),
  services: z.record(label, anyServiceSettings).optional(),
  appVersion: appVersion.nullish(),
  profile: profile
    .nullish()
    .describe('A tenancy profile of version 1 or 2. With null, TENANTFLOW_PROFILE holds.'),
  masking: masking
    .nullish()
    .describe('Masking rules, for jobs with `mask` that read this instance.'),
  requiresMasking: z
    .boolean()
    .optional()
    .describe('It takes no unmasked clone, copy or import, and no move.'),
});
export type NewInstance = z.input<typeof newInstance>;

export const instanceChanges = newInstance.partial().extend({
  closingAt: z
    .union([z.iso.date(), z.iso.datetime({ offset: true })], {
      error: 'must be a date such as 2030-06-30, or a time with its zone',
    })
    .nullish()
    .describe('Marks it as closing, and gives notice by an event. With null, it is open again.'),
});
export type InstanceChanges = z.input<typeof instanceChanges>;

export const newTenant = z.strictObject({
  instanceId: id,
  code: z.string().min(1).max(200),
  name: label,
  customerId: label.nullish(),
});
export type NewTenant = z.infer<typeof newTenant>;

export const member = z.strictObject({ email: address, role: label }).meta({ id: 'Member' });
export type Member = z.infer<typeof member>;

export const memberList = z
  .array(member)
  .refine(
    (members) => new Set(members.map(({ email }) => email.toLowerCase())).size === members.length,
    'lists an address twice',
  );

export const newApiKey = z.strictObject({ name: label, role: z.enum(ROLES) });
