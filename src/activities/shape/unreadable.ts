// Keeps a move from writing a shared document in a shape that the target's tenants cannot read. It
// is asked at each meeting of two copies, since the tenant goes on writing after the preflight.
import { directionNeeded, isAtGoal } from '../../evolution/shape/decide.js';
import type { MoveOptions } from '../../tenant-data/index.js';
import { known, type TenantJob } from '../context/tenant-job.js';
import { sourceResident } from './archive-shape.js';
import { JobMigration } from './job-migration.js';

type WhyUnreadable = NonNullable<MoveOptions['whyUnreadable']>;

export function whyUnreadableIn(tenant: TenantJob, signal: AbortSignal): WhyUnreadable {
  let all: Promise<WhyUnreadable[]> | undefined;
  const load = async (): Promise<WhyUnreadable[]> => {
    const migrations = await JobMigration.allAt(tenant, known(tenant.job.targetInstanceId), signal);
    const judges = await Promise.all(migrations.map((one) => judgeOf(tenant, one)));
    return judges.filter((judge) => judge !== undefined);
  };
  return async (...asked) => {
    for (const judge of await (all ??= load())) {
      const id = await judge(...asked);
      if (id) return id;
    }
    return undefined;
  };
}

/** None where the target reads both shapes. */
async function judgeOf(
  tenant: TenantJob,
  migration: JobMigration,
): Promise<WhyUnreadable | undefined> {
  if (!migration.isOfMongo) return undefined;
  const resident = sourceResident(tenant);
  const state = await migration.recorded(resident);
  const destination = await migration.destination(known(tenant.job.targetInstanceId));
  const direction = directionNeeded(state, destination);
  if (!direction) return undefined;
  const { collections = [] } = migration.definition ? await migration.reach(resident.tenant) : {};

  // Where one document cannot be counted, all the tenant's data stands in for it.
  let isTenantReady: boolean | undefined = isAtGoal(state.progress, direction) || undefined;
  return async (collection, document, code) => {
    if (collections.length > 0 && !collections.includes(collection)) return undefined;
    const read = (name: string): Buffer[][] => (name === collection ? [[document]] : []);
    const progress = await migration.countAmong(read, { id: code, code }, direction);
    const isReady =
      progress === undefined
        ? (isTenantReady ??= isAtGoal(await migration.count(resident, direction), direction))
        : isAtGoal(progress, direction);
    return isReady ? undefined : migration.id;
  };
}
