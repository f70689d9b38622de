// The one check that clone, copy, import, restore, move and replace pass in their preflights. It
// writes nothing but the job's memo, so a dry run refuses what the real run would.
import type { MigrationState } from '../../data-shape.js';
import { stateOf } from '../../evolution/shape/count.js';
import { decide, directionNeeded, hasVersion, isAtGoal } from '../../evolution/shape/decide.js';
import type { Destination, Direction, Obstacle } from '../../evolution/shape/decide.js';
import { freezeBudgetOf } from '../../jobs/state/index.js';
import type { Warning } from '../../report.js';
import { Refusal } from '../../runtime/errors.js';
import { getInstance } from '../../store/instances.js';
import type { ShapeMemo } from '../../store/job-record.js';
import { known, type TenantJob } from '../context/tenant-job.js';
import { recount, survey } from '../evolution/recount.js';
import type { Attempt } from '../saga/step.js';
import { sourceResident } from './archive-shape.js';
import { readerOf, type Arrival } from './arrival.js';
import { firstKnown, JobMigration, needsCount, targetInstanceOf } from './job-migration.js';
import { changesShared, secondsToMigrate } from './obstacles.js';

export const SCHEMA_MISMATCH = 'schema_mismatch';
const UNDER_FREEZE = 'migrates_under_freeze';
const VERSION_REPLACED = 'app_version_replaced';
/** The rest is for the drain and the switch. */
const SHARE_OF_FREEZE = 0.5;
/** For data of which we know only that some of it may be behind. */
const PARTLY = 0.5;

/** Gives the job's warnings, the migrations that the job will run, and how long a move needs for them. */
export async function checkShape(
  tenant: TenantJob,
  attempt: Attempt,
  arrival: Arrival,
): Promise<{ warnings: Warning[]; migrations: ShapeMemo['runs']; seconds: number }> {
  const check = new ShapeCheck(tenant, attempt, arrival);
  await check.run();
  const { memo: shape, warnings, refusals, seconds } = check;
  if (refusals.length > 0) throw new Refusal(SCHEMA_MISMATCH, refusals.join(' '));
  const all = await attempt.record(({ memo }) => {
    // A move is checked again after its sign-off, and what was said before may no longer hold.
    const ours = [SCHEMA_MISMATCH, UNDER_FREEZE, VERSION_REPLACED];
    const others = (memo.warnings ?? []).filter(({ code }) => !ours.includes(code));
    memo.shape = shape;
    return (memo.warnings = [...others, ...warnings]);
  });
  return { warnings: all, migrations: shape.runs, seconds };
}

function shareLeft({ progress }: MigrationState, direction: Direction): number {
  if (typeof progress !== 'number') return 1;
  return direction === 'up' ? 1 - progress : progress;
}

class ShapeCheck {
  readonly memo: ShapeMemo = { had: [], runs: [], obstacles: {} };
  readonly warnings: Warning[] = [];
  readonly refusals: string[] = [];
  seconds = 0;
  /** The collections that earlier migrations of this job will have changed. */
  private readonly changed = new Set<string>();
  private readonly targetId: string;

  constructor(
    private readonly tenant: TenantJob,
    private readonly attempt: Attempt,
    private readonly arrival: Arrival,
  ) {
    this.targetId = targetInstanceOf(tenant);
  }

  async run(): Promise<void> {
    const { tenant, attempt, targetId } = this;
    const migrations = await JobMigration.allAt(tenant, targetId, attempt.work.signal);
    if (attempt.job.type === 'instance_replace') return this.checkReplacement(migrations);
    // In the order in which the job would run them.
    const reversals = migrations.filter((one) => one.isAheadOf(targetId)).reverse();
    for (const migration of new Set([...reversals, ...migrations])) {
      if (this.brings(migration.record.definition.store)) await this.check(migration);
    }
    if (attempt.job.memo.staged) await this.checkForgotten(migrations);
    if (this.arrival.move && this.memo.runs.length > 0) {
      const ids = this.memo.runs.map(({ id }) => id).join(', ');
      const message = `The tenant stays frozen while it is brought to the target's shape, by ${ids}.`;
      this.warnings.push({ code: UNDER_FREEZE, message });
    }
  }

