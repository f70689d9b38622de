// A tenant moves back to where its retained copy is. The move takes that copy for an earlier one of
// its own, so that only the difference is left to write. What cannot be brought up to date in place
// is taken out first, as a purge would. Nothing is changed before `Overwritten` has it.
import { idOf } from '../../bson/identity.js';
import { Refusal } from '../../runtime/errors.js';
import { ERASE_ORDER, eraseDocuments } from '../erase/erase-documents.js';
import { OnlyCopies } from '../erase/only-copies.js';
import { isFollowed } from '../follow/change-stream.js';
import { SpillMap } from '../ids/spill-map.js';
import { dropCollection, indexName, listIndexes } from '../mongo/catalog.js';
import type { TenantDatabase } from '../mongo/database.js';
import { isEquivalent } from '../mongo/index-specs.js';
import type { Lease } from '../mongo/lease.js';
import { withRetries } from '../mongo/retries.js';
import { TenantData, type ClaimedCollection } from '../ownership/tenant-data.js';
import { isRemoved, type Judged } from '../ownership/verdict.js';
import { eachCollection } from '../work/each-collection.js';
import type { Work } from '../work/work.js';
import { dropIndexes } from '../write/indexes.js';
import type { Pair } from '../write/pair.js';
import { hasOptions } from '../write/preconditions.js';
import type { Move } from './context.js';
import { UNLIMITED, type MoveDatabases } from './databases.js';
import { Overwritten } from './overwritten.js';
import { PastMoves } from './past-moves.js';
import { MoveRecord, type TakenOver } from './record.js';
import { prepareTarget } from './structure.js';

/** `waiting` are the collections that the tenant left out when it moved away. */
export async function takeOverCopy(move: Move, waiting: readonly string[]): Promise<void> {
  const { databases, record, leases, work } = move;
  const { target } = databases;
  const past = new PastMoves(target.db);
  await using keys = new SpillMap();
  const onlyCopies = await OnlyCopies.in(leases.target.database, target, past, keys, work);
  refuseUnmergeable(target.claimable, onlyCopies, waiting);
  if (!record.facts.takenOver) {
    const plan = await withRetries(work, () => planTakeOver(move, onlyCopies));
    await withRetries(work, () => record.decideTakenOver(plan));
  }
  const { reused, emptied } = record.facts.takenOver!;
  const held = [...reused, ...emptied].flatMap((name) => target.get(name) ?? []);

  // First, while each document is still the tenant's.
  const areShared = await eachCollection(held, work, (one) => noteOthers(move, one, onlyCopies));
  const task = async (collection: ClaimedCollection): Promise<void> => {
    const isReused = reused.includes(collection.name);
    if (isReused) await adopt(move, databases.pair(collection.name)!);
    if (!isReused || areShared[held.indexOf(collection)])
      await takeOut(move, collection, onlyCopies, isReused);
  };
  await eachCollection(held, work, task, ERASE_ORDER);
}

/** Call it before anything but the move itself writes to the tenant in a target, as a migration does. */
export async function keepWholeCopy(lease: Lease, work: Work): Promise<void> {
  const record = await withRetries(work, () => MoveRecord.load(lease.journal));
  const { takenOver } = record.facts;
  if (!takenOver || takenOver.isKeptWhole) return;
  const target = await TenantData.open(lease.database, lease.code, work);
  const overwritten = new Overwritten(target.db, takenOver.copyId, lease.holder);
  const how = { ...UNLIMITED, keepsNobody: true, keeps: record.keeps };
  const reused = takenOver.reused.flatMap((name) => target.get(name) ?? []);
  await eachCollection(reused.filter(isFollowed), work, async (collection) => {
    for await (const batch of target.readJudged(collection, how)) {
      const own = batch.filter(isRemoved).map(({ document }) => ({ id: idOf(document), document }));
      await overwritten.keep(collection.name, own);
      await lease.check();
    }
  });
  await withRetries(work, () => record.set('takenOver', { ...takenOver, isKeptWhole: true }));
}

/** For the preflight, which must refuse whatever the take-over would. */
export async function checkTakeOver(
  database: TenantDatabase,
  target: TenantData,
  waiting: readonly string[],
  work: Work,
): Promise<void> {
  if (!target.claimable.some(isCopiedWhole)) return;
  await using keys = new SpillMap();
  const onlyCopies = await OnlyCopies.in(database, target, new PastMoves(target.db), keys, work);
  refuseUnmergeable(target.claimable, onlyCopies, waiting);
}

function isCopiedWhole({ type, claim }: ClaimedCollection): boolean {
  return claim.kind === 'namespaced' || type === 'timeseries';
}

