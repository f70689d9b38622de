import { z } from 'zod';
import { Failure } from '../runtime/errors.js';
import { HttpService, type Reply } from './http-service.js';
import { ClientCredentials } from './zitadel-token.js';

const ADDRESSES_PER_SEARCH = 50;
const PAGE_SIZE = 100;
/** The most users that one search may match. More means that its filter was ignored. */
const MAX_MATCHES = 100_000;
/** After so many empty pages in a row, a count that promises more is no longer believed. */
const MAX_EMPTY_PAGES = 5;
const NOBODY = 'nobody@tenantflow.invalid';
/** Zitadel refuses to store or search for a longer one. */
const MAX_ADDRESS_LENGTH = 200;
/** An invited user, who has yet to choose a password, is INITIAL. */
const USABLE_STATES = new Set(['USER_STATE_ACTIVE', 'USER_STATE_INITIAL']);

// Zitadel leaves out whatever is zero or empty, and sends 64-bit numbers as text.
const user = z.object({
  userId: z.string().optional(),
  state: z.string().default(''),
  details: z.object({ resourceOwner: z.string().optional() }).optional(),
  human: z.object({ email: z.object({ email: z.string().optional() }).optional() }).optional(),
});
const userPage = z.object({
  details: z.object({ totalResult: z.coerce.number().default(0) }).default({ totalResult: 0 }),
  result: z.array(user).default([]),
});
type User = z.infer<typeof user>;
type UserPage = z.infer<typeof userPage>;

export interface ZitadelOptions {
  url: string;
  token?: string;
  clientId?: string;
  clientSecret?: string;
  /** Without it, an identity in any organisation that the account can read will do. */
  orgId?: string;
  timeoutMs?: number;
}

/**
 * Asks Zitadel who can sign in. It answers an account that may not read users with 200 and an
 * empty list, so "not found" is believed only when the account is seen to have that right.
 */
export class Zitadel {
  readonly #service: HttpService;
  readonly #credentials: string | ClientCredentials;
  readonly #orgId: string | undefined;

