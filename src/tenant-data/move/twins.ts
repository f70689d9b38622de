// One document on both sides, and what it takes to make the target's match.
import { equalityKey, idOf, showValue } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { Failure, Refusal } from '../../errors.js';
import { findAmong } from '../mongo/cursor.js';
import { idsOfChild, relationsOf } from '../ownership/links.js';
import { isMadeForSharing, unjoined } from '../ownership/membership.js';
import type { Standing } from '../ownership/scope.js';
import { isNeighboursRecord } from '../source/choice.js';
import type { Joined } from './record.js';
import { contentOf, hasSameEntries, withContentOf, withEntriesOf } from './shared-documents.js';
import type { Pair, Sides } from './sides.js';

export interface Found {
  document: Buffer;
  standing: Standing;
}

export interface Twin {
  id: RawValue;
  /** The source's document, if it is the tenant's. */
  source?: Found;
  /** The same without its neighbours' parts, which never leave the region. */
  wanted?: Buffer;
  /** Whose it would be in the target. For a child, that depends on its parent there. */
  arrival?: Standing;
  /** Whatever holds the id in the target. */
  stored?: Found;
}

export type Action =
  | { kind: 'none' | 'wait' }
  | { kind: 'insert'; after: Buffer }
  | { kind: 'replace'; before: Buffer; after: Buffer }
  | { kind: 'remove'; before: Buffer }
  /** The document stays whatever happens, since others have a part in it. */
  | { kind: 'amend'; before: Buffer; after: Buffer; joined?: Joined };

const NONE: Action = { kind: 'none' };

export function isOurs(found: Found | undefined): boolean {
  return found?.standing === 'sole' || found?.standing === 'shared';
}

/** The tenant's own among the source's documents, each beside what the target has. */
export async function twinsOf(
  sides: Sides,
  pair: Pair,
  documents: readonly Buffer[],
): Promise<Twin[]> {
  const { claim } = pair.from;
  const twins = (await sides.source.judge(pair.from, documents))
    .filter((found) => isOurs(found) && !isNeighboursRecord(claim, found.document))
    .map((source): Twin => ({
      id: idOf(source.document),
      source,
      wanted: sides.source.ownership.withoutNeighbours(claim, source.document),
    }));
  const arrivals = await sides.target.judge(
    pair.to,
    twins.map(({ wanted }) => wanted!),
  );
  twins.forEach((twin, index) => (twin.arrival = arrivals[index]!.standing));
  await readStored(sides, pair, twins);
  return twins;
}

export async function readStored(
  { target }: Sides,
  { name, to }: Pair,
  twins: readonly Twin[],
): Promise<void> {
  const stored = new Map<string, Found>();
  const ids = target.get(name) ? twins.map(({ id }) => id) : [];
  for await (const batch of findAmong(target.db, name, '_id', ids)) {
    for (const found of await target.judge(to, batch))
      stored.set(equalityKey(idOf(found.document)), found);
  }
  for (const twin of twins)
    twin.stored = stored.size > 0 ? stored.get(equalityKey(twin.id)) : undefined;
}

/** `joined` is the record of the target's document having been there before the move. */
export function actionFor(
  sides: Sides,
  pair: Pair,
  twin: Twin,
  joined: Joined | undefined,
): Action {
  const { wanted, stored, arrival } = twin;
  const before = stored?.document;
  if (wanted && before?.equals(wanted) && (isOurs(stored) || isChild(pair, wanted))) return NONE;
  if (wanted && (arrival === 'shared' || arrival === 'foreign')) throw sharedParent(twin);
  if (!before) {
    if (!wanted) return NONE;
    return arrival === 'sole' ? { kind: 'insert', after: wanted } : { kind: 'wait' };
  }
  if (stored.standing === 'sole' && !joined) {
    return wanted ? { kind: 'replace', before, after: wanted } : { kind: 'remove', before };
  }

  if (wanted && isChild(pair, before)) throw collision(twin);
  if (wanted) return joinAction(sides, pair, twin, joined);
  if (!isOurs(stored)) return NONE;
  if (isChild(pair, before)) throw sharedParent(twin);
  const original = joined ? Buffer.from(joined.original, 'base64') : before;
  return { kind: 'amend', before, after: unjoined(pair.to.claim.scope, before, original) };
}

/** Refuses a target document that holds the id and is not the source's own twin. */
export function checkJoinable({ target }: Sides, { to }: Pair, twin: Twin): void {
  const { scope } = to.claim;
  const stored = twin.stored!.document;
  const isTwin =
    isMadeForSharing(to.claim, twin.source!.document) &&
    contentOf(scope, stored) === contentOf(scope, twin.wanted!);
  // An erased tenant leaves its `keep` users behind with no owner, and they come back to it.
  const wasLeftBehind =
    scope.standing(stored) === 'unowned' && target.ownership.outlivesTenant(to.claim, stored);
  if (!isTwin && !wasLeftBehind) throw collision(twin);
}

function joinAction(sides: Sides, pair: Pair, twin: Twin, earlier: Joined | undefined): Action {
  const { scope } = pair.to.claim;
  const [before, wanted] = [twin.stored!.document, twin.wanted!];
  const [ofTarget, ofSource] = [contentOf(scope, before), contentOf(scope, wanted)];
  if (!earlier && !isOurs(twin.stored)) checkJoinable(sides, pair, twin);
  const joined = earlier ?? {
    collection: pair.name,
    original: before.toString('base64'),
    // A neighbour may have adopted our copy and edited it, so that content is not known as common.
    agreed: [isOurs(twin.stored) ? ofSource : ofTarget],
  };

  const carriesContent = ofSource !== ofTarget && joined.agreed.includes(ofTarget);
  if (ofSource !== ofTarget && !carriesContent && (!earlier || ofSource !== joined.agreed.at(-1))) {
    throw new Failure(
      'shared_document_conflict',
      'A document that both regions hold was changed in both during the move. Make the two equal, and move again.',
      { details: `Its _id is ${showValue(twin.id)}.` },
    );
  }
  if (!carriesContent && hasSameEntries(scope, before, wanted)) return NONE;
  const base = carriesContent ? withContentOf(scope, before, wanted) : before;
  // Both, because we may die between recording the change and making it.
  const agreed = carriesContent ? [ofTarget, ofSource] : joined.agreed;
  return {
    kind: 'amend',
    before,
    after: withEntriesOf(scope, base, wanted),
    joined: { ...joined, agreed },
  };
}

function isChild({ to }: Pair, document: Buffer): boolean {
  const hasParent = relationsOf(to).some((one) => one.link && idsOfChild(one, document).length > 0);
  return hasParent && to.claim.scope.standing(document) === 'unowned';
}

function collision({ id }: Twin): Refusal {
  return new Refusal(
    'id_collision',
    'A move keeps every id, and a different document in the target holds one of them. ' +
      'If it is part of a retained copy, purge that. If both stand for the same thing, make them ' +
      'equal. Otherwise change one id.',
    { details: `The _id is ${showValue(id)}.` },
  );
}

function sharedParent({ id }: Twin): Refusal {
  return new Refusal(
    'shared_parent',
    'A document differs between the regions, and its parent has other owners in the target. Make the two sides equal.',
    { details: `The _id is ${showValue(id)}.` },
  );
}