  /** Whether the tenant will have data in that store. */
  private brings({ kind, service }: MigrationState['store']): boolean {
    if (kind === 'mongodb' || this.attempt.job.type === 'tenant_restore') return true;
    return this.arrival.move?.services?.some(({ name }) => name === service) ?? false;
  }

  private async check(migration: JobMigration): Promise<void> {
    const destination = await migration.destination(this.targetId);
    const state = await this.measure(migration, destination);
    this.memo.had.push(state);
    const direction = directionNeeded(state, destination);
    if (!direction || !migration.definition)
      return this.take(state, destination, migration.obstacle);

    const code = this.attempt.job.tenantCode ?? (await this.arrival.source()).code;
    const reach = await migration.reach({ id: code, code });
    if (!isAtGoal(state.progress, direction) && (await this.leavesOut(reach.collections)))
      state.progress = null;
    // It may find its work only in what an earlier one leaves.
    const follows = reach.collections.some((name) => this.changed.has(name));
    let expected =
      follows && (state.neverRan || direction === 'down') ? { ...state, progress: PARTLY } : state;
    let obstacle = migration.obstacle;
    if (isAtGoal(expected.progress, direction)) {
      // The step `migrate` counts in the target, where what the tenant shares is its data too.
      if (await changesShared(migration, reach, direction, this.arrival, false)) {
        expected = { ...state, progress: PARTLY };
        obstacle ??= 'shared';
      }
    } else if (decide(expected, destination, { obstacle }).action === 'migrate') {
      const { job } = this.attempt;
      const { move } = this.arrival;
      const left = follows ? 1 : shareLeft(state, direction);
      const seconds = move ? secondsToMigrate(migration, reach, move, left) : 0;
      const allowed = (freezeBudgetOf(job.request) ?? Infinity) * SHARE_OF_FREEZE;
      if (!job.steps.some(({ name }) => name === 'migrate')) obstacle = 'no_step';
      else if (this.seconds + seconds > allowed) obstacle = 'too_slow';
      else if (await changesShared(migration, reach, direction, this.arrival, true))
        obstacle = 'shared';
      else this.seconds += seconds;
      if (!obstacle) for (const name of reach.collections) this.changed.add(name);
    }
    if (obstacle) this.memo.obstacles[migration.id] = obstacle;
    this.take(expected, destination, obstacle);
  }

  /** The request may exclude all that the migration works on. */
  private async leavesOut(names: string[]): Promise<boolean> {
    const { collections } = await this.arrival.source();
    return names.length > 0 && !collections.some(({ name }) => names.includes(name));
  }

  private async measure(
    migration: JobMigration,
    destination: Destination,
  ): Promise<MigrationState> {
    const { tenant, arrival } = this;
    const isStaged = this.attempt.job.memo.staged;
    const shape = isStaged ? (await arrival.source()).metadata.shape : undefined;
    // What a delete has left in a service can be counted there.
    const isInPlace = !isStaged || (!migration.isOfMongo && !this.attempt.job.memo.services);
    // These two go over a whole store, and so have also reached what a delete left there.
    const isOfWholeStore =
      migration.record.definition.global || destination.change === 'contracted';
    const state =
      !isStaged || (isInPlace && isOfWholeStore)
        ? await migration.recorded(sourceResident(tenant))
        : (migration.inArchive(shape) ?? (await this.unrecorded(migration)));
    if (!needsCount(state, destination)) return state;
    const isRecorded = shape?.isCounted && shape.migrations.some(({ id }) => id === state.id);
    if (isRecorded && !isInPlace) return state;

    const direction = directionNeeded(state, destination);
    let counted = isInPlace ? await migration.count(sourceResident(tenant), direction) : undefined;
    if (counted === undefined && migration.isOfMongo) {
      const source = await arrival.source();
      const owner = { id: source.metadata.tenantId ?? source.code, code: source.code };
      counted = await migration.countAmong(readerOf(source), owner, direction);
    }
    const progress = firstKnown(counted, state.progress);
    const isUnknown = isStaged && progress === undefined && direction === 'down';
    // Nothing suggests that such an archive has had it, so it is not refused on that doubt alone.
    if (isUnknown && migration.obstacle && migration.workPlan.watched.length === 0) {
      const message = `The archive could not be counted for migration ${state.id}, which no instance has reached. It is taken not to have had it.`;
      this.warnings.push({ code: SCHEMA_MISMATCH, message });
      return { ...state, progress: 0, neverRan: true };
    }
    return { ...state, progress };
  }

