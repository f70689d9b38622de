// Carries out actions in the target. Whatever the undo will need to know is recorded first.
import { Failure } from '../../runtime/errors.js';
import { changeExactly, isReplaceable, removeExactly, type Change } from '../mongo/changes.js';
import { insertDocuments } from '../mongo/insert.js';
import { DUPLICATE_KEY, serverCode } from '../mongo/retries.js';
import type { Pair } from '../write/pair.js';
import { needsNote } from './actions.js';
import type { Move } from './context.js';
import { removeDependants, type Parting } from './dependants.js';
import type { Action, DocumentDiff } from './diffs.js';
import { noteExisting } from './existing.js';
import type { Original } from './overwritten.js';
import { haveSameTies } from './relatives.js';
import { prepareTarget } from './structure.js';

export type Step = [diff: DocumentDiff, action: Action];

export interface Writing {
  /** Two documents that swap a unique value cannot be replaced one after the other. */
  takesOutFirst: boolean;
  /** Gains the documents that were removed and inserted again, and so have lost their children. */
  renewed: Set<DocumentDiff>;
}

/** Returns whether anything may not have been written, as when a unique index refused it. */
export async function write(
  move: Move,
  pair: Pair,
  steps: readonly Step[],
  { takesOutFirst, renewed }: Writing,
): Promise<boolean> {
  const { leases, work } = move;
  const { db } = leases.target.database;
  const removals: Buffer[] = [];
  const renewals: Buffer[] = [];
  const changes: Change[] = [];
  const inserts: Buffer[] = [];
  for (const [diff, action] of steps) {
    if (action.kind === 'remove') removals.push(action.before);
    if (action.kind === 'insert') inserts.push(action.after);
    if (action.kind !== 'amend' && action.kind !== 'replace') continue;
    if (action.kind === 'amend' || (!takesOutFirst && isReplaceable(action))) {
      changes.push({ before: action.before, after: action.after, keepOrder: true });
    } else {
      renewals.push(action.before);
      inserts.push(action.after);
      renewed.add(diff);
      move.defer(pair.name, diff.id);
    }
  }

  await move.checkLifetimesOf(pair, [...inserts, ...changes.map(({ after }) => after)]);
  await prepareTarget(move, pair);
  await leases.target.check();
  await record(move, pair, steps);
  if (move.databases.childrenOf(pair).length > 0)
    await prepareChildren(move, pair, steps, renewals);
  await removeExactly(db, pair.to, [...removals, ...renewals]);
  const refusals = [
    await isRefused(changeExactly(db, pair.to, changes)),
    await isRefused(insertDocuments(db, pair.to, inserts, work)),
  ];
  await leases.target.check();
  return refusals.includes(true) || renewals.length > 0;
}

async function record(move: Move, pair: Pair, steps: readonly Step[]): Promise<void> {
  const { record } = move;
  const originals = steps.map(([{ id }, action]) => ({ id, ...originalOf(pair, action) }));
  await move.keepOriginals(pair, originals);
  await record.setJoined(steps.flatMap(([, { joined }]) => joined ?? []));
  const hidden = steps.filter(
    ([diff, { kind }]) => (kind === 'insert' || kind === 'replace') && needsNote(diff),
  );
  const ids = hidden.map(([{ id }]) => id);
  await record.note('inserted', pair.name, ids);
}

/** Of a document that others have a part in, only the tenant's entries can be a retained copy's. */
function originalOf({ to }: Pair, action: Action): Original {
  if (!('before' in action)) return {};
  if (action.kind !== 'amend') return { document: action.before };
  return to.claim.scope.includes(action.before) ? { document: action.before, isShared: true } : {};
}

async function prepareChildren(
  move: Move,
  pair: Pair,
  steps: readonly Step[],
  renewals: readonly Buffer[],
): Promise<void> {
  const partings: Parting[] = [];
  const arriving: Buffer[] = [];
  const joining: Buffer[] = [];
  for (const [, action] of steps) {
    if (action.kind === 'insert') arriving.push(action.after);
    if (action.kind === 'remove') partings.push({ before: action.before });
    if (action.kind !== 'amend' && action.kind !== 'replace') continue;
    if (haveSameTies(pair, action.before, action.after)) continue;
    partings.push({ before: action.before, after: action.after });
    (action.kind === 'amend' ? joining : arriving).push(action.after);
  }
  await noteExisting(move, pair, arriving);
  await noteExisting(move, pair, joining, true);
  await removeDependants(move, pair, partings);
  if (renewals.length === 0) return;
  // If we die before the parents are back, their being deferred brings the children too.
  await move.savePosition();
  const gone = renewals.map((before) => ({ before }));
  await removeDependants(move, pair, gone, true);
}

export async function isRefused(writing: Promise<unknown>): Promise<boolean> {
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
