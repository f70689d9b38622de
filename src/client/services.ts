// An instance's other stores. All of a service's settings are stored encrypted, and never returned.
import { z } from 'zod';
import { label, text } from './fields.js';

const sqlName = text.min(1).max(200);
const secret = text.min(1).max(8000);

const postgres = z.strictObject({
  kind: z.literal('postgres'),
  url: secret.regex(/^postgres(ql)?:\/\//, 'must start with postgres:// or postgresql://'),
  /** For the tables that do not name their own. */
  tenantColumn: sqlName.default('tenant_id'),
  /** A table is named as in SQL: `invoice`, `billing.invoice` or `"Invoice"`. */
  tables: z
    .array(z.union([sqlName, z.strictObject({ name: sqlName, tenantColumn: sqlName })]))
    .min(1)
    .max(1000),
});

const s3 = z
  .strictObject({
    kind: z.literal('s3'),
    bucket: z.string().regex(/^[\w.-]{3,255}$/, 'must be the name of a bucket'),
    prefix: text
      .max(500)
      .regex(
        /^[^{}]*\{code\}\/[^{}]*$/,
        'must hold "{code}/" once. Without the slash it would also cover longer codes',
      ),
    region: label.optional(),
    endpoint: z.url({ protocol: /^https?$/ }).optional(),
    accessKeyId: secret.optional(),
    secretAccessKey: secret.optional(),
  })
  .refine(
    ({ accessKeyId, secretAccessKey }) => !accessKeyId === !secretAccessKey,
    'needs both accessKeyId and secretAccessKey, or neither',
  );

const external = z.strictObject({
  kind: z.literal('external'),
  taskQueue: label,
  /** How long one call may take, waiting for a worker and its retries included. */
  timeoutSeconds: z.number().min(1).max(604_800).default(3600),
});

export const serviceSettings = z.discriminatedUnion('kind', [postgres, s3, external]);
export type ServiceSettings = z.infer<typeof serviceSettings>;
export type SettingsOf<Kind> = Extract<ServiceSettings, { kind: Kind }>;
