// What it takes to make the target's document match the source's.
import { showValue } from '../../bson/identity.js';
import { Refusal } from '../../runtime/errors.js';
import { isLongId } from '../ids/generated.js';
import { unjoined } from '../ownership/membership.js';
import { isOwn, isRemoved, type LeftBehind } from '../ownership/verdict.js';
import type { Pair } from '../write/pair.js';
import type { MoveOptions, MoveDatabases } from './databases.js';
import type { Action, DocumentDiff } from './diffs.js';
import { collision, meet } from './meeting.js';
import { hangsFromSignIn, isPartOfParent } from './relatives.js';
import { contentOf } from './shared-documents.js';

const NONE: Action = { kind: 'none' };

export function actionFor(
  databases: MoveDatabases,
  pair: Pair,
  diff: DocumentDiff,
  options: MoveOptions,
): Action {
  const { wanted, stored, arrival } = diff;
  if (!wanted || !arrival) return withdrawal(databases, pair, diff);
  if (arrival.standing === 'foreign') throw parentOfNeighbour(diff);
  if (whyItStays(databases, pair, diff)) return NONE;
  if (!isOwn(arrival)) return stored?.isCopy ? withdrawal(databases, pair, diff) : { kind: 'wait' };

  const isEqual = stored?.document.equals(wanted);
  if (isEqual && stored!.isCopy) return NONE;
  if (arrival.by === 'link' && isPartOfParent(pair)) {
    if (isEqual) return NONE;
    if (arrival.standing === 'shared') throw sharedParent(diff);
    if (stored && !stored.isCopy && !arrival.isKept) throw collision(diff);
  }
  if (stored?.isCopy) return { kind: 'replace', before: stored.document, after: wanted };
  if (stored) return meet(databases, pair, diff, options);
  // A neighbour in the target lists this id, and a short one may mean another document there.
  if (arrival.by !== 'link' && arrival.standing === 'shared' && !isLongId(diff.id))
    throw sharedParent(diff);
  return { kind: 'insert', after: wanted };
}

/** Why a document of the tenant is not in the target when the move ends. */
export function whyItStays(
  databases: MoveDatabases,
  pair: Pair,
  diff: DocumentDiff,
): LeftBehind | undefined {
  const { source, wanted, stored, arrival, base } = diff;
  if (!source || !wanted) return source?.leftBehind;
  if (stored) return undefined;
  if (!isOwn(arrival)) return hangsFromSignIn(databases, pair) ? 'shared_parent' : undefined;
  const { withSharedParent, scope } = pair.from.claim;
  const isOfKnownUser = source.by === 'link' && withSharedParent === 'signIn' && arrival!.isKept;
  if (!isOfKnownUser) return undefined;
  const wasRemovedThere = base === contentOf(scope, wanted);
  return wasRemovedThere || !databases.isLastToLeave(source) ? 'shared_parent' : undefined;
}

/** Whether the undo could not tell by its owners that the move wrote the document. */
export function needsNote({ arrival }: DocumentDiff): boolean {
  return !isRemoved(arrival!);
}

function withdrawal(
  { record }: MoveDatabases,
  { name, to }: Pair,
  { id, stored }: DocumentDiff,
): Action {
  if (!stored) return NONE;
  const before = stored.document;
  if (stored.isCopy) return { kind: 'remove', before };
  if (!to.claim.scope.includes(before) || record?.spares(to, before)) return NONE;
  const joined = record?.joinedAt(name, id);
  const original = joined ? Buffer.from(joined.original, 'base64') : before;
  return { kind: 'amend', before, after: unjoined(to.claim.scope, before, original) };
}

function sharedParent({ id }: DocumentDiff): Refusal {
  return new Refusal(
    'shared_parent',
    'A document differs between the regions, and its parent has other owners in the target. Make the two sides equal.',
    { details: `The _id is ${showValue(id)}.` },
  );
}

function parentOfNeighbour({ id }: DocumentDiff): Refusal {
  return new Refusal(
    'shared_parent',
    "In the target, a link of one document leads to another tenant's, which would then own it. Change or remove that link.",
    { details: `The _id is ${showValue(id)}.` },
  );
}
