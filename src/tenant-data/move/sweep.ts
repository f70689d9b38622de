// Goes through whole collections in both databases, and reconciles what differs. The first copy, a
// copy that goes on after a crash, and the full comparison are all this one pass.
import { randomInt } from 'node:crypto';
import { equalityKey, idOf } from '../../bson/identity.js';
import type { RawValue } from '../../bson/walker.js';
import { KEY_BYTES } from '../ids/key-table.js';
import { hashedKey, SpillMap } from '../ids/spill-map.js';
import { eachCollection } from '../work/each-collection.js';
import { Meter } from '../work/meter.js';
import type { Move } from './context.js';
import { isFollowed, PARENTS_FIRST, READ_COMMITTED, UNLIMITED, type Pair } from './databases.js';
import { diffsOf } from './diffs.js';
import { noteListed, reconcile, settle, type Reconciling } from './reconcile.js';
import { addressOf, type Address } from './record.js';
import { mirrorCollection, mirrorIndexes } from './structure.js';

const SAMPLE_SIZE = 64;
const SEEN = Buffer.alloc(KEY_BYTES);

/** A fair sample of however many documents are offered to it. */
export class Sample {
  readonly addresses: Address[] = [];
  private offered = 0;

  offer(collection: string, documents: readonly Buffer[]): void {
    for (const document of documents) {
      const place = this.offered++ < SAMPLE_SIZE ? this.addresses.length : randomInt(this.offered);
      if (place < SAMPLE_SIZE) this.addresses[place] = addressOf(collection, idOf(document));
    }
  }
}

export interface Sweeping {
  how?: (pair: Pair) => Promise<Reconciling> | Reconciling;
  sample?: Sample;
  onBatch?: (documents: number) => Promise<void>;
}

/** Copies everything that was in the source at the position's start. It goes on where it stopped. */
export async function copyEverything(move: Move): Promise<void> {
  const { record } = move;
  const copiedFor = move.position.startAt ?? 'frozen';
  const left = move.pairs().filter(({ name }) => record.written.get(name)?.copiedFor !== copiedFor);
  await sweepAll(move, left, 'copy', { how: () => ({ isCopying: true }) }, async ({ name }) => {
    if (!record.written.has(name)) return;
    await move.savePosition();
    await record.setWritten(name, { copiedFor });
  });
  await move.savePosition({ isCopied: true });
}

export async function compareEverything(move: Move, how?: Sweeping['how']): Promise<void> {
  const sample = new Sample();
  await sweepAll(move, move.pairs(), 'compare', { how, sample });
  await move.record.set('sample', sample.addresses);
  await move.savePosition();
}

async function sweepAll(
  move: Move,
  pairs: readonly Pair[],
  phase: string,
  sweeping: Sweeping,
  afterEach?: (pair: Pair) => Promise<void>,
): Promise<void> {
  const sizes: { name: string; documents: number }[] = [];
  await eachCollection(
    pairs.filter(({ from }) => from.type === 'collection'),
    move.work,
    async ({ name }) => {
      sizes.push({
        name,
        documents: await move.databases.source.db.collection(name).estimatedDocumentCount(),
      });
    },
  );
  const meter = new Meter(move.work, phase, sizes);
  const task = async (pair: Pair): Promise<void> => {
    await mirrorCollection(move, pair);
    if (move.record.facts.isIndexed) await mirrorIndexes(move, pair);
    const onBatch = (documents: number): Promise<void> => meter.reached(pair.name, documents);
    meter.finished(pair.name, await sweep(move, pair.name, { ...sweeping, onBatch }));
    await afterEach?.(pair);
  };
  await eachCollection(pairs, move.work, task, PARENTS_FIRST);
}

/** Returns how many documents the tenant has in the source's collection. */
export async function sweep(
  move: Move,
  name: string,
  { how, sample, onBatch }: Sweeping = {},
): Promise<number> {
  const { source, target } = move.databases;
  const pair = move.databases.pair(name);
  if (!pair || !isFollowed(pair)) return 0;
  const reconciling = (await how?.(pair)) ?? {};
  const keyOf = (id: RawValue): Buffer => hashedKey(equalityKey(id));
  const stored = Buffer.alloc(KEY_BYTES);

  return SpillMap.lend(async (hashes) => {
    let unseen = 0;
    for await (const batch of move.mayHold(pair) ? readWritten(move, pair) : []) {
      for (const document of batch) hashes.set(keyOf(idOf(document)), hashedKey(document));
      unseen += batch.length;
      // Only the source's documents count, so that a comparison fits the oplog if the copy did.
      await move.work.pace?.(0);
      move.work.signal.throwIfAborted();
    }

    let documents = 0;
    for await (const batch of move.databases.readMoving(pair, READ_COMMITTED)) {
      // No event may have been followed that said so, as after a new copy.
      if (!hashes.isEmpty && pair.from.claim.listings.length > 0)
        await noteListed(move, pair, await move.databases.ownAmong(pair, batch, READ_COMMITTED));
      const differing = batch.filter((document) => {
        const key = hashes.isEmpty ? undefined : keyOf(idOf(document));
        if (!key || !hashes.get(key, stored)) return true;
        if (!stored.equals(SEEN)) unseen--;
        hashes.set(key, SEEN);
        return !stored.equals(
          hashedKey(source.ownership.withoutNeighbours(pair.from.claim, document)),
        );
      });
      if (differing.length > 0)
        await settle(
          move,
          pair,
          await diffsOf(move.databases, pair, differing, READ_COMMITTED),
          reconciling,
        );
      sample?.offer(name, batch);
      documents += batch.length;
      await onBatch?.(documents);
    }

    for await (const batch of unseen > 0
      ? target.read(pair.to, { ...UNLIMITED, keysOnly: true })
      : []) {
      const extra = batch
        .map(idOf)
        .filter((id) => hashes.get(keyOf(id), stored) && !stored.equals(SEEN));
      await reconcile(move, pair, extra, reconciling);
      await move.work.pace?.(0);
    }
    if (move.record.written.get(name)?.needsSweep)
      await move.record.setWritten(name, { needsSweep: false });
    return documents;
  });
}

/** What the move has written. Whatever was there before is never equal to the source by right. */
async function* readWritten({ databases }: Move, pair: Pair): AsyncGenerator<Buffer[]> {
  const { claim } = pair.to;
  if (claim.parents.length === 0) {
    yield* databases.target.read(pair.to, UNLIMITED);
    return;
  }
  for await (const batch of databases.target.readJudged(pair.to, {
    ...UNLIMITED,
    ...databases.inTarget,
  })) {
    yield batch
      .filter((one) => databases.asStored(pair, one).isCopy || claim.scope.includes(one.document))
      .map(({ document }) => document);
  }
}
