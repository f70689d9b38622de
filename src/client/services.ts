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
  /**
   * Sequences that no column's default names. With a table and a column, one is advanced past the
   * values that arrive there. By its name alone, past all that it has given in the source.
   */
  sequences: z
    .array(z.union([sqlName, z.strictObject({ name: sqlName, table: sqlName, column: sqlName })]))
    .max(1000)
    .optional(),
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
  /** Its worker heeds `retainedCopyId`, and has `purgeOverwritten`. */
  reusesRetainedCopy: z.boolean().optional(),
});

export const serviceSettings = z.discriminatedUnion('kind', [postgres, s3, external]);
export type ServiceSettings = z.infer<typeof serviceSettings>;
export type SettingsOf<Kind> = Extract<ServiceSettings, { kind: Kind }>;

/** A move is refused while the instance has one of these, unless it is told to leave it behind. */
const unmoved = { staysOnMove: z.boolean().optional() };

/** Stores that migrations work on, and that moves cannot copy. */
export const migrationOnlySettings = z.discriminatedUnion('kind', [
  z.strictObject({
    kind: z.literal('redis'),
    url: secret.regex(/^rediss?:\/\//, 'must start with redis:// or rediss://'),
    ...unmoved,
  }),
  z.strictObject({ kind: z.literal('lmdb'), path: secret, ...unmoved }),
  z.looseObject({ kind: z.literal('custom'), ...unmoved }),
]);

export const anyServiceSettings = z.discriminatedUnion('kind', [
  ...serviceSettings.options,
  ...migrationOnlySettings.options,
]);
