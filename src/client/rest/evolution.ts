import type {
  BackgroundMigration,
  BackgroundMigrationChanges,
  Change,
  Confirmation,
  ContractRequest,
  MigrationError,
  NewChange,
  RehearsalReport,
  Rollout,
  TenantProgress,
  VersionCheck,
} from '../evolution.js';
import type {
  ChangeFilter,
  ErrorFilter,
  MigrationFilter,
  ProgressFilter,
  VersionQuery,
  ViewQuery,
} from '../filters.js';
import type { Page } from './page.js';
import { path, type CallOptions, type Transport } from './transport.js';

export class BackgroundMigrations {
  constructor(private readonly transport: Transport) {}

  list(filter?: MigrationFilter, options?: CallOptions): Promise<Page<BackgroundMigration>> {
    return this.transport.list('/background-migrations', filter, options);
  }

  get(id: string, { view, signal }: ViewQuery & CallOptions = {}): Promise<BackgroundMigration> {
    return this.transport.get(path`/background-migrations/${id}`, { query: { view }, signal });
  }

  tenants(
    id: string,
    filter?: ProgressFilter,
    options?: CallOptions,
  ): Promise<Page<TenantProgress>> {
    return this.transport.list(path`/background-migrations/${id}/tenants`, filter, options);
  }

  /** Each tenant's latest error. */
  errors(id: string, filter?: ErrorFilter, options?: CallOptions): Promise<Page<MigrationError>> {
    return this.transport.list(path`/background-migrations/${id}/errors`, filter, options);
  }

  /** Pauses it, changes its pace, or with `applyReverse` runs it backwards. */
  update(
    id: string,
    body: BackgroundMigrationChanges,
    query?: ViewQuery,
  ): Promise<BackgroundMigration> {
    return this.transport.json('PATCH', path`/background-migrations/${id}`, { body, query });
  }

  /** Asks whether the data is ready for a version of the application. */
  check(query: VersionQuery, options?: CallOptions): Promise<VersionCheck> {
    return this.transport.get('/background-migrations/check', { ...options, query });
  }

  forget(id: string): Promise<{ id: string }> {
    return this.transport.post(path`/background-migrations/${id}/forget`);
  }
}

export class Changes {
  constructor(private readonly transport: Transport) {}

  list(filter?: ChangeFilter, options?: CallOptions): Promise<Page<Change>> {
    return this.transport.list('/changes', filter, options);
  }

  get(id: string, { view, signal }: ViewQuery & CallOptions = {}): Promise<Change> {
    return this.transport.get(path`/changes/${id}`, { query: { view }, signal });
  }

  start(body: NewChange): Promise<Change> {
    return this.transport.post('/changes', body);
  }

  recordRollout(id: string, body?: Rollout): Promise<Change> {
    return this.transport.post(path`/changes/${id}/rollout`, body);
  }

  confirm(id: string, body?: Confirmation): Promise<Change> {
    return this.transport.post(path`/changes/${id}/confirmation`, body);
  }

  recordRehearsal(id: string, body: RehearsalReport): Promise<Change> {
    return this.transport.post(path`/changes/${id}/rehearsal`, body);
  }

  contract(id: string, body?: ContractRequest): Promise<Change> {
    return this.transport.post(path`/changes/${id}/contract`, body);
  }

  reverse(id: string): Promise<Change> {
    return this.transport.post(path`/changes/${id}/reverse`);
  }
}
