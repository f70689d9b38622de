import { HttpService } from './http-service.js';

export interface InstanceApiOptions {
  apiUrl: string;
  apiToken?: string | null;
  timeoutMs?: number;
}

export interface TenantStatusChange {
  tenantCode: string;
  status: string;
  writeFrozen: boolean;
  region: string;
  /** Rises with each change, so that the instance can ignore a call that arrives late. */
  sequence: number;
}

/** The calls that tell a running instance of the application about one of its tenants. */
export class InstanceApi {
  readonly #service: HttpService;
  readonly #authorization: Record<string, string>;

  constructor({ apiUrl, apiToken, timeoutMs = 60_000 }: InstanceApiOptions) {
    const title = "The instance's API";
    this.#service = new HttpService({ title, code: 'instance_api', url: apiUrl, timeoutMs });
    this.#authorization = apiToken ? { authorization: `Bearer ${apiToken}` } : {};
  }

  /** With `writeFrozen`, this resolves once the tenant's writes in flight have ended. */
  setTenantStatus(
    change: TenantStatusChange,
    idempotencyKey: string,
    signal?: AbortSignal,
  ): Promise<void> {
    return this.#post('/internal/tenant-status', change, idempotencyKey, signal);
  }

  deprovisionTenant(
    tenantCode: string,
    idempotencyKey: string,
    signal?: AbortSignal,
  ): Promise<void> {
    return this.#post('/internal/tenant-deprovision', { tenantCode }, idempotencyKey, signal);
  }

  async #post(path: string, body: object, key: string, signal?: AbortSignal): Promise<void> {
    const headers = {
      ...this.#authorization,
      'content-type': 'application/json',
      'idempotency-key': key,
    };
    const reply = await this.#service.post(path, { headers, body: JSON.stringify(body) }, signal);
    if (!reply.ok) throw this.#service.failureOf(reply, `POST ${path}`, "the instance's apiToken");
  }
}
