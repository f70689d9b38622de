// Runs a migration's batches until none is due. All state is in Postgres, and is read again
// before each batch, so a pause, a new pace or a reversal needs no message, and any worker can go on.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { untilAborted } from '../../evolution/abort.js';
import type { LoadedDefinition } from '../../evolution/load-definitions.js';
import { Pacer, slowedPace } from '../../evolution/pacer.js';
import {
  WorkPlan,
  FAILED_AFTER_ATTEMPTS,
  REGION_TURN_MS,
  tenantOf,
  type Queue,
} from '../../jobs/evolution/work-plan.js';
import type { Resources } from '../../jobs/resources.js';
import { Failure } from '../../runtime/errors.js';
import {
  claimMigration,
  findMigration,
  noteAttendance,
  pauseMigration,
} from '../../store/background-migrations.js';
import {
  findTarget,
  listTargets,
  nextTargets,
  saveTarget,
  type Goal,
  type Target,
} from '../../store/background-targets.js';
import { DatabaseNotes } from './database-notes.js';
import type { Stores } from './stores.js';
import { Turn } from './turn.js';

const LOOK_EVERY_MS = 1000;
const REST_STEP_MS = 250;
/** The workflow's, when nothing is due. */
const LONGEST_REST_MS = 15 * 60_000;

export class Runner {
  /** Batches since this attempt began, for its heartbeat. */
  batches = 0;
  private readonly id: string;
  private readonly token = randomUUID();
  private readonly began = Date.now();
  /** One for each target that is being worked on. */
  private readonly lanes = new Map<string, Promise<void>>();
  private readonly turns = new Set<AbortController>();
  private readonly pacer = new Pacer(null);
  private readonly notes: DatabaseNotes;
  /** Undefined once this attempt must stop. */
  private workPlan: WorkPlan | undefined;
  private breakdown: { error: unknown } | undefined;
  private onLaneEnd = (): void => {};

  constructor(
    private readonly resources: Resources,
    private readonly definition: LoadedDefinition,
    private readonly stores: Stores,
    private readonly signal: AbortSignal,
    private readonly queue: Queue,
  ) {
    this.id = definition.about.id;
    this.notes = new DatabaseNotes(resources, stores);
  }

  /** Gives the time until something is due. */
  async run(): Promise<number> {
    await claimMigration(this.resources.pool, this.id, this.token);
    this.signal.addEventListener('abort', () => {
      for (const turn of this.turns) turn.abort(this.signal.reason);
      this.onLaneEnd();
    });
    this.pacer.slowdown = (await this.refresh())?.record.slowdown ?? null;
    let dueInMs = Infinity;
    try {
      for (let workPlan; (workPlan = await this.refresh());) {
        const laneEnded = new Promise<void>((resolve) => (this.onLaneEnd = resolve));
        const wasIdle = this.lanes.size === 0;
        dueInMs = await this.fillLanes(workPlan);
        const isOver = wasIdle && dueInMs > LOOK_EVERY_MS;
        await noteAttendance(this.resources.pool, this.id, {
          runner: this.token,
          queue: this.queue,
          slowdown: this.pacer.slowdown,
          restMs: isOver ? Math.min(dueInMs, LONGEST_REST_MS) : 0,
        });
        if (isOver) break;
        const timer = setTimeout(this.onLaneEnd, Math.min(dueInMs || Infinity, LOOK_EVERY_MS));
        await laneEnded;
        clearTimeout(timer);
      }
    } catch (error) {
      this.breakdown ??= { error };
      this.workPlan = undefined;
    }
    await Promise.all(this.lanes.values());
    this.signal.throwIfAborted();
    if (this.breakdown) throw this.breakdown.error;
    return dueInMs;
  }

  private async refresh(): Promise<WorkPlan | undefined> {
    const record = await findMigration(this.resources.pool, this.id);
    const mayRun =
      record?.runner === this.token &&
      record.pauseReason === null &&
      !this.signal.aborted &&
      !this.breakdown;
    const workPlan = mayRun ? new WorkPlan(record) : undefined;
    const isTurnOver =
      Date.now() - this.began > REGION_TURN_MS &&
      workPlan?.queuesOf(workPlan.watched).some((queue) => queue !== this.queue);
    return (this.workPlan = isTurnOver ? undefined : workPlan);
  }

