// One migration, as a job sees it: what the registry says of it, and how to count a tenant's data.
import type { DataShape, MigrationState } from '../../data-shape.js';
import type { Tenant } from '../../evolution/batch.js';
import type { LoadedDefinition } from '../../evolution/load-definitions.js';
import { countShare, stateOf } from '../../evolution/shape/count.js';
import { directionNeeded, hasVersion, isAtGoal } from '../../evolution/shape/decide.js';
import type { Destination, Direction, Obstacle } from '../../evolution/shape/decide.js';
import { reachOf, standIn } from '../../evolution/shape/stand-in.js';
import type { Reach, ReadCollection } from '../../evolution/shape/stand-in.js';
import { isBelow, standingAt } from '../../evolution/versions.js';
import { WorkPlan } from '../../jobs/evolution/work-plan.js';
import { Unavailable } from '../../runtime/errors.js';
import { listMigrations, type MigrationRecord } from '../../store/background-migrations.js';
import { meanProgress, storedState, type TargetState } from '../../store/background-targets.js';
import { isTransient } from '../../tenant-data/mongo/retries.js';
import { known, type TenantJob } from '../context/tenant-job.js';
import { definitionsOf } from '../evolution/definitions.js';
import { Stores } from '../evolution/stores.js';

type Progress = MigrationState['progress'];

/** A tenant in an instance. */
export interface Resident {
  instanceId: string;
  tenant: Tenant;
}

export class JobMigration {
  readonly id: string;
  readonly workPlan: WorkPlan;

  private constructor(
    private readonly job: TenantJob,
    private readonly signal: AbortSignal,
    readonly record: MigrationRecord,
    /** Absent once its file is gone. */
    readonly definition: LoadedDefinition | undefined,
  ) {
    this.id = record.definition.id;
    this.workPlan = new WorkPlan(record);
  }

  /** Those whose store the instance has, by `introduced` and then by age. */
  static async allAt(
    job: TenantJob,
    instanceId: string,
    signal: AbortSignal,
  ): Promise<JobMigration[]> {
    const { items } = await listMigrations(job.resources.pool);
    const definitions = await definitionsOf(job.resources);
    const order = (
      { definition: a }: MigrationRecord,
      { definition: b }: MigrationRecord,
    ): number =>
      Number(isBelow(b.introduced, a.introduced)) - Number(isBelow(a.introduced, b.introduced));
    return items
      .reverse()
      .sort(order)
      .map((record) => {
        const definition = definitions.find(({ about }) => about.id === record.definition.id);
        return new JobMigration(job, signal, record, definition);
      })
      .filter(({ workPlan }) => workPlan.concerned.includes(instanceId));
  }

  get isOfMongo(): boolean {
    return this.record.definition.store.kind === 'mongodb';
  }

  /** What keeps every job from running it. */
  get obstacle(): Obstacle | undefined {
    if (!this.definition) return 'undefined';
    return this.definition.about.global ? 'global' : undefined;
  }

  isAheadOf(instanceId: string): boolean {
    return standingAt(this.versionOf(instanceId), this.record.definition) === 'before';
  }

  async destination(instanceId: string): Promise<Destination> {
    const { workPlan, job } = this;
    const appVersion = this.versionOf(instanceId);
    const progress = hasVersion(appVersion)
      ? undefined
      : await meanProgress(job.resources.pool, workPlan.targets([instanceId], 'up'));
    return { appVersion, progress, change: this.phase };
  }

  /** What the registry knows of the tenant's data, without counting it. */
  async recorded(resident: Resident): Promise<MigrationState> {
    const state = await this.storedFor(resident);
    return this.stateAt(resident.instanceId, state?.progress ?? undefined, state?.uncounted);
  }

  /** For a safety dump that does not say: the registry has kept the tenant's last count. */
  async atDelete(resident: Resident): Promise<MigrationState> {
    const stored = await this.storedFor(resident);
    const state = stateOf(this.record.definition);
    // A global migration has gone on since, so its count says nothing of the dump.
    if (stored && this.record.definition.global) return state;
    const { neverRan } = await this.recorded(resident);
    if (neverRan) return { ...state, progress: 0, neverRan };
    return { ...state, progress: stored?.progress ?? undefined };
  }

  /** The same for all of an instance's tenants together. */
  async ofInstance(instanceId: string): Promise<MigrationState> {
    const targets = this.workPlan.targets([instanceId], 'up');
    return this.stateAt(instanceId, await meanProgress(this.job.resources.pool, targets));
  }

  reach(tenant: Tenant): Promise<Reach> {
    return reachOf(this.definition!, tenant, this.signal);
  }

