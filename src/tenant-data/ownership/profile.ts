import { z } from 'zod';
import { describeIssue, Refusal } from '../../errors.js';
import { readJsonFile } from '../../files/json.js';

const fieldPath = z
  .string()
  .regex(/^[^.$\0][^.\0]*(\.[^.$\0][^.\0]*)*$/, 'must be a field name or a dotted path, without $');
const collectionName = z.string().regex(/^[^$\0]+$/, 'must be a collection name');
const plainValue = z.union([z.string(), z.number(), z.boolean()]);
/** Each field must equal the value, or one of the list. */
const condition = z.record(fieldPath, z.union([plainValue, z.array(plainValue)]));

const scope = z
  .strictObject({
    scalar: z.array(fieldPath).default(['tenantId', 'tenantID']),
    array: z.array(fieldPath).default(['tenantIDs']),
    map: z.array(fieldPath).default(['byTenant']),
  })
  .refine(({ scalar, array, map }) => {
    const paths = [...scalar, ...array, ...map];
    const overlaps = (path: string, index: number): boolean =>
      paths.some((other, at) => at !== index && `${other}.`.startsWith(`${path}.`));
    return paths.length > 0 && !paths.some(overlaps);
  }, 'needs at least one field, and no field twice or inside another (omitted shapes keep their defaults)');

const children = z
  .array(z.strictObject({ collection: collectionName, field: fieldPath, parent: collectionName }))
  .refine(
    (entries) => new Set(entries.map((entry) => entry.collection)).size === entries.length,
    'a collection can have only one parent',
  )
  .refine((entries) => {
    const parents = new Map(entries.map((entry) => [entry.collection, entry.parent]));
    let ancestors = [...parents.keys()];
    for (let step = 0; step <= entries.length; step++) {
      ancestors = ancestors.flatMap((name) => parents.get(name) ?? []);
    }
    return ancestors.length === 0;
  }, 'a collection cannot be its own ancestor');

const profileSchema = z.strictObject({
  keyType: z.enum(['string', 'objectId']).default('string'),
  scope: scope.prefault({}),
  namespacePrefixes: z
    .array(
      z
        .string()
        .regex(
          /^[^{}$\0]*\{code\}[^{}$\0\p{L}\p{N}-][^{}$\0]*$/u,
          'must hold {code} once, followed by a separator such as _',
        ),
    )
    .default(['custom_{code}_', 'x_{code}_', 'x_mt_{code}_', 'cx_s_{code}_']),
  excluded: z
    .array(collectionName)
    .default(['appAudit', 'version-history', 'test', 'exto-modules-old']),
  tenantRecord: z
    .strictObject({
      collection: collectionName.default('customer'),
      code: fieldPath.default('code'),
      name: fieldPath.default('name'),
    })
    .nullable()
    .prefault({}),
  users: z
    .strictObject({
      collection: collectionName.default('user'),
      email: fieldPath.default('email'),
      active: condition.default({ status: 1 }),
      keep: condition.default({ username: 'dev' }),
      credentials: z.array(fieldPath).default(['password', 'passwordHash']),
    })
    .nullable()
    .prefault({}),
  sessions: collectionName.nullable().default('user-session'),
  userReferences: z
    .strictObject({
      fields: z.array(fieldPath).default(['createdBy', 'updatedBy']),
      subtrees: z.array(fieldPath).default(['customFields']),
    })
    .prefault({}),
  children: children.default([]),
  references: z
    .record(collectionName, z.array(z.string().regex(/^.+\..+$/, 'must be collection.field')))
    .default({}),
});

/** How an application marks which tenant its data belongs to. */
export type Profile = z.infer<typeof profileSchema>;
export type Condition = z.infer<typeof condition>;

export function parseProfile(input: unknown, origin = 'The tenancy profile'): Profile {
  const result = profileSchema.safeParse(input);
  if (result.success) return result.data;
  const problems = result.error.issues.map(describeIssue);
  throw new Refusal('invalid_profile', `${origin} is not valid. ${problems.join('; ')}.`);
}

/** The profile in a file, or the default one. */
export async function loadProfile(path?: string): Promise<Profile> {
  if (path === undefined) return parseProfile({});
  return parseProfile(await readJsonFile(path), `The tenancy profile ${path}`);
}
