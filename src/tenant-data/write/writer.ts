import { eraseDocuments } from '../erase/erase-documents.js';
import { createCollection, indexName } from '../mongo/catalog.js';
import { insertDocuments } from '../mongo/insert.js';
import type { Lease } from '../mongo/lease.js';
import { withRetries } from '../mongo/retries.js';
import { UnconfirmedInserts } from '../mongo/unconfirmed.js';
import { TenantData } from '../ownership/tenant-data.js';
import { planPairIndexes, type ImportContext, type ImportPair } from '../plan/context.js';
import type { Rewriter, Rewritten } from '../transform/rewriter.js';
import { eachCollection, type Order } from '../work/each-collection.js';
import { Meter } from '../work/meter.js';
import {
  eachInSlice,
  offerSlices,
  type Offer,
  PartPool,
  partsInSlice,
  partsOf,
} from '../work/parts.js';
import type { PartOf, Slice } from '../work/parts.js';
import { withinLimit } from '../work/work.js';
import { advanced, BUILT_INDEXES, CHECKPOINTS, COMPLETED, emptyCheckpoint } from './checkpoints.js';
import { sumOf, type Checkpoint } from './checkpoints.js';
import { awaitIndexBuilds, buildIndexes, type IndexOutcome } from './indexes.js';
import { joinDocuments } from './join.js';

const BATCH_DOCUMENTS = 4000;
const BATCH_BYTES = 8 * 1024 * 1024;
const CHECKPOINT_EVERY_MS = 400;

type PairPart = PartOf<ImportPair>;

/** A child without its parent could not be found again, and the record says "this tenant exists". */
const WRITE_ORDER: Order<ImportPair> = {
  level: ({ to }) => to.claim.level,
  isBlocked: ({ to }, unfinished) =>
    unfinished.some(
      (pair) => to.claim.role === 'tenantRecord' || to.claim.parents.includes(pair.to.name),
    ),
};

/** Writes the planned collections, going on from wherever an earlier attempt stopped. */
export class Writer {
  /** By target collection. A name is recorded before its index is built. */
  builtIndexes = new Map<string, string[]>();
  private ofParts = new Map<string, Checkpoint>();
  private completed = new Map<string, Checkpoint>();
  private readonly created = new Map<ImportPair, Promise<void>>();

  constructor(
    private readonly context: ImportContext,
    private readonly lease: Lease,
    private readonly rewriter: Rewriter,
  ) {}

  /** By source collection, for those that have begun. */
  get checkpoints(): Map<string, Checkpoint> {
    const begun = this.context.pairs.filter((pair) =>
      partsIn(pair).some(({ name }) => this.ofParts.has(name)),
    );
    return new Map([
      ...begun.map((pair) => [pair.name, this.writtenOf(pair)] as const),
      ...this.completed,
    ]);
  }

  async run<Split>(offer?: Offer<Split>): Promise<Split | undefined> {
    const { pairs, work } = this.context;
    const meter = await this.load(pairs.flatMap(partsIn));
    const pool = new PartPool(work);
    let split: Split | undefined;
    const stopsBefore = async (level: number): Promise<boolean> => {
      const parts = this.partsAt(level);
      if (parts.some(({ name }) => !this.ofParts.get(name)?.isDone))
        split = await offerSlices(parts, level, offer);
      return split !== undefined;
    };
    await eachCollection(pairs, work, (pair) => this.writeCollection(pair, pool, meter), {
      ...WRITE_ORDER,
      stopsBefore,
    });
    return split;
  }

  async runSlice(slice: Slice): Promise<void> {
    const parts = partsInSlice(this.partsAt(slice.round), slice);
    const meter = await this.load(parts);
    await eachInSlice(parts, this.context.work, (part) => this.writePart(part, meter));
  }

  private partsAt(level: number): PairPart[] {
    return this.context.pairs.filter(({ to }) => to.claim.level === level).flatMap(partsIn);
  }

  private async load(parts: PairPart[]): Promise<Meter> {
    const { work } = this.context;
    const { journal } = this.lease;
    [this.ofParts, this.completed, this.builtIndexes] = await withRetries(work, () =>
      Promise.all([
        journal.getAll<Checkpoint>(CHECKPOINTS),
        journal.getAll<Checkpoint>(COMPLETED),
        journal.getAll<string[]>(BUILT_INDEXES),
      ]),
    );
    const meter = new Meter(work, 'import', parts);
    let interrupted = false;
    for (const { name } of parts) {
      const earlier = this.ofParts.get(name);
      if (earlier?.isDone) meter.finished(name, earlier.read);
      else if (earlier) meter.resumed(name, earlier.read);
      interrupted ||= earlier !== undefined && !earlier.isDone;
    }
    if (interrupted)
      work.log('info', `Going on from a checkpoint: ${meter.done} documents are written already.`);
    return meter;
  }

  private async writeCollection(pair: ImportPair, pool: PartPool, meter: Meter): Promise<void> {
    if (this.completed.has(pair.name)) return;
    await pool.each(partsIn(pair), (part) => this.writePart(part, meter));
    const written = this.writtenOf(pair);
    const completed = { ...written, indexes: await this.writeIndexes(pair, written) };
    await this.lease.journal.set(`${COMPLETED}/${pair.name}`, completed);
    this.completed.set(pair.name, completed);
    await this.lease.check();
    this.context.work.log('debug', `Wrote ${written.read} documents to "${pair.to.name}".`);
  }

