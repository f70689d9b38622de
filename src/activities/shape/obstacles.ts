// What may keep one job from running a migration that it could otherwise run.
import { isAtGoal, type Direction } from '../../evolution/shape/decide.js';
import type { Reach } from '../../evolution/shape/stand-in.js';
import type { Report } from '../../report.js';
import type { Arrival } from './arrival.js';
import type { JobMigration } from './job-migration.js';

/** A cautious guess. The freeze's budget still holds if it is wrong. */
const MIGRATED_PER_SECOND = 2000;

export async function changesShared(
  migration: JobMigration,
  { collections, usesDb }: Reach,
  direction: Direction,
  arrival: Arrival,
): Promise<boolean> {
  if (!migration.isOfMongo) return false;
  const source = await arrival.source();
  const codes = new Set<string>();
  let isAnyShared = false;
  for (const { name, claim } of source.collections) {
    if (collections.length > 0 && !collections.includes(name)) continue;
    for await (const batch of arrival.shared(name)) {
      isAnyShared ||= batch.length > 0;
      for (const code of batch.flatMap((one) => claim.scope.codesIn(one))) codes.add(code);
    }
  }
  if (!isAnyShared) return false;
  // They do not name the tenant yet, so a definition's own filter finds them only as a neighbour's.
  for (const code of usesDb && codes.size > 0 ? codes : [source.code]) {
    const progress = await migration.countAmong(arrival.shared, { id: code, code }, direction);
    if (!isAtGoal(progress, direction)) return true;
  }
  return false;
}

/** How long a move would spend on the migration, with the tenant frozen. */
export function secondsToMigrate(
  { record }: JobMigration,
  { collections }: Reach,
  { collections: moving, services = [] }: Report,
): number {
  const { service } = record.definition.store;
  const sizes = service
    ? services.filter(({ name }) => name === service).map(({ items }) => items)
    : moving
        .filter(({ name }) => collections.length === 0 || collections.includes(name))
        .map(({ documents }) => documents);
  return sizes.reduce((sum, size) => sum + size, 0) / MIGRATED_PER_SECOND;
}
