// Two copies of one document meet. If only one has changed since they last agreed, it wins. If both
// have, the request must say which does. The other owners of the target's copy never change, and
// are never given a content that their application cannot read.
import { isDeepStrictEqual } from 'node:util';
import { showValue } from '../../bson/identity.js';
import { Failure, Refusal } from '../../runtime/errors.js';
import { isLongId } from '../ids/generated.js';
import { isMadeForSharing } from '../ownership/membership.js';
import { isOwn } from '../ownership/verdict.js';
import type { Pair } from '../write/pair.js';
import type { MoveOptions, MoveDatabases } from './databases.js';
import type { Action, DocumentDiff } from './diffs.js';
import type { Joined, Outcome } from './record.js';
import { isPartOfParent } from './relatives.js';
import { contentOf, differingPaths, withContentOf, withEntriesOf } from './shared-documents.js';

const MOST_PATHS_IN_MESSAGE = 10;
const REMEDY =
  'Make them equal, or say whose content stands: onSharedConflict (--on-shared-conflict), "source" or "target".';

/** Call it before `meet`, each time the target's documents have been read. */
export async function noteUnreadable(
  { name, to }: Pair,
  diffs: readonly DocumentDiff[],
  { whyUnreadable }: MoveOptions,
): Promise<void> {
  if (!whyUnreadable) return;
  const { scope } = to.claim;
  for (const diff of diffs) {
    const { stored, wanted } = diff;
    const neighbour = stored?.owners.find((owner) => owner !== scope.code);
    if (!stored || !wanted || neighbour === undefined) continue;
    if (contentOf(scope, stored.document) === contentOf(scope, wanted)) continue;
    const after = withContentOf(scope, stored.document, wanted);
    diff.unreadableFor = await whyUnreadable(name, after, neighbour);
  }
}

/** The diff has a `wanted` document, and a `stored` one that is not the move's own copy. */
export function meet(
  databases: MoveDatabases,
  pair: Pair,
  diff: DocumentDiff,
  options: MoveOptions,
): Action {
  const { scope } = pair.to.claim;
  const [before, wanted] = [diff.stored!.document, diff.wanted!];
  const [ofTarget, ofSource] = [contentOf(scope, before), contentOf(scope, wanted)];
  const earlier = databases.record?.joinedAt(pair.name, diff.id);
  // A neighbour has come to share our copy, and may have edited it, so nothing is known as common.
  const isAdopted = !earlier && isOwn(diff.stored) && !diff.stored!.isKept;
  const agreed = earlier?.agreed ?? (isAdopted ? [] : agreedBefore(databases, pair, diff, options));

  let after = before;
  const joined: Joined = {
    collection: pair.name,
    original: before.toString('base64'),
    ...earlier,
    agreed,
  };
  if (ofSource === ofTarget) {
    // With two entries, the undo knows that content was carried over.
    if (agreed.at(-1) !== ofSource)
      joined.agreed = agreed.length > 1 ? [agreed.at(-1)!, ofSource] : [ofSource];
  } else {
    const paths = differingPaths(scope, before, wanted);
    const changed = agreed.includes(ofTarget) ? 'source' : ofSource === agreed.at(-1) && 'target';
    const winner = changed || options.onSharedConflict;
    if (!winner) throw conflict(databases, diff, paths);
    let outcome: Outcome = { winner, reason: changed ? 'changed' : 'conflict', paths };
    if (winner === 'target') {
      joined.agreed = [ofSource];
    } else if (diff.unreadableFor) {
      if (!options.allowSchemaMismatch) throw unreadable(databases, diff);
      outcome = { winner: 'target', reason: 'shape', paths };
      // Nothing new is agreed, so a later move still sees that the source has changed.
      if (agreed.length === 0) joined.agreed = [ofTarget];
    } else {
      // Both, because we may die between recording the change and making it.
      joined.agreed = [ofTarget, ofSource];
      after = withContentOf(scope, before, wanted);
      // An undo must bring back the edit that loses now, and not what was there before that.
      if (!changed) {
        const original = Buffer.from(joined.original, 'base64');
        joined.original = withContentOf(scope, original, before).toString('base64');
      }
    }
    joined.outcome = outcomeOf(outcome, earlier);
  }

  after = withEntriesOf(scope, after, wanted);
  if (!after.equals(before)) return { kind: 'amend', before, after, joined };
  const isNews = isAdopted ? ofSource !== ofTarget : !isDeepStrictEqual(joined, earlier);
  return { kind: 'none', joined: isNews ? joined : undefined };
}

