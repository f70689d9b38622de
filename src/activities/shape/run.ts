// Runs one migration to its end for one tenant, by the background run's own turns.
import { untilAborted } from '../../evolution/abort.js';
import type { Direction } from '../../evolution/shape/decide.js';
import { STALLED_AFTER_COUNTS, STALLED_AFTER_PASSES } from '../../jobs/evolution/work-plan.js';
import { Failure, Unavailable } from '../../runtime/errors.js';
import type { TargetWithCheckpoint } from '../../store/background-targets.js';
import type { Lease } from '../../tenant-data/index.js';
import { isTransient, withRetries } from '../../tenant-data/mongo/retries.js';
import { sparingSecondaries } from '../../tenant-data/mongo/spare-secondaries.js';
import type { TenantJob } from '../context/tenant-job.js';
import { recordedError } from '../evolution/recorded-error.js';
import { Turn } from '../evolution/turn.js';
import type { Attempt } from '../saga/step.js';
import type { JobMigration, Resident } from './job-migration.js';
import { OpenedCollections } from './opened-collections.js';

interface Run {
  tenant: TenantJob;
  attempt: Attempt;
  lease: Lease;
  migration: JobMigration;
  resident: Resident;
  direction: Direction;
}

/**
 * There is no rest between batches, since the tenant is waiting. The job's own limit and the
 * secondaries' lag slow it down. A retry begins a new pass, which finds only what is left.
 */
export async function runForTenant(run: Run): Promise<void> {
  const { attempt, lease, migration, resident, direction } = run;
  const { batchSize, batchTimeoutMs } = migration.workPlan.pace;
  const work = sparingSecondaries(lease.database.db, attempt.work);
  const { usesDb, collections } = await migration.reach(resident.tenant);
  const opened = usesDb
    ? await OpenedCollections.open(run.tenant, attempt, lease, collections)
    : undefined;
  work.log('info', `${direction === 'up' ? 'Running' : 'Reversing'} migration ${migration.id}`);

  await migration.withStores(
    async (stores) => {
      for (let target = unvisited(resident); ;) {
        const size = Math.min(batchSize, attempt.work.largestBatch());
        await withRetries(work, () => lease.check());
        const turn = new Turn(migration.definition!, direction, target);
        const signal = AbortSignal.any([work.signal, AbortSignal.timeout(batchTimeoutMs)]);
        try {
          const scope = await stores.scopeAt(resident.instanceId, {
            tenant: resident.tenant,
            signal,
          });
          await untilAborted(signal, () =>
            turn.take(opened?.watch(scope) ?? scope, size, async () => {}),
          );
        } catch (error) {
          work.signal.throwIfAborted();
          if (error instanceof Unavailable || isTransient(error)) throw error;
          throw failed(migration, 'has failed', recordedError(error).message);
        } finally {
          await opened?.save();
        }
        const { doneAt, idlePasses, idleCounts = 0 } = (target = turn.target).state!;
        if (doneAt) return;
        if (idlePasses >= STALLED_AFTER_PASSES || idleCounts >= STALLED_AFTER_COUNTS)
          throw failed(migration, 'leaves data that it does not convert');
        await work.pace?.(size);
      }
    },
    { unsharedOnly: true },
  );
}

function unvisited({ instanceId, tenant }: Resident): TargetWithCheckpoint {
  const blank = { deferral: null, goal: null, state: null, dueAt: null, checkpoint: null };
  const whose = { instanceId, tenantId: tenant.id, tenantCode: tenant.code };
  return { ...whose, ...blank, position: 0, reached: false, failures: 0 };
}

function failed({ id }: JobMigration, problem: string, details?: string): Failure {
  const message = `Migration ${id} ${problem}, so the target could not read this tenant. Mend the migration or the data.`;
  return new Failure('migration_failed', message, { details });
}
