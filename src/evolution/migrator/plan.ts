import { Refusal } from '../../runtime/errors.js';
import { loadMigration, type MigrationFile } from './files.js';
import type { VersionedMigration } from './migration.js';
import type { Survey } from './survey.js';

export interface PlannedStep {
  file: MigrationFile;
  migration: VersionedMigration;
  direction: 'up' | 'down';
  fromVersion: number;
  toVersion: number;
}

/** Applied files are not loaded: they may import code that is long gone. */
export async function planUp(survey: Survey, to?: number): Promise<PlannedStep[]> {
  const { files, errors } = survey;
  if (errors.length > 0) throw new Refusal('migration_out_of_order', errors.join('\n'));
  if (to !== undefined && to > survey.version && !files.some(({ version }) => version === to)) {
    throw new Refusal('migration_not_found', `There is no migration ${to}. Check --to.`);
  }
  const steps: PlannedStep[] = [];
  for (const file of files.filter(({ version }) => version > survey.version)) {
    const fromVersion = steps.at(-1)?.toVersion ?? survey.version;
    const migration = await loadMigration(file);
    steps.push({ file, migration, direction: 'up', fromVersion, toVersion: file.version });
  }
  return steps.filter(({ toVersion }) => toVersion <= (to ?? Infinity));
}

/** Refuses at once unless every step of the way back is there. */
export async function planDown(survey: Survey, to: number): Promise<PlannedStep[]> {
  const steps: PlannedStep[] = [];
  for (let at = survey.version; at > to;) {
    const file = survey.files.find(({ version }) => version === at);
    if (!file) {
      throw new Refusal(
        'migration_not_found',
        `Migration ${at} has no file, so it cannot be undone.`,
      );
    }
    const migration = await loadMigration(file);
    if (typeof migration.down !== 'function') {
      throw new Refusal(
        'migration_irreversible',
        `${file.name} has no "down", so the database cannot go below version ${at}.`,
      );
    }
    const before = survey.files.findLast(({ version }) => version < at)?.version ?? 0;
    const toVersion = survey.appliedBy(at)?.fromVersion ?? Math.max(before, to);
    steps.push({ file, migration, direction: 'down', fromVersion: at, toVersion });
    at = toVersion;
  }
  return steps;
}
