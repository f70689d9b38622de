import type { VersionCheck } from '../client/evolution.js';
import { Failure, messageOf, Refusal, Unavailable } from '../errors.js';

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
  const query = new URLSearchParams({ to, ...(instanceId && { instanceId }) });
  const origin = apiUrl.replace(/(\/api\/v1)?\/*$/, '');
  const reply = await fetch(`${origin}/api/v1/background-migrations/check?${query.toString()}`, {
    headers: { authorization: `Bearer ${token.trim()}` },
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch((cause: unknown) => {
    const message = 'The tenantflow API does not answer. Check its address.';
    throw new Unavailable('api_unreachable', message, { cause });
  });
  const body = (await reply.json().catch(() => ({}))) as Partial<VersionCheck> & {
    detail?: string;
  };
  if (reply.ok && typeof body.allowed === 'boolean') return body as VersionCheck;
  const detail = messageOf(body.detail ?? 'Check its address.');
  throw new Failure('check_failed', `The tenantflow API answered ${reply.status}. ${detail}`);
}

/** For an application's start-up: throws, naming the migrations, unless the data is ready. */
export async function assertVersionAllowed(question: VersionQuestion): Promise<void> {
  const { allowed, blockers } = await checkVersion(question);
  if (!allowed) {
    throw new Refusal('version_blocked', blockers.map(({ reason }) => reason).join('\n'));
  }
}
