import { eraseDocuments } from '../erase/erase-documents.js';
import { createCollection, indexName } from '../mongo/catalog.js';
import { insertDocuments } from '../mongo/insert.js';
import type { Lease } from '../mongo/lease.js';
import { withRetries } from '../mongo/retries.js';
import { UnconfirmedInserts } from '../mongo/unconfirmed.js';
import { Holdings } from '../ownership/tenant-data.js';
import { planRouteIndexes, type ImportContext, type Route } from '../plan/context.js';
import type { Rewriter, Rewritten } from '../transform/rewriter.js';
import { eachCollection, type Order } from '../work/each-collection.js';
import { Meter } from '../work/meter.js';
import { eachInShare, offerShares, PartPool, partsInShare, partsOf } from '../work/parts.js';
import type { PartOf, Share } from '../work/parts.js';
import { withinLimit } from '../work/work.js';
import { advanced, BUILT_INDEXES, CHECKPOINTS, COMPLETED, emptyCheckpoint } from './checkpoints.js';
import { sumOf, type Checkpoint } from './checkpoints.js';
import { awaitIndexBuilds, buildIndexes, type IndexOutcome } from './indexes.js';
import { joinDocuments } from './join.js';

const BATCH_DOCUMENTS = 4000;
const BATCH_BYTES = 8 * 1024 * 1024;
const CHECKPOINT_EVERY_MS = 400;

type RoutePart = PartOf<Route>;

/** A child without its parent could not be found again, and the record says "this tenant exists". */
const WRITE_ORDER: Order<Route> = {
  level: ({ to }) => to.claim.level,
  isBlocked: ({ to }, unfinished) =>
    unfinished.some(
      (route) => to.claim.role === 'tenantRecord' || to.claim.parents.includes(route.to.name),
    ),
};

/** Writes the planned collections, going on from wherever an earlier attempt stopped. */
export class Writer {
  /** By target collection. A name is recorded before its index is built. */
  builtIndexes = new Map<string, string[]>();
  private ofParts = new Map<string, Checkpoint>();
  private completed = new Map<string, Checkpoint>();
  private readonly created = new Map<Route, Promise<void>>();

  constructor(
    private readonly context: ImportContext,
    private readonly lease: Lease,
    private readonly rewriter: Rewriter,
  ) {}

  /** By source collection, for those that have begun. */
  get checkpoints(): Map<string, Checkpoint> {
    const begun = this.context.routes.filter((route) =>
      partsIn(route).some(({ name }) => this.ofParts.has(name)),
    );
    return new Map([
      ...begun.map((route) => [route.name, this.writtenOf(route)] as const),
      ...this.completed,
    ]);
  }

  async run(): Promise<void> {
    const { routes, work } = this.context;
    const meter = await this.load(routes.flatMap(partsIn));
    const pool = new PartPool(work);
    const beforeLevel = async (level: number): Promise<void> => {
      const parts = this.partsAt(level);
      if (parts.some(({ name }) => !this.ofParts.get(name)?.isDone))
        await offerShares(parts, level, work);
    };
    await eachCollection(routes, work, (route) => this.writeCollection(route, pool, meter), {
      ...WRITE_ORDER,
      beforeLevel,
    });
  }

  async runShare(share: Share): Promise<void> {
    const parts = partsInShare(this.partsAt(share.round), share);
    const meter = await this.load(parts);
    await eachInShare(parts, this.context.work, (part) => this.writePart(part, meter));
  }

  private partsAt(level: number): RoutePart[] {
    return this.context.routes.filter(({ to }) => to.claim.level === level).flatMap(partsIn);
  }

