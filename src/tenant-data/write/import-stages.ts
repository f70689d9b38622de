// The pipeline's stages for a clone, a copy, an import and a restore.
import { totalBytes } from '../../bson/batches.js';
import { digestOf } from '../compare/digest.js';
import { eraseDocuments } from '../erase/erase-documents.js';
import { createCollection, indexName } from '../mongo/catalog.js';
import { insertDocuments } from '../mongo/insert.js';
import type { Lease } from '../mongo/lease.js';
import type { UnconfirmedInserts } from '../mongo/unconfirmed.js';
import { TenantData } from '../ownership/tenant-data.js';
import { planPairIndexes, type ImportContext, type ImportPair } from '../plan/context.js';
import type { Rewriter, Rewritten } from '../transform/rewriter.js';
import type { PartOf } from '../work/parts.js';
import { BUILT_INDEXES, type Checkpoint } from './checkpoints.js';
import { awaitIndexBuilds, buildIndexes } from './indexes.js';
import { joinDocuments } from './join.js';
import type { Stages } from './writer.js';

export class ImportStages implements Stages<ImportPair, Rewritten> {
  readonly phase = 'import';
  readonly pairs: ImportPair[];
  readonly batchSize?: number;

  /** `builtIndexes` is by target collection. A name is recorded before its index is built. */
  constructor(
    private readonly context: ImportContext,
    private readonly lease: Lease,
    private readonly rewriter: Rewriter,
    private readonly builtIndexes: Map<string, string[]>,
  ) {
    this.pairs = context.pairs;
    this.batchSize = context.request.batchSize;
  }

  /** A live source may give its documents in another order, and a time series takes a row twice. */
  canResume({ to }: ImportPair): boolean {
    return this.context.source.isStaged && to.type !== 'timeseries';
  }

  async begin({ collection, range }: PartOf<ImportPair>, startsAgain: boolean): Promise<void> {
    const { target, request, work, existing } = this.context;
    const { to, exists } = collection;
    if (!exists) await createCollection(target.db, to);
    if (!startsAgain) return;
    await eraseDocuments(await TenantData.open(target, request.code, work), to, {
      guard: () => this.lease.check(),
      // A reused user who had no tenant before is now this tenant's alone, and must stay.
      spares: (document) => !!existing?.isReusedUser(to, document),
      keeps: existing?.keeps,
      keepsNobody: true,
      range,
      onBatch: async (documents) => work.pace?.(documents),
    });
  }

  read(part: PartOf<ImportPair>): AsyncIterable<Buffer[]> {
    return part.collection.from.read({ part });
  }

  async transform(
    { collection: pair }: PartOf<ImportPair>,
    documents: Buffer[],
  ): Promise<{ batch: Rewritten; counts: Partial<Checkpoint> }> {
    const batch = this.rewriter.rewrite(pair, documents);
    return { batch, counts: await countsOf(pair, batch) };
  }

  async write({ to }: ImportPair, batch: Rewritten, sent: UnconfirmedInserts): Promise<void> {
    const { target, work } = this.context;
    await insertDocuments(target.db, to, batch.inserts, work, sent);
    await joinDocuments(this.context, to, batch.joins);
  }

  endPart(): Promise<Partial<Checkpoint>> {
    const note = this.context.source.snapshot?.note;
    return Promise.resolve({ lostSnapshot: note?.consistent === false ? note : undefined });
  }

  async endCollection(pair: ImportPair, { inserted }: Checkpoint): Promise<Partial<Checkpoint>> {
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
    return { indexes: { excused: plan.excused, warnings: plan.warnings } };
  }
}

export async function countsOf(
  { to }: ImportPair,
  { inserts, joins, remappedIds, idsInText }: Rewritten,
): Promise<Partial<Checkpoint>> {
  return {
    inserted: await digestOf(to, inserts),
    joined: joins.length,
    bytes: totalBytes(inserts) + totalBytes(joins),
    remappedIds,
    idsInText: [...idsInText],
  };
}