/** At the first meeting in this move. It refuses a document that only has the same id. */
function agreedBefore(
  { target }: MoveDatabases,
  pair: Pair,
  diff: DocumentDiff,
  { onSharedConflict }: MoveOptions,
): string[] {
  const { claim } = pair.to;
  const { scope } = claim;
  const [stored, wanted] = [diff.stored!, diff.wanted!];
  const isChild = diff.arrival!.by === 'link';
  if (isChild ? !isOwn(stored) : stored.by === 'link') throw collision(diff);
  const ofTarget = contentOf(scope, stored.document);
  if (isChild && isPartOfParent(pair)) return [ofTarget];
  if (diff.base) return [diff.base];

  // An erased tenant leaves its `keep` users behind with no owner, and they come back to it.
  const hasNoOtherOwner = stored.owners.every((owner) => owner === scope.code);
  if (hasNoOtherOwner && target.ownership.isKeptUser(claim, stored.document)) return [ofTarget];
  if (!isChild && !isMadeForSharing(claim, diff.source!.document)) throw collision(diff);
  if (ofTarget === contentOf(scope, wanted)) return [];
  if (!isLongId(diff.id)) throw collision(diff);
  if (onSharedConflict) return [];
  throw new Refusal(
    'id_collision',
    `Both regions hold a document with one id, and no move has recorded when the two last agreed. They differ at ${listOf(differingPaths(scope, stored.document, wanted))}. ` +
      `If it is part of a retained copy, purge that. ${REMEDY}`,
    { details: `The _id is ${showValue(diff.id)}.` },
  );
}

/** A conflict that was decided stays one in the report, whatever the winner does next. */
function outcomeOf(now: Outcome, earlier: Joined | undefined): Outcome {
  const { outcome } = earlier ?? {};
  if (outcome?.winner !== now.winner) return now;
  const reason = outcome.reason === 'conflict' ? 'conflict' : now.reason;
  return { ...now, reason, paths: [...new Set([...outcome.paths, ...now.paths])].sort() };
}

export function collision({ id }: Pick<DocumentDiff, 'id'>): Refusal {
  return new Refusal(
    'id_collision',
    'A move keeps every id, and a different document in the target holds one of them. ' +
      'If it is part of a retained copy, purge that. If both stand for the same thing, make them ' +
      'equal. Otherwise change one id.',
    { details: `The _id is ${showValue(id)}.` },
  );
}

function conflict(
  { record }: MoveDatabases,
  { id }: DocumentDiff,
  paths: readonly string[],
): Failure {
  return new (record ? Failure : Refusal)(
    'shared_document_conflict',
    `A document that both regions hold has changed in both since they last agreed. The two differ at ${listOf(paths)}. ${REMEDY}`,
    { details: `Its _id is ${showValue(id)}.` },
  );
}

function unreadable({ record }: MoveDatabases, { id, unreadableFor }: DocumentDiff): Failure {
  return new (record ? Failure : Refusal)(
    'schema_mismatch',
    `The target's version could not read, for migration ${unreadableFor}, the source's copy of a document that a tenant of the target shares. ` +
      "Bring it to the target's shape first, or keep the target's copy with allowSchemaMismatch (--allow-schema-mismatch).",
    { details: `Its _id is ${showValue(id)}.` },
  );
}

function listOf(paths: readonly string[]): string {
  const more = paths.length - MOST_PATHS_IN_MESSAGE;
  const shown = paths.slice(0, MOST_PATHS_IN_MESSAGE).map((path) => `"${path}"`);
  return shown.join(', ') + (more > 0 ? ` and ${more} more` : '');
}
