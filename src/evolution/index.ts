// `tenantflow/migrate`. Applications import it too, so each store's client loads only when used.
export { Migration, type MigrationContext, type VersionedMigration } from './migrator/migration.js';
export { promiseLimit } from './promise-limit.js';

export type { Batch, BatchResult, Scope, Tenant } from './batch.js';
export { fraction } from './census.js';
export {
  defineBackgroundMigration,
  defineChange,
  type BackgroundDefinition,
  type ChangeDefinition,
  type Traffic,
} from './definition.js';
export { differencesAmong, type Differences } from './differences.js';
export { assertVersionAllowed, checkVersion } from './check-version.js';

export { keyValuePrefix } from './recipes/key-value-prefix.js';
export { mongoField } from './recipes/mongo-field.js';
export { postgresColumn } from './recipes/postgres-column.js';
export type { Recipe } from './recipes/recipe.js';
export { redisPrefix } from './recipes/redis-prefix.js';
export { s3Prefix } from './recipes/s3-prefix.js';
export { bothFields, bothKeys, bothPaths, bothRedisKeys } from './both-shapes.js';

export { keyValue, type OrderedKeyValue, type WritableKeyValue } from './stores/key-value.js';
export { lmdb, lmdbKeyValue } from './stores/lmdb.js';
export { mongodb, type Mongo } from './stores/mongodb.js';
export { alter, createIndex, setNotNull } from './stores/postgres-ddl.js';
export { postgres, type Postgres } from './stores/postgres.js';
export { redis, type Redis } from './stores/redis.js';
export { s3, type Bucket } from './stores/s3.js';
export type { Connection, Store } from './stores/store.js';
