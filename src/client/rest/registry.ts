import type { JobFilter, PageQuery, RetainedCopyFilter, TenantFilter } from '../filters.js';
import type { InstanceInspection } from '../inspection.js';
import type { Job } from '../job.js';
import type {
  Discovery,
  DiscoveryProgress,
  Instance,
  InstanceChanges,
  Member,
  NewInstance,
  NewTenant,
  Region,
  RetainedCopy,
  Tenant,
} from '../registry.js';
import { unreachable } from './error.js';
import type { Page } from './page.js';
import { eventsIn } from './server-events.js';
import { path, type CallOptions, type Transport } from './transport.js';

export interface DiscoverOptions extends CallOptions {
  /** First called once the database has been read, and last with the final counts. */
  onProgress: (progress: DiscoveryProgress) => void;
  /** Cuts the result's two lists short. */
  listAtMost?: number;
}

export class Instances {
  constructor(private readonly transport: Transport) {}

  list(page?: PageQuery, options?: CallOptions): Promise<Page<Instance>> {
    return this.transport.list('/instances', page, options);
  }

  get(id: string, options?: CallOptions): Promise<Instance> {
    return this.transport.get(path`/instances/${id}`, options);
  }

  create(body: NewInstance): Promise<Instance> {
    return this.transport.post('/instances', body);
  }

  update(id: string, body: InstanceChanges): Promise<Instance> {
    return this.transport.json('PATCH', path`/instances/${id}`, { body });
  }

  /** Forgets the instance and its secrets. Its database is not touched. */
  remove(id: string): Promise<Instance> {
    return this.transport.json('DELETE', path`/instances/${id}`);
  }

  /** Registers the tenants that are found in the instance's database. */
  async discover(id: string, options?: DiscoverOptions): Promise<Discovery> {
    const { transport } = this;
    if (!options) return transport.post(path`/instances/${id}/discover`);
    const { onProgress, listAtMost, signal } = options;
    const call = { body: { listAtMost }, signal };
    const reply = await transport.send('POST', path`/instances/${id}/discover/stream`, call);
    try {
      for await (const { event, data } of eventsIn(reply, transport.url)) {
        if (event === 'progress') onProgress(JSON.parse(data) as DiscoveryProgress);
        if (event === 'result') return JSON.parse(data) as Discovery;
      }
      throw unreachable(transport.url, undefined);
    } catch (error) {
      transport.signalFor(call)?.throwIfAborted();
      throw error;
    }
  }

  /** Has a worker check the database against the profile. `inspection` gives the result. */
  inspect(id: string): Promise<InstanceInspection> {
    return this.transport.post(path`/instances/${id}/inspection`);
  }

  inspection(id: string, options?: CallOptions): Promise<InstanceInspection> {
    return this.transport.get(path`/instances/${id}/inspection`, options);
  }

  jobs(id: string, filter?: JobFilter, options?: CallOptions): Promise<Page<Job>> {
    return this.transport.list(path`/instances/${id}/jobs`, filter, options);
  }
}

export class Tenants {
  constructor(private readonly transport: Transport) {}

  list(filter?: TenantFilter, options?: CallOptions): Promise<Page<Tenant>> {
    return this.transport.list('/tenants', filter, options);
  }

  get(id: string, options?: CallOptions): Promise<Tenant> {
    return this.transport.get(path`/tenants/${id}`, options);
  }

  create(body: NewTenant): Promise<Tenant> {
    return this.transport.post('/tenants', body);
  }

  members(id: string, page?: PageQuery, options?: CallOptions): Promise<Page<Member>> {
    return this.transport.list(path`/tenants/${id}/members`, page, options);
  }

  replaceMembers(id: string, body: Member[]): Promise<Member[]> {
    return this.transport.json('PUT', path`/tenants/${id}/members`, { body });
  }
}

export class RetainedCopies {
  constructor(private readonly transport: Transport) {}

  list(filter?: RetainedCopyFilter, options?: CallOptions): Promise<Page<RetainedCopy>> {
    return this.transport.list('/retained-copies', filter, options);
  }

  get(id: string, options?: CallOptions): Promise<RetainedCopy> {
    return this.transport.get(path`/retained-copies/${id}`, options);
  }

  purge(id: string, body?: { acceptUnaccounted?: boolean }): Promise<RetainedCopy> {
    return this.transport.post(path`/retained-copies/${id}/purge`, body);
  }

  cancelPurge(id: string): Promise<RetainedCopy> {
    return this.transport.post(path`/retained-copies/${id}/cancel`);
  }
}

export class Regions {
  constructor(private readonly transport: Transport) {}

  list(page?: PageQuery, options?: CallOptions): Promise<Page<Region>> {
    return this.transport.list('/regions', page, options);
  }

  remove(name: string): Promise<Region> {
    return this.transport.json('DELETE', path`/regions/${name}`);
  }
}
