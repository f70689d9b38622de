// Makes documents in the target equal to what the source holds now. A change event only says
// where to look. So events may be replayed, merged or taken out of order, a delete needs no owner,
// and a document that joins or leaves the tenant is no special case.
import { equalityKey, idOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { Failure } from '../../errors.js';
import { changeExactly, isReplaceable, removeExactly } from '../mongo/changes.js';
import { COMMITTED, findAmong } from '../mongo/cursor.js';
import { insertDocuments } from '../mongo/insert.js';
import { DUPLICATE_KEY, serverCode } from '../mongo/retries.js';
import type { Move } from './move-context.js';
import { READ_COMMITTED, type Pair } from './sides.js';
import { prepareTarget } from './structure.js';
import { actionFor, readStored, twinsOf, type Action, type Twin } from './twins.js';

const ROUNDS = 2;

export interface Reconciling {
  /** Whether the document may have changed hands, so that the target, and its children, need a look. */
  mayHaveMoved?: (id: RawValue) => boolean;
  /** Whether it has only been inserted, so that the target cannot have it unless it is the tenant's. */
  isNew?: (id: RawValue) => boolean;
  /** Sees each document, and what is about to be done to it, and may throw. */
  inspect?: (twin: Twin, action: Action) => void;
  /** The caller goes through the child collections itself, and reads everything back later. */
  isCopying?: boolean;
}

type Step = [twin: Twin, action: Action];

/** Returns how many of the documents are the tenant's, on either side. */
export async function reconcile(
  move: Move,
  pair: Pair,
  ids: readonly RawValue[],
  how: Reconciling = {},
): Promise<number> {
  const { source, target } = move.sides;
  const { mayHaveMoved = () => true } = how;
  const absent = new Map(ids.map((id) => [equalityKey(id), id]));
  let own = 0;
  for await (const batch of findAmong(
    source.db,
    pair.name,
    '_id',
    [...absent.values()],
    COMMITTED,
    move.work.signal,
  )) {
    const twins = await twinsOf(move.sides, pair, batch);
    for (const { id } of twins) absent.delete(equalityKey(id));
    await settle(move, pair, twins, how);
    own += twins.length;
  }

  // What is left is gone or a neighbour's. Most neighbours' ids need not be sent to the target.
  const gone = [...absent.values()].filter(
    (id) => (mayHaveMoved(id) && !how.isNew?.(id)) || move.isDeferred(pair.name, id),
  );
  for await (const batch of findAmong(
    target.db,
    pair.name,
    '_id',
    move.mayHold(pair) ? gone : [],
  )) {
    const found = await target.judge(pair.to, batch);
    const twins = found
      .map((stored): Twin => ({ id: idOf(stored.document), stored }))
      .filter(({ id }) => absent.has(equalityKey(id)));
    await settle(move, pair, twins, how);
    own += twins.length;
  }
  for (const id of gone) move.undefer(pair.name, id);
  return own;
}

/** Writes what differs and reads it back. What still differs after that is deferred. */
export async function settle(
  move: Move,
  pair: Pair,
  twins: readonly Twin[],
  how: Reconciling,
): Promise<void> {
  const stepsOf = (some: readonly Twin[]): Step[] =>
    some.map((twin) => [
      twin,
      actionFor(move.sides, pair, twin, move.record.joinedAt(pair.name, twin.id)),
    ]);
  const isWrite = ([, { kind }]: Step): boolean => kind !== 'none' && kind !== 'wait';

  const first = stepsOf(twins);
  for (const [twin, action] of first) how.inspect?.(twin, action);
  let steps = first.filter(isWrite);
  const renewed = new Set(steps.filter(([, { kind }]) => kind === 'insert').map(([twin]) => twin));
  for (let round = 0; round < ROUNDS && steps.length > 0; round++) {
    const wasRefused = await write(move, pair, steps, round > 0, renewed);
    if (how.isCopying && !wasRefused) return;
    const written = steps.map(([twin]) => twin);
    await readStored(move.sides, pair, written);
    steps = stepsOf(written).filter(isWrite);
    const isExpired = steps.length > 0 ? await move.expiryIn(pair) : undefined;
    steps = steps.filter(([{ wanted, stored }]) => stored || !isExpired?.(wanted!));
  }

  const unsettled = new Set(steps.map(([twin]) => twin));
  for (const { id } of unsettled) move.defer(pair.name, id);
  const settled = twins.filter((twin) => twin.wanted && !unsettled.has(twin));
  const mayLackChildren = (twin: Twin): boolean =>
    renewed.has(twin) ||
    move.isDeferred(pair.name, twin.id) ||
    (how.mayHaveMoved?.(twin.id) ?? true);
  if (!how.isCopying)
    await reconcileChildren(
      move,
      pair,
      settled.filter(mayLackChildren).map(({ source }) => source!.document),
    );
  for (const { id } of settled) move.undefer(pair.name, id);
}

/**
 * Returns whether a unique index refused anything. Two documents that swap a unique value cannot
 * be replaced one after the other, so when `takesOutFirst` they are removed, and then inserted.
 */
async function write(
  move: Move,
  pair: Pair,
  steps: readonly Step[],
  takesOutFirst: boolean,
  renewed: Set<Twin>,
): Promise<boolean> {
  const { ends, record, work } = move;
  const { db } = ends.target.database;
  const removals: Buffer[] = [];
  const changes: { before: Buffer; after: Buffer; keepOrder: true }[] = [];
  const inserts: Buffer[] = [];
  let isRenewing = false;

  await prepareTarget(move, pair);
  for (const [twin, action] of steps) {
    if (action.kind === 'remove') removals.push(action.before);
    if (action.kind === 'insert') inserts.push(action.after);
    if (action.kind === 'amend') {
      if (action.joined) await record.setJoined(twin.id, action.joined);
      changes.push({ ...action, keepOrder: true });
    }
    if (action.kind !== 'replace') continue;
    if (!takesOutFirst && isReplaceable(action)) {
      changes.push({ ...action, keepOrder: true });
    } else {
      removals.push(action.before);
      inserts.push(action.after);
      renewed.add(twin);
      move.defer(pair.name, twin.id);
      isRenewing = true;
    }
  }
  // A parent's children go with it. If we die before they are back, being deferred brings them.
  if (isRenewing && move.sides.childrenOf(pair).length > 0) await move.savePosition();

  await ends.target.check();
  await removeWithChildren(move, pair, removals);
  const refusals = [
    await isRefused(changeExactly(db, pair.to, changes)),
    await isRefused(insertDocuments(db, pair.to, inserts, work)),
  ];
  await ends.target.check();
  return refusals.includes(true) || isRenewing;
}

/** Children first: without its parent, nothing would say that a child is the tenant's. */
async function removeWithChildren(
  move: Move,
  pair: Pair,
  documents: readonly Buffer[],
): Promise<void> {
  const { target } = move.sides;
  for (const child of documents.length > 0 ? move.sides.childrenOf(pair) : []) {
    for await (const batch of target.readChildren(child.to, pair.name, documents)) {
      const followers = (await target.judge(child.to, batch)).filter(({ by }) => by === 'link');
      await removeWithChildren(
        move,
        child,
        followers.map(({ document }) => document),
      );
    }
  }
  await removeExactly(target.db, pair.to, documents);
}

/** GridFS writes a file's chunks before the file, so they are nobody's until it arrives. */
async function reconcileChildren(
  move: Move,
  pair: Pair,
  parents: readonly Buffer[],
): Promise<void> {
  for (const child of parents.length > 0 ? move.sides.childrenOf(pair) : []) {
    for await (const batch of move.sides.source.readChildren(
      child.from,
      pair.name,
      parents,
      READ_COMMITTED,
    )) {
      await settle(move, child, await twinsOf(move.sides, child, batch), {});
    }
  }
}

async function isRefused(writing: Promise<unknown>): Promise<boolean> {
  try {
    await writing;
    return false;
  } catch (error) {
    const isCollision =
      error instanceof Failure && ['unique_collision', 'id_collision'].includes(error.code);
    if (isCollision || serverCode(error) === DUPLICATE_KEY) return true;
    throw error;
  }
}
