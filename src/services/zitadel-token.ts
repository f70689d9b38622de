import { z } from 'zod';
import { Failure } from '../runtime/errors.js';
import type { HttpService } from './http-service.js';

const CREDENTIALS = 'ZITADEL_CLIENT_ID and ZITADEL_CLIENT_SECRET';
/** Zitadel's own API accepts only tokens that were issued for its own project. */
const SCOPE = 'openid urn:zitadel:iam:org:project:id:zitadel:aud';
const RENEW_AFTER_SHARE_OF_LIFE = 0.8;

const grant = z.object({ access_token: z.string().min(1), expires_in: z.number().default(0) });

/** Access tokens from the client credentials grant, kept until they near their end. */
export class ClientCredentials {
  readonly #basic: string;
  #current: { token: string; renewAt: number } | undefined;

  constructor(
    private readonly service: HttpService,
    clientId: string,
    clientSecret: string,
  ) {
    // RFC 6749 section 2.3.1: both halves are URL-encoded before they are joined.
    const pair = [clientId, clientSecret].map(encodeURIComponent).join(':');
    this.#basic = `Basic ${Buffer.from(pair).toString('base64')}`;
  }

  async token(signal?: AbortSignal): Promise<string> {
    if (this.#current && Date.now() < this.#current.renewAt) return this.#current.token;
    return this.renew(signal);
  }

  async renew(signal?: AbortSignal): Promise<string> {
    const request = {
      headers: { authorization: this.#basic, 'content-type': 'application/x-www-form-urlencoded' },
      body: new URLSearchParams({ grant_type: 'client_credentials', scope: SCOPE }).toString(),
    };
    const reply = await this.service.post('/oauth/v2/token', request, signal);
    if (!reply.ok && reply.status !== 400) {
      throw this.service.failureOf(reply, 'the request for a token', CREDENTIALS);
    }
    const { data } = grant.safeParse(reply.json);
    if (!data) {
      throw new Failure(
        'zitadel_unauthorized',
        `Zitadel gave no token (it answered ${reply.status}). Check ZITADEL_URL, ${CREDENTIALS}.`,
      );
    }
    const renewAt = Date.now() + data.expires_in * 1000 * RENEW_AFTER_SHARE_OF_LIFE;
    this.#current = { token: data.access_token, renewAt };
    return data.access_token;
  }
}
