// Each region's worker compares a change's two shapes. Its result quotes ids, and so reaches the
// decision through Postgres, not through Temporal.
import type { Compared } from '../../evolution/contract-conditions.js';
import { MOST_NAMED } from '../../evolution/differences.js';
import type { ChangeRecord, MigrationRecord } from '../../store/background-migrations.js';
import { WorkPlan } from './work-plan.js';

export function comparedOf(change: ChangeRecord | null): Compared {
  const results = Object.values(change?.comparisons ?? {}).map(({ found }) => found);
  const found = results.filter((result) => result !== null);
  const total = {
    count: found.reduce((sum, { count }) => sum + count, 0),
    records: found.flatMap(({ records }) => records).slice(0, MOST_NAMED),
  };
  return {
    differences: found.length > 0 ? total : null,
    differencesAcceptedBy: change?.differencesAcceptedBy ?? null,
    uncompared: results.includes(null),
  };
}

/** A worker of 0.1.1 counts without comparing. */
export function isComparedEverywhere(record: MigrationRecord, request: string): boolean {
  const workPlan = new WorkPlan(record);
  return workPlan
    .queuesOf(workPlan.concerned)
    .every((queue) => record.change?.comparisons?.[queue ?? '']?.request === request);
}
