// What it takes to make the target's document match the source's.
import { showValue } from '../../bson/identity.js';
import { Refusal } from '../../runtime/errors.js';
import { isLongId } from '../ids/generated.js';
import { unjoined } from '../ownership/membership.js';
import { isOwn, isRemoved, type LeftBehind } from '../ownership/verdict.js';
import type { MoveOptions, Pair, Sides } from './databases.js';
import type { Action, Twin } from './diffs.js';
import { collision, meet } from './meeting.js';
import { hangsFromSignIn, isPartOfParent } from './relatives.js';
import { contentOf } from './shared-documents.js';

const NONE: Action = { kind: 'none' };

export function actionFor(sides: Sides, pair: Pair, twin: Twin, options: MoveOptions): Action {
  const { wanted, stored, arrival } = twin;
  if (!wanted || !arrival) return withdrawal(sides, pair, twin);
  if (arrival.standing === 'foreign') throw parentOfNeighbour(twin);
  if (whyItStays(sides, pair, twin)) return NONE;
  if (!isOwn(arrival)) return stored?.isCopy ? withdrawal(sides, pair, twin) : { kind: 'wait' };

  const isEqual = stored?.document.equals(wanted);
  if (isEqual && stored!.isCopy) return NONE;
  if (arrival.by === 'link' && isPartOfParent(pair)) {
    if (isEqual) return NONE;
    if (arrival.standing === 'shared') throw sharedParent(twin);
    if (stored && !stored.isCopy && !arrival.isKept) throw collision(twin);
  }
  if (stored?.isCopy) return { kind: 'replace', before: stored.document, after: wanted };
  if (stored) return meet(sides, pair, twin, options);
  // A neighbour in the target lists this id, and a short one may mean another document there.
  if (arrival.by !== 'link' && arrival.standing === 'shared' && !isLongId(twin.id))
    throw sharedParent(twin);
  return { kind: 'insert', after: wanted };
}

/** Why a document of the tenant is not in the target when the move ends. */
export function whyItStays(sides: Sides, pair: Pair, twin: Twin): LeftBehind | undefined {
  const { source, wanted, stored, arrival, base } = twin;
  if (!source || !wanted) return source?.leftBehind;
  if (stored) return undefined;
  if (!isOwn(arrival)) return hangsFromSignIn(sides, pair) ? 'shared_parent' : undefined;
  const { withSharedParent, scope } = pair.from.claim;
  const isOfKnownUser = source.by === 'link' && withSharedParent === 'signIn' && arrival!.isKept;
  if (!isOfKnownUser) return undefined;
  const wasRemovedThere = base === contentOf(scope, wanted);
  return wasRemovedThere || !sides.isLastToLeave(source) ? 'shared_parent' : undefined;
}

/** Whether the undo could not tell by its owners that the move wrote the document. */
export function needsNote({ arrival }: Twin): boolean {
  return !isRemoved(arrival!);
}

function withdrawal({ record }: Sides, { name, to }: Pair, { id, stored }: Twin): Action {
  if (!stored) return NONE;
  const before = stored.document;
  if (stored.isCopy) return { kind: 'remove', before };
  if (!to.claim.scope.includes(before) || record?.spares(to, before)) return NONE;
  const joined = record?.joinedAt(name, id);
  const original = joined ? Buffer.from(joined.original, 'base64') : before;
  return { kind: 'amend', before, after: unjoined(to.claim.scope, before, original) };
}

function sharedParent({ id }: Twin): Refusal {
  return new Refusal(
    'shared_parent',
    'A document differs between the regions, and its parent has other owners in the target. Make the two sides equal.',
    { details: `The _id is ${showValue(id)}.` },
  );
}

function parentOfNeighbour({ id }: Twin): Refusal {
  return new Refusal(
    'shared_parent',
    "In the target, a link of one document leads to another tenant's, which would then own it. Change or remove that link.",
    { details: `The _id is ${showValue(id)}.` },
  );
}
