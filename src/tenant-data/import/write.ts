import { eraseDocuments } from '../erase/erase-documents.js';
import { eachCollection, type Order } from '../each-collection.js';
import { Holdings } from '../holdings.js';
import type { Lease } from '../lease.js';
import { Meter } from '../meter.js';
import { createCollection, indexName } from '../mongo/catalog.js';
import { inGroups, totalBytes } from '../mongo/cursor.js';
import { insertDocuments } from '../mongo/insert.js';
import { withRetries } from '../mongo/retries.js';
import { UnconfirmedInserts } from '../mongo/unconfirmed.js';
import { addToDigest, emptyDigest, type Digest } from '../target/digest.js';
import { buildIndexes, type IndexOutcome } from '../target/indexes.js';
import { joinDocuments } from './join.js';
import type { Rewriter, Rewritten } from './rewriter.js';
import { planRouteIndexes, type ImportContext, type Route } from './routes.js';

const BATCH_DOCUMENTS = 4000;
const BATCH_BYTES = 8 * 1024 * 1024;
const CHECKPOINT_EVERY_MS = 400;

export const CHECKPOINTS = 'checkpoints';
export const BUILT_INDEXES = 'indexes';

/** How far one collection has come. All that it counts is in the target. */
export interface Checkpoint {
  /** Source documents dealt with. */
  read: number;
  inserted: Digest;
  joined: number;
  bytes: number;
  remappedIds: number;
  /** Present once the collection is complete. */
  indexes?: IndexOutcome;
}

/** A child without its parent could not be found again, and the record says "this tenant exists". */
const WRITE_ORDER: Order<Route> = {
  level: ({ to }) => to.claim.level,
  isBlocked: ({ to }, unfinished) =>
    unfinished.some(
      (route) => to.claim.role === 'tenantRecord' || route.to.name === to.claim.parent?.collection,
    ),
};

export function emptyCheckpoint(): Checkpoint {
  return { read: 0, inserted: emptyDigest(), joined: 0, bytes: 0, remappedIds: 0 };
}

export function advanced(
  checkpoint: Checkpoint,
  route: Route,
  read: number,
  batch: Rewritten,
): Checkpoint {
  return {
    read: checkpoint.read + read,
    inserted: addToDigest(checkpoint.inserted, route.to, batch.inserts),
    joined: checkpoint.joined + batch.joins.length,
    bytes: checkpoint.bytes + totalBytes(batch.inserts) + totalBytes(batch.joins),
    remappedIds: checkpoint.remappedIds + batch.remappedIds,
  };
}

/** Writes the planned collections, going on from wherever an earlier attempt stopped. */
export class Writer {
  checkpoints = new Map<string, Checkpoint>();
  /** By target collection. A name is recorded before its index is built. */
  builtIndexes = new Map<string, string[]>();
  private readonly meter: Meter;

  constructor(
    private readonly context: ImportContext,
    private readonly lease: Lease,
    private readonly rewriter: Rewriter,
  ) {
    this.meter = new Meter(context.work, 'import', context.routes);
  }

  async run(): Promise<void> {
    const { routes, work } = this.context;
    const { journal } = this.lease;
    [this.checkpoints, this.builtIndexes] = await withRetries(work, () =>
      Promise.all([
        journal.getAll<Checkpoint>(CHECKPOINTS),
        journal.getAll<string[]>(BUILT_INDEXES),
      ]),
    );
    const done = [...this.checkpoints.values()].reduce((sum, { read }) => sum + read, 0);
    if (done > 0)
      work.log('info', `Going on from a checkpoint: ${done} documents are written already.`);
    for (const [name, { read }] of this.checkpoints) await this.meter.reached(name, read);
    await eachCollection(routes, work, (route) => this.writeCollection(route), WRITE_ORDER);
  }

