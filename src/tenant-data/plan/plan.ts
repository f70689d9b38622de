// Every decision of an import is made here, before its first write, and made once.
import { randomBytes } from 'node:crypto';
import type { SnapshotNote } from '../../archive/dump.js';
import { firstOf } from '../../bson/batches.js';
import { decodeId, equalityKey } from '../../bson/identity.js';
import type { Accounting, Skipped, Warning } from '../../report.js';
import { Failure } from '../../runtime/errors.js';
import type { IdMap, TextIds } from '../ids/id-map.js';
import { canBeCut } from '../ownership/tenant-data.js';
import { parseProfile } from '../profile/parse.js';
import type { Profile } from '../profile/profile.js';
import { withoutEmpty } from '../read/source.js';
import { Rewriter, type Decisions } from '../transform/rewriter.js';
import { eachCollection } from '../work/each-collection.js';
import type { Part } from '../work/parts.js';
import { checkCanReceive } from '../write/preconditions.js';
import type { Footprint } from '../write/take-back.js';
import { checkCanBeUnique } from '../write/unique.js';
import { checkFresh } from './check-fresh.js';
import { checkLifetimes, checkRewritten } from './check-rewritten.js';
import { classifyAll, pinIds } from './classify.js';
import type { ImportContext, ImportPair } from './context.js';
import { Existing } from './existing.js';
import { IdPlaces } from './id-places.js';
import { checkChildrenOfReusedUsers, leaveOut } from './leave-out.js';
import { checkImport } from './preflight.js';
import type { ImportRequest } from './request.js';
import { checkUserMap } from './user-map.js';
import { planUsers, reusedAmong, type UserDecision } from './users.js';

export interface Plan extends Decisions {
  mode: ImportRequest['mode'];
  collections: { name: string; targetName: string; isNew: boolean; parts: Part[] }[];
  /** Whether the target had a `system.views`, which the server makes with the first view. */
  hadViews: boolean;
  snapshot?: SnapshotNote;
  users: UserDecision[];
  skipped: Skipped[];
  warnings: Warning[];
  /** The profile as it was written. Plans of release 0.1.1 have none of the fields from here on. */
  profile?: unknown;
  /** Whether `ids` changes any id, so that a comparison must search for the old ones. */
  changesIds?: boolean;
  textIds?: TextIds;
  /** Whether the id map notes documents that were in the target before. */
  notesExisting?: boolean;
  accounting?: Accounting;
}

/**
 * Checks everything, and fills `ids`. A `quick` plan is only good for its refusals: it skips the
 * work that grows with the tenant, and so cannot judge values that hold an ObjectId or UUID.
 */
export async function makePlan(
  whole: ImportContext,
  ids: IdMap,
  { quick = false } = {},
): Promise<Plan> {
  const { source, tenantData, request, work } = whole;
  const existing = new Existing([], ids);
  const warnings = await checkImport(whole, existing);
  const accounting = await source.account?.();

  const empty = await findEmpty(whole);
  const carried = await withoutEmpty(source, ({ name }) => empty.includes(name));
  const pairs = whole.pairs.filter(({ from }) => carried.collections.includes(from));
  const context = { ...whole, pairs, existing };
  await eachCollection(pairs, work, async (pair) => {
    warnings.push(...(await checkCanReceive(whole.target.db, pair)));
    if (request.applySharedIndexes && pair.exists)
      await checkCanBeUnique(whole.target.db, pair.to, pair.indexes);
  });

  const isRestore = request.mode === 'restore';
  const { users, warnings: ofUsers } = await planUsers(context);
  existing.reuse(users);
  warnings.push(...ofUsers, ...(isRestore ? [] : await checkUserMap(context, users)));
  checkChildrenOfReusedUsers(context, users);
  const stored = pairs.filter(({ to }) => to.type !== 'view');
  const surveyed = quick ? stored.filter(({ from }) => from.claim.role === 'users') : stored;
  const places = await IdPlaces.survey(context, isRestore ? [] : surveyed, ids);
  const planning = { ...context, ids, users, places, quick };
  if (!isRestore) pinIds(planning);
  const leftOut = isRestore ? undefined : await leaveOut(context, users, ids);
  const unsettled = quick || isRestore ? new Set(stored) : await classifyAll(planning, stored);

  const decisions = {
    users,
    leftOut: leftOut?.counts,
    idFields: [...places.fields],
    secret: randomBytes(32).toString('base64'),
  };
  const rewriter = new Rewriter(context, ids, decisions);
  warnings.push(...(await checkFresh(context, rewriter.fresh)));
  await checkRewritten({ ...planning, rewriter }, stored, unsettled);
  warnings.push(...(await checkLifetimes({ ...planning, rewriter }, stored)));

  const keepsUsers = users.every(
    ({ id, existing = id, mergedInto }) =>
      !mergedInto && equalityKey(decodeId(existing)) === equalityKey(decodeId(id)),
  );
  const keepsIds = !ids.changesAny && keepsUsers && request.code === source.code;
  const cuts = await cutPairs(context, quick ? [] : stored, keepsIds);
  return {
    mode: request.mode,
    collections: pairs.map(({ name, to, exists, parts }) => ({
      name,
      targetName: to.name,
      isNew: !exists,
      parts: cuts.get(name) ?? parts,
    })),
    hadViews: tenantData.get('system.views') !== undefined,
    snapshot: source.snapshot?.note,
    ...decisions,
    skipped: carried.skipped,
    warnings: [...carried.warnings, ...warnings, ...(leftOut?.warnings ?? [])],
    profile: whole.target.profile.written,
    changesIds: ids.changesAny,
    textIds: ids.textIds,
    notesExisting: existing.hasNotes,
    accounting,
  };
}

