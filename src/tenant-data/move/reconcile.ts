// Makes documents in the target equal to what the source holds now. A change event only says
// where to look. So events may be replayed, merged or taken out of order, a delete needs no owner,
// and a document that joins or leaves the tenant is no special case.
import { buildDocument } from '../../bson/edit.js';
import { equalityKey, idKeyOf, idOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { isFollowed } from '../follow/change-stream.js';
import type { Judged } from '../ownership/verdict.js';
import type { Pair } from '../write/pair.js';
import { actionFor } from './actions.js';
import type { Move } from './context.js';
import { idsOf, READ_COMMITTED } from './databases.js';
import { readStored, storedAmong, diffsOfOwn, type Action, type DocumentDiff } from './diffs.js';
import { noteUnreadable } from './meeting.js';
import { isContested } from './relatives.js';
import { write, type Step } from './write.js';

const ROUNDS = 2;

export interface Reconciling {
  /** Whether the document may have changed hands, so that the target, and its children, need a look. */
  mayHaveMoved?: (id: RawValue) => boolean;
  /** False where it has only been inserted: the target cannot have it unless it is the tenant's. */
  isOlder?: (id: RawValue) => boolean;
  /** Sees each document, and what is about to be done to it, and may throw. */
  inspect?: (diff: DocumentDiff, action: Action) => Promise<void>;
  /** The caller goes through the child collections itself, and reads everything back later. */
  isCopying?: boolean;
}

/** Returns how many of the documents are the tenant's, on either database. */
export async function reconcile(
  move: Move,
  pair: Pair,
  ids: readonly RawValue[],
  how: Reconciling = {},
): Promise<number> {
  const absent = new Map(ids.map((id) => [equalityKey(id), id]));
  let own = 0;
  for await (const batch of readSource(move, pair, [...absent.values()])) {
    for (const document of batch) absent.delete(idKeyOf(document));
    own += await reconcileFound(move, pair, batch, how);
  }
  const deleted = [...absent.values()].map((id) => buildDocument([['_id', id]]));
  return own + (await withdraw(move, pair, deleted, how));
}

/** Writes what differs and reads it back. What still differs after that is deferred. */
export async function settle(
  move: Move,
  pair: Pair,
  diffs: readonly DocumentDiff[],
  how: Reconciling,
): Promise<void> {
  const stepsOf = async (some: readonly DocumentDiff[]): Promise<Step[]> => {
    await noteUnreadable(pair, some, move.options);
    return some.map((diff) => [diff, actionFor(move.databases, pair, diff, move.options)]);
  };
  const isWrite = ([, { kind }]: Step): boolean => kind !== 'none' && kind !== 'wait';

  const first = await stepsOf(diffs);
  for (const [diff, action] of first) await how.inspect?.(diff, action);
  const own = diffs.flatMap(({ source }) => source ?? []);
  await noteListed(move, pair, own);
  const met = first.filter((step) => !isWrite(step)).flatMap(([, { joined }]) => joined ?? []);
  await move.record.setJoined(met);

  let steps = first.filter(isWrite);
  const renewed = new Set(steps.filter(([, { kind }]) => kind === 'insert').map(([diff]) => diff));
  for (let round = 0; round < ROUNDS && steps.length > 0; round++) {
    const writing = (): Promise<boolean> =>
      write(move, pair, steps, { takesOutFirst: round > 0, renewed });
    const wasRefused = await (mustTakeTurns(move, pair, steps, how)
      ? move.inTurn(writing)
      : writing());
    if (how.isCopying && !wasRefused) return;
    const written = steps.map(([diff]) => diff);
    await readStored(move.databases, pair, written);
    steps = (await stepsOf(written)).filter(isWrite);
    const absent = steps.flatMap(([{ wanted, stored }]) => (stored ? [] : wanted!));
    const lasting = new Set(absent[0] && (await (await move.expiryIn(pair)).lasting(absent)));
    steps = steps.filter(([{ wanted, stored }]) => stored || lasting.has(wanted!));
  }

  const unsettled = new Set(steps.map(([diff]) => diff));
  for (const { id } of unsettled) move.defer(pair.name, id);
  const settled = diffs.filter((diff) => diff.source && !unsettled.has(diff));
  const mayLackChildren = (diff: DocumentDiff): boolean =>
    renewed.has(diff) ||
    move.isDeferred(pair.name, diff.id) ||
    (how.mayHaveMoved?.(diff.id) ?? true);
  if (!how.isCopying) {
    const parents = settled.filter(mayLackChildren).map(({ source }) => source!.document);
    await reconcileChildren(move, pair, parents, move.databases.childrenOf(pair));
  }
  for (const { id } of settled) move.undefer(pair.name, id);
}

/** Records those of the source's documents that a neighbour lists too. */
export function noteListed(move: Move, pair: Pair, own: readonly Judged[]): Promise<void> {
  const isListed = pair.from.claim.listings.length > 0;
  const shared = isListed ? own.filter((one) => !move.databases.isLastToLeave(one)) : [];
  return move.record.note('listed', pair.name, idsOf(shared));
}

/**
 * No event says what a changed or deleted document of `pair` used to list. If it was the last
 * neighbour's claim on one of the tenant's documents, that one's children now travel.
 */
export async function reconcileUnshared(move: Move, pair: Pair): Promise<void> {
  const { databases, record } = move;
  for (const listed of databases.descendantsOf(pair)) {
    const children = databases.childrenOf(listed);
    const ids = children.length > 0 ? record.notedIn('listed', listed.name) : [];
    for await (const batch of readSource(move, listed, ids)) {
      const own = await databases.ownAmong(listed, batch, READ_COMMITTED);
      const unshared = own.filter((one) => databases.isLastToLeave(one)).map((one) => one.document);
      await reconcileChildren(move, listed, unshared, children);
    }
  }
}

function readSource(move: Move, { from }: Pair, ids: readonly RawValue[]): AsyncIterable<Buffer[]> {
  return move.waits.source.timeEach(move.databases.source.readByIds(from, ids, READ_COMMITTED));
}

async function reconcileFound(
  move: Move,
  pair: Pair,
  documents: readonly Buffer[],
  how: Reconciling,
): Promise<number> {
  const { databases, waits } = move;
  const judged = await waits.source.time(() => databases.ownAmong(pair, documents, READ_COMMITTED));
  const diffs = await diffsOfOwn(databases, pair, judged);
  await settle(move, pair, diffs, how);
  const own = new Set(diffs.map(({ source }) => source!.document));
  const others = documents.filter((document) => !own.has(document));
  return diffs.length + (await withdraw(move, pair, others, how));
}

/** For the source's documents that are not the tenant's, and for a deleted one's bare `_id`. */
async function withdraw(
  move: Move,
  pair: Pair,
  documents: readonly Buffer[],
  how: Reconciling,
): Promise<number> {
  const { databases } = move;
  const isDeferred = (document: Buffer): boolean => move.isDeferred(pair.name, idOf(document));
  const moved = documents.filter(
    (one) => (how.mayHaveMoved?.(idOf(one)) ?? true) || isDeferred(one),
  );
  // Most neighbours' ids need not be sent to the target.
  const ids = moved
    .filter((one) => (how.isOlder?.(idOf(one)) ?? true) || isDeferred(one))
    .map(idOf);
  const asked = new Set(ids.map(equalityKey));
  let own = 0;
  for await (const batch of storedAmong(databases, pair, move.mayHold(pair) ? ids : [])) {
    const diffs = batch
      .map((stored): DocumentDiff => ({ id: idOf(stored.document), stored }))
      .filter(({ id }) => asked.has(equalityKey(id)));
    if (how.inspect) {
      const stored = diffs.map((diff) => diff.stored!.document);
      const verdicts = await databases.source.judgeFor().verdictsOn(pair.from, stored);
      diffs.forEach((diff, index) => (diff.former = verdicts[index]));
    }
    await settle(move, pair, diffs, how);
    own += diffs.length;
  }
  if (!how.isCopying) {
    const contested = databases.childrenOf(pair).filter((child) => isContested(databases, child));
    await reconcileChildren(move, pair, moved, contested);
  }
  for (const id of ids) move.undefer(pair.name, id);
  return own;
}

/** GridFS writes a file's chunks before the file, so they are nobody's until it arrives. */
async function reconcileChildren(
  move: Move,
  pair: Pair,
  parents: readonly Buffer[],
  children: readonly Pair[],
): Promise<void> {
  const { source } = move.databases;
  for (const child of parents.length > 0 ? children.filter(({ from }) => isFollowed(from)) : []) {
    const batches = source.readChildren(child.from, pair.name, parents, READ_COMMITTED);
    for await (const batch of move.waits.source.timeEach(batches))
      await reconcileFound(move, child, batch, {});
  }
}

/** A first copy ends the parents before it begins their children, so its inserts need no turns. */
function mustTakeTurns(move: Move, pair: Pair, steps: readonly Step[], how: Reconciling): boolean {
  if (how.isCopying && steps.every(([, { kind }]) => kind === 'insert')) return false;
  return pair.from.claim.parents.length > 0 || move.databases.childrenOf(pair).length > 0;
}
