import pLimit from 'p-limit';
import type { Tenant } from '../../client/registry.js';
import { allOf } from '../../runtime/all-of.js';
import { getInstance } from '../../store/instances.js';
import type { JobRecord, MoveMemo, MovingTenant } from '../../store/job-record.js';
import type { Sql } from '../../store/postgres.js';
import { copiesIn } from '../../store/retained-copies.js';
import { getTenant, listTenants, nextSequence } from '../../store/tenants.js';
import { type MoveLeases, type MoveOptions } from '../../tenant-data/index.js';
import { applicationOf, idempotencyKeyOf } from '../context/instance.js';
import { known, type TenantJob } from '../context/tenant-job.js';
import type { Attempt } from '../saga/step.js';
import { whyUnreadableIn } from '../shape/unreadable.js';

const CALLS_AT_ONCE = 32;

export type End = 'source' | 'target';

/** One end's application. */
export interface Application {
  region: string;
  url: string | null;
  /** Tells it of each tenant. Without an API, this does nothing. */
  tell(tenants: MovingTenant[], sequence: number, change: Change): Promise<void>;
}

type Change = Partial<Pick<Tenant, 'status' | 'writeFrozen'>> & { region: string };

/** What the steps of a move need of their job. */
export class MoveJob {
  constructor(
    private readonly tenant: TenantJob,
    private readonly attempt: Attempt,
  ) {}

  /** This makes every earlier attempt stale. */
  async open(): Promise<{ leases: MoveLeases; options: MoveOptions }> {
    const { tenant } = this;
    const { slice } = this.attempt;
    const [source, target, options] = await Promise.all([
      tenant.resumeLease(slice, tenant.source()),
      tenant.resumeLease(slice),
      this.options(),
    ]);
    return { leases: { source, target }, options };
  }

  async options(): Promise<MoveOptions> {
    const { job, request, resources } = this.tenant;
    const copies = await copiesIn(resources.pool, known(job.targetInstanceId));
    const copy = copies.find(({ tenantId }) => tenantId === job.tenantId);
    return {
      strategy: request.strategy ?? 'live',
      name: job.targetTenantName ?? undefined,
      replacesStaleCopy: copy !== undefined,
      staleCopyId: copy?.id,
      allowSchemaMismatch: request.allowSchemaMismatch,
      applySharedIndexes: request.applySharedIndexes,
      acceptUnaccounted: request.acceptUnaccounted,
      exclude: request.excludeCollections,
      onSharedConflict: request.onSharedConflict,
      whyUnreadable: job.tenantId
        ? whyUnreadableIn(this.tenant, this.attempt.work.signal)
        : undefined,
    };
  }

  /** A whole instance's are all that can write to it, whether the registry knows them or not. */
  async tenants(): Promise<MovingTenant[]> {
    const { job, resources } = this.tenant;
    const { pool } = resources;
    const movingTenantOf = ({ id, code, status, writeFrozen }: Tenant): MovingTenant => ({
      id,
      code,
      status,
      writeFrozen,
    });
    if (job.tenantId) return [movingTenantOf(await getTenant(pool, job.tenantId))];

    const instanceId = known(job.sourceInstanceId);
    const tenants = new Map<string, MovingTenant>();
    for (const { code } of await (await this.tenant.source()).database.tenantRecords()) {
      tenants.set(code, { code, status: 'active', writeFrozen: false });
    }
    for (const { tenantId } of await copiesIn(pool, instanceId)) {
      const { code, status, instanceId: home } = await getTenant(pool, tenantId);
      const { region } = await getInstance(pool, home);
      tenants.set(code, { code, status, writeFrozen: true, region });
    }
    for (const each of (await listTenants(pool, { instanceId }, {})).items) {
      tenants.set(each.code, movingTenantOf(each));
    }
    return [...tenants.values()];
  }

  /** Both ends' applications. `same` is one application that serves both, and routes by region. */
  async applications(): Promise<Record<End, Application> & { same: boolean }> {
    const [source, target] = await Promise.all([
      this.application('source'),
      this.application('target'),
    ]);
    return { source, target, same: source.url !== null && source.url === target.url };
  }

  /** Call it inside `record`. It is drawn once for this step, or for its undo. */
  async sequence(job: JobRecord, sql: Sql): Promise<number> {
    const sequences = (memoOf(job).sequences ??= {});
    return (sequences[idempotencyKeyOf(this.attempt)] ??= await nextSequence(sql));
  }

  private async application(end: End): Promise<Application> {
    const { job } = this.tenant;
    const { api, apiUrl, region } = await applicationOf(this.tenant, job[`${end}InstanceId`]);
    const tell: Application['tell'] = async (tenants, sequence, change) => {
      if (!api) return;
      const limit = pLimit(CALLS_AT_ONCE);
      const calls = tenants.map(
        ({ code: tenantCode, status, writeFrozen, region = change.region }) => {
          const key = [idempotencyKeyOf(this.attempt)];
          if (!job.tenantId) key.push(encodeURIComponent(tenantCode));
          const body = { tenantCode, status, writeFrozen, ...change, region, sequence };
          return limit(() => api.setTenantStatus(body, key.join(':'), this.attempt.work.signal));
        },
      );
      await allOf(calls);
    };
    return { region, url: apiUrl?.replace(/\/+$/, '') ?? null, tell };
  }
}

export function memoOf(job: JobRecord): MoveMemo {
  return (job.memo.move ??= {});
}
