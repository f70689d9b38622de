import {
  COMPATIBILITY_DAYS,
  type BackgroundMigration,
  type Change,
  type ContractCondition,
  type MigrationError,
  type TenantProgress,
} from '../../client/evolution.js';
import type { ViewQuery } from '../../client/filters.js';
import { describeTenants, PROGRESS_STATUSES } from '../../client/migration-standing.js';
import { explains } from '../../evolution/census.js';
import {
  countedCondition,
  recordedConditions,
  withComparison,
} from '../../evolution/contract-conditions.js';
import { barriersOf, type Standing } from '../../evolution/gate.js';
import { slowedPace } from '../../evolution/pacer.js';
import type { MigrationRecord } from '../../store/background-migrations.js';
import { listTargets, type Target } from '../../store/background-targets.js';
import type { Sql } from '../../store/postgres.js';
import { comparedOf } from './comparisons.js';
import { missingCollectionWarnings } from './missing-collections.js';
import { countRecords, countTenants, type Listed } from './tenant-lists.js';
import {
  WorkPlan,
  FAILED_AFTER_ATTEMPTS,
  REGION_TURN_MS,
  STALLED_AFTER_COUNTS,
  STALLED_AFTER_PASSES,
} from './work-plan.js';

const DEFERRALS = { frozen: 'A tenant is frozen.', held: 'A job is using a tenant.' };
const ERRORS_IN_SUMMARY = 3;

type Summary = Pick<BackgroundMigration, 'status' | 'reason'>;

/** A migration with its targets, as the API shows it. */
export class MigrationView {
  private constructor(
    private readonly workPlan: WorkPlan,
    private readonly targets: Target[],
    private readonly doubts: string[],
  ) {}

  static async of(sql: Sql, record: MigrationRecord): Promise<MigrationView> {
    const workPlan = new WorkPlan(record);
    const targets = await listTargets(sql, workPlan.targets(workPlan.concerned));
    const doubts = await missingCollectionWarnings(sql, workPlan);
    return new MigrationView(
      workPlan,
      targets,
      doubts.map(({ message }) => message),
    );
  }

  asMigration({ view }: ViewQuery = {}): BackgroundMigration {
    const migration = this.inFull();
    if (view !== 'summary') return migration;
    const errors = migration.errors.toSorted((a, b) => Number(a.resolved) - Number(b.resolved));
    return { ...migration, errors: errors.slice(0, ERRORS_IN_SUMMARY), tenants: undefined };
  }

  tenants(): Listed<TenantProgress>[] {
    return this.targets.map((target) => {
      const item = this.tenantOf(target);
      return { item, position: target.position, rank: PROGRESS_STATUSES.indexOf(item.status) };
    });
  }

  errors(): Listed<MigrationError>[] {
    return this.targets.flatMap(({ instanceId, tenantId, tenantCode, position, state }) => {
      if (!state?.error) return [];
      const item = { instanceId, tenantId, tenantCode, ...state.error };
      return { item, position, rank: Number(item.resolved) };
    });
  }

  private inFull(): BackgroundMigration {
    const { record, pace, goal, watched } = this.workPlan;
    const { definition, applyReverse, pauseReason, slowdown } = record;
    const tenants = this.targets.map((target) => this.tenantOf(target));
    const inPlay = tenants.filter(({ instanceId }) => watched.includes(instanceId));
    const counted = watched.length > 0 ? inPlay : tenants;
    const sum = counted.reduce((total, { progress }) => total + (progress ?? 0), 0);
    const withNoData = Number(watched.length > 0 && !applyReverse);
    const summary = this.statusOf(inPlay);
    const { batchSize, intervalMs } = slowedPace(pace, slowdown);
    return {
      ...definition,
      ...summary,
      direction: applyReverse ? 'down' : 'up',
      applyReverse,
      paused: pauseReason !== null,
      progress: goal === 'contract' ? 1 : counted.length > 0 ? sum / counted.length : withNoData,
      tenantCounts: countTenants(tenants),
      records: countRecords(tenants),
      pace,
      slowed:
        slowdown && summary.status === 'running'
          ? { batchSize, intervalMs, reason: slowdown.reason }
          : null,
      errors: this.errors().map(({ item }) => item),
      upgradeWarnings: [...barriersOf(this.standing()).map(({ reason }) => reason), ...this.doubts],
      tenants,
    };
  }

