// A count of a mistyped collection finds nothing to migrate, and so has proved nothing.
import type { Warning } from '../../report.js';
import type { Sql } from '../../store/postgres.js';
import { readMissing, type Question } from '../../store/recounts.js';
import type { WorkPlan } from './work-plan.js';

/** Nothing, once some instance has been seen to have all of the migration's collections. */
export async function namesToLookFor(sql: Sql, workPlan: WorkPlan): Promise<Question[]> {
  if (workPlan.record.definition.store.kind !== 'mongodb') return [];
  const missing = await readMissing(sql, workPlan.id);
  if (workPlan.concerned.some((id) => missing.get(id)?.length === 0)) return [];
  return workPlan.concerned.map((instanceId) => ({
    migrationId: workPlan.id,
    instanceId,
    question: 'names',
  }));
}

export async function missingCollectionWarnings(sql: Sql, workPlan: WorkPlan): Promise<Warning[]> {
  const missing = await readMissing(sql, workPlan.id);
  const lists = workPlan.concerned.map((id) => missing.get(id)).filter((list) => !!list);
  return (lists[0] ?? []).flatMap(({ name }) => {
    const sightings = lists.map((list) => list.find((one) => one.name === name));
    if (sightings.includes(undefined)) return [];
    const nearest = sightings.find((one) => one?.nearest)?.nearest;
    const message =
      `${workPlan.id} counts the collection "${name}", which exists in no instance, so its progress proves nothing. ` +
      (nearest ? `The nearest name is "${nearest}".` : 'Check the name in its definition.');
    return { code: 'collection_not_found', message };
  });
}
