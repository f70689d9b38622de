// What may keep one job from running a migration that it could otherwise run.
import { isAtGoal, type Direction } from '../../evolution/shape/decide.js';
import type { Reach } from '../../evolution/shape/stand-in.js';
import type { Report } from '../../report.js';
import type { Arrival } from './arrival.js';
import type { JobMigration } from './job-migration.js';

/** A cautious guess. The freeze's budget still holds if it is wrong. */
const MIGRATED_PER_SECOND = 2000;
/** What needs no change is still passed over, by the batches and by the counts. */
const SCANNED_PER_SECOND = 100_000;

/**
 * Whether the migration has work in the target's documents that the tenant will share. Unless it
 * `isRun` for the tenant's own, that takes a count which finds some.
 */
export async function changesShared(
  migration: JobMigration,
  { collections, usesDb }: Reach,
  direction: Direction,
  arrival: Arrival,
  isRun: boolean,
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
  if (isRun ? !isAnyShared : codes.size === 0) return false;
  // One that has no owner becomes the tenant's alone, and is then migrated with it.
  async function* ofNeighbours(name: string): AsyncGenerator<Buffer[]> {
    const scope = source.collections.find((one) => one.name === name)?.claim.scope;
    for await (const batch of arrival.shared(name))
      yield batch.filter((one) => scope?.codesIn(one).length);
  }
  const read = isRun ? arrival.shared : ofNeighbours;
  // They do not name the tenant yet, so a definition's own filter finds them only as a neighbour's.
  for (const code of usesDb && codes.size > 0 ? codes : [source.code]) {
    const progress = await migration.countAmong(read, { id: code, code }, direction);
    if (progress === undefined)
      return isRun || (await migration.isBehindInTarget(codes, direction));
    if (!isAtGoal(progress, direction)) return true;
  }
  return false;
}

/** How long a move would spend, with the tenant frozen, if `shareLeft` of its data needs the work. */
export function secondsToMigrate(
  { record }: JobMigration,
  { collections }: Reach,
  { collections: moving, services = [] }: Report,
  shareLeft: number,
): number {
  const { service } = record.definition.store;
  const sizes = service
    ? services.filter(({ name }) => name === service).map(({ items }) => items)
    : moving
        .filter(({ name }) => collections.length === 0 || collections.includes(name))
        .map(({ documents }) => documents);
  const total = sizes.reduce((sum, size) => sum + size, 0);
  return total * Math.max(shareLeft / MIGRATED_PER_SECOND, 1 / SCANNED_PER_SECOND);
}
