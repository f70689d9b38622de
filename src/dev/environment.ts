import { hash } from 'node:crypto';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { KMS_PREFIX } from '../policy/signer.js';
import type { DataDirectory } from './data-directory.js';
import type { ServerSet } from './servers/server-set.js';
import type { ZitadelStandIn } from './stand-ins/zitadel.js';

const EXAMPLES = fileURLToPath(new URL('../../examples/background', import.meta.url));

export type Environment = Record<string, string | undefined>;

/**
 * The settings of the API and the workers. The user's own TENANTFLOW_ and ZITADEL_ variables
 * count, but never DATABASE_URL or TEMPORAL_ ones: those may well name production.
 */
export function stackEnvironment(
  given: Environment,
  directory: DataDirectory,
  servers: ServerSet,
  zitadel: ZitadelStandIn | undefined,
): Record<string, string> {
  const chosen = Object.entries(given).filter(
    (entry): entry is [string, string] =>
      /^(TENANTFLOW|ZITADEL)_/.test(entry[0]) && Boolean(entry[1]?.trim()),
  );
  const { TENANTFLOW_PORT, TENANTFLOW_PROFILE: profile, ...own } = Object.fromEntries(chosen);
  const store = own.TENANTFLOW_ARCHIVE_STORE ?? join(directory.path, 'archives');
  // With the sample tenants come the examples, which wait until an instance has an appVersion.
  const migrations = own.TENANTFLOW_MIGRATIONS_DIR ?? (servers.mongos.length > 0 && EXAMPLES);
  const policyKey = own.TENANTFLOW_POLICY_KEY?.trim() ?? directory.policyKeyFile;
  return {
    TENANTFLOW_MASKING_KEY: hash('sha256', `masking ${directory.state.secretKey}`, 'base64'),
    ...own,
    // Another worker may start in another folder.
    ...(profile && { TENANTFLOW_PROFILE: resolve(profile) }),
    ...(migrations && { TENANTFLOW_MIGRATIONS_DIR: resolve(migrations) }),
    TENANTFLOW_ARCHIVE_STORE: store.includes('://') ? store : resolve(store),
    TENANTFLOW_POLICY_KEY: policyKey.startsWith(KMS_PREFIX) ? policyKey : resolve(policyKey),
    TENANTFLOW_SECRET_KEY: directory.state.secretKey,
    TENANTFLOW_TEMPORAL_UI_URL: servers.temporal.uiUrl,
    TEMPORAL_ADDRESS: servers.temporal.address,
    TEMPORAL_NAMESPACE: 'default',
    DATABASE_URL: servers.postgres.url,
    ...(zitadel && {
      ZITADEL_URL: zitadel.url,
      ZITADEL_TOKEN: zitadel.token,
      ZITADEL_ORG_ID: zitadel.orgId,
    }),
  };
}