/** A move can neither add to these, nor tell what it has added. */
function refuseUnmergeable(
  collections: readonly ClaimedCollection[],
  onlyCopies: OnlyCopies,
  waiting: readonly string[],
): void {
  for (const { name } of collections.filter(isCopiedWhole)) {
    if (!onlyCopies.areIn(name) || waiting.includes(name)) continue;
    throw new Refusal(
      'tenant_code_in_use',
      `In "${name}", the retained copy has documents that never moved with the tenant. Carry them over or remove them by hand.`,
    );
  }
}

async function planTakeOver(
  { databases, options, leases }: Move,
  onlyCopies: OnlyCopies,
): Promise<TakenOver> {
  const { target } = databases;
  const copyId = options.staleCopyId ?? leases.target.code;
  const plan: TakenOver = { copyId, reused: [], emptied: [], definitions: [] };
  for (const collection of target.claimable.toSorted((a, b) => a.claim.level - b.claim.level)) {
    if (!(await target.holdsAnythingIn(collection, { thorough: true }))) continue;
    const { name, type, claim } = collection;
    // Its rows all go or all stay, and these have never moved.
    if (type === 'timeseries' && onlyCopies.areIn(name)) continue;
    const losesParents = claim.parents.some((parent) => plan.emptied.includes(parent));
    (!losesParents && canStay(databases, collection) ? plan.reused : plan.emptied).push(name);
    if (claim.kind !== 'namespaced') continue;
    const indexes = (await listIndexes(target.db, collection)).map((one) => one.toString('base64'));
    plan.definitions.push({ name, type, options: collection.options.toString('base64'), indexes });
  }
  return plan;
}

function canStay(databases: MoveDatabases, to: ClaimedCollection): boolean {
  const from = databases.source.get(to.name);
  if (!from || !databases.pair(to.name) || !isFollowed(from) || !isFollowed(to)) return false;
  if (from.claim.kind !== to.claim.kind) return false;
  if (to.claim.kind === 'namespaced') return hasOptions(to, from.options);
  // A user that the profile keeps is detached, and what it lists would be nobody's.
  const { users } = databases.target.ownership.profile;
  const keepsUsers = Object.keys(users?.keep ?? {}).length > 0;
  return !(keepsUsers && to.claim.listings.some(({ listedBy }) => listedBy === users?.collection));
}

/**
 * Records the documents that are not the move's to replace: the only copies, and those that others
 * list too. Returns whether any names the tenant beside others.
 */
async function noteOthers(
  { databases, record, work }: Move,
  collection: ClaimedCollection,
  onlyCopies: OnlyCopies,
): Promise<boolean> {
  const { name, type, claim } = collection;
  if (type !== 'collection' || claim.kind === 'namespaced') return false;
  const isFound = (one: Judged): boolean =>
    onlyCopies.has(collection, one.document) || (!isRemoved(one) && claim.listings.length > 0);
  let isAnyShared = false;
  for await (const batch of databases.target.readJudged(collection, { keysOnly: true })) {
    const ids = batch.filter(isFound).map(({ document }) => idOf(document));
    await record.note('found', name, ids);
    isAnyShared ||= batch.some((one) => !isRemoved(one) && claim.scope.includes(one.document));
    await work.pace?.(0);
  }
  return isAnyShared;
}

/** An index that the tenant has dropped since could refuse or expire what is about to arrive. */
async function adopt(move: Move, pair: Pair): Promise<void> {
  if (pair.to.claim.kind !== 'namespaced') return prepareTarget(move, pair);
  const { source, target } = move.databases;
  const present = await listIndexes(target.db, pair.to);
  const wanted = await listIndexes(source.db, pair.from);
  await prepareTarget(move, pair, { builtIndexes: present.map(indexName) });
  const outdated = present.filter((spec) => !wanted.some((one) => isEquivalent(one, spec)));
  await move.leases.target.check();
  await dropIndexes(target.db, pair.to, outdated.map(indexName));
}

/** Shared documents lose the tenant, and gain it again when their two copies meet. */
async function takeOut(
  move: Move,
  collection: ClaimedCollection,
  onlyCopies: OnlyCopies,
  isReused: boolean,
): Promise<void> {
  const { target } = move.databases;
  const { name, type, claim } = collection;
  const guard = (): Promise<void> => move.leases.target.check();
  const isOnlyCopy = (document: Buffer): boolean => onlyCopies.has(collection, document);
  async function* inOrder(): AsyncGenerator<Buffer[]> {
    for await (const batch of target.read(collection))
      yield batch.filter((one) => !isOnlyCopy(one));
  }
  const isList = type !== 'view' && !isFollowed(collection);
  if (isList) await move.overwritten!.keepList(name, inOrder);

  if (claim.kind === 'namespaced') {
    if (isFollowed(collection)) await move.keepAllIn(collection);
    await guard();
    return dropCollection(target.db, name);
  }
  await eraseDocuments(target, collection, {
    guard,
    spares: (document, isSole) => isOnlyCopy(document) || (isReused && isSole),
    beforeErasing: isList ? undefined : (batch) => move.keepBeforeErasing(collection, batch),
  });
}
