// Goes through whole collections in both databases, and reconciles what differs.
import { getField } from '../../bson/edit.js';
import { idOf } from '../../bson/identity.js';
import { ExpectedDocuments } from '../compare/expected.js';
import { isFollowed } from '../follow/change-stream.js';
import { listIndexes } from '../mongo/catalog.js';
import { isSet } from '../mongo/index-specs.js';
import { documentsOf, type Judged } from '../ownership/verdict.js';
import { eachCollection } from '../work/each-collection.js';
import { Meter } from '../work/meter.js';
import { PARENTS_FIRST, type Pair } from '../write/pair.js';
import type { Move } from './context.js';
import { READ_COMMITTED, UNLIMITED } from './databases.js';
import { diffsOf } from './diffs.js';
import { noteListed, reconcile, settle, type Reconciling } from './reconcile.js';
import { addressOf, type Address } from './record.js';
import { mirrorCollection, mirrorIndexes } from './structure.js';

const SAMPLE_SIZE = 64;

/** A fair sample of however many documents are offered to it. */
class Sample {
  readonly addresses: Address[] = [];
  private offered = 0;

  offer(collection: string, documents: readonly Buffer[]): void {
    for (const document of documents) {
      const place =
        this.offered++ < SAMPLE_SIZE
          ? this.addresses.length
          : Math.floor(Math.random() * this.offered);
      if (place < SAMPLE_SIZE) this.addresses[place] = addressOf(collection, idOf(document));
    }
  }
}

export interface Sweeping {
  how?: (pair: Pair) => Promise<Reconciling> | Reconciling;
  sample?: Sample;
  /** Leaves alone every document that the source has. */
  onlyRemoves?: boolean;
  onBatch?: (documents: number) => Promise<void>;
}

/** Writes only what differs from an earlier copy: a retained one, or one that can no longer be followed. */
export async function copyAgain(move: Move): Promise<void> {
  const how = (): Reconciling => ({ isCopying: true });
  // Documents that are gone may hold more unique values than can be deferred.
  const makeRoom = async (pair: Pair): Promise<void> => {
    const specs = move.mayHold(pair) ? await listIndexes(move.databases.target.db, pair.to) : [];
    if (specs.some((spec) => isSet(spec, 'unique')))
      await sweep(move, pair.name, { how, onlyRemoves: true });
  };
  await sweepAll(move, 'copy', { how }, makeRoom);
  await move.savePosition({ isCopied: true });
}

export async function compareEverything(move: Move, how?: Sweeping['how']): Promise<void> {
  const sample = new Sample();
  await sweepAll(move, 'compare', { how, sample });
  await move.record.set('sample', sample.addresses);
  await move.savePosition();
}

async function sweepAll(
  move: Move,
  phase: string,
  sweeping: Sweeping,
  prepare?: (pair: Pair) => Promise<void>,
): Promise<void> {
  const pairs = move.pairs();
  const { db } = move.databases.source;
  const stored = pairs.filter(({ from }) => from.type === 'collection');
  const sizes = await eachCollection(stored, move.work, async ({ name }) => ({
    name,
    documents: await db.collection(name).estimatedDocumentCount(),
  }));
  const meter = new Meter(move.work, phase, sizes);
  const task = async (pair: Pair): Promise<void> => {
    await mirrorCollection(move, pair);
    if (move.record.facts.isIndexed) await mirrorIndexes(move, pair);
    await prepare?.(pair);
    const count = meter.counter(pair.name);
    const onBatch = (documents: number): Promise<void> =>
      move.waits.limit.time(() => count(documents));
    meter.finished(pair.name, await sweep(move, pair.name, { ...sweeping, onBatch }));
  };
  await eachCollection(pairs, move.work, task, PARENTS_FIRST);
}

/** Returns how many documents the tenant has in the source's collection. */
export async function sweep(
  move: Move,
  name: string,
  { how, sample, onlyRemoves, onBatch }: Sweeping = {},
): Promise<number> {
  const { source, target } = move.databases;
  const pair = move.databases.pair(name);
  if (!pair || !isFollowed(pair.from)) return 0;
  const reconciling = (await how?.(pair)) ?? {};
  const inSource = { ...READ_COMMITTED, unchecked: needsNoVerdicts(pair.from) };

  await using written = await ExpectedDocuments.of(pair.to);
  for await (const batch of move.mayHold(pair) ? readWritten(move, pair) : []) {
    for (const document of batch) written.add(document);
    // Only the source's documents count, so that a comparison fits the oplog if the copy did.
    await move.work.pace?.(0);
    move.work.signal.throwIfAborted();
  }

  const isEqual = (document: Buffer): boolean =>
    written.hasContent(document) ||
    written.hasContent(source.ownership.withoutNeighbours(pair.from.claim, document));
  let documents = 0;
  const moving = move.waits.source.timeEach(move.databases.readMoving(pair, inSource));
  for await (const batch of moving) {
    // No event may have been followed that said so, as after a new copy.
    if (pair.from.claim.listings.length > 0)
      await noteListed(move, pair, await move.databases.ownAmong(pair, batch, READ_COMMITTED));
    const differing = batch.filter((one) => written.see(one) === 'extra' || !isEqual(one));
    if (differing.length > 0 && !onlyRemoves) {
      const diffs = await diffsOf(move.databases, pair, differing, READ_COMMITTED);
      await settle(move, pair, diffs, reconciling);
    }
    sample?.offer(name, batch);
    documents += batch.length;
    await onBatch?.(batch.length);
  }

  const keys = { ...UNLIMITED, keysOnly: true };
  for await (const batch of written.unseen > 0 ? target.read(pair.to, keys) : []) {
    const extra = batch.filter((document) => written.isUnseen(document)).map(idOf);
    await reconcile(move, pair, extra, reconciling);
    await move.work.pace?.(0);
  }
  if (move.record.written.get(name)?.needsSweep && !onlyRemoves)
    await move.record.setWritten(name, { needsSweep: false });
  return documents;
}

/** What the move has written. Whatever was there before is never equal to the source by right. */
async function* readWritten({ databases }: Move, pair: Pair): AsyncGenerator<Buffer[]> {
  const { claim } = pair.to;
  if (claim.parents.length === 0) {
    yield* databases.target.read(pair.to, { ...UNLIMITED, unchecked: needsNoVerdicts(pair.to) });
    return;
  }
  const isWritten = (one: Judged): boolean =>
    databases.asStored(pair, one).isCopy || claim.scope.includes(one.document);
  const how = { ...UNLIMITED, ...databases.inTarget };
  for await (const batch of databases.target.readJudged(pair.to, how))
    yield documentsOf(batch.filter(isWritten));
}

/** What differs is judged before anything is done to it. But a collation lets neighbours in. */
function needsNoVerdicts({ options }: Pair['from']): boolean {
  return !getField(options, 'collation');
}
