// The steps of a move from its freeze on. Until the target is unfrozen the tenant cannot write, so
// whatever can be done before the freeze or after the unfreeze is done there.
import { DEFAULT_RETAIN_DAYS } from '../../client/job.js';
import { applyEvent } from '../../jobs/change-state.js';
import { handOverMigrations } from '../../jobs/evolution/hand-over.js';
import { announceMove as announce } from '../../jobs/moves.js';
import { dispatchEvents } from '../../jobs/outbox.js';
import { retireInstance } from '../../store/instances.js';
import type { JobRecord, MovingTenant } from '../../store/job-record.js';
import type { Sql } from '../../store/postgres.js';
import { listRetainedCopies, relocateCopies, retainCopy } from '../../store/retained-copies.js';
import { relocateTenants, setWriteFrozen } from '../../store/tenants.js';
import * as engine from '../../tenant-data/index.js';
import { NO_INSTANCE_API } from '../context/instance.js';
import { known, type AnyRequest, type TenantJob } from '../context/tenant-job.js';
import { viewOf, type JobView } from '../saga/job-view.js';
import type { Attempt, StepOutcome } from '../saga/step.js';
import { memoOf, MoveJob } from './move-job.js';
import { Services } from './services.js';

export async function freezeSource(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  const { job, work, record } = attempt;
  const { temporal } = tenant.resources;
  const move = new MoveJob(tenant, attempt);
  const { leases, options } = await move.open();
  const { source } = await move.applications();
  const movers = memoOf(job).movers ?? (await move.tenants());
  const begin = async (): Promise<{ sequence: number; view: JobView }> => {
    await work.pace(0);
    if (!memoOf(job).frozenAt) await engine.follow(leases, options, work);
    const begun = await record(async (now, sql) => {
      if (!memoOf(now).frozenAt) {
        const began = await applyEvent(sql, now, { type: 'freeze_began', attempt: attempt.id });
        // The job is paused.
        if (!began) return undefined;
        memoOf(now).movers = movers;
        await setWriteFrozen(sql, writersAmong(movers), true);
      }
      return { sequence: await move.sequence(now, sql), view: viewOf(now) };
    });
    return begun ?? begin();
  };

  const { sequence, view } = await begin();
  // The workflow learns of the deadline before the freeze begins, in case this worker dies.
  await temporal.signal(job.id, 'view', view);
  await source.tell(movers, sequence, { writeFrozen: true, region: source.region });
  await engine.markFrozen(leases, options, work);
  return source.url
    ? {}
    : { skipped: `${NO_INSTANCE_API} The request says that writes are stopped.` };
}

/** Its sequence is higher than the freeze's, so it wins even if that call arrives after it. */
export async function unfreezeSource(tenant: TenantJob, attempt: Attempt): Promise<void> {
  const { movers } = memoOf(attempt.job);
  if (!movers) return;
  const move = new MoveJob(tenant, attempt);
  const { source } = await move.applications();
  const sequence = await attempt.record((now, sql) => move.sequence(now, sql));
  await source.tell(movers, sequence, { region: source.region });
  await attempt.record((_, sql) => setWriteFrozen(sql, writersAmong(movers), false));
}

export async function drainSource(tenant: TenantJob, attempt: Attempt): Promise<void> {
  const { leases, options } = await new MoveJob(tenant, attempt).open();
  const services = await new Services(tenant, attempt, leases.target).drain();
  if (services.length > 0) await attempt.record((now) => void (memoOf(now).services = services));
  // Last, so that a write which ignores the freeze is seen until just before the switch.
  await engine.drain(leases, options, attempt.work);
}

export async function switchOver(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  const move = new MoveJob(tenant, attempt);
  const movers = known(memoOf(attempt.job).movers);
  const { source, target, same } = await move.applications();
  const sequence = await attempt.record(async (now, sql) => {
    const switched = await applyEvent(sql, now, { type: 'switched', attempt: attempt.id });
    if (switched) await switchRegistry(sql, now, tenant.request);
    return move.sequence(now, sql);
  });

  const { region } = target;
  await target.tell(movers, sequence, { region });
  const thawedAt = Date.now();
  await attempt.record(async (now, sql) => {
    memoOf(now).freezeMs ??= thawedAt - Date.parse(known(memoOf(now).frozenAt));
    await setWriteFrozen(sql, writersAmong(movers), false);
  });
  if (!same) await source.tell(movers, sequence, { writeFrozen: true, region });
  return target.url ? {} : { skippedPart: { name: 'unfreeze_target', reason: NO_INSTANCE_API } };
}

export async function announceMove({ resources }: TenantJob, { record }: Attempt): Promise<void> {
  await record(async (now, sql) => {
    if (!memoOf(now).announced) await announce(sql, now);
    memoOf(now).announced = true;
  });
  await dispatchEvents(resources);
}

/** It also wakes the workflow of a copy that this move has superseded, which goes on only for what was overwritten. */
export async function retainSource({ job, resources }: TenantJob): Promise<void> {
  const { items } = await listRetainedCopies(resources.pool, { tenantId: known(job.tenantId) }, {});
  const ours = items.find(({ id }) => id === job.id);
  const superseded = items.find(({ instanceId }) => instanceId === job.targetInstanceId);
  await resources.temporal.wakeRetention(known(ours));
  if (superseded?.status === 'superseded') await resources.temporal.wakeRetention(superseded);
}

async function switchRegistry(sql: Sql, job: JobRecord, request: AnyRequest): Promise<void> {
  const [from, to] = [known(job.sourceInstanceId), known(job.targetInstanceId)];
  await relocateTenants(sql, job.tenantId, from, to);
  if (job.tenantId) {
    await retainCopy(sql, job, request.retainDays ?? DEFAULT_RETAIN_DAYS);
  } else {
    await relocateCopies(sql, from, to);
    await handOverMigrations(sql, from, to);
    await retireInstance(sql, from, to);
  }
}

/** The registered tenants that could write before the move. */
function writersAmong(movers: MovingTenant[]): string[] {
  return movers.flatMap(({ id, writeFrozen }) => (id && !writeFrozen ? id : []));
}
