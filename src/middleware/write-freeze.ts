import type { Request, RequestHandler, Response } from 'express';
import { BadCall, readStatus, readTenantCode, requireToken, sendProblem } from './calls.js';
import { Gate, TenantFrozen, type StatusStore, type TenantStatus } from './gate.js';

const STATUS_PATH = '/internal/tenant-status';
const DEPROVISION_PATH = '/internal/tenant-deprovision';
const RELAYED = 'tenantflow-relayed';
const RELAY_TIMEOUT_MS = 50_000;
const READING_METHODS = ['GET', 'HEAD', 'OPTIONS'];

export interface WriteFreezeOptions {
  /** The instance's `apiToken`. */
  token: string;
  /** The code of the tenant that a request acts for, if any. */
  tenantOf: (request: Request) => string | undefined | Promise<string | undefined>;
  /** The default is every method but GET, HEAD and OPTIONS. */
  isWrite?: (request: Request) => boolean;
  store?: StatusStore;
  /** The base address of every replica. A freeze is confirmed only when all have confirmed it. */
  replicas?: () => string[] | Promise<string[]>;
  /** With this, `/internal/tenant-deprovision` is served too. It may be called twice. */
  onDeprovision?: (tenantCode: string) => void | Promise<void>;
  /** The default is 1. */
  retryAfterSeconds?: number;
  /** How long a handler that never ends its reply counts as writing, once its client has left. */
  abandonedAfterMs?: number;
}

export interface WriteFreeze extends RequestHandler {
  /** Runs a write that no request waits for, such as a queue's. Throws `TenantFrozen` instead. */
  guard<Result>(tenantCode: string, write: () => Result | Promise<Result>): Promise<Result>;
  statusOf(tenantCode: string): Promise<TenantStatus | undefined>;
}

/** Mount it before every route that writes. */
export function writeFreeze(options: WriteFreezeOptions): WriteFreeze {
  if (!options.token) throw new TypeError("writeFreeze needs the instance's apiToken as `token`.");
  const freezer = new Freezer(options);
  const middleware: RequestHandler = (request, response, next) => {
    freezer.handle(request, response).then(
      (passes) => passes && next(),
      (error: unknown) => (error instanceof BadCall ? sendProblem(response, error) : next(error)),
    );
  };
  return Object.assign(middleware, {
    async guard<Result>(code: string, write: () => Result | Promise<Result>): Promise<Result> {
      const leave = (await freezer.gate()).enter(code);
      try {
        return await write();
      } finally {
        leave();
      }
    },
    statusOf: async (code: string) => (await freezer.gate()).statusOf(code),
  });
}

class Freezer {
  #gate: Promise<Gate> | undefined;

  constructor(private readonly options: WriteFreezeOptions) {}

  /** No write passes until the stored statuses have been read. A failed read is tried again. */
  gate(): Promise<Gate> {
    return (this.#gate ??= this.#load().catch((error: unknown) => {
      this.#gate = undefined;
      throw error;
    }));
  }

  /** Gives true if the request goes on to the application. */
  async handle(request: Request, response: Response): Promise<boolean> {
    const { token, onDeprovision } = this.options;
    const called = request.method === 'POST' ? request.path : undefined;
    if (called === STATUS_PATH) {
      requireToken(request, token);
      await this.#change(await readStatus(request), request);
    } else if (called === DEPROVISION_PATH && onDeprovision) {
      requireToken(request, token);
      await onDeprovision(await readTenantCode(request));
    } else {
      return this.#admit(request, response);
    }
    response.json({});
    return false;
  }

  async #load(): Promise<Gate> {
    const gate = new Gate();
    for (const status of (await this.options.store?.load()) ?? []) gate.apply(status);
    return gate;
  }

  async #admit(request: Request, response: Response): Promise<boolean> {
    const { tenantOf, isWrite, retryAfterSeconds = 1, abandonedAfterMs = 10_000 } = this.options;
    if (!(isWrite?.(request) ?? !READING_METHODS.includes(request.method))) return true;
    const code = await tenantOf(request);
    if (code === undefined) return true;
    try {
      whenHandled(response, abandonedAfterMs, (await this.gate()).enter(code));
      return true;
    } catch (error) {
      if (!(error instanceof TenantFrozen)) throw error;
      response.set('Retry-After', String(retryAfterSeconds));
      const { region } = error.tenant;
      sendProblem(response, new BadCall(503, error.code, error.message), { region });
      return false;
    }
  }

  async #change(status: TenantStatus, request: Request): Promise<void> {
    const gate = await this.gate();
    const relayed = request.get(RELAYED) !== undefined;
    // Saved before the replicas are listed, so that one which starts later reads it.
    if (!relayed) await this.options.store?.save(status);
    gate.apply(status);
    const replicas = relayed ? [] : ((await this.options.replicas?.()) ?? []);
    await Promise.all(replicas.map((url) => this.#relay(url, status)));
    if (status.writeFrozen && !(await gate.drained(status.tenantCode))) {
      throw new BadCall(409, 'freeze_superseded', 'A later call has unfrozen the tenant.');
    }
  }

  async #relay(url: string, status: TenantStatus): Promise<void> {
    const reply = await fetch(url.replace(/\/+$/, '') + STATUS_PATH, {
      method: 'POST',
      headers: {
        authorization: `Bearer ${this.options.token}`,
        'content-type': 'application/json',
        [RELAYED]: 'true',
      },
      body: JSON.stringify(status),
      redirect: 'manual',
      signal: AbortSignal.timeout(RELAY_TIMEOUT_MS),
    }).catch(() => undefined);
    await reply?.body?.cancel();
    if (!reply?.ok)
      throw new BadCall(502, 'replica_silent', 'A replica did not confirm the change.');
  }
}

/** A handler goes on writing after its client has left, so `close` does not mark a write's end. */
function whenHandled(response: Response, abandonedAfterMs: number, done: () => void): void {
  const end = response.end.bind(response) as (...args: unknown[]) => Response;
  response.end = (...args: unknown[]) => {
    done();
    return end(...args);
  };
  const giveUpLater = (): void => {
    if (response.writableEnded) done();
    else setTimeout(done, abandonedAfterMs).unref();
  };
  if (response.closed) giveUpLater();
  else response.once('close', giveUpLater);
}
