import { DEFAULT_PACE, type Pace } from '../../client/evolution.js';
import type { Tenant } from '../../evolution/batch.js';
import { standingAt } from '../../evolution/versions.js';
import type { MigrationRecord } from '../../store/background-migrations.js';
import type { Goal, Target, TargetSet } from '../../store/background-targets.js';

/** The passes without progress after which a tenant is shown as stalled. */
export const STALLED_AFTER_PASSES = 3;
export const STALLED_AFTER_COUNTS = 20;
/** The errors in a row after which a tenant counts as failed. It is still tried, ever more slowly. */
export const FAILED_AFTER_ATTEMPTS = 3;

/** Regions take turns, which keeps the canaries first and the concurrency whole. */
export const REGION_TURN_MS = 60_000;

export type Queue = string | null;

/** What a migration is to do now, and where. The worker and the API both read it from here. */
export class WorkPlan {
  readonly id: string;
  readonly goal: Goal;
  readonly pace: Pace;
  /** The ids of the instances that have the store. */
  readonly concerned: string[];
  /** Of those, where batches run. */
  readonly working: string[];
  /** Instances past `deprecated` are only counted, so that the gate knows how they stand. */
  readonly past: string[];

  constructor(readonly record: MigrationRecord) {
    const { definition, change, applyReverse } = record;
    const { service } = definition.store;
    const isContract = change !== null && change.phase !== 'started';
    this.id = definition.id;
    this.goal = isContract ? 'contract' : applyReverse ? 'down' : 'up';
    this.pace = { ...DEFAULT_PACE, ...definition.pace, ...record.pace };

    const instances = record.instances.filter(
      ({ serviceNames }) => service === null || serviceNames.includes(service),
    );
    const ready = instances.filter(
      ({ id }) => definition.kind === 'background' || change?.expanded.includes(id),
    );
    const readyAnd = (standing: string): string[] =>
      ready
        .filter(
          ({ appVersion }) =>
            (isContract ? 'within' : standingAt(appVersion, definition)) === standing,
        )
        .map(({ id }) => id);
    this.concerned = instances.map(({ id }) => id);
    this.working = readyAnd('within');
    this.past = readyAnd('past');
  }

  get watched(): string[] {
    return [...this.working, ...this.past];
  }

  get canaries(): { codes: string[]; instanceIds: string[] } {
    const codes = this.goal === 'contract' ? [] : this.record.definition.canaries;
    return { codes, instanceIds: this.working };
  }

  get unexpanded(): string[] {
    const { overdue, record } = this;
    return this.concerned.filter(
      (id) => !record.change?.expanded.includes(id) || overdue.includes(id),
    );
  }

  /** The instances that expand has passed over as empty. They wait for it even beyond contract. */
  get postponed(): string[] {
    return this.concerned.filter((id) => this.record.change?.postponed?.includes(id));
  }

  /** Of those, the ones that have a tenant by now. */
  get overdue(): string[] {
    const { instances } = this.record;
    return this.postponed.filter((id) => instances.some((one) => one.id === id && one.hasTenants));
  }

  /** The task queues whose workers may touch these instances' data. Null is the common one. */
  queuesOf(instanceIds: string[]): Queue[] {
    const instances = this.record.instances.filter(({ id }) => instanceIds.includes(id));
    return [...new Set(instances.map(({ queue }) => queue))];
  }

  servedBy(queue: Queue, instanceIds: string[]): string[] {
    return this.record.instances
      .filter((instance) => instance.queue === queue && instanceIds.includes(instance.id))
      .map(({ id }) => id);
  }

  targets(instanceIds = this.watched, goal = this.goal): TargetSet {
    const { global, contractsByTenant } = this.record.definition;
    const byTenant = goal === 'contract' ? contractsByTenant : !global;
    return { migrationId: this.id, instanceIds, byTenant };
  }

  isDone({ goal, state }: Target): boolean {
    return goal === this.goal && Boolean(state?.doneAt);
  }

  /** How long until a target wants its next turn. */
  dueInMs({ goal, dueAt }: Target): number {
    if (goal !== this.goal) return 0;
    return dueAt ? Math.max(0, dueAt.getTime() - Date.now()) : Infinity;
  }
}

export function tenantOf({ tenantId, tenantCode }: Target): Tenant | undefined {
  return tenantId && tenantCode ? { id: tenantId, code: tenantCode } : undefined;
}
