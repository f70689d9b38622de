// The pipeline: read, transform, write. Every job that puts a tenant into a database runs it, with
// its own stages. It owns the order, the parts and slices, the checkpoints and the lease's checks.
import type { Lease } from '../mongo/lease.js';
import { withRetries } from '../mongo/retries.js';
import { UnconfirmedInserts } from '../mongo/unconfirmed.js';
import { eachCollection } from '../work/each-collection.js';
import type { Meter } from '../work/meter.js';
import { offerSlices, PartPool, partsInSlice, partsOf } from '../work/parts.js';
import type { Offer, PartOf, Slice } from '../work/parts.js';
import { withinLimit, type Work } from '../work/work.js';
import { CHECKPOINTS, COMPLETED, sumOf, type Checkpoint } from './checkpoints.js';
import { PARENTS_FIRST, type CutPair } from './pair.js';

const BATCH_DOCUMENTS = 4000;
const BATCH_BYTES = 8 * 1024 * 1024;
const CHECKPOINT_EVERY_MS = 2000;
/** The check after one batch is also the check before the next, if that follows within this time. */
const CHECK_HOLDS_MS = 50;

export interface Stages<P extends CutPair, Batch> {
  /** What progress calls it. */
  phase: string;
  pairs: readonly P[];
  batchSize?: number;
  /** Whether a part can go on midway. It must then give the same documents at every read. */
  canResume(pair: P): boolean;
  /** Readies the target. `startsAgain` says that an earlier attempt may have written some of it. */
  begin(part: PartOf<P>, startsAgain: boolean): Promise<void>;
  read(part: PartOf<P>): AsyncIterable<Buffer[]>;
  transform(
    part: PartOf<P>,
    documents: Buffer[],
  ): Promise<{ batch: Batch; counts?: Partial<Checkpoint> }>;
  write(pair: P, batch: Batch, unconfirmed: UnconfirmedInserts): Promise<void>;
  /** These two give what the checkpoint of the part, or of the collection, is to keep. */
  endPart(pair: P): Promise<Partial<Checkpoint>>;
  endCollection?(pair: P, written: Checkpoint): Promise<Partial<Checkpoint>>;
}

/** Writes the collections, going on from wherever an earlier attempt stopped. */
export class Writer<P extends CutPair, Batch> {
  private ofParts = new Map<string, Checkpoint>();
  private completed = new Map<string, Checkpoint>();

  constructor(
    private readonly stages: Stages<P, Batch>,
    private readonly lease: Lease,
    private readonly work: Work,
  ) {}

  /** By source collection, for those that have begun. */
  get checkpoints(): Map<string, Checkpoint> {
    const begun = this.stages.pairs.filter((pair) =>
      partsIn(pair).some(({ name }) => this.ofParts.has(name)),
    );
    return new Map([
      ...begun.map((pair) => [pair.name, this.writtenOf(pair)] as const),
      ...this.completed,
    ]);
  }

  async run<Split>(offer?: Offer<Split>): Promise<Split | undefined> {
    const { pairs } = this.stages;
    const pool = await this.load(pairs.flatMap(partsIn));
    let split: Split | undefined;
    const stopsBefore = async (level: number): Promise<boolean> => {
      const parts = this.partsAt(level);
      if (parts.some(({ name }) => !this.ofParts.get(name)?.isDone))
        split = await offerSlices(parts, level, offer);
      return split !== undefined;
    };
    const write = (pair: P): Promise<void> => this.writeCollection(pair, pool);
    await eachCollection(pairs, this.work, write, { ...PARENTS_FIRST, stopsBefore });
    return split;
  }

  async runSlice(slice: Slice): Promise<void> {
    const parts = partsInSlice(this.partsAt(slice.round), slice);
    const pool = await this.load(parts, slice);
    await pool.each(parts, (part, meter) => this.writePart(part, meter));
  }

  private partsAt(level: number): PartOf<P>[] {
    return this.stages.pairs.filter((pair) => PARENTS_FIRST.level(pair) === level).flatMap(partsIn);
  }

