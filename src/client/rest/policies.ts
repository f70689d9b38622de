import type { PageQuery } from '../filters.js';
import type { Job } from '../job.js';
import type { PolicyBundle, PolicyKey } from '../policy.js';
import type { ReleaseRequest, RollbackRequest } from '../requests.js';
import type { Page } from './page.js';
import { startJob, type StartOptions } from './start.js';
import { path, type CallOptions, type Transport } from './transport.js';

export class Policies {
  constructor(private readonly transport: Transport) {}

  list(page?: PageQuery, options?: CallOptions): Promise<Page<PolicyBundle>> {
    return this.transport.list('/policy-bundles', page, options);
  }

  /** `limit` counts its versions. */
  get(name: string, page?: PageQuery, options?: CallOptions): Promise<PolicyBundle> {
    return this.transport.get(path`/policy-bundles/${name}`, { ...options, query: page });
  }

  release(name: string, body: ReleaseRequest, options?: StartOptions): Promise<Job> {
    return startJob(this.transport, path`/policy-bundles/${name}/releases`, body, options);
  }

  rollback(name: string, body: RollbackRequest, options?: StartOptions): Promise<Job> {
    return startJob(this.transport, path`/policy-bundles/${name}/rollback`, body, options);
  }

  /** The key that signs now comes first. */
  keys(options?: CallOptions): Promise<PolicyKey[]> {
    return this.transport.get('/policy-keys', options);
  }
}
