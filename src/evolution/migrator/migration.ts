import type { ClientSession, Db, MongoClient } from 'mongodb';

export interface MigrationContext {
  db: Db;
  client: MongoClient;
  log: (message: string) => void;
  /** Fires when the runner is told to stop, or has lost its lease. */
  signal: AbortSignal;
  /** Only in a `transactional` migration. `db` and `client` already use it. */
  session?: ClientSession;
}

export type MigrationStep = (context: MigrationContext) => unknown;

export interface VersionedMigration {
  version: number;
  description?: string;
  migrate?: MigrationStep;
  down?: MigrationStep;
  /** It runs in one transaction with the change of version, so a crash leaves nothing behind. */
  transactional?: boolean;
  /** Running it twice does no harm, so it may be run again after a crash. */
  repeatable?: boolean;
}

export class Migration implements VersionedMigration {
  migrate?: MigrationStep;
  down?: MigrationStep;
  transactional?: boolean;
  repeatable?: boolean;

  constructor(
    readonly version: number,
    readonly description?: string,
  ) {}
}
