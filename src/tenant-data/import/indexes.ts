import type { Db } from 'mongodb';
import { getField, setField } from '../../bson/edit.js';
import { Failure } from '../../errors.js';
import type { Warning } from '../../report.js';
import type { Holding } from '../holdings.js';
import { indexName, listIndexes } from '../mongo/catalog.js';
import { toDriverDocument, toRawValue } from '../mongo/driver-values.js';
import { isTransient, serverCode } from '../mongo/retries.js';
import { DURABLE } from '../mongo/write-command.js';
import { isConfinedToTenant } from '../ownership/definitions.js';
import { isEquivalent, isSet, lifetimeOf, normalised } from './index-specs.js';
import type { ImportContext, Route } from './routes.js';

export interface IndexOutcome {
  /** The source's indexes that the target is not expected to have. Each has a warning. */
  excused: string[];
  warnings: Warning[];
}

export interface IndexPlan extends IndexOutcome {
  toBuild: Buffer[];
}

export function wantedIndexes(route: Route): Buffer[] {
  return route.indexes.map((spec) => normalised(spec).spec);
}

/** `ownDocuments` is how many documents the collection holds that are this tenant's alone. */
export async function planIndexes(
  { target, request }: ImportContext,
  route: Route,
  ownDocuments: number,
): Promise<IndexPlan> {
  const { to } = route;
  const plan: IndexPlan = { toBuild: [], excused: [], warnings: [] };
  if (route.indexes.length === 0) return plan;
  const existing = await listIndexes(target.db, to);
  let isUsedByOthers: boolean | undefined;

  for (const { spec, legacy } of route.indexes.map(normalised)) {
    const name = indexName(spec);
    const warn = (code: string, problem: string): void =>
      void plan.warnings.push({ code, message: `The index "${name}" of "${to.name}" ${problem}` });
    if (legacy.length > 0)
      warn('legacy_index', `had outdated options, now dropped: ${legacy.join(', ')}.`);
    if (existing.some((candidate) => isEquivalent(spec, candidate))) continue;

    if (affectsNeighbours(to, spec) && !request.applySharedIndexes) {
      const limit = ownDocuments + 1;
      isUsedByOthers ??=
        (await target.db.collection(to.name).countDocuments({}, { limit })) === limit;
      if (isUsedByOthers) {
        const effect = isSet(spec, 'unique')
          ? "could refuse other tenants' writes"
          : "would expire other tenants' documents";
        warn(
          'shared_index_not_built',
          `was not built, since it ${effect}. To build it, use applySharedIndexes (--apply-shared-indexes).`,
        );
        plan.excused.push(name);
        continue;
      }
    }
    if (existing.some((candidate) => indexName(candidate) === name)) {
      const problem = 'cannot be built, since the target has a different index of that name.';
      if (isSet(spec, 'unique')) throw uniqueIndexFailure(name, problem);
      warn('index_conflict', problem);
      plan.excused.push(name);
    } else {
      plan.toBuild.push(spec);
    }
  }
  return plan;
}

/** Builds them together, which reads the collection once, and one by one only to find a bad one. */
export async function buildIndexes(db: Db, collection: Holding, plan: IndexPlan): Promise<void> {
  const expires = (spec: Buffer): boolean => lifetimeOf(spec) !== undefined;
  // TTL last: it starts to delete at once.
  for (const specs of [
    plan.toBuild.filter((spec) => !expires(spec)),
    plan.toBuild.filter(expires),
  ]) {
    if (specs.length > 1 && !(await errorOfBuilding(db, collection, specs))) continue;
    for (const spec of specs) {
      const error = await errorOfBuilding(db, collection, [spec]);
      if (!error) continue;
      const name = indexName(spec);
      const problem = `cannot be built (server error ${serverCode(error)}).`;
      if (isSet(spec, 'unique')) throw uniqueIndexFailure(name, problem, `(${error.message})`);
      const message = `The index "${name}" of "${collection.name}" ${problem} ${error.message}`;
      plan.warnings.push({ code: 'index_not_built', message });
      plan.excused.push(name);
    }
  }
}

function affectsNeighbours({ claim }: Holding, spec: Buffer): boolean {
  if (claim.kind === 'namespaced') return false;
  if (!isSet(spec, 'unique') && lifetimeOf(spec) === undefined) return false;
  return !isConfinedToTenant(claim.scope, spec);
}

async function errorOfBuilding(
  db: Db,
  collection: Holding,
  specs: readonly Buffer[],
): Promise<Error | undefined> {
  // An index with no collation would otherwise take on the collection's.
  const inherits = getField(collection.options, 'collation') !== undefined;
  const indexes = specs.map((spec) =>
    toDriverDocument(
      inherits && !getField(spec, 'collation')
        ? setField(spec, 'collation', toRawValue({ locale: 'simple' }))
        : spec,
    ),
  );
  try {
    await db.command({ createIndexes: collection.name, indexes, writeConcern: DURABLE });
    return undefined;
  } catch (error) {
    if (isTransient(error) || serverCode(error) === undefined) throw error;
    return error as Error;
  }
}

function uniqueIndexFailure(name: string, problem: string, details?: string): Failure {
  return new Failure(
    'unique_index_failed',
    `The unique index "${name}" ${problem} Resolve the duplicates or the clash, and try again.`,
    { details },
  );
}