  standing(instanceId?: string): Standing {
    const { record, goal, past } = this.workPlan;
    const targets = this.targets.filter(
      (target) => !instanceId || target.instanceId === instanceId,
    );
    const visited = new Set(
      targets
        .filter(({ state }) => typeof state?.progress === 'number')
        .map((target) => target.instanceId),
    );
    const isUnfinished = ({ instanceId: id, state, goal: last }: Target): boolean => {
      // A tenant that is born past `deprecated` never had the old shape, and must not stop start-ups.
      if (typeof state?.progress !== 'number') {
        return Boolean(state?.error) || !(past.includes(id) && visited.has(id));
      }
      return state.progress < 1 || last === 'down' || goal === 'down';
    };
    return {
      definition: record.definition,
      contracted: goal === 'contract' && targets.length > 0,
      unfinished: goal !== 'contract' && targets.some(isUnfinished),
      begun: targets.some(({ state }) => state?.uncounted || (state?.progress ?? 0) > 0),
    };
  }

  asChange(query?: ViewQuery): Change {
    const { id, record } = this.workPlan;
    const { tenants, ...migration } = this.asMigration(query);
    const recorded = recordedOf(record);
    const compared = comparedOf(record.change);
    const migrated = withComparison(this.migratedCondition(migration), compared);
    return {
      id,
      description: record.definition.description,
      phase: this.phaseOf(migration),
      ...recorded,
      expandedAt: record.change?.expandedAt ?? null,
      differences: compared.differences,
      differencesAcceptedBy: compared.differencesAcceptedBy,
      conditions: [migrated, ...recordedConditions(recorded)],
      error: record.change?.error ?? null,
      migration,
    };
  }

  private phaseOf({ status }: Summary): Change['phase'] {
    const { change, applyReverse } = this.workPlan.record;
    if (!change) return 'not_started';
    if (change.phase !== 'started') return change.phase;
    if (applyReverse)
      return status === 'reversed' || !this.standing().begun ? 'reversed' : 'reversing';
    if (change.countRequest) return 'counting';
    return this.workPlan.unexpanded.length > 0 ? 'expanding' : 'migrating';
  }

  /** The newest news. Only the count that a request for contract makes can allow it. */
  private migratedCondition(migration: BackgroundMigration): ContractCondition {
    const { goal, record } = this.workPlan;
    const count = record.change?.count;
    const isOvertaken = ({ state }: Target): boolean =>
      count?.remaining === 0 ? !state?.doneAt : (state?.doneAt ?? 0) > Date.parse(count?.at ?? '');
    if (count && (goal === 'contract' || !this.targets.some(isOvertaken))) {
      return countedCondition(count.remaining);
    }
    const met = record.change !== null && !this.standing().unfinished;
    const reason = met
      ? 'The migration has finished. A request for contract counts the old shape afresh.'
      : `Data is still in the old shape: ${describeTenants(migration)}.`;
    return { name: 'migrated', met, reason };
  }

  private tenantOf(target: Target): TenantProgress {
    const { instanceId, tenantId, tenantCode, state } = target;
    const [status, reason = null] = this.tenantStatusOf(target);
    const isContract = this.workPlan.goal === 'contract';
    const progress = isContract ? 1 : (state?.progress ?? null);
    const census = isContract ? null : state?.census;
    return {
      instanceId,
      tenantId,
      tenantCode,
      status,
      reason,
      progress,
      records: census && explains(census, progress) ? census : null,
      batches: state?.batches ?? 0,
    };
  }

