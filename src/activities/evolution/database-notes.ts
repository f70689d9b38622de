import { stateOf } from '../../evolution/shape/count.js';
import { noteInDatabase } from '../../evolution/shape/database-shape.js';
import type { WorkPlan } from '../../jobs/evolution/work-plan.js';
import type { Resources } from '../../jobs/resources.js';
import { traceOf } from '../../runtime/log.js';
import { meanProgress, type Target } from '../../store/background-targets.js';
import type { Stores } from './stores.js';

/** Keeps each database's note of one migration up to date, for the standalone commands. */
export class DatabaseNotes {
  private readonly noted = new Set<string>();
  /** One at a time, so that an older figure never overwrites a newer. */
  private writing: Promise<void> = Promise.resolve();

  constructor(
    private readonly resources: Resources,
    private readonly stores: Stores,
  ) {}

  /** Call it once a turn is saved. It never fails: the next attempt writes the note again. */
  afterTurn(workPlan: WorkPlan, before: Target, after: Target): Promise<void> {
    const { instanceId } = after;
    const isNews = !this.noted.has(instanceId) || extentOf(before) !== extentOf(after);
    if (!isNews || workPlan.record.definition.store.kind !== 'mongodb') return Promise.resolve();
    if (typeof after.state?.progress !== 'number') return Promise.resolve();
    this.noted.add(instanceId);
    this.writing = this.writing
      .then(() => this.write(workPlan, instanceId))
      .catch((error: unknown) => {
        this.resources.log.debug(traceOf(error), "The database's note was not written");
      });
    return this.writing;
  }

  private async write(workPlan: WorkPlan, instanceId: string): Promise<void> {
    const contracted = workPlan.goal === 'contract';
    const progress = contracted
      ? 1
      : await meanProgress(this.resources.pool, workPlan.targets([instanceId]));
    const state = { ...stateOf(workPlan.record.definition), progress, contracted };
    await noteInDatabase(await this.stores.databaseOf(instanceId), state);
  }
}

/** 0 for none, 1 for part and 2 for all. */
function extentOf({ state }: Target): number {
  const progress = state?.progress ?? 0;
  return Math.floor(progress) + Math.ceil(progress);
}
