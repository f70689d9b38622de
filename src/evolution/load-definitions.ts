import { join } from 'node:path';
import { z } from 'zod';
import {
  appVersion,
  COMPATIBILITY_DAYS,
  compatibilityDays,
  paceChanges,
  type MigrationDescription,
} from '../client/evolution.js';
import { label, text } from '../client/fields.js';
import { describeIssue, Refusal } from '../runtime/errors.js';
import type { Scope } from './batch.js';
import type { Phases, Steps, Traffic } from './definition.js';
import { NUMBERED } from './migrator/files.js';
import { mongodb } from './stores/mongodb.js';
import type { Store } from './stores/store.js';
import { defaultExportOf, sourceFilesIn } from './user-files.js';
import { isBelow } from './versions.js';

/** A definition as those who run it see it: they only pass its store's client through. */
export interface LoadedDefinition extends Steps<object>, Partial<Phases<object>> {
  about: MigrationDescription;
  store: Store<object>;
  traffic?: (scope: Scope) => Promise<Traffic>;
}

const code = z.custom<never>((value) => typeof value === 'function', 'must be a function');

// Strict, since a misspelt `deprecated` would quietly open the gate.
const definitionSchema = z
  .strictObject({
    id: z
      .string()
      .regex(
        /^(?!check$)[A-Za-z0-9][\w.-]{0,99}$/,
        'must be letters, digits, hyphens and dots, and not "check"',
      ),
    kind: z.literal('change').optional(),
    team: label,
    component: label,
    description: z
      .string()
      .transform((words) => words.replace(/\s+/g, ' ').trim())
      .pipe(text.min(1).max(2000)),
    introduced: appVersion,
    deprecated: appVersion.optional(),
    nonDestructive: z.boolean(),
    store: z
      .custom<Store<object>>(
        (store) => typeof (Object(store) as Store<object>).open === 'function',
        "must be a store, such as postgres('billing')",
      )
      .optional(),
    global: z.boolean().default(false),
    canaries: z.array(label).default([]),
    pace: paceChanges.default({}),
    compatibilityDays: compatibilityDays.default(COMPATIBILITY_DAYS),
    contractsByTenant: z.boolean().default(false),
    up: code,
    down: code,
    progress: code,
    expand: code.optional(),
    remaining: code.optional(),
    differing: code.optional(),
    contract: code.optional(),
    traffic: code.optional(),
  })
  .refine(({ introduced, deprecated }) => !deprecated || isBelow(introduced, deprecated), {
    path: ['deprecated'],
    error: 'must be a later version than introduced',
  })
  .refine(
    ({ kind, expand, remaining, contract }) =>
      !kind || [expand, remaining, contract].every(Boolean),
    'a change needs expand, remaining and contract',
  );

/** Every definition in a folder. Numbered migrations and files with no default export are passed over. */
export async function loadDefinitions(directory: string): Promise<LoadedDefinition[]> {
  const loaded = new Map<string, LoadedDefinition>();
  for (const name of await sourceFilesIn(directory)) {
    const path = join(directory, name);
    const exported = await defaultExportOf(path).catch((error: unknown) => {
      // A numbered migration that was applied long ago may import code that is gone.
      if (!NUMBERED.test(name)) throw error;
    });
    if (exported === undefined || 'migrate' in Object(exported)) continue;
    const definition = checkDefinition(exported, path);
    const { id } = definition.about;
    if (loaded.has(id)) {
      throw new Refusal('duplicate_migration', `${path} uses the id ${id}, as another file does.`);
    }
    loaded.set(id, definition);
  }
  return [...loaded.values()];
}

export function checkDefinition(exported: unknown, origin: string): LoadedDefinition {
  const result = definitionSchema.safeParse(exported);
  if (!result.success) {
    const problems = result.error.issues.map(describeIssue);
    throw new Refusal('invalid_migration', `${origin} is not valid. ${problems.join('; ')}.`);
  }
  const { up, down, progress, expand, remaining, differing, contract, traffic, ...given } =
    result.data;
  const store = given.store ?? mongodb();
  const about: MigrationDescription = {
    ...given,
    kind: given.kind ?? 'background',
    deprecated: given.deprecated ?? null,
    compatibilityDays: given.kind ? given.compatibilityDays : null,
    store: { kind: store.kind, service: store.service ?? null },
  };
  return { about, store, up, down, progress, expand, remaining, differing, contract, traffic };
}