  private tenantStatusOf(target: Target): [TenantProgress['status'], string?] {
    const { workPlan } = this;
    const { state, deferral, failures, goal } = target;
    if (workPlan.isDone(target)) return ['done'];
    if (!workPlan.working.includes(target.instanceId)) return ['deferred', this.whyNotHere()];
    if (deferral) return ['deferred', DEFERRALS[deferral]];
    if (!state || goal !== workPlan.goal) return ['pending'];
    if (failures >= FAILED_AFTER_ATTEMPTS) return ['failed', state.error?.message];
    if ((state.idleCounts ?? 0) >= STALLED_AFTER_COUNTS) {
      return ['stalled', 'Batches run, but the count does not advance.'];
    }
    if (state.idlePasses < STALLED_AFTER_PASSES) return ['running'];
    return ['stalled', `${state.idlePasses} passes have made no progress.`];
  }

  private statusOf(tenants: TenantProgress[]): Summary {
    const { record, goal, watched, concerned } = this.workPlan;
    if (record.pauseReason !== null) return { status: 'paused', reason: record.pauseReason };
    if (record.change?.phase === 'contracted') return { status: 'finished', reason: null };
    if (watched.length === 0) return { status: 'waiting', reason: this.whyNotHere() };

    const open = tenants.filter(({ status }) => status !== 'done');
    const count = (...statuses: string[]): number =>
      open.filter(({ status }) => statuses.includes(status)).length;
    if (open.length === 0) {
      const left = concerned.length - watched.length;
      const reason =
        left > 0 ? `It has not run on ${left} instance(s). ${this.whyNotHere()}` : null;
      return { status: goal === 'down' ? 'reversed' : 'finished', reason };
    }
    const neglect = this.neglectOf(open.map(({ instanceId }) => instanceId));
    if (neglect) return { status: 'stalled', reason: neglect };
    const canaries = open.filter(({ tenantCode }) =>
      record.definition.canaries.includes(tenantCode ?? ''),
    );
    const isHeldBack = canaries.some(({ instanceId }) =>
      this.workPlan.working.includes(instanceId),
    );
    const isMoving = (isHeldBack ? canaries : open).some(({ status }) => status === 'pending');
    if (isMoving || count('running') > 0) return { status: 'running', reason: null };
    const stuck = count('failed', 'stalled');
    return stuck > 0
      ? {
          status: 'stalled',
          reason: `${stuck} ${stuck === 1 ? 'tenant is' : 'tenants are'} failing, or making no progress.`,
        }
      : { status: 'waiting', reason: open.find(({ reason }) => reason)?.reason ?? null };
  }

  private neglectOf(instanceIds: string[]): string | undefined {
    const { attendedAt, attendedOn } = this.workPlan.record;
    const longestWaitMs = (Object.keys(attendedOn).length + 1) * REGION_TURN_MS;
    for (const queue of this.workPlan.queuesOf([...new Set(instanceIds)])) {
      const since = new Date(attendedOn[queue ?? ''] ?? attendedAt);
      if (Date.now() - since.getTime() <= longestWaitMs) continue;
      const worker = queue ? `worker of task queue ${queue}` : 'worker';
      return `No ${worker} that has its definition has run it since ${since.toISOString()}.`;
    }
    return undefined;
  }

  private whyNotHere(): string {
    const { concerned, record } = this.workPlan;
    const { kind, store, introduced, deprecated } = record.definition;
    if (concerned.length === 0) {
      return store.service
        ? `No instance has the service "${store.service}".`
        : 'There is no instance.';
    }
    if (kind === 'change' && !record.change) return 'The change has not been started.';
    const range = `at least ${introduced}${deprecated ? ` and below ${deprecated}` : ''}`;
    return `It runs where the instance's appVersion is ${range}${kind === 'change' ? ', after expand' : ''}.`;
  }
}

export function recordedOf({
  definition,
  change,
}: MigrationRecord): Pick<
  Change,
  'compatibilityDays' | 'rolledOutAt' | 'confirmation' | 'rehearsal'
> {
  const days = [
    COMPATIBILITY_DAYS,
    definition.compatibilityDays ?? 0,
    change?.compatibilityDays ?? 0,
  ];
  return {
    compatibilityDays: Math.max(...days),
    rolledOutAt: change?.rolledOutAt ?? null,
    confirmation: change?.confirmation ?? null,
    rehearsal: change?.rehearsal ?? null,
  };
}