/** The context with only the pairs that the plan has. `ids` is needed if it `notesExisting`. */
export function plannedContext(plan: Plan, context: ImportContext, ids?: IdMap): ImportContext {
  const pairs = new Map(context.pairs.map((pair) => [pair.name, pair]));
  const planned = plan.collections.map(({ name, isNew, parts }) => {
    const pair = pairs.get(name);
    // A delete drops no index of a collection that stays, so a restore has none to bring back.
    const hasIndexes = plan.mode !== 'restore' || isNew;
    if (pair) return { ...pair, parts, indexes: hasIndexes ? pair.indexes : [] };
    throw new Failure(
      'source_changed',
      `The source no longer has the collection "${name}". Start again.`,
    );
  });
  if (context.source.snapshot && plan.snapshot) context.source.snapshot.note = plan.snapshot;
  return { ...context, pairs: planned, existing: existingBy(plan, ids) };
}

async function findEmpty({ source, work }: ImportContext): Promise<string[]> {
  const empty = await eachCollection(
    source.isStaged ? [] : source.collections,
    work,
    async (one) => ((await firstOf(one.read({ keysOnly: true, probe: true }))) ? [] : one.name),
  );
  return empty.flat();
}

/** A live part starts again by erasing its range in the target, so there no id may have moved. */
async function cutPairs(
  { source, work }: ImportContext,
  pairs: ImportPair[],
  keepsIds: boolean,
): Promise<Map<string, Part[] | undefined>> {
  const cuttable = pairs.filter(
    ({ to }) => source.isStaged || (keepsIds && canBeCut(to) && !to.claim.role),
  );
  const cuts = await eachCollection(cuttable, work, async ({ from }) => from.cut?.(work));
  return new Map(cuttable.map(({ name }, index) => [name, cuts[index]]));
}

/** What an import that follows the plan may have changed. */
export function footprintOf(
  plan: Plan,
  builtIndexes: ReadonlyMap<string, string[]>,
  current: Profile,
  ids?: IdMap,
): Footprint {
  const profile = plan.profile === undefined ? current : parseProfile(plan.profile);
  const existing = existingBy(plan, ids);
  return {
    hadViews: plan.hadViews,
    keepsNobody: plan.mode !== 'restore',
    profile,
    keeps: existing.keeps,
    spares: (collection, document) => existing.isLeftover(collection, document),
    collections: plan.collections.map(({ targetName: name, isNew }) => ({
      name,
      isNew,
      builtIndexes: builtIndexes.get(name) ?? [],
      joined: name === profile.users?.collection ? reusedAmong(plan.users) : [],
    })),
  };
}

function existingBy({ users, notesExisting }: Plan, ids: IdMap | undefined): Existing {
  return new Existing(users, notesExisting ? ids : undefined);
}