  private writtenOf(pair: ImportPair): Checkpoint {
    return sumOf(partsIn(pair).flatMap(({ name }) => this.ofParts.get(name) ?? []));
  }

  private async writePart(part: PairPart, meter: Meter): Promise<void> {
    if (this.ofParts.get(part.name)?.isDone) return;
    await this.lease.check();
    await this.create(part.collection);
    const written = await this.writeDocuments(part, await this.startingPoint(part), meter);
    const note = this.context.source.snapshot?.note;
    const lostSnapshot = note?.consistent === false ? note : undefined;
    await this.save(part, { ...written, lostSnapshot, isDone: true });
    await this.lease.check();
    meter.finished(part.name, written.read);
  }

  private async create(pair: ImportPair): Promise<void> {
    if (pair.exists) return;
    const creating = this.created.get(pair) ?? createCollection(this.context.target.db, pair.to);
    this.created.set(pair, creating);
    await creating.catch((error: unknown) => {
      this.created.delete(pair);
      throw error;
    });
  }

  /**
   * A live source may give other documents, in another order, when it is read again, and a time
   * series takes the same row twice. So those start again, after removing what they had written.
   */
  private async startingPoint(part: PairPart): Promise<Checkpoint> {
    const { source, target, request, work, existing } = this.context;
    const pair = part.collection;
    const earlier = this.ofParts.get(part.name);
    if (source.isStaged && pair.to.type !== 'timeseries') return earlier ?? emptyCheckpoint();
    if (earlier) {
      const tenantData = await TenantData.open(target, request.code, work);
      // A reused user who had no tenant before is now this tenant's alone, and must stay.
      const spares = (document: Buffer): boolean => !!existing?.isReusedUser(pair.to, document);
      await eraseDocuments(tenantData, pair.to, {
        guard: () => this.lease.check(),
        spares,
        keeps: existing?.keeps,
        keepsNobody: true,
        range: part.range,
        onBatch: async (documents) => work.pace?.(documents),
      });
    }
    await this.save(part, emptyCheckpoint());
    return emptyCheckpoint();
  }

  /** Rewrites each batch while the one before it is on its way. */
  private async writeDocuments(
    part: PairPart,
    start: Checkpoint,
    meter: Meter,
  ): Promise<Checkpoint> {
    const { request, work } = this.context;
    const most = { items: request.batchSize ?? BATCH_DOCUMENTS, bytes: BATCH_BYTES };
    const pair = part.collection;
    let checkpoint = start;
    let toSkip = start.read;
    let savedAt = -Infinity;
    let inFlight = Promise.resolve();
    let saving = Promise.resolve();
    const unconfirmed = new UnconfirmedInserts();
    const confirm = (): Promise<void> => unconfirmed.confirm(this.context.target.db, pair.to.name);

    const send = async (batch: Rewritten, after: Checkpoint): Promise<void> => {
      await this.writeBatch(pair, batch, unconfirmed);
      const isMidway = this.context.source.isStaged && after.read < part.documents;
      if (isMidway && performance.now() - savedAt > CHECKPOINT_EVERY_MS) {
        await saving;
        savedAt = performance.now();
        saving = confirm().then(() => this.save(part, after));
        saving.catch(() => undefined);
      }
      await meter.reached(part.name, after.read);
    };

    try {
      for await (const read of pair.from.read({ part })) {
        const documents = read.slice(toSkip);
        toSkip = Math.max(0, toSkip - read.length);
        for (const group of withinLimit(documents, work, most)) {
          const batch = this.rewriter.rewrite(pair, group);
          checkpoint = advanced(checkpoint, pair, group.length, batch);
          await inFlight;
          inFlight = send(batch, checkpoint);
          inFlight.catch(() => undefined);
          // A document this large is held several times over while it is sent.
          if (group[0]!.length > BATCH_BYTES) await inFlight;
        }
      }
    } finally {
      await inFlight.finally(() => saving);
    }
    await confirm();
    return checkpoint;
  }

  /** An insert cannot be made to depend on the lease, so the lease is checked on both sides of it. */
  private async writeBatch(
    { to }: ImportPair,
    { inserts, joins }: Rewritten,
    unconfirmed: UnconfirmedInserts,
  ): Promise<void> {
    const { target, work } = this.context;
    await this.lease.check();
    await insertDocuments(target.db, to, inserts, work, unconfirmed);
    await joinDocuments(this.context, to, joins);
    await this.lease.check();
  }

  private async writeIndexes(pair: ImportPair, { inserted }: Checkpoint): Promise<IndexOutcome> {
    const { name } = pair.to;
    const { target, work } = this.context;
    await awaitIndexBuilds(target.db, pair.to, pair.indexes, work);
    const plan = await planPairIndexes(this.context, pair, inserted.documents);
    if (plan.toBuild.length > 0) {
      const names = [
        ...new Set([...(this.builtIndexes.get(name) ?? []), ...plan.toBuild.map(indexName)]),
      ];
      this.builtIndexes.set(name, names);
      await this.lease.journal.set(`${BUILT_INDEXES}/${name}`, names);
      await this.lease.check();
      await buildIndexes(target.db, pair.to, plan, work);
    }
    return { excused: plan.excused, warnings: plan.warnings };
  }

  private async save({ name }: PairPart, checkpoint: Checkpoint): Promise<void> {
    await this.lease.journal.set(`${CHECKPOINTS}/${name}`, checkpoint);
    this.ofParts.set(name, checkpoint);
  }
}

function partsIn(pair: ImportPair): PairPart[] {
  return partsOf(pair, pair.parts);
}