  private async load(parts: RoutePart[]): Promise<Meter> {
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

  private async writeCollection(route: Route, pool: PartPool, meter: Meter): Promise<void> {
    if (this.completed.has(route.name)) return;
    await pool.each(partsIn(route), (part) => this.writePart(part, meter));
    const written = this.writtenOf(route);
    const completed = { ...written, indexes: await this.writeIndexes(route, written) };
    await this.lease.journal.set(`${COMPLETED}/${route.name}`, completed);
    this.completed.set(route.name, completed);
    await this.lease.check();
    this.context.work.log('debug', `Wrote ${written.read} documents to "${route.to.name}".`);
  }

  private writtenOf(route: Route): Checkpoint {
    return sumOf(partsIn(route).flatMap(({ name }) => this.ofParts.get(name) ?? []));
  }

  private async writePart(part: RoutePart, meter: Meter): Promise<void> {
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

  private async create(route: Route): Promise<void> {
    if (route.exists) return;
    const creating = this.created.get(route) ?? createCollection(this.context.target.db, route.to);
    this.created.set(route, creating);
    await creating.catch((error: unknown) => {
      this.created.delete(route);
      throw error;
    });
  }

  /**
   * A live source may give other documents, in another order, when it is read again, and a time
   * series takes the same row twice. So those start again, after removing what they had written.
   */
  private async startingPoint(part: RoutePart): Promise<Checkpoint> {
    const { source, target, request, work, existing } = this.context;
    const route = part.collection;
    const earlier = this.ofParts.get(part.name);
    if (source.isStaged && route.to.type !== 'timeseries') return earlier ?? emptyCheckpoint();
    if (earlier) {
      const holdings = await Holdings.open(target, request.code, work);
      // A reused user who had no tenant before is now this tenant's alone, and must stay.
      const spares = (document: Buffer): boolean => !!existing?.isReusedUser(route.to, document);
      await eraseDocuments(holdings, route.to, {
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
    part: RoutePart,
    start: Checkpoint,
    meter: Meter,
  ): Promise<Checkpoint> {
    const { request, work } = this.context;
    const most = { items: request.batchSize ?? BATCH_DOCUMENTS, bytes: BATCH_BYTES };
    const route = part.collection;
    let checkpoint = start;
    let toSkip = start.read;
    let savedAt = -Infinity;
    let inFlight = Promise.resolve();
    let saving = Promise.resolve();
    const unconfirmed = new UnconfirmedInserts();
    const confirm = (): Promise<void> => unconfirmed.confirm(this.context.target.db, route.to.name);

    const send = async (batch: Rewritten, after: Checkpoint): Promise<void> => {
      await this.writeBatch(route, batch, unconfirmed);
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
      for await (const read of route.from.read({ part })) {
        const documents = read.slice(toSkip);
        toSkip = Math.max(0, toSkip - read.length);
        for (const group of withinLimit(documents, work, most)) {
          const batch = this.rewriter.rewrite(route, group);
          checkpoint = advanced(checkpoint, route, group.length, batch);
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
    { to }: Route,
    { inserts, joins }: Rewritten,
    unconfirmed: UnconfirmedInserts,
  ): Promise<void> {
    const { target, work } = this.context;
    await this.lease.check();
    await insertDocuments(target.db, to, inserts, work, unconfirmed);
    await joinDocuments(this.context, to, joins);
    await this.lease.check();
  }

  private async writeIndexes(route: Route, { inserted }: Checkpoint): Promise<IndexOutcome> {
    const { name } = route.to;
    const { target, work } = this.context;
    await awaitIndexBuilds(target.db, route.to, route.indexes, work);
    const plan = await planRouteIndexes(this.context, route, inserted.documents);
    if (plan.toBuild.length > 0) {
      const names = [
        ...new Set([...(this.builtIndexes.get(name) ?? []), ...plan.toBuild.map(indexName)]),
      ];
      this.builtIndexes.set(name, names);
      await this.lease.journal.set(`${BUILT_INDEXES}/${name}`, names);
      await this.lease.check();
      await buildIndexes(target.db, route.to, plan, work);
    }
    return { excused: plan.excused, warnings: plan.warnings };
  }

  private async save({ name }: RoutePart, checkpoint: Checkpoint): Promise<void> {
    await this.lease.journal.set(`${CHECKPOINTS}/${name}`, checkpoint);
    this.ofParts.set(name, checkpoint);
  }
}

function partsIn(route: Route): RoutePart[] {
  return partsOf(route, route.parts);
}