  private async unrecorded(migration: JobMigration): Promise<MigrationState> {
    return this.attempt.job.type === 'tenant_restore'
      ? migration.atDelete(sourceResident(this.tenant))
      : stateOf(migration.record.definition);
  }

  /** An archive may name migrations that this registry has forgotten, or never knew. */
  private async checkForgotten(migrations: JobMigration[]): Promise<void> {
    const { shape } = (await this.arrival.source()).metadata;
    if (!shape) return;
    const { appVersion, serviceNames } = await getInstance(
      this.tenant.resources.pool,
      this.targetId,
    );
    for (const state of shape.migrations) {
      const { service } = state.store;
      const isHere = this.brings(state.store) && (!service || serviceNames.includes(service));
      if (isHere && !migrations.some(({ id }) => id === state.id))
        this.take(state, { appVersion }, 'undefined');
    }
  }

  /** The source's version goes with the data, so only a target that claims another is in doubt. */
  private async checkReplacement(migrations: JobMigration[]): Promise<void> {
    const { pool } = this.tenant.resources;
    const source = await getInstance(pool, known(this.attempt.job.sourceInstanceId));
    const { appVersion } = await getInstance(pool, this.targetId);
    if (!hasVersion(appVersion) || appVersion === source.appVersion) return;
    for (const migration of migrations) {
      if (!migration.workPlan.concerned.includes(source.id)) continue;
      const destination = await migration.destination(this.targetId);
      const state = await migration.ofInstance(source.id);
      const direction = directionNeeded(state, destination);
      if (!direction) continue;
      const counted = await this.countInstance(migration, source.id, direction);
      this.take({ ...state, progress: counted ?? state.progress }, destination, 'whole_instance');
    }
    if (!source.appVersion) return;
    const message = `The target's appVersion ${appVersion} becomes the source's, ${source.appVersion}. Set it again if the application there runs another.`;
    this.warnings.push({ code: VERSION_REPLACED, message });
  }

  private async countInstance(
    migration: JobMigration,
    instanceId: string,
    direction: Direction,
  ): Promise<number | undefined> {
    const { definition } = migration;
    if (!definition) return undefined;
    const { pool } = this.tenant.resources;
    const { behind } = await migration.withStores(async (stores) => {
      const counting = { pool, definition, stores, instanceId, signal: this.attempt.work.signal };
      return recount(counting, direction, await survey(counting));
    });
    return behind > 0 ? PARTLY : Number(direction === 'up');
  }

  private take(state: MigrationState, destination: Destination, obstacle?: Obstacle): void {
    const allowMismatch = this.tenant.request.allowSchemaMismatch;
    const verdict = decide(state, destination, { obstacle, allowMismatch });
    if (verdict.action === 'migrate')
      this.memo.runs.push({ id: state.id, direction: verdict.direction });
    if (verdict.action === 'refuse') this.refusals.push(verdict.message);
    if (verdict.action === 'warn')
      this.warnings.push({ code: SCHEMA_MISMATCH, message: verdict.message });
  }
}
