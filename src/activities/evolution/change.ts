import { untilAborted } from '../../evolution/abort.js';
import { recordedConditions } from '../../evolution/contract-conditions.js';
import { compareShapes, MOST_NAMED } from '../../evolution/differences.js';
import type { LoadedDefinition } from '../../evolution/load-definitions.js';
import { comparedOf, isComparedEverywhere } from '../../jobs/evolution/comparisons.js';
import { editMigration, getMigration } from '../../jobs/evolution/steering.js';
import { recordedOf } from '../../jobs/evolution/views.js';
import { WorkPlan, tenantOf, type Queue } from '../../jobs/evolution/work-plan.js';
import { wake } from '../../jobs/evolution/workflows.js';
import type { Resources } from '../../jobs/resources.js';
import { Failure } from '../../runtime/errors.js';
import { findMigration } from '../../store/background-migrations.js';
import { listTargets, type Target } from '../../store/background-targets.js';
import { listJobs } from '../../store/jobs.js';
import { listCollections } from '../../tenant-data/mongo/catalog.js';
import { BOOKKEEPING_PREFIX } from '../../tenant-data/ownership/ownership.js';
import { recordedError } from './recorded-error.js';
import type { Stores } from './stores.js';

export type ChangeStep = 'expand' | 'migrate' | 'count' | 'contract' | 'reverse' | 'done';

export interface ChangeWork {
  resources: Resources;
  definition: LoadedDefinition;
  stores: Stores;
  signal: AbortSignal;
  /** Only the instances that this task queue serves are touched. */
  queue: Queue;
}

export interface ChangePlan {
  step: ChangeStep;
  /** Where the step runs. */
  queues: Queue[];
  countRequest: string | null;
  /** Where instances that were empty are to be looked at again. Earlier releases do not give it. */
  postponedOn?: Queue[];
}

export async function planChange({ pool }: Resources, id: string): Promise<ChangePlan> {
  const record = await findMigration(pool, id);
  if (!record?.change) return { step: 'done', queues: [], countRequest: null };
  const { phase, countRequest } = record.change;
  const workPlan = new WorkPlan(record);
  const plan = (step: ChangeStep, instanceIds: string[] = []): ChangePlan => ({
    step,
    queues: workPlan.queuesOf(instanceIds),
    countRequest,
    postponedOn: ['migrate', 'contract', 'done'].includes(step)
      ? workPlan.queuesOf(workPlan.postponed)
      : [],
  });
  if (phase !== 'started') return plan(phase === 'contracted' ? 'done' : 'contract');
  if (record.applyReverse) return plan('reverse');
  if (countRequest) return plan('count', workPlan.concerned);
  return workPlan.unexpanded.length > 0 ? plan('expand', workPlan.unexpanded) : plan('migrate');
}

/** Gives false if it failed somewhere. One instance's failure does not hold up the others. */
export async function expandChange(work: ChangeWork): Promise<boolean> {
  const { resources, definition, stores, signal, queue } = work;
  const { pool } = resources;
  const { id } = definition.about;
  const workPlan = new WorkPlan(await getMigration(pool, id));
  let isExpanded = true;
  const due = workPlan.goal === 'contract' ? workPlan.overdue : workPlan.unexpanded;
  for (const instanceId of workPlan.servedBy(queue, [...due, ...workPlan.postponed])) {
    // A spare that is away is no failure of the change.
    const waits = (): Promise<boolean> =>
      mustStayEmpty(work, workPlan, instanceId).catch(() => true);
    if (!due.includes(instanceId) && (await waits())) continue;
    let isPostponed: boolean;
    try {
      const scope = await stores.scopeAt(instanceId, { tenant: undefined, signal });
      isPostponed = await mustStayEmpty(work, workPlan, instanceId);
      if (!isPostponed) await untilAborted(signal, () => definition.expand?.(scope));
    } catch (error) {
      await noteFailure(work, `Expand failed on instance ${instanceId}`, error);
      isExpanded = false;
      continue;
    }
    const record = await editMigration(pool, id, (now) => {
      if (!now.change) return;
      const { expanded, postponed = [] } = now.change;
      // A replace may have switched meanwhile, and have brought the instance an expanded database.
      if (isPostponed && expanded.includes(instanceId)) return;
      now.change.expanded = [...new Set([...expanded, instanceId])];
      now.change.postponed = postponed.filter((other) => other !== instanceId);
      if (isPostponed) now.change.postponed.push(instanceId);
      if (now.change.phase === 'started' && new WorkPlan(now).unexpanded.length > 0) return;
      now.change.error = null;
      if (now.change.expandedAt === null) now.change.expandedAt = new Date().toISOString();
    });
    await wake(resources, record);
  }
  return isExpanded;
}

