import type { FileStore } from '../archive/file-store.js';
import { createLogger, type Logger } from '../runtime/log.js';
import type { Settings } from '../runtime/settings.js';
import { openArchiveStore } from '../services/archive-store.js';
import { warnOfShortSecrets } from '../services/webhooks.js';
import { openPostgres, type Pool } from '../store/postgres.js';
import { SecretBox } from '../store/secrets.js';
import { loadProfile, type Profile } from '../tenant-data/index.js';
import { Temporal } from './temporal.js';

/** What the API and the worker both stand on. */
export interface Resources {
  settings: Settings;
  log: Logger;
  /** Only the default. `profileOf` gives an instance's or a job's. */
  profile: Profile;
  pool: Pool;
  box: SecretBox;
  files: FileStore;
  temporal: Temporal;
  close(): Promise<void>;
}

export async function openResources(name: string, settings: Settings): Promise<Resources> {
  const log = createLogger(name, settings);
  const profile = await loadProfile(settings.profilePath);
  warnOfShortSecrets(settings.webhooks?.secrets ?? [], log);
  const files = openArchiveStore(settings.archiveStore);
  const box = new SecretBox(settings.secretKey);
  const pool = await openPostgres(settings.databaseUrl);
  const temporal = await Temporal.connect(settings.temporal, log).catch(async (error: unknown) => {
    await pool.end();
    throw error;
  });
  // Not awaited: a store that is away must not hold up the start.
  files.warning?.().then(
    (warning) => warning && log.warn(warning),
    () =>
      log.warn('The archive store did not say whether it keeps old versions of what is removed.'),
  );
  const close = async (): Promise<void> => {
    await Promise.all([pool.end(), temporal.close()]);
  };
  return { settings, log, profile, pool, box, files, temporal, close };
}
