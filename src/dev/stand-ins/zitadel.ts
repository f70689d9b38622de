import { randomUUID } from 'node:crypto';
import { StandIn, type Answer, type Call } from './stand-in.js';

const OWN_API_SCOPE = 'urn:zitadel:iam:org:project:id:zitadel:aud';

export interface Identity {
  email: string;
  state: 'ACTIVE' | 'INITIAL' | 'INACTIVE' | 'LOCKED' | 'DELETED' | 'UNSPECIFIED';
  orgId: string;
}

interface Filter {
  orQuery?: { queries?: Filter[] };
  emailQuery?: { emailAddress: string; method?: string };
  inUserEmailsQuery?: { userEmails: string[] };
  organizationIdQuery?: { organizationId: string };
}

interface Search {
  query?: { offset?: string; limit?: number };
  queries?: Filter[];
}

/** Stands in for Zitadel's user search and token endpoint, as its API reference describes them. */
export class ZitadelStandIn extends StandIn {
  protected readonly standsInFor = 'Zitadel';
  readonly token = 'zitadel-stand-in-token';
  readonly clientId = 'tenantflow';
  readonly clientSecret = 'stand-in secret: 100%+';
  readonly orgId = '1000';
  /** Without the right to read users, older versions still count them and newer ones do not. */
  permission: 'read' | 'count-only' | 'none' = 'read';
  /** Some versions report too many matches, and some too few. */
  miscount = (matches: number): number => matches;
  readonly #issued = new Set<string>();
  /** Like any Zitadel, it starts with an administrator. */
  #identities: Identity[] = [{ email: 'admin@zitadel.test', state: 'ACTIVE', orgId: this.orgId }];

  addIdentities(addresses: string[], traits: Partial<Omit<Identity, 'email'>> = {}): void {
    for (const email of addresses) {
      this.#identities.push({ email, state: 'ACTIVE', orgId: this.orgId, ...traits });
    }
  }

  expireIssuedTokens(): void {
    this.#issued.clear();
  }

  protected answer(call: Call): Answer {
    if (call.path === '/oauth/v2/token') return this.#issueToken(call);
    if (call.path !== '/v2/users') return { status: 404, body: { code: 5, message: 'Not Found' } };
    const token = call.headers.authorization?.replace(/^Bearer /, '') ?? '';
    if (token !== this.token && !this.#issued.has(token)) {
      return { status: 401, body: { code: 16, message: 'Errors.Token.Invalid' } };
    }
    return this.#listUsers(call.body);
  }

  #issueToken({ headers, body }: Call): Answer {
    const pair = Buffer.from(headers.authorization?.replace(/^Basic /, '') ?? '', 'base64');
    const [id, secret] = pair.toString().split(':').map(decodeURIComponent);
    if (id !== this.clientId || secret !== this.clientSecret) {
      return { status: 400, body: { error: 'invalid_client' } };
    }
    const token = randomUUID();
    if (String(body.scope).split(' ').includes(OWN_API_SCOPE)) this.#issued.add(token);
    return { status: 200, body: { access_token: token, token_type: 'Bearer', expires_in: 43_199 } };
  }

  #listUsers({ query = {}, queries = [] }: Search): Answer {
    const { offset = '0', limit = 100 } = query;
    if (limit > 1000) return { status: 400, body: { code: 3, message: 'LimitExceeded' } };
    const found = this.#identities.filter((who) => queries.every((filter) => matches(who, filter)));
    const total = this.permission === 'none' ? 0 : this.miscount(found.length);
    const page = this.permission === 'read' ? found.slice(+offset, +offset + limit) : [];
    const result = page.map((who) => ({
      userId: `${this.#identities.indexOf(who) + 1}`,
      details: { resourceOwner: who.orgId },
      state: who.state === 'UNSPECIFIED' ? undefined : `USER_STATE_${who.state}`,
      username: who.email,
      human: { email: { email: who.email, isVerified: true } },
    }));
    // Zero values are left out of the reply.
    const details = { totalResult: total > 0 ? `${total}` : undefined, timestamp: new Date() };
    return { status: 200, body: { details, result: result.length > 0 ? result : undefined } };
  }
}

function matches(who: Identity, filter: Filter): boolean {
  const { orQuery, emailQuery, inUserEmailsQuery, organizationIdQuery } = filter;
  if (orQuery) {
    if (!orQuery.queries?.length) throw new Error('An orQuery may not be empty.');
    return orQuery.queries.some((each) => matches(who, each));
  }
  if (emailQuery) {
    if (emailQuery.emailAddress.length > 200) throw new Error('The address is too long.');
    return emailQuery.method === 'TEXT_QUERY_METHOD_EQUALS_IGNORE_CASE'
      ? who.email.toLowerCase() === emailQuery.emailAddress.toLowerCase()
      : who.email === emailQuery.emailAddress;
  }
  if (inUserEmailsQuery) return inUserEmailsQuery.userEmails.includes(who.email);
  return organizationIdQuery ? who.orgId === organizationIdQuery.organizationId : true;
}
