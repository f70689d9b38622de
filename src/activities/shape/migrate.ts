// Brings a tenant to its new instance's shape, after the comparison and before anybody can use it.
import type { MigrationState } from '../../data-shape.js';
import { stateOf } from '../../evolution/shape/count.js';
import { decide, directionNeeded, isAtGoal } from '../../evolution/shape/decide.js';
import type { Destination, Direction, Obstacle } from '../../evolution/shape/decide.js';
import { standingAt } from '../../evolution/versions.js';
import { stepOf } from '../../jobs/state/index.js';
import { Failure } from '../../runtime/errors.js';
import { startTargetAt } from '../../store/background-targets.js';
import type { ShapeMemo } from '../../store/job-record.js';
import * as engine from '../../tenant-data/index.js';
import { known, type TenantJob } from '../context/tenant-job.js';
import { FRESH } from '../evolution/turn.js';
import { MoveJob } from '../move/move-job.js';
import { Services } from '../move/services.js';
import type { Attempt, StepOutcome } from '../saga/step.js';
import { SCHEMA_MISMATCH } from './check.js';
import { firstKnown, JobMigration, targetInstanceOf, type Resident } from './job-migration.js';
import { runForTenant } from './run.js';

interface Arrived {
  migration: JobMigration;
  state: MigrationState;
  destination: Destination;
}

export async function migrateTenant(tenant: TenantJob, attempt: Attempt): Promise<StepOutcome> {
  const { job, work } = attempt;
  const shape = job.memo.shape ?? { had: [], runs: [], obstacles: {} };
  const lease = await tenant.resumeLease();
  const instanceId = targetInstanceOf(tenant);
  const resident = { instanceId, tenant: { id: tenant.targetTenantId, code: lease.code } };

  const all: Arrived[] = [];
  for (const migration of await JobMigration.allAt(tenant, instanceId, work.signal)) {
    const checked = shape.had.find(({ id }) => id === migration.id);
    if (!checked && !migration.isOfMongo) continue;
    // One that was defined since the preflight has not touched this data.
    const state = checked ?? { ...stateOf(migration.record.definition), neverRan: true };
    all.push({ migration, state, destination: await migration.destination(instanceId) });
  }
  const going = (direction: string | undefined): Arrived[] =>
    all.filter(({ state, destination }) => directionNeeded(state, destination) === direction);
  const step = new MigrateStep(tenant, attempt, lease, resident, shape);
  for (const arrived of [...going('down').reverse(), ...going('up')]) await step.bring(arrived);

  if (job.type === 'tenant_residency' && going(undefined).length < all.length) {
    // It reads the services again, so it is spent only where a migration has made the gap long.
    if (step.ran.length > 0) await new Services(tenant, attempt).refuseWritesSinceDrain();
    const { leases, options } = await new MoveJob(tenant, attempt).open();
    await engine.refuseWritesSinceDrain(leases, options, work);
  }
  await attempt.record(async ({ memo }, sql) => {
    if (memo.shape) memo.shape.runs = step.ran;
    for (const { migration, state, destination } of all) {
      if (migration.record.definition.global) continue;
      const isBefore = standingAt(destination.appVersion, state) === 'before';
      const progress = state.progress === null ? Number(!isBefore) : state.progress;
      const start = { ...FRESH, progress: isBefore && state.neverRan ? 0 : (progress ?? null) };
      await startTargetAt(sql, migration.id, { instanceId, tenantId: resident.tenant.id }, start);
    }
  });
  return {};
}

class MigrateStep {
  readonly ran: ShapeMemo['runs'] = [];

  constructor(
    private readonly tenant: TenantJob,
    private readonly attempt: Attempt,
    private readonly lease: engine.Lease,
    private readonly resident: Resident,
    private readonly shape: ShapeMemo,
  ) {}

  /** It counts again: the tenant has gone on writing since the preflight, and so may differ. */
  async bring(arrived: Arrived): Promise<void> {
    const { tenant, attempt, lease, resident } = this;
    const { migration, state, destination } = arrived;
    const direction = directionNeeded(state, destination)!;
    if (await this.isSettled(arrived, direction)) return;
    const count = async (): Promise<void> => {
      state.progress = firstKnown(await migration.count(resident, direction), state.progress);
    };
    const obstacle = migration.obstacle ?? (this.shape.obstacles[state.id] as Obstacle | undefined);
    // What has been allowed to stay as it is, stays so, unless `owned` can spare the shared documents.
    const spares = obstacle === 'shared' && !(await migration.reach(resident.tenant)).usesDb;
    await count();

    const { action } = decide(state, destination, { obstacle: spares ? undefined : obstacle });
    if (action === 'migrate') {
      // In a move back it rewrites the retained copy, which an undo must be able to put back.
      await engine.keepWholeCopy(lease, attempt.work);
      await runForTenant({ tenant, attempt, lease, migration, resident, direction });
      state.progress = Number(direction === 'up');
      await count();
    }
    const ranEarlier = this.isRetry && this.shape.runs.some(({ id }) => id === state.id);
    if (action === 'migrate' || ranEarlier) this.ran.push({ id: state.id, direction });
    if (!isAtGoal(state.progress, direction)) await this.leave(arrived, obstacle ?? 'shared');
  }

  /**
   * A count grows with the tenant, and a move's is frozen. The preflight's still holds where the
   * source needs the same shape, and so writes no other, and where no migration has run since.
   */
  private async isSettled({ migration, state }: Arrived, direction: Direction): Promise<boolean> {
    const { job } = this.attempt;
    const { obstacles } = this.shape;
    if (job.type !== 'tenant_residency' || this.ran.length > 0) return false;
    if (this.isRetry || obstacles[state.id] || !isAtGoal(state.progress, direction)) return false;
    const source = await migration.destination(known(job.sourceInstanceId));
    return directionNeeded(state, source) === direction;
  }

  private get isRetry(): boolean {
    return stepOf(this.attempt.job, this.attempt.step).attempts > 1;
  }

  private async leave({ state, destination }: Arrived, obstacle: Obstacle): Promise<void> {
    const allowMismatch = this.tenant.request.allowSchemaMismatch;
    const verdict = decide(state, destination, { obstacle, allowMismatch });
    if (!('message' in verdict)) return;
    const { message } = verdict;
    if (verdict.action === 'refuse') throw new Failure(SCHEMA_MISMATCH, message);
    this.attempt.work.log('warn', message);
    await this.attempt.record(({ memo }) => {
      const isSaid = memo.warnings?.some((one) => one.message.includes(`migration ${state.id},`));
      if (!isSaid) (memo.warnings ??= []).push({ code: SCHEMA_MISMATCH, message });
    });
  }
}
