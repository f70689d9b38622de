// A profile with no `version`. It is a released format, and is turned into version 2 as it is read.
import { z } from 'zod';
import { collectionName, condition, fieldPath, overlappingPath, references } from './entries.js';
import type { CollectionEntry, OwnerRule, Version2 } from './version-2.js';

const scope = z
  .strictObject({
    scalar: z.array(fieldPath).default(['tenantId', 'tenantID']),
    array: z.array(fieldPath).default(['tenantIDs']),
    map: z.array(fieldPath).default(['byTenant']),
  })
  .refine(({ scalar, array, map }) => {
    const paths = [...scalar, ...array, ...map];
    return paths.length > 0 && overlappingPath(paths) === undefined;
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

export const version1 = z.strictObject({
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
  references: references.default({}),
});

export type Version1 = z.infer<typeof version1>;

/** The same rules, as version 2 says them. */
export function upgraded(old: Version1): Version2 {
  const { scope, tenantRecord: record } = old;
  const owner: OwnerRule[] = [
    ...scope.scalar,
    ...scope.array.map((path) => ({ path, as: 'list' as const })),
    ...scope.map.map((path) => ({ path, as: 'map' as const })),
  ];
  const collections = new Map<string, CollectionEntry>();
  for (const { collection, field, parent } of old.children) {
    const link = { path: field, to: [parent] };
    collections.set(collection, { owner: [...owner, link], followsShared: true });
  }
  for (const name of old.excluded) {
    const rules = collections.get(name);
    collections.set(name, typeof rules === 'object' ? { ...rules, excluded: true } : 'excluded');
  }
  return {
    version: 2,
    keyType: old.keyType,
    ...(record && {
      tenants: { collection: record.collection, key: record.code, name: record.name },
    }),
    owner,
    ...(old.users && { users: old.users }),
    ...(old.sessions !== null && { sessions: old.sessions }),
    userReferences: old.userReferences,
    namespaces: old.namespacePrefixes.map((prefix) => `${prefix}*`),
    collections: Object.fromEntries(collections),
    references: old.references,
  };
}