  /** Gives the time until the first target that had no lane is due: 0 if one was started. */
  private async fillLanes(workPlan: WorkPlan): Promise<number> {
    const { goal, pace, canaries } = workPlan;
    const next = await nextTargets(this.resources.pool, workPlan.targets(), goal, canaries, {
      instanceIds: workPlan.servedBy(this.queue, workPlan.watched),
      limit: 2 * pace.concurrency,
    });
    let soonest = Infinity;
    for (const target of next) {
      const key = `${target.instanceId}/${target.tenantId}`;
      if (this.lanes.has(key)) continue;
      const dueInMs = workPlan.dueInMs(target);
      soonest = Math.min(soonest, dueInMs);
      if (dueInMs > 0 || this.lanes.size >= pace.concurrency) continue;
      const lane = this.runLane(key, target, goal)
        .catch((error: unknown) => void (this.breakdown ??= { error }))
        .finally(() => {
          this.lanes.delete(key);
          this.onLaneEnd();
        });
      this.lanes.set(key, lane);
    }
    return soonest;
  }

  /** Stays with one target for as long as it is due. */
  private async runLane(key: string, first: Target, goal: Goal): Promise<void> {
    for (let workPlan; (workPlan = await this.refresh());) {
      if ([...this.lanes.keys()].indexOf(key) >= workPlan.pace.concurrency) return;
      // A reversal starts with the canaries again, so the choice of target is made anew.
      if (workPlan.goal !== goal) return;
      const stored = await findTarget(this.resources.pool, workPlan.targets(), first);
      if (!stored || stored.deferral || workPlan.dueInMs(stored) > 0) return;

      const accepts = Boolean(workPlan.record.change?.differencesAcceptedBy);
      const turn = new Turn(this.definition, workPlan.goal, stored, accepts);
      await this.take(turn, workPlan);
      await this.notes.afterTurn(workPlan, stored, turn.target);
      const isDue = workPlan.dueInMs(turn.target) === 0;
      if (turn.batchMs !== undefined) await this.rest(workPlan);
      if (!isDue) return;
    }
  }

  private async take(turn: Turn, workPlan: WorkPlan): Promise<void> {
    const { pool, settings, log } = this.resources;
    const { instanceId, tenantId, tenantCode } = turn.target;
    const pace = slowedPace(workPlan.pace, this.pacer.slowdown);
    const save = (): Promise<void> => saveTarget(pool, this.id, this.token, turn.target);
    const size = workPlan.working.includes(instanceId) ? pace.batchSize : undefined;
    let hasFailed = false;
    try {
      await this.within(pace.batchTimeoutMs, async (signal) => {
        const tenant = tenantOf(turn.target);
        const connection = await this.stores.at(instanceId);
        const client = await connection.clientFor({ tenant, signal });
        await turn.take({ ...client, tenant, signal }, size, save);
        if (turn.batchMs === undefined) return;
        this.batches++;
        this.pacer.observe(workPlan.pace, turn.batchMs, await this.stores.lagMs(connection));
      });
    } catch (error) {
      this.signal.throwIfAborted();
      hasFailed = turn.fail(error, settings.retryDelayMs);
      if (hasFailed)
        log.warn({ migration: this.id, tenantId, instanceId }, 'A tenant keeps failing');
    }
    await save();
    if (hasFailed && size && tenantCode) await this.considerPausing(workPlan, tenantCode);
  }

  private async within(ms: number, work: (signal: AbortSignal) => Promise<void>): Promise<void> {
    this.signal.throwIfAborted();
    const turn = new AbortController();
    const timer = setTimeout(() => {
      turn.abort(
        new Failure(
          'batch_timed_out',
          `A batch and its count took over ${ms} ms (batchTimeoutMs).`,
        ),
      );
    }, ms);
    this.turns.add(turn);
    try {
      await untilAborted(turn.signal, () => work(turn.signal));
    } finally {
      clearTimeout(timer);
      this.turns.delete(turn);
    }
  }

  private async considerPausing(workPlan: WorkPlan, tenantCode: string): Promise<void> {
    const { pool } = this.resources;
    if (workPlan.record.definition.canaries.includes(tenantCode)) {
      return pauseMigration(pool, this.id, `The canary ${tenantCode} has failed.`);
    }
    const failed = (await listTargets(pool, workPlan.targets(workPlan.working))).filter(
      ({ goal, failures }) => goal === workPlan.goal && failures >= FAILED_AFTER_ATTEMPTS,
    );
    const { maxFailedTenants } = workPlan.pace;
    if (failed.length <= maxFailedTenants) return;
    await pauseMigration(
      pool,
      this.id,
      `${failed.length} tenants have failed, and maxFailedTenants is ${maxFailedTenants}.`,
    );
  }

  /** A new pace, a pause or a reversal cuts it short. */
  private async rest({ goal }: WorkPlan): Promise<void> {
    const start = Date.now();
    while (this.workPlan?.goal === goal && !this.signal.aborted) {
      const left =
        start + slowedPace(this.workPlan.pace, this.pacer.slowdown).intervalMs - Date.now();
      if (left <= 0) return;
      await sleep(Math.min(left, REST_STEP_MS));
    }
  }
}
