// Browsers load this file. At run time it may import neither Node's modules, nor zod, nor Temporal.
import type { Identity } from './access.js';
import type { PageQuery } from './filters.js';
import type { TenantflowEvent } from './job.js';
import { BackgroundMigrations, Changes } from './rest/evolution.js';
import { Jobs } from './rest/jobs.js';
import type { Page } from './rest/page.js';
import { Policies } from './rest/policies.js';
import { Instances, Regions, RetainedCopies, Tenants } from './rest/registry.js';
import { Start } from './rest/start.js';
import { Transport, type CallOptions, type ClientOptions } from './rest/transport.js';

export { TenantflowError } from './rest/error.js';
export type { DownloadOptions, WaitOptions } from './rest/jobs.js';
export type { DiscoverOptions } from './rest/registry.js';
export type { ImportRequest, StartOptions } from './rest/start.js';
export type { JobUpdate, WatchOptions } from './rest/watch.js';
export type { CallOptions, ClientOptions, Page };

/** The REST API, with a method for each route. A call that fails throws a `TenantflowError`. */
export class TenantflowClient {
  readonly start: Start;
  readonly jobs: Jobs;
  readonly instances: Instances;
  readonly tenants: Tenants;
  readonly retainedCopies: RetainedCopies;
  readonly regions: Regions;
  readonly backgroundMigrations: BackgroundMigrations;
  readonly changes: Changes;
  readonly policies: Policies;
  /** The API's address, without `/api/v1`. */
  readonly url: string;
  private readonly transport: Transport;

  constructor(options: ClientOptions) {
    this.transport = new Transport(options);
    this.start = new Start(this.transport);
    this.jobs = new Jobs(this.transport);
    this.instances = new Instances(this.transport);
    this.tenants = new Tenants(this.transport);
    this.retainedCopies = new RetainedCopies(this.transport);
    this.regions = new Regions(this.transport);
    this.backgroundMigrations = new BackgroundMigrations(this.transport);
    this.changes = new Changes(this.transport);
    this.policies = new Policies(this.transport);
    this.url = this.transport.url;
  }

  /** Who the token stands for, and what it may do. */
  me(options?: CallOptions): Promise<Identity> {
    return this.transport.get('/me', options);
  }

  /** The event log, oldest first. `after` takes an event's `id`. */
  events(page?: PageQuery, options?: CallOptions): Promise<Page<TenantflowEvent>> {
    return this.transport.list('/events', page, options);
  }
}
