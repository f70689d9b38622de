import { errorOf, unexpectedReply, unreachable, unusable } from './error.js';
import { describeIgnored, IGNORED_HEADER, readIgnored } from './ignored-parameters.js';
import { Page } from './page.js';

export const API_PREFIX = '/api/v1';

export interface ClientOptions {
  /** The API's address, with or without `/api/v1`. */
  url: string;
  /** An API key or an OIDC access token, or a function that gives a fresh one for each call. */
  token: string | (() => string | Promise<string>);
  fetch?: typeof fetch;
  /** Ends every call of this client. */
  signal?: AbortSignal;
  /** Hears of each call whose filter the API ignored. The default is `console.warn`, once for each. */
  onWarning?: (message: string) => void;
}

export interface CallOptions {
  signal?: AbortSignal;
}

type Query = Record<string, string | number | boolean | undefined>;

interface Call extends CallOptions {
  query?: Query;
  body?: object;
  headers?: Record<string, string>;
}

/** A path in which each value stays one segment, whatever it holds. */
export function path(parts: TemplateStringsArray, ...values: string[]): string {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

export class Transport {
  readonly url: string;
  readonly #options: ClientOptions;
  readonly #warnedOf = new Set<string>();

  constructor(options: ClientOptions) {
    this.url = options.url.trim().replace(/(\/api\/v1)?\/*$/, '');
    this.#options = options;
  }

  addressOf(route: string, query: Query = {}): string {
    // No escape keeps such an id from leading to another route.
    if (/\/\.{0,2}(\/|$)/.test(route)) {
      throw unusable('invalid_request', 'An id cannot be empty, "." or "..".');
    }
    const given = Object.entries(query).filter(([, value]) => value !== undefined);
    const search = new URLSearchParams(Object.fromEntries(given) as Record<string, string>);
    return `${this.url}${API_PREFIX}${route}${given.length > 0 ? '?' : ''}${search.toString()}`;
  }

  signalFor({ signal }: CallOptions): AbortSignal | undefined {
    const shared = this.#options.signal;
    return signal && shared ? AbortSignal.any([signal, shared]) : (signal ?? shared);
  }

  /** Gives a successful reply, with its body unread. */
  async send(method: string, route: string, call: Call = {}): Promise<Response> {
    const { fetch: send = fetch } = this.#options;
    const { body, query } = call;
    const address = this.addressOf(route, query);
    const isJson = body !== undefined && !(body instanceof FormData);
    const headers = {
      authorization: `Bearer ${await this.#token()}`,
      ...(isJson && { 'content-type': 'application/json' }),
      ...call.headers,
    };
    const request = { method, headers, body: isJson ? JSON.stringify(body) : body };
    const signal = this.signalFor(call);
    // Following a redirect would turn a POST into a GET, and make fetch keep an upload in memory.
    const options = { ...request, signal, redirect: 'error', window: null } as const;
    const reply = await send(address, options).catch((cause: unknown) => {
      signal?.throwIfAborted();
      throw unreachable(this.url, cause);
    });
    if (!reply.ok) throw await errorOf(this.url, reply);
    this.#warnOfIgnored(route, reply);
    return reply;
  }

  async json<Reply>(method: string, route: string, call: Call = {}): Promise<Reply> {
    return this.#read(await this.send(method, route, call), call);
  }

  get<Reply>(route: string, call?: Call): Promise<Reply> {
    return this.json('GET', route, call);
  }

  post<Reply>(route: string, body: object = {}): Promise<Reply> {
    return this.json('POST', route, { body });
  }

  async list<Item>(route: string, query?: Query, options?: CallOptions): Promise<Page<Item>> {
    const call = { signal: options?.signal, query };
    const reply = await this.send('GET', route, call);
    const next = /[?&]after=(\d+)[^>]*>; *rel="next"/.exec(reply.headers.get('link') ?? '')?.[1];
    const items = await this.#read<Item[]>(reply, call);
    return new Page(items, next, (after) => this.list(route, { ...query, after }, options));
  }

  #warnOfIgnored(route: string, reply: Response): void {
    const header = reply.headers.get(IGNORED_HEADER);
    if (!header) return;
    const message = `GET ${route} ${describeIgnored(readIgnored(header))}.`;
    if (this.#options.onWarning) return this.#options.onWarning(message);
    if (!this.#warnedOf.has(header)) console.warn(`tenantflow: ${message}`);
    this.#warnedOf.add(header);
  }

  async #read<Reply>(reply: Response, call: CallOptions): Promise<Reply> {
    try {
      return (await reply.json()) as Reply;
    } catch (cause) {
      this.signalFor(call)?.throwIfAborted();
      const isJson = reply.headers.get('content-type')?.includes('json');
      throw isJson ? unreachable(this.url, cause) : unexpectedReply(this.url, reply.status);
    }
  }

  async #token(): Promise<string> {
    const { token } = this.#options;
    const text = (typeof token === 'function' ? await token() : token).trim();
    // The error that fetch throws for such a header would quote it.
    if (/[^!-~]/.test(text)) {
      throw unusable('token_invalid', 'The token holds a space or a character that no token has.');
    }
    return text;
  }
}
