import { z } from 'zod';
import type { TenantStatusChange } from '../../services/instance-api.js';
import { StandIn, type Answer, type Call } from './stand-in.js';

const tenant = z.strictObject({ tenantCode: z.string().min(1) });
const statusChange = tenant.extend({
  status: z.string(),
  writeFrozen: z.boolean(),
  region: z.string(),
  sequence: z.number().int(),
});

/** Stands in for the application's own API. It only remembers what it is told. */
export class InstanceApiStandIn extends StandIn {
  protected readonly standsInFor = "an instance's API";
  /** The newest status of each tenant, by code. */
  readonly tenants = new Map<string, TenantStatusChange>();
  readonly deprovisioned = new Set<string>();

  constructor(readonly token = 'instance-stand-in-token') {
    super();
  }

  protected answer({ path, headers, body }: Call): Answer {
    if (headers.authorization !== `Bearer ${this.token}`) return { status: 401 };
    if (!headers['idempotency-key']) return { status: 400 };
    if (path === '/internal/tenant-status') {
      const change = statusChange.parse(body);
      const known = this.tenants.get(change.tenantCode);
      if (!known || change.sequence > known.sequence) this.tenants.set(change.tenantCode, change);
      return { status: 200 };
    }
    if (path === '/internal/tenant-deprovision') {
      this.deprovisioned.add(tenant.parse(body).tenantCode);
      return { status: 200 };
    }
    return { status: 404 };
  }
}