/** An index would make a collection, and the instance could no longer replace another. */
async function mustStayEmpty(
  { resources, definition, stores }: ChangeWork,
  { record }: WorkPlan,
  instanceId: string,
): Promise<boolean> {
  const { hasTenants } = record.instances.find(({ id }) => id === instanceId)!;
  if (hasTenants || definition.store.kind !== 'mongodb') return false;
  const collections = await listCollections((await stores.databaseOf(instanceId)).db);
  if (collections.every(({ name }) => name.startsWith(BOOKKEEPING_PREFIX))) return true;
  // What a job is writing there may yet be undone.
  const { items } = await listJobs(resources.pool, { instanceId, unfinished: true }, {});
  return items.some(({ targetInstanceId }) => targetInstanceId === instanceId);
}

/**
 * Counts over exactly what contract would remove, which may be more than the registered tenants'
 * data. Gives null if that fails.
 */
export async function countOldShape(work: ChangeWork): Promise<number | null> {
  const { resources, definition, stores, signal, queue } = work;
  const workPlan = new WorkPlan(await getMigration(resources.pool, definition.about.id));
  const instanceIds = workPlan.servedBy(queue, workPlan.concerned);
  const targets = await listTargets(resources.pool, workPlan.targets(instanceIds, 'contract'));
  let total = 0;
  try {
    if (workPlan.unexpanded.length > 0)
      throw new Failure('not_expanded', 'Expand has not finished.');
    for (const target of targets) {
      const scope = { tenant: tenantOf(target), signal };
      const client = await (await stores.at(target.instanceId)).clientFor(scope);
      const count = await untilAborted(signal, () =>
        definition.remaining?.({ ...client, ...scope }),
      );
      if (typeof count !== 'number' || !(count >= 0)) {
        throw new Failure(
          'invalid_count',
          `remaining must give a number, not ${JSON.stringify(count)}.`,
        );
      }
      total += count;
    }
    const { change } = workPlan.record;
    if (!change?.differencesAcceptedBy) await compare(work, targets, change?.countRequest ?? null);
    return total;
  } catch (error) {
    await noteFailure(work, 'The count failed', error);
    return null;
  }
}

async function compare(work: ChangeWork, targets: Target[], request: string | null): Promise<void> {
  const { resources, definition, stores, signal, queue } = work;
  const { differing } = definition;
  const found = { count: 0, records: [] as { instanceId: string; name: string }[] };
  for (const target of targets) {
    if (!differing) break;
    const { instanceId } = target;
    const scope = { tenant: tenantOf(target), signal };
    const client = await (await stores.at(instanceId)).clientFor(scope);
    const { count, names } = await compareShapes(differing, { ...client, ...scope });
    found.count += count;
    const room = MOST_NAMED - found.records.length;
    found.records.push(...names.slice(0, room).map((name) => ({ instanceId, name })));
  }
  await editMigration(resources.pool, definition.about.id, ({ change }) => {
    if (!change) return;
    (change.comparisons ??= {})[queue ?? ''] = { request, found: differing ? found : null };
  });
}

/** Starts contract if every condition holds at this moment, and the request still stands. */
export async function decideContract(
  resources: Resources,
  id: string,
  request: string | null,
  remaining: number | null,
): Promise<void> {
  const record = await editMigration(resources.pool, id, (now) => {
    const { change } = now;
    if (!request || change?.countRequest !== request) return;
    change.count = { remaining, at: new Date().toISOString() };
    change.countRequest = null;
    if (remaining !== null) change.error = null;
    if (remaining !== 0 || !recordedConditions(recordedOf(now)).every(({ met }) => met)) return;
    if (!change.differencesAcceptedBy) {
      if (!isComparedEverywhere(now, request)) {
        change.error = 'A worker of an earlier release did not compare the two shapes. Ask again.';
        return;
      }
      if (comparedOf(change).differences?.count) return;
    }
    change.phase = 'contracting';
    now.pauseReason = null;
  });
  await wake(resources, record);
}

/** Call it when no batch is running. */
export async function finishContract(resources: Resources, workPlan: WorkPlan): Promise<boolean> {
  const { pool } = resources;
  if (workPlan.goal !== 'contract') return false;
  if (!(await listTargets(pool, workPlan.targets())).every((target) => workPlan.isDone(target)))
    return false;
  await editMigration(pool, workPlan.id, ({ change }) => {
    if (change) change.phase = 'contracted';
  });
  return true;
}

async function noteFailure(
  { resources, definition, signal }: ChangeWork,
  what: string,
  error: unknown,
): Promise<void> {
  signal.throwIfAborted();
  await editMigration(resources.pool, definition.about.id, ({ change }) => {
    if (change) change.error = `${what}: ${recordedError(error).message}`;
  });
}
