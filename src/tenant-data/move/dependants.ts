// Without its parent, nothing in the target would say that a child is the move's copy. So the
// children go first, whenever a parent is removed or ceases to lead to them.
import { collect } from '../../bson/batches.js';
import { idKeyOf, idOf } from '../../bson/identity.js';
import { removeExactly } from '../mongo/changes.js';
import { COMMITTED, findAmong } from '../mongo/cursor.js';
import { DatabaseJudge, type Find } from '../ownership/database-judge.js';
import { documentsOf, isOwn, isRemoved } from '../ownership/verdict.js';
import type { Pair } from '../write/pair.js';
import type { Move } from './context.js';
import { READ_COMMITTED } from './databases.js';

export interface Parting {
  before: Buffer;
  /** Absent where the parent is removed. */
  after?: Buffer;
}

/**
 * Removes the copies that would lose their owner through these changes. Those that the source still
 * gives to the tenant are deferred, unless the parents are to come back and bring them.
 */
export async function removeDependants(
  move: Move,
  pair: Pair,
  partings: readonly Parting[],
  parentsComeBack = false,
): Promise<void> {
  const { databases } = move;
  const afterwards = judgeAfter(move, pair, partings);
  const descend = async (parent: Pair, documents: readonly Buffer[]): Promise<void> => {
    for (const child of documents.length > 0 ? databases.childrenOf(parent) : []) {
      for await (const batch of databases.target.readChildren(child.to, parent.name, documents)) {
        const now = await databases.judgeStored(child, batch);
        const later = await afterwards.verdictsOn(child.to, batch);
        const lapsing = now.filter((one, index) =>
          isRemoved(one) ? !isRemoved(later[index]!) : isOwn(one) && !isOwn(later[index]),
        );
        await descend(child, documentsOf(lapsing));
        const copies = documentsOf(lapsing.filter(({ isCopy }) => isCopy));
        // A copy that is under way has yet to go through the children.
        if (!parentsComeBack && move.position.isCopied) await deferWanted(move, child, copies);
        const originals = copies.map((document) => ({ id: idOf(document), document }));
        await move.keepOriginals(child, originals);
        await removeExactly(databases.target.db, child.to, copies);
      }
    }
  };
  const parents = partings.map(({ before }) => before);
  await descend(pair, parents);
}

/** A judge of the target, as it will be once the changes are made. */
function judgeAfter({ databases }: Move, pair: Pair, partings: readonly Parting[]): DatabaseJudge {
  const { ownership, collections } = databases.target.judgeFor();
  const changes = new Map(partings.map(({ before, after }) => [idKeyOf(before), after]));
  const changed = (document: Buffer): Buffer | Buffer[] => {
    const key = idKeyOf(document);
    return changes.has(key) ? (changes.get(key) ?? []) : document;
  };
  const findNow = databases.target.finder();
  const find: Find = async function* (collection, query) {
    // A query with a limit asks which forms are in use, and any answer to that stays true enough.
    const isAffected = collection === pair.name && !query.limit;
    for await (const batch of findNow(collection, query))
      yield isAffected ? batch.flatMap(changed) : batch;
  };
  return new DatabaseJudge(ownership, collections, find, databases.inTarget);
}

/** Saved before they are removed, since no event of theirs would bring them back. */
async function deferWanted(move: Move, pair: Pair, copies: readonly Buffer[]): Promise<void> {
  const { databases } = move;
  const ids = copies.map(idOf);
  const found = await collect(findAmong(databases.source.db, pair.name, '_id', ids, COMMITTED));
  const own = await databases.ownAmong(pair, found, READ_COMMITTED);
  const wanted = own.filter(({ leftBehind }) => !leftBehind);
  for (const { document } of wanted) move.defer(pair.name, idOf(document));
  if (wanted.length > 0) await move.savePosition();
}
