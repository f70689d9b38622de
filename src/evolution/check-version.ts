import type { VersionCheck } from '../client/evolution.js';
import { TenantflowClient } from '../client/rest.js';
import { Refusal, Unavailable } from '../runtime/errors.js';

const TIMEOUT_MS = 30_000;

export interface VersionQuestion {
  /** The version of the application that is about to run. */
  to: string;
  apiUrl: string;
  /** A viewer's key is enough. */
  token: string;
  /** Without it, every instance counts. */
  instanceId?: string;
}

/** Asks tenantflow whether the data is ready for a version of the application. */
export async function checkVersion(question: VersionQuestion): Promise<VersionCheck> {
  const { to, apiUrl, token, instanceId } = question;
  const { backgroundMigrations } = new TenantflowClient({ url: apiUrl, token });
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  try {
    return await backgroundMigrations.check(
      { to, instanceId: instanceId || undefined },
      { signal },
    );
  } catch (cause) {
    if (!signal.aborted) throw cause;
    throw new Unavailable('api_unreachable', 'The tenantflow API did not answer in time.', {
      cause,
    });
  }
}

/** For an application's start-up: throws, naming the migrations, unless the data is ready. */
export async function assertVersionAllowed(question: VersionQuestion): Promise<void> {
  const { allowed, blockers } = await checkVersion(question);
  if (!allowed) {
    throw new Refusal('version_blocked', blockers.map(({ reason }) => reason).join('\n'));
  }
}