  private async load(parts: PartOf<P>[], slice?: Slice): Promise<PartPool> {
    const { work } = this;
    const { journal } = this.lease;
    [this.ofParts, this.completed] = await withRetries(work, () =>
      Promise.all([journal.getAll<Checkpoint>(CHECKPOINTS), journal.getAll<Checkpoint>(COMPLETED)]),
    );
    const pool = new PartPool(work, this.stages.phase, parts, slice);
    const { meter } = pool;
    let interrupted = false;
    for (const { name } of parts) {
      const earlier = this.ofParts.get(name);
      if (earlier?.isDone) meter.finished(name, earlier.read);
      else if (earlier) meter.resumed(name, earlier.read);
      interrupted ||= earlier !== undefined && !earlier.isDone;
    }
    if (interrupted)
      work.log('info', `Going on from a checkpoint: ${meter.done} documents are written already.`);
    return pool;
  }

  private async writeCollection(pair: P, pool: PartPool): Promise<void> {
    if (this.completed.has(pair.name)) return;
    await pool.each(partsIn(pair), (part, meter) => this.writePart(part, meter));
    const written = this.writtenOf(pair);
    const completed = { ...written, ...(await this.stages.endCollection?.(pair, written)) };
    await this.lease.journal.set(`${COMPLETED}/${pair.name}`, completed);
    this.completed.set(pair.name, completed);
    await this.lease.check();
    this.work.log('debug', `Wrote ${written.read} documents to "${pair.to.name}".`);
  }

  private writtenOf(pair: P): Checkpoint {
    return sumOf(partsIn(pair).flatMap(({ name }) => this.ofParts.get(name) ?? []));
  }

  private async writePart(part: PartOf<P>, meter: Meter): Promise<void> {
    const { stages, lease } = this;
    const earlier = this.ofParts.get(part.name);
    if (earlier?.isDone) return;
    const canResume = stages.canResume(part.collection);
    const start = (canResume && earlier) || sumOf([]);
    await lease.check();
    await stages.begin(part, !canResume && earlier !== undefined);
    if (!canResume) await this.save(part, start);
    const written = await this.writeDocuments(part, start, meter);
    await this.save(part, { ...written, ...(await stages.endPart(part.collection)), isDone: true });
    await lease.check();
    meter.finished(part.name, written.read);
  }

  /**
   * One batch at a time. The other parts keep the server busy meanwhile, and a batch that waited
   * its turn would live long enough to cost the garbage collector several times as much.
   */
  private async writeDocuments(
    part: PartOf<P>,
    start: Checkpoint,
    meter: Meter,
  ): Promise<Checkpoint> {
    const { stages, lease, work } = this;
    const most = { items: stages.batchSize ?? BATCH_DOCUMENTS, bytes: BATCH_BYTES };
    const pair = part.collection;
    let checkpoint = start;
    let toSkip = start.read;
    let savedAt = -Infinity;
    let checkedAt = -Infinity;
    const unconfirmed = new UnconfirmedInserts();
    const confirm = (): Promise<void> => unconfirmed.confirm(lease.database.db, pair.to.name);

    for await (const read of stages.read(part)) {
      const documents = read.slice(toSkip);
      toSkip = Math.max(0, toSkip - read.length);
      for (const group of withinLimit(documents, work, most)) {
        const { batch, counts } = await stages.transform(part, group);
        // An insert cannot be made to depend on the lease, so that is checked before and after it.
        if (performance.now() - checkedAt > CHECK_HOLDS_MS) await lease.check();
        await stages.write(pair, batch, unconfirmed);
        await lease.check();
        checkedAt = performance.now();

        checkpoint = sumOf([checkpoint, { ...counts, read: group.length }]);
        const isMidway = stages.canResume(pair) && checkpoint.read < part.documents;
        if (isMidway && performance.now() - savedAt > CHECKPOINT_EVERY_MS) {
          await confirm();
          await this.save(part, checkpoint);
          savedAt = performance.now();
        }
        await meter.reached(part.name, checkpoint.read);
      }
    }
    await confirm();
    return checkpoint;
  }

  private async save({ name }: PartOf<P>, checkpoint: Checkpoint): Promise<void> {
    await this.lease.journal.set(`${CHECKPOINTS}/${name}`, checkpoint);
    this.ofParts.set(name, checkpoint);
  }
}

function partsIn<P extends CutPair>(pair: P): PartOf<P>[] {
  return partsOf(pair, pair.parts);
}
