// The pipeline's stages for a move's first copy. Nothing is transformed. A document that concerns
// nobody but the tenant is simply inserted, and any other is reconciled as a change would be.
import { isFollowed } from '../follow/change-stream.js';
import { insertDocuments } from '../mongo/insert.js';
import { withRetries } from '../mongo/retries.js';
import type { UnconfirmedInserts } from '../mongo/unconfirmed.js';
import { eachCollection } from '../work/each-collection.js';
import type { Cuts, Offer, PartOf, Slice } from '../work/parts.js';
import type { Checkpoint } from '../write/checkpoints.js';
import { PARENTS_FIRST, type CutPair } from '../write/pair.js';
import { Writer, type Stages } from '../write/writer.js';
import type { Move } from './context.js';
import { READ_COMMITTED } from './databases.js';
import { diffsOf } from './diffs.js';
import { settle } from './reconcile.js';
import { mirrorCollection, prepareTarget } from './structure.js';
import { isRefused } from './write.js';

interface Batch {
  plain: Buffer[];
  others: Buffer[];
}

/** Copies everything that was in the source at the position's start. It goes on where it stopped. */
export async function copyFirst<Split>(
  move: Move,
  offer?: Offer<Split>,
): Promise<Split | undefined> {
  const { record, work } = move;
  await eachCollection(move.pairs(), work, (pair) => mirrorCollection(move, pair), PARENTS_FIRST);
  if (!record.facts.cuts) {
    const { source } = move.databases;
    const followed = move.pairs().filter(({ from }) => isFollowed(from));
    const cuts = await eachCollection(followed, work, async ({ name, from }): Promise<Cuts[0]> => [
      name,
      await source.cut(from, work),
    ]);
    await withRetries(work, () => record.decideCuts(cuts));
  }
  const split = await writerFor(move).run(offer);
  if (split) return split;
  for (const [name, id] of record.allNoted('deferred')) move.defer(name, id);
  await withRetries(work, () => move.savePosition({ isCopied: true }));
}

export function copyFirstSlice(move: Move, slice: Slice): Promise<void> {
  return writerFor(move).runSlice(slice);
}

function writerFor(move: Move): Writer<CutPair, Batch> {
  return new Writer(new FirstCopy(move), move.leases.target, move.work);
}

class FirstCopy implements Stages<CutPair, Batch> {
  readonly phase = 'copy';
  readonly pairs: CutPair[];
  /** The parts in which the target is unlikely to have any of the ids. */
  private readonly untouched = new Set<string>();

  /** A collection that is made later has events, and the follower brings it. */
  constructor(private readonly move: Move) {
    this.pairs = (move.record.facts.cuts ?? []).flatMap(([name, parts]) => {
      const pair = move.databases.pair(name);
      return pair && isFollowed(pair.from) ? { ...pair, parts } : [];
    });
  }

  canResume(): boolean {
    return false;
  }

  /** What an earlier attempt wrote stays, and each document is looked up before it is written. */
  begin({ name, collection }: PartOf<CutPair>, startsAgain: boolean): Promise<void> {
    if (!startsAgain && this.move.databases.standsAlone(collection)) this.untouched.add(name);
    else this.untouched.delete(name);
    return Promise.resolve();
  }

  read({ collection, range }: PartOf<CutPair>): AsyncIterable<Buffer[]> {
    // The next two stages look at whose each document is.
    const how = { ...READ_COMMITTED, range, unchecked: true };
    return this.move.databases.readMoving(collection, how);
  }

  transform({ name, collection }: PartOf<CutPair>, documents: Buffer[]): Promise<{ batch: Batch }> {
    const { ownership } = this.move.databases.source;
    const batch: Batch = { plain: [], others: [] };
    const isUntouched = this.untouched.has(name);
    for (const document of documents) {
      const isPlain = isUntouched && ownership.namesNoOther(collection.from.claim, document);
      (isPlain ? batch.plain : batch.others).push(document);
    }
    return Promise.resolve({ batch });
  }

  async write(pair: CutPair, { plain, others }: Batch, sent: UnconfirmedInserts): Promise<void> {
    const { move } = this;
    const { databases, work } = move;
    if (plain.length > 0) {
      await move.checkLifetimesOf(pair, plain);
      await prepareTarget(move, pair);
      const inserting = insertDocuments(databases.target.db, pair.to, plain, work, sent);
      if (await isRefused(inserting)) others = [...plain, ...others];
    }
    if (others.length === 0) return;
    const diffs = await diffsOf(databases, pair, others, READ_COMMITTED);
    await settle(move, pair, diffs, { isCopying: true });
  }

  async endPart(): Promise<Partial<Checkpoint>> {
    if (this.move.deferred.size > 0) await this.move.savePosition();
    return {};
  }
}
