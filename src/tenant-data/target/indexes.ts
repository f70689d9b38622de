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

export interface IndexOutcome {
  /** The source's indexes that the target is not expected to have. Each has a warning. */
  excused: string[];
  warnings: Warning[];
}

export interface IndexPlan extends IndexOutcome {
  toBuild: Buffer[];
}

export interface IndexRequest {
  to: Holding;
  indexes: readonly Buffer[];
  applySharedIndexes?: boolean;
  /** Asked only where it matters, since it may read the whole collection. */
  isUsedByOthers: () => Promise<boolean>;
}

export async function planIndexes(db: Db, request: IndexRequest): Promise<IndexPlan> {
  const { to, indexes } = request;
  const plan: IndexPlan = { toBuild: [], excused: [], warnings: [] };
  if (indexes.length === 0) return plan;
  const existing = await listIndexes(db, to);
  let isUsedByOthers: boolean | undefined;

  for (const { spec, legacy } of indexes.map(normalised)) {
    const name = indexName(spec);
    const warn = (code: string, problem: string): void =>
      void plan.warnings.push({ code, message: `The index "${name}" of "${to.name}" ${problem}` });
    if (legacy.length > 0)
      warn('legacy_index', `had outdated options, now dropped: ${legacy.join(', ')}.`);
    if (existing.some((candidate) => isEquivalent(spec, candidate))) continue;

    if (affectsNeighbours(to, spec) && !request.applySharedIndexes) {
      isUsedByOthers ??= await request.isUsedByOthers();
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

export async function dropIndexes(
  db: Db,
  collection: Holding,
  names: readonly string[],
): Promise<void> {
  if (names.length === 0) return;
  const index = (await listIndexes(db, collection))
    .map(indexName)
    .filter((name) => names.includes(name));
  if (index.length === 0) return;
  await db.command({ dropIndexes: collection.name, index, writeConcern: DURABLE });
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
