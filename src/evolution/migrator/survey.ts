import type { TenantDatabase } from '../../tenant-data/mongo/database.js';
import { findMigrationFiles, loadMigration, type MigrationFile } from './files.js';
import { History, type LoggedAttempt } from './history.js';

/** The files, set against what the database says has happened. */
export class Survey {
  private constructor(
    readonly version: number,
    readonly files: MigrationFile[],
    readonly attempts: LoggedAttempt[],
  ) {}

  static async of(database: TenantDatabase, files: MigrationFile[]): Promise<Survey> {
    const history = new History(database);
    return new Survey(await history.version(), files, await history.attempts());
  }

  /** An attempt with no recorded end: its runner is still at work, or has died. */
  get unended(): LoggedAttempt | undefined {
    const last = this.attempts.at(-1);
    return last?.status === 'running' ? last : undefined;
  }

  /** The attempt that applied this version. One applied by another migrator has none. */
  appliedBy(version: number): LoggedAttempt | undefined {
    if (version > this.version) return undefined;
    const last = this.attempts.findLast(
      (attempt) =>
        attempt.migrationVersion === version &&
        (attempt.status === 'completed' ||
          (attempt === this.unended && attempt.toVersion === this.version)),
    );
    return last?.direction === 'up' ? last : undefined;
  }

  /** Files that appeared after the database had already stepped over their number. */
  get skipped(): MigrationFile[] {
    const versions = new Set(this.attempts.map((attempt) => attempt.migrationVersion));
    const steps = [...versions].flatMap((version) => this.appliedBy(version) ?? []);
    return this.files.filter(({ version }) =>
      steps.some((step) => step.fromVersion < version && version < step.toVersion),
    );
  }

  get edited(): MigrationFile[] {
    return this.files.filter(
      ({ version, checksum }) => (this.appliedBy(version)?.checksum ?? checksum) !== checksum,
    );
  }

  get warnings(): string[] {
    const warnings = this.edited.map(
      ({ name }) => `${name} has been edited since it was applied. The edit will not be run.`,
    );
    if (this.version > (this.files.at(-1)?.version ?? 0)) {
      warnings.push(`The database is at version ${this.version}, which is beyond the last file.`);
    }
    return warnings;
  }

  get errors(): string[] {
    return this.skipped.map(
      ({ name }) =>
        `${name} is new, but its number is below the current version ${this.version}, so it ` +
        'would never run. Give it a higher number.',
    );
  }
}

export interface MigrationStatus {
  version: number;
  migrations: {
    version: number;
    file: string;
    description: string;
    status: 'applied' | 'pending' | 'running' | 'failed' | 'skipped';
    edited: boolean;
    appliedAt?: Date;
    error?: string;
  }[];
  warnings: string[];
  errors: string[];
}

export async function migrationStatus(
  database: TenantDatabase,
  directory: string,
): Promise<MigrationStatus> {
  const survey = await Survey.of(database, await findMigrationFiles(directory));
  const { skipped, edited, warnings, errors } = survey;
  const migrations: MigrationStatus['migrations'] = [];
  for (const file of survey.files) {
    const { version } = file;
    const last = survey.attempts.findLast((attempt) => attempt.migrationVersion === version);
    const isPending = version > survey.version;
    const settled = isPending ? 'pending' : skipped.includes(file) ? 'skipped' : 'applied';
    const isOpen = last && last.status !== 'completed' && last.fromVersion === survey.version;
    migrations.push({
      version,
      file: file.name,
      description: (isPending ? await loadMigration(file) : last)?.description ?? '',
      status: isOpen ? (last.status as 'running' | 'failed') : settled,
      edited: edited.includes(file),
      appliedAt: survey.appliedBy(version)?.finishTime,
      error: isOpen ? last.error : undefined,
    });
  }
  return { version: survey.version, migrations, warnings, errors };
}
