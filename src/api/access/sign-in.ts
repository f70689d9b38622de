import type { Resources } from '../../jobs/resources.js';
import { activeKeyHashes, findApiKey } from '../../store/api-keys.js';
import { hashToken } from '../../store/secrets.js';
import { Problem } from '../problems.js';
import { invalidToken, type Caller } from './callers.js';
import { FailedSignIns } from './failed-sign-ins.js';
import { OidcIssuer } from './oidc.js';

const KEY_LIST_MS = 1000;
const JWT = /^[\w-]+\.[\w-]+\.[\w-]*$/;

/**
 * Turns a bearer token into a caller. A valid token works even from an address that is past its
 * limit of failures, since strangers may share that address. Its wrong ones no longer cost a query.
 */
export class SignIn {
  private readonly failures: FailedSignIns;
  private readonly issuer: OidcIssuer | undefined;
  private keyList: { readAt: number; hashes: Promise<Set<string>> } | undefined;

  constructor(private readonly resources: Pick<Resources, 'pool' | 'settings' | 'log'>) {
    const { settings, log } = resources;
    this.failures = new FailedSignIns(settings.failedSignInsPerMinute);
    this.issuer = settings.oidc && new OidcIssuer(settings.oidc, log);
  }

  async callerOf(authorization = '', address = ''): Promise<Caller> {
    const [, token] = /^Bearer +(\S+)$/i.exec(authorization) ?? [];
    if (!token) {
      const message = 'Send an API key or an access token as "Authorization: Bearer TOKEN".';
      throw new Problem(401, 'token_required', message);
    }
    try {
      if (this.issuer && JWT.test(token)) return await this.issuer.callerOf(token);
      return await this.holderOfKey(token, address);
    } catch (error) {
      if (!(error instanceof Problem) || error.status !== 401) throw error;
      const seconds = this.failures.secondsToWait(address);
      this.failures.record(address);
      if (seconds === 0) throw error;
      const message = `Too many sign-ins from this address have failed. ${error.message}`;
      throw new Problem(429, 'too_many_failed_sign_ins', message, seconds);
    }
  }

  private async holderOfKey(token: string, address: string): Promise<Caller> {
    const isWorthAQuery =
      this.failures.secondsToWait(address) === 0 || (await this.wasRecentlyActive(token));
    const key = isWorthAQuery && (await findApiKey(this.resources.pool, token));
    if (!key) throw invalidToken('This key is unknown, or has been revoked.');
    return { name: key.name, roles: [key.role] };
  }

  private async wasRecentlyActive(token: string): Promise<boolean> {
    if (!this.keyList || performance.now() - this.keyList.readAt > KEY_LIST_MS) {
      this.keyList = { readAt: performance.now(), hashes: activeKeyHashes(this.resources.pool) };
    }
    return (await this.keyList.hashes).has(hashToken(token).toString('hex'));
  }
}