  private async writeCollection(route: Route): Promise<void> {
    let checkpoint = this.checkpoints.get(route.name);
    if (!checkpoint?.indexes) {
      await this.lease.check();
      if (!route.exists) await createCollection(this.context.target.db, route.to);
      checkpoint = await this.writeDocuments(route, await this.startingPoint(route));
      // An index build is long, and an attempt that dies in it should not send the documents again.
      if (route.indexes.length > 0) await this.save(route, checkpoint);
      checkpoint = { ...checkpoint, indexes: await this.writeIndexes(route, checkpoint) };
      await this.save(route, checkpoint);
      await this.lease.check();
      this.context.work.log('debug', `Wrote ${checkpoint.read} documents to "${route.to.name}".`);
    }
    this.meter.finished(route.name, checkpoint.read);
  }

  /**
   * A live source may give other documents, in another order, when it is read again, and a time
   * series takes the same row twice. So those start again, after removing what they had written.
   */
  private async startingPoint(route: Route): Promise<Checkpoint> {
    const { source, target, request, work } = this.context;
    const earlier = this.checkpoints.get(route.name);
    if (source.isStaged && route.to.type !== 'timeseries') return earlier ?? emptyCheckpoint();
    if (earlier) {
      const holdings = await Holdings.open(target, request.code, work);
      // A reused user who had no tenant before is now this tenant's alone, and must stay.
      const spares = (document: Buffer): boolean => this.rewriter.isReusedUser(route, document);
      await eraseDocuments(holdings, route.to, {
        guard: () => this.lease.check(),
        spares,
        keepsNobody: true,
      });
    }
    await this.save(route, emptyCheckpoint());
    return emptyCheckpoint();
  }

  /** Rewrites each batch while the one before it is on its way. */
  private async writeDocuments(route: Route, start: Checkpoint): Promise<Checkpoint> {
    const limits = { items: this.context.request.batchSize ?? BATCH_DOCUMENTS, bytes: BATCH_BYTES };
    let checkpoint = start;
    let toSkip = start.read;
    let savedAt = 0;
    let inFlight = Promise.resolve();
    let saving = Promise.resolve();
    const unconfirmed = new UnconfirmedInserts();
    const confirm = (): Promise<void> => unconfirmed.confirm(this.context.target.db, route.to.name);

    const send = async (batch: Rewritten, after: Checkpoint): Promise<void> => {
      await this.writeBatch(route, batch, unconfirmed);
      if (performance.now() - savedAt > CHECKPOINT_EVERY_MS) {
        await saving;
        savedAt = performance.now();
        saving = confirm().then(() => this.save(route, after));
        saving.catch(() => undefined);
      }
      await this.meter.reached(route.name, after.read);
    };

    try {
      for await (const read of route.from.read()) {
        const documents = read.slice(toSkip);
        toSkip = Math.max(0, toSkip - read.length);
        for (const group of inGroups(documents, limits, (document) => document.length)) {
          const batch = this.rewriter.rewrite(route, group);
          checkpoint = advanced(checkpoint, route, group.length, batch);
          await inFlight;
          inFlight = send(batch, checkpoint);
          inFlight.catch(() => undefined);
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
    const plan = await planRouteIndexes(this.context, route, inserted.documents);
    if (plan.toBuild.length > 0) {
      const names = [
        ...new Set([...(this.builtIndexes.get(name) ?? []), ...plan.toBuild.map(indexName)]),
      ];
      this.builtIndexes.set(name, names);
      await this.lease.journal.set(`${BUILT_INDEXES}/${name}`, names);
      await this.lease.check();
      await buildIndexes(this.context.target.db, route.to, plan);
    }
    return { excused: plan.excused, warnings: plan.warnings };
  }

  private async save({ name }: Route, checkpoint: Checkpoint): Promise<void> {
    await this.lease.journal.set(`${CHECKPOINTS}/${name}`, checkpoint);
    this.checkpoints.set(name, checkpoint);
  }
}
