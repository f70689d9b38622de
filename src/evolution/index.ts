// `tenantflow/migrate`. Applications import it too, so each store's client loads only when used.
export { Migration, type MigrationContext, type VersionedMigration } from './migrator/migration.js';
export { promiseLimit } from './promise-limit.js';
