import { Context } from '@temporalio/activity';
import type { LoadedDefinition } from '../../evolution/load-definitions.js';
import { namesToLookFor } from '../../jobs/evolution/missing-collections.js';
import { WorkPlan, type Queue } from '../../jobs/evolution/work-plan.js';
import { ensureMigrationWorkflows, wakeDueMigrations } from '../../jobs/evolution/workflows.js';
import type { Resources } from '../../jobs/resources.js';
import { Unavailable } from '../../runtime/errors.js';
import { findMigration, noteQueues, saveDefinition } from '../../store/background-migrations.js';
import { askForRecount, forgetMissing } from '../../store/recounts.js';
import type { Connections } from '../context/connections.js';
import { Databases } from '../context/databases.js';
import { withSafeFailures } from '../saga/failures.js';
import { withHeartbeat } from '../saga/heartbeat.js';
import {
  countOldShape,
  decideContract,
  expandChange,
  finishContract,
  planChange,
} from './change.js';
import type { ChangePlan, ChangeWork } from './change.js';
import { definitionsOf } from './definitions.js';
import { Runner } from './runner.js';
import { Stores } from './stores.js';

export type Evolution = {
  /** Where its batches run. Null when there will never be more to do. */
  planMigration: (id: string) => Promise<Queue[] | null>;
  /** `dueInMs` is null when nothing is known to be due. */
  runBatches: (id: string, queue: Queue) => Promise<{ batches: number; dueInMs: number | null }>;
  planChange: (id: string) => Promise<ChangePlan>;
  expandChange: (id: string, queue: Queue) => Promise<boolean>;
  countOldShape: (id: string, queue: Queue) => Promise<number | null>;
  decideContract: (id: string, request: string | null, remaining: number | null) => Promise<void>;
};

/** Loads TENANTFLOW_MIGRATIONS_DIR, makes its definitions known, and gives their activities. */
export async function startEvolution(
  resources: Resources,
  connections: Connections,
): Promise<Evolution> {
  const { pool, log } = resources;
  const definitions = await definitionsOf(resources);
  for (const { about } of definitions) {
    await saveDefinition(pool, about);
    // Its file may name other collections now.
    await forgetMissing(pool, about.id);
  }
  await ensureMigrationWorkflows(resources);
  await wakeDueMigrations(resources);
  const definitionOf = (id: string): LoadedDefinition | undefined =>
    definitions.find(({ about }) => about.id === id);

  async function withWork<Result>(
    id: string,
    queue: Queue,
    act: (work: ChangeWork) => Promise<Result>,
    details?: () => unknown,
  ): Promise<Result> {
    const definition = definitionOf(id);
    if (!definition) {
      throw new Unavailable(
        'definition_missing',
        `This worker's TENANTFLOW_MIGRATIONS_DIR lacks ${id}.`,
      );
    }
    const signal = Context.current().cancellationSignal;
    return connections.lend((connect) => {
      const stores = new Stores(resources, new Databases(resources, connect), definition.store);
      const work = { resources, definition, stores, signal, queue };
      return withHeartbeat(() => act(work), details).finally(() => stores.close());
    });
  }

  const activities: Evolution = {
    async planMigration(id) {
      const record = await findMigration(pool, id);
      const workPlan = record && new WorkPlan(record);
      if (!workPlan || (await finishContract(resources, workPlan))) return null;
      const queues = record.pauseReason === null ? workPlan.queuesOf(workPlan.watched) : [];
      await noteQueues(pool, id, queues);
      for (const question of await namesToLookFor(pool, workPlan))
        await askForRecount(pool, question);
      return queues;
    },
    async runBatches(id, queue) {
      // During a rolling deploy, the next worker may have the definition.
      if (!definitionOf(id)) return { batches: 0, dueInMs: null };
      let runner: Runner | undefined;
      const run = ({ definition, stores, signal }: ChangeWork): Promise<number> =>
        (runner = new Runner(resources, definition, stores, signal, queue)).run();
      const dueInMs = await withWork(id, queue, run, () => ({ batches: runner?.batches }));
      return { batches: runner?.batches ?? 0, dueInMs: Number.isFinite(dueInMs) ? dueInMs : null };
    },
    planChange: (id) => planChange(resources, id),
    expandChange: (id, queue) => withWork(id, queue, expandChange),
    countOldShape: (id, queue) => withWork(id, queue, countOldShape),
    decideContract: (id, request, remaining) => decideContract(resources, id, request, remaining),
  };
  return withSafeFailures(activities, log);
}