  constructor({ url, token, clientId, clientSecret, orgId, timeoutMs = 15_000 }: ZitadelOptions) {
    this.#service = new HttpService({ title: 'Zitadel', code: 'zitadel', url, timeoutMs });
    this.#credentials =
      token ?? new ClientCredentials(this.#service, clientId ?? '', clientSecret ?? '');
    this.#orgId = orgId;
  }

  /** The addresses with no usable identity: each once, whatever its case, in the order given. */
  async findMissing(addresses: string[], signal?: AbortSignal): Promise<string[]> {
    const missing = new Map(addresses.map((address) => [fold(address), address]));
    const searchable = [...missing.keys()].filter(
      (address) => address !== '' && address.length <= MAX_ADDRESS_LENGTH,
    );

    let sawPeople = false;
    for (let start = 0; start < searchable.length; start += ADDRESSES_PER_SEARCH) {
      const batch = searchable.slice(start, start + ADDRESSES_PER_SEARCH);
      const unseen = new Set(batch);
      let isCountHigher = false;
      for await (const page of this.#search([anyAddress(batch)], signal)) {
        isCountHigher ||= page.isCountHigher;
        sawPeople ||= page.people.length > 0;
        for (const { state, human } of page.people) {
          const address = fold(human?.email?.email ?? '');
          unseen.delete(address);
          if (address !== '' && USABLE_STATES.has(state)) missing.delete(address);
        }
        if (!batch.some((address) => missing.has(address))) break;
      }
      if (isCountHigher && unseen.size > 0 && (await this.#hides([...unseen], signal))) {
        throw cannotRead('Zitadel has users with these addresses that it does not show us.');
      }
    }

    if (searchable.length > 0 && !sawPeople && !(await this.#seesAnyone(signal))) {
      throw cannotRead('Zitadel shows us no person at all.', [...missing.values()]);
    }
    return [...missing.values()];
  }

  /**
   * Some versions count a user once for each entry of its metadata, so a high count shows nothing.
   * But a count without any row does, unless Zitadel gives one for nobody's address too.
   */
  async #hides(addresses: string[], signal?: AbortSignal): Promise<boolean> {
    const isOnlyCounted = async (asked: string[]): Promise<boolean> => {
      const { details, result } = await this.#page([anyAddress(asked)], 0, signal);
      return details.totalResult > 0 && result.length === 0;
    };
    return (await isOnlyCounted(addresses)) && !(await isOnlyCounted([NOBODY]));
  }

  async #seesAnyone(signal?: AbortSignal): Promise<boolean> {
    for await (const { people } of this.#search([], signal)) if (people.length > 0) return true;
    return false;
  }

  /**
   * `totalResult` may be too high or too low, and users that we may not read are cut out after
   * paging. So the search goes on while either the count or the last page suggests more.
   */
  async *#search(
    filters: object[],
    signal?: AbortSignal,
  ): AsyncGenerator<{ people: User[]; isCountHigher: boolean }> {
    const seen = new Set<string | undefined>();
    let emptyPages = 0;
    for (let offset = 0; offset < MAX_MATCHES; offset += PAGE_SIZE) {
      const { details, result } = await this.#page(filters, offset, signal);
      const remaining = details.totalResult - offset;
      yield {
        people: result.filter((found) => found.human && this.#isInOrganisation(found)),
        isCountHigher: result.length < Math.min(remaining, PAGE_SIZE),
      };
      const hasNews = result.length >= PAGE_SIZE || result.some(({ userId }) => !seen.has(userId));
      for (const { userId } of result) seen.add(userId);
      emptyPages = hasNews ? 0 : emptyPages + 1;
      if (!hasNews && (remaining <= PAGE_SIZE || emptyPages === MAX_EMPTY_PAGES)) return;
    }
    throw notZitadel();
  }

  #page(filters: object[], offset: number, signal?: AbortSignal): Promise<UserPage> {
    const organizationId = this.#orgId;
    const queries = organizationId
      ? [...filters, { organizationIdQuery: { organizationId } }]
      : filters;
    const query = { offset: `${offset}`, limit: PAGE_SIZE, asc: true };
    return this.#listUsers({ query, queries }, signal);
  }

  #isInOrganisation({ details }: User): boolean {
    return !this.#orgId || (details?.resourceOwner ?? this.#orgId) === this.#orgId;
  }

  async #listUsers(search: object, signal?: AbortSignal): Promise<UserPage> {
    const send = (token: string): Promise<Reply> => {
      const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
      return this.#service.post('/v2/users', { headers, body: JSON.stringify(search) }, signal);
    };
    const credentials = this.#credentials;
    const fixed = typeof credentials === 'string';
    let reply = await send(fixed ? credentials : await credentials.token(signal));
    // Older versions answer an expired token with 403.
    if (!fixed && (reply.status === 401 || reply.status === 403)) {
      reply = await send(await credentials.renew(signal));
    }
    if (!reply.ok) {
      const setting = fixed ? 'ZITADEL_TOKEN' : 'the service account of ZITADEL_CLIENT_ID';
      throw this.#service.failureOf(reply, 'the search for users', setting);
    }
    const { data } = userPage.safeParse(reply.json);
    if (!data) throw notZitadel();
    return data;
  }
}

function fold(address: string): string {
  return address.trim().toLowerCase();
}

/** `inUserEmailsQuery` would be shorter, but it tells upper case from lower. */
function anyAddress(addresses: string[]): object {
  const method = 'TEXT_QUERY_METHOD_EQUALS_IGNORE_CASE';
  const queries = addresses.map((emailAddress) => ({ emailQuery: { emailAddress, method } }));
  return { orQuery: { queries } };
}

function cannotRead(finding: string, unconfirmed: string[] = []): Failure {
  return new Failure(
    'zitadel_cannot_read_users',
    `${finding} Give the service account a role that may read users, such as ORG_OWNER_VIEWER, ` +
      'and check ZITADEL_ORG_ID.',
    { details: unconfirmed.length > 0 ? `Not found: ${unconfirmed.join(', ')}` : undefined },
  );
}

function notZitadel(): Failure {
  return new Failure(
    'zitadel_bad_reply',
    "The reply to the search for users is not what Zitadel's v2 API sends. Check ZITADEL_URL.",
  );
}
