import { setTimeout as sleep } from 'node:timers/promises';
import type { Db } from 'mongodb';
import { getField, setField } from '../../bson/edit.js';
import type { Warning } from '../../report.js';
import { Failure } from '../../runtime/errors.js';
import { indexName, listIndexBuilds, listIndexes } from '../mongo/catalog.js';
import { withoutCollationVersion } from '../mongo/collation.js';
import { toDriverDocument, toRawValue } from '../mongo/driver-values.js';
import {
  isEquivalent,
  isSet,
  lifetimeOf,
  normalised,
  unknownKindIn,
} from '../mongo/index-specs.js';
import { DUPLICATE_KEY, isTransient, serverCode } from '../mongo/retries.js';
import { DURABLE } from '../mongo/write-command.js';
import type { ClaimedCollection } from '../ownership/tenant-data.js';
import type { Work } from '../work/work.js';
import { harmToNeighbours } from './shared-indexes.js';

const LOOK_AT_BUILDS_MS = 250;
const INDEX_NOT_FOUND = 27;

export interface IndexOutcome {
  /** The source's indexes that the target is not expected to have. Each has a warning. */
  excused: string[];
  warnings: Warning[];
}

export interface IndexPlan extends IndexOutcome {
  toBuild: Buffer[];
}

export interface IndexRequest {
  to: ClaimedCollection;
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
      warn(
        'legacy_index',
        `had options that are outdated or unknown, now dropped: ${legacy.join(', ')}.`,
      );
    if (existing.some((candidate) => isEquivalent(spec, candidate))) continue;

    const excuse = (code: string, problem: string): void => {
      warn(code, problem);
      plan.excused.push(name);
    };
    const cannotBuild = (code: string, reason: string): void => {
      const problem = `cannot be built, since ${reason}.`;
      if (isSet(spec, 'unique')) throw uniqueIndexFailure(name, problem);
      excuse(code, problem);
    };
    const kind = unknownKindIn(spec);
    if (kind !== undefined) {
      cannotBuild('index_not_built', `it is of the unknown kind "${kind}"`);
      continue;
    }
    const isNameTaken = existing.some((candidate) => indexName(candidate) === name);
    const isOnlyConflict = isNameTaken && !isSet(spec, 'unique');
    const mayHarm = !request.applySharedIndexes && !isOnlyConflict;
    const effect = mayHarm && (await harmToNeighbours(db, to, spec));
    if (effect && (isUsedByOthers ??= await request.isUsedByOthers())) {
      const problem = `was not built, since it ${effect}. To build it, use applySharedIndexes (--apply-shared-indexes).`;
      excuse('shared_index_not_built', problem);
    } else if (isNameTaken) {
      cannotBuild('index_conflict', 'the target has a different index of that name');
    } else {
      plan.toBuild.push(spec);
    }
  }
  return plan;
}

/**
 * Waits for the builds of these indexes, such as one that a killed attempt began. The server lists an
 * index from the start of its build, which may yet fail.
 */
export async function awaitIndexBuilds(
  db: Db,
  collection: ClaimedCollection,
  wanted: readonly Buffer[],
  work: Work,
): Promise<void> {
  const specs = wanted.map((spec) => normalised(spec).spec);
  for (let look = 0; specs.length > 0; look++) {
    const building = (await listIndexBuilds(db, collection)).flat();
    if (building.length === 0) return;
    const awaited = (await listIndexes(db, collection))
      .filter((existing) => specs.some((spec) => isEquivalent(spec, existing)))
      .map(indexName)
      .find((name) => building.includes(name));
    if (awaited === undefined) return;
    if (look === 0)
      work.log('info', `Waiting for the build of the index "${awaited}" of "${collection.name}".`);
    await sleep(LOOK_AT_BUILDS_MS);
    work.signal.throwIfAborted();
  }
}

/** Builds them together, which reads the collection once, and one by one only to find a bad one. */
export async function buildIndexes(
  db: Db,
  collection: ClaimedCollection,
  plan: IndexPlan,
  work: Work,
): Promise<void> {
  const expires = (spec: Buffer): boolean => lifetimeOf(spec) !== undefined;
  // TTL last: it starts to delete at once.
  const lasting = plan.toBuild.filter((spec) => !expires(spec));
  for (const specs of [lasting, plan.toBuild.filter(expires)]) {
    if (specs.length > 1 && !(await errorOfBuilding(db, collection, specs, work))) continue;
    for (const spec of specs) {
      const error = await errorOfBuilding(db, collection, [spec], work);
      if (!error) continue;
      const name = indexName(spec);
      const problem = `cannot be built (server error ${serverCode(error)}).`;
      const details = serverCode(error) === DUPLICATE_KEY ? `(${error.message})` : undefined;
      if (isSet(spec, 'unique')) throw uniqueIndexFailure(name, problem, details);
      // The server's own words may quote a whole document, and a neighbour's as well as the tenant's.
      const message = `The index "${name}" of "${collection.name}" ${problem} Build it by hand to see which document or option the server refuses.`;
      plan.warnings.push({ code: 'index_not_built', message });
      plan.excused.push(name);
    }
  }
}

export async function dropIndexes(
  db: Db,
  collection: ClaimedCollection,
  names: readonly string[],
): Promise<void> {
  if (names.length === 0) return;
  const index = (await listIndexes(db, collection))
    .map(indexName)
    .filter((name) => names.includes(name));
  if (index.length === 0) return;
  await db.command({ dropIndexes: collection.name, index, writeConcern: DURABLE });
}

/** A build outlives the client that began it. It stops only if exactly its indexes are dropped. */
export async function abortIndexBuilds(
  db: Db,
  collection: ClaimedCollection,
  names: readonly string[],
): Promise<void> {
  for (const index of names.length > 0 ? await listIndexBuilds(db, collection) : []) {
    if (!index.every((name) => names.includes(name))) continue;
    await db
      .command({ dropIndexes: collection.name, index, writeConcern: DURABLE })
      .catch((error) => {
        if (serverCode(error) !== INDEX_NOT_FOUND) throw error;
      });
  }
}

async function errorOfBuilding(
  db: Db,
  collection: ClaimedCollection,
  specs: readonly Buffer[],
  { signal }: Work,
): Promise<Error | undefined> {
  // An index with no collation would otherwise take on the collection's.
  const inherits = getField(collection.options, 'collation') !== undefined;
  const indexes = specs.map((spec) =>
    toDriverDocument(
      inherits && !getField(spec, 'collation')
        ? setField(spec, 'collation', toRawValue({ locale: 'simple' }))
        : withoutCollationVersion(spec),
    ),
  );
  // By default a build waits for every voting member. A single server takes no quorum.
  const { setName, msg } = await db.command({ hello: 1 });
  const quorum = setName || msg === 'isdbgrid' ? { commitQuorum: 'majority' } : {};
  try {
    const command = { createIndexes: collection.name, indexes, ...quorum, writeConcern: DURABLE };
    await db.command(command, { signal });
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
