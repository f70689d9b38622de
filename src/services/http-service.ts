import { Failure, Unavailable } from '../runtime/errors.js';

const MAX_REPLY_BYTES = 16 * 1024 * 1024;
/** 409 is how a server says that an earlier call with the same idempotency key is still running. */
const PASSING_STATUSES = new Set([408, 409, 425, 429]);

export interface HttpServiceOptions {
  /** How messages name the service. */
  title: string;
  /** The start of its error codes. */
  code: string;
  url: string;
  timeoutMs: number;
}

export interface Reply {
  status: number;
  ok: boolean;
  /** `undefined` if the reply is not JSON, as when a proxy answers in the service's place. */
  json: unknown;
}

/** Calls to an outside service. Errors quote neither request nor reply: both may hold secrets. */
export class HttpService {
  constructor(private readonly options: HttpServiceOptions) {}

  async post(
    path: string,
    request: { headers: Record<string, string>; body: string },
    signal?: AbortSignal,
  ): Promise<Reply> {
    const { title, code, timeoutMs } = this.options;
    const url = new URL(this.options.url);
    url.pathname = url.pathname.replace(/\/+$/, '') + path;
    const timeout = AbortSignal.timeout(timeoutMs);
    try {
      const reply = await fetch(url, {
        ...request,
        method: 'POST',
        // A redirect would take the body to an address that nobody registered.
        redirect: 'manual',
        signal: signal ? AbortSignal.any([signal, timeout]) : timeout,
      });
      return { status: reply.status, ok: reply.ok, json: await readJson(reply) };
    } catch (error) {
      signal?.throwIfAborted();
      const cause = (error as { cause?: { code?: string } }).cause?.code ?? 'no reply';
      const what = timeout.aborted
        ? `did not answer within ${timeoutMs / 1000} seconds`
        : `could not be reached (${cause})`;
      throw new Unavailable(
        `${code}_unavailable`,
        `${title} at ${url.origin} ${what}. Check its address and that it is running.`,
      );
    }
  }

  /** The error for a reply that is not a success. */
  failureOf({ status }: Reply, call: string, credentials: string): Failure {
    const { title, code } = this.options;
    const answered = `${title} answered ${status} to ${call}.`;
    if (status >= 500 || PASSING_STATUSES.has(status)) {
      return new Unavailable(`${code}_unavailable`, `${answered} Try again when it has recovered.`);
    }
    if (status === 401 || status === 403) {
      return new Failure(`${code}_unauthorized`, `${answered} Check ${credentials}.`);
    }
    const remedy =
      status < 400
        ? 'Redirects are not followed: give its final address.'
        : 'Check its address, and see its log for the reason.';
    return new Failure(`${code}_refused`, `${answered} ${remedy}`);
  }
}

async function readJson(reply: Response): Promise<unknown> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of (reply.body ?? []) as AsyncIterable<Uint8Array>) {
    bytes += chunk.length;
    if (bytes > MAX_REPLY_BYTES) return undefined;
    chunks.push(chunk);
  }
  try {
    return JSON.parse(Buffer.concat(chunks).toString());
  } catch {
    return undefined;
  }
}