  /** What an archive says. Its version may answer for a migration that was defined after it. */
  inArchive(shape: DataShape | undefined): MigrationState | undefined {
    const state = stateOf(this.record.definition);
    const recorded = shape?.migrations.find(({ id }) => id === this.id);
    if (recorded) return { ...recorded, ...state };
    const isOlder = hasVersion(shape?.appVersion) && isBelow(shape.appVersion, state.introduced);
    return isOlder ? { ...state, progress: 0, neverRan: true } : undefined;
  }

  /** Undefined if it cannot be counted. Of a global migration, it counts the tenant's part. */
  count({ instanceId, tenant }: Resident, direction?: Direction): Promise<Progress> {
    const { definition, signal } = this;
    if (!definition || (definition.about.global && !this.isOfMongo))
      return Promise.resolve(undefined);
    return this.withStores(async (stores) => {
      const scope = await stores.scopeAt(instanceId, { tenant, signal });
      const onlyOwned = definition.about.global && { tenant: undefined, db: undefined };
      return countShare(definition, { ...scope, ...onlyOwned }, direction);
    }).catch((error: unknown) => this.unknown(error));
  }

  /** The same for documents that are in no collection. */
  async countAmong(read: ReadCollection, owner: Tenant, direction?: Direction): Promise<Progress> {
    const { definition, signal } = this;
    if (!definition || !this.isOfMongo) return undefined;
    const { database } = await this.job.target();
    const tenant = definition.about.global ? undefined : owner;
    return countShare(definition, standIn(database.db, read, { tenant, signal }), direction).catch(
      (error: unknown) => this.unknown(error),
    );
  }

  /** Whether any of these tenants of the job's target is counted as not at the goal. */
  async isBehindInTarget(codes: Iterable<string>, direction: Direction): Promise<boolean> {
    const instanceId = targetInstanceOf(this.job);
    for (const code of codes) {
      const progress = await this.count({ instanceId, tenant: { id: code, code } }, direction);
      if (progress !== undefined && !isAtGoal(progress, direction)) return true;
    }
    return false;
  }

  async withStores<Result>(
    use: (stores: Stores) => Promise<Result>,
    options?: { unsharedOnly: boolean },
  ): Promise<Result> {
    const { resources, databases } = this.job;
    const stores = new Stores(resources, databases, this.definition!.store, options);
    return use(stores).finally(() => stores.close());
  }

  private get phase(): Destination['change'] {
    const { definition, change, applyReverse } = this.record;
    if (definition.kind !== 'change') return undefined;
    if (!change) return 'not_started';
    if (change.phase !== 'started') return 'contracted';
    return change.confirmation && !applyReverse ? 'confirmed' : 'open';
  }

  private storedFor({ instanceId, tenant }: Resident): Promise<TargetState | undefined> {
    const tenantId = this.record.definition.global ? '' : tenant.id;
    return storedState(this.job.resources.pool, this.id, { instanceId, tenantId });
  }

  private stateAt(instanceId: string, stored?: number, hasBegun = false): MigrationState {
    const { workPlan, record } = this;
    const version = this.versionOf(instanceId);
    const standing = standingAt(version, record.definition);
    const contracted = workPlan.goal === 'contract' && standing !== 'before';
    const neverRan = hasVersion(version) && standing === 'before' && !stored && !hasBegun;
    // A tenant that is born past `deprecated` never had the old shape.
    const assumed = { before: 0, within: undefined, past: 1 }[standing];
    return {
      ...stateOf(record.definition),
      progress: contracted ? 1 : (stored ?? assumed),
      ...(contracted && { contracted }),
      ...(neverRan && { neverRan }),
    };
  }

  private versionOf(instanceId: string): string | null {
    return this.record.instances.find(({ id }) => id === instanceId)?.appVersion ?? null;
  }

  private unknown(error: unknown): undefined {
    this.signal.throwIfAborted();
    if (error instanceof Unavailable || isTransient(error)) throw error;
    return undefined;
  }
}

export function targetInstanceOf({ job }: TenantJob): string {
  return known(job.targetInstanceId ?? job.sourceInstanceId);
}

/** The first that is known. Null is an answer: there is no data. */
export function firstKnown(counted: Progress, otherwise: Progress): Progress {
  return counted === undefined ? otherwise : counted;
}

/** Whether the decision depends on the data, and so on a count. */
export function needsCount(state: MigrationState, destination: Destination): boolean {
  return !hasVersion(destination.appVersion) || directionNeeded(state, destination) !== undefined;
}
