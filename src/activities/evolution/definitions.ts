import type { LoadedDefinition } from '../../evolution/load-definitions.js';
import type { Resources } from '../../jobs/resources.js';

const loaded = new WeakMap<Resources, Promise<LoadedDefinition[]>>();

/** What is in TENANTFLOW_MIGRATIONS_DIR. Each worker reads it once. */
export function definitionsOf(resources: Resources): Promise<LoadedDefinition[]> {
  const definitions = loaded.get(resources) ?? load(resources.settings.migrationsDir);
  loaded.set(resources, definitions);
  return definitions;
}

async function load(directory: string | undefined): Promise<LoadedDefinition[]> {
  if (!directory) return [];
  return (await import('../../evolution/load-definitions.js')).loadDefinitions(directory);
}
