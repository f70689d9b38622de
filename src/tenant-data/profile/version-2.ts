// Version 2 of the profile, as it is written. The descriptions go into its JSON Schema.
import { z } from 'zod';
import { collectionName, condition, fieldPath, references } from './entries.js';

/** An object that refuses other keys, and says which ones it knows. */
function entries<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  const known = Object.keys(shape)
    .map((key) => `"${key}"`)
    .join(', ');
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys'
        ? `"${issue.keys.join('", "')}" means nothing here. Use ${known}`
        : undefined,
  });
}

const oneOrMore = z.union([collectionName, z.array(collectionName).min(1)], {
  error: 'must be a collection name, or a list of them',
});

const rule = entries({
  path: fieldPath.describe('Where the key, the link or the listed id stands.'),
  as: z
    .enum(['list', 'nested', 'map'])
    .optional()
    .describe(
      '"list": a list of keys, which may be made. "nested": lists directly inside lists. "map": the keys of a subdocument.',
    ),
  to: oneOrMore.optional().describe('A link: the collections that `path` points to.'),
  listedBy: collectionName
    .optional()
    .describe('A membership: the collection whose documents list this one at `path`.'),
  key: fieldPath.optional().describe('The unique field that is pointed to. The default is _id.'),
  when: condition.optional().describe('The link holds only for documents with these values.'),
  class: z
    .union([z.string().min(1), z.array(z.string().min(1))])
    .optional()
    .describe('For Class$id text: the class, where it is not named like its collection.'),
}).superRefine((given, context) => {
  const isKey = !given.to && !given.listedBy;
  const refuse = (field: keyof typeof given, message: string): void => {
    if (given[field] !== undefined) context.addIssue({ code: 'custom', path: [field], message });
  };
  if (given.to) refuse('listedBy', 'cannot stand beside "to". Write two rules');
  if (!isKey && given.as !== 'nested')
    refuse('as', 'can only be "nested" beside "to" or "listedBy". Leave it out');
  if (isKey) refuse('key', 'needs "to" or "listedBy" beside it');
  if (!given.to) refuse('when', 'needs "to" beside it');
});

const owner = z.array(
  z.union([fieldPath, rule], { error: 'must be a path, or an object with a "path"' }),
  { error: 'must be a list of rules, such as ["tenantId"]' },
);

const template = z
  .string()
  .regex(
    /^([^{}]|\{(value|code|name|random)\})*$/,
    'can hold only {value}, {code}, {name} and {random} in braces',
  )
  .regex(
    /\{(code|name|random)\}/,
    'must hold {code}, {name} or {random}, or no clone would differ',
  );

const collectionRules = entries({
  owner: owner.optional().describe('Whose a document is. The default is the top-level `owner`.'),
  unowned: z
    .literal('global')
    .optional()
    .describe('Documents that no rule gives to anyone are meant to be nobody’s.'),
  excluded: z.boolean().optional().describe('Not dumped, copied or deleted. A move takes it.'),
  signIn: z
    .boolean()
    .optional()
    .describe('Needed to sign in, so it goes with a shared user in a clone, copy or move.'),
  followsShared: z
    .boolean()
    .optional()
    .describe('Part of its parent, so it goes wherever a shared parent goes.'),
  fresh: z
    .record(fieldPath, template)
    .optional()
    .describe('Fields that get a new value in a clone, by a template.'),
  keepIds: z.array(fieldPath).optional().describe('Paths at which a clone replaces no id.'),
});

const collectionEntry = z.union([z.enum(['global', 'excluded']), collectionRules], {
  error: 'must be "global", "excluded" or an object with rules',
});

const namespace = z
  .string()
  .regex(
    /^(\*?[^{}$\0*]*[^{}$\0*\p{L}\p{N}]|[^{}$\0*]*)\{code\}([^{}$\0*\p{L}\p{N}-][^{}$\0*]*\*?)?$/u,
    'must hold {code} once, set off by a separator such as _, and may begin or end with *',
  );

export const version2 = entries({
  $schema: z.string().optional(),
  version: z.literal(2),
  keyType: z
    .enum(['string', 'objectId', 'uuid', 'integer'])
    .optional()
    .describe('What a tenant’s key is. Without it, the look of each code decides.'),
  tenants: entries({
    collection: collectionName,
    key: fieldPath.optional().describe('The default is _id.'),
    name: fieldPath.optional(),
  })
    .nullish()
    .describe('Where each tenant’s own record is.'),
  owner: owner.optional().describe('The rules of every collection that has none of its own.'),
  users: entries({
    collection: collectionName,
    email: fieldPath.optional().describe('The default is email. It may go through a list.'),
    active: condition.optional().describe('Who needs an identity. The default is everybody.'),
    keep: condition.optional().describe('Users that a delete never removes.'),
    credentials: z.array(fieldPath).optional().describe('What a renamed user loses.'),
  }).nullish(),
  sessions: oneOrMore.nullish().describe('Erased and moved, but never dumped or cloned.'),
  userReferences: entries({
    fields: z.array(fieldPath).optional(),
    subtrees: z.array(fieldPath).optional(),
  })
    .optional()
    .describe('Where users’ addresses stand, for a user map to replace.'),
  namespaces: z
    .array(namespace)
    .optional()
    .describe('Names of collections that are one tenant’s whole, such as events_{code}.'),
  collections: z.record(collectionName, collectionEntry).optional(),
  references: references
    .optional()
    .describe('For a collection whose ids are slugs or counters: what points to it.'),
}).meta({ title: 'tenantflow tenancy profile, version 2' });

export type Version2 = z.infer<typeof version2>;
export type OwnerRule = z.infer<typeof owner>[number];
export type CollectionEntry = z.infer<typeof collectionEntry>;

/** What docs/profile.schema.json holds. Draft 7 is the one that every editor knows. */
export function profileJsonSchema(): object {
  return z.toJSONSchema(version2, { target: 'draft-7', io: 'input' });
}
