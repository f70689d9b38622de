// Reads what the new tenant holds into digests. Digests add up, so the target is cut into parts
// of its own, wherever its ids have landed.
import type { Journal } from '../mongo/journal.js';
import { withRetries } from '../mongo/retries.js';
import type { ReadOptions } from '../ownership/tenant-data.js';
import type { ImportContext, ImportPair } from '../plan/context.js';
import { eachCollection } from '../work/each-collection.js';
import type { Meter } from '../work/meter.js';
import { offerSlices, PartPool, partsInSlice, partsOf, wholeOf } from '../work/parts.js';
import type { Cuts, Offer, Part, PartOf, Slice } from '../work/parts.js';
import type { Work } from '../work/work.js';
import type { Checkpoint } from '../write/checkpoints.js';
import { digestOfAll, sumOfDigests, type Digest } from './digest.js';

/** These are in the journal only while the comparison is split. */
const READ_BACK = 'read-back';
const CUTS = `${READ_BACK}/cuts`;
const DIGESTS = `${READ_BACK}/digests`;

export class ReadBack {
  private constructor(
    private readonly context: ImportContext,
    private readonly cuts: Map<string, Part[]>,
    private readonly digests: Map<string, Digest>,
    private readonly pool: PartPool,
  ) {}

  /** What slices have read counts once. An attempt after this one looks at the target anew. */
  static async open<Split>(
    context: ImportContext,
    journal: Journal,
    written: ReadonlyMap<string, Checkpoint>,
    offer?: Offer<Split>,
  ): Promise<ReadBack | Split> {
    const { work } = context;
    const [stored, digests] = await withRetries(work, () =>
      Promise.all([journal.get<Cuts>(CUTS), journal.getAll<Digest>(DIGESTS)]),
    );
    const cuts = stored ?? (await cutTarget(context, written));
    const split = await offerSlices(partsIn(context, cuts), 0, offer);
    const ours = stored || split ? cuts : forOneWorker(cuts, work);
    const pool = new PartPool(work, 'compare', partsIn(context, ours));
    if (split) {
      await withRetries(work, () => journal.forgetFolder(DIGESTS));
      await withRetries(work, () => journal.set(CUTS, cuts));
      return split;
    }
    if (stored) await withRetries(work, () => journal.forgetFolder(READ_BACK));
    else digests.clear();
    return new ReadBack(context, new Map(ours), digests, pool);
  }

  static async runSlice(
    context: ImportContext,
    journal: Journal,
    slice: Slice,
    guard: () => Promise<void>,
  ): Promise<void> {
    const { work } = context;
    const cuts = (await withRetries(work, () => journal.get<Cuts>(CUTS))) ?? [];
    const ours = partsInSlice(partsIn(context, cuts), slice);
    await new PartPool(work, 'compare', ours, slice).each(ours, async (part, meter) => {
      const digest = await digestOfPart(context, part, meter);
      await guard();
      await journal.set(`${DIGESTS}/${keyOf(part)}`, digest);
    });
  }

  /** Nothing, where no digest can stand for the collection. */
  async digestOf(pair: ImportPair): Promise<Digest | undefined> {
    const cut = this.cuts.get(pair.name);
    if (!cut) return undefined;
    const found = await this.pool.each(partsOf(pair, cut), async (part, meter) => {
      const digest =
        this.digests.get(keyOf(part)) ?? (await digestOfPart(this.context, part, meter));
      meter.finished(part.name, digest.documents);
      return digest;
    });
    return sumOfDigests(found);
  }
}

/** What the import wrote: not what was there before, nor the children of shared parents. */
export async function* readTarget(
  { tenantData, request, existing }: ImportContext,
  { to }: ImportPair,
  options: ReadOptions = { thorough: true },
): AsyncGenerator<Buffer[]> {
  const isRestore = request.mode === 'restore';
  if (!isRestore && to.claim.parents.length === 0) {
    yield* tenantData.read(to, options);
    return;
  }
  const judging = { thorough: isRestore, keepsNobody: !isRestore, keeps: existing?.keeps };
  for await (const batch of tenantData.readErasable(to, { ...judging, ...options })) {
    yield batch.map(({ document }) => document).filter((one) => !existing?.isLeftover(to, one));
  }
}

async function cutTarget(
  { pairs, tenantData, source, work }: ImportContext,
  written: ReadonlyMap<string, Checkpoint>,
): Promise<Cuts> {
  const cuts = await eachCollection(pairs, work, async (pair): Promise<Cuts> => {
    const checkpoint = written.get(pair.name);
    // Others may change a shared document at any time, so no digest can stand for it.
    if (!checkpoint || checkpoint.joined > 0 || !pair.exists) return [];
    if (source.isStaged && checkpoint.read !== pair.documents) return [];
    const whole = wholeOf(checkpoint.inserted.documents, work);
    const cut = Math.round(whole.weight) > 1 ? await tenantData.cut(pair.to, work) : [];
    return [[pair.name, cut.length > 1 ? cut : [whole]]];
  });
  return cuts.flat();
}

/** A range costs the server twice what a scan does. It pays only where scans would leave it idle. */
function forOneWorker(cuts: Cuts, work: Work): Cuts {
  const documentsIn = (cut: Part[]): number =>
    cut.reduce((sum, { documents }) => sum + documents, 0);
  const total = documentsIn(cuts.flatMap(([, cut]) => cut));
  return cuts.map(([name, cut]) => {
    const documents = documentsIn(cut);
    return [name, documents > total / 2 ? cut : [wholeOf(documents, work)]];
  });
}

function partsIn({ pairs }: ImportContext, cuts: Cuts): PartOf<ImportPair>[] {
  const byName = new Map(pairs.map((pair) => [pair.name, pair]));
  return cuts.flatMap(([name, cut]) => partsOf(byName.get(name)!, cut));
}

/** With its bounds, since a stale slice may have followed other cuts. */
function keyOf({ name, range }: PartOf<ImportPair>): string {
  return `${name}/${range?.from ?? ''}/${range?.to ?? ''}`;
}

function digestOfPart(
  context: ImportContext,
  { collection: pair, name, range }: PartOf<ImportPair>,
  meter: Meter,
): Promise<Digest> {
  const { oldIds } = context;
  const count = meter.counter(name);
  const batches = readTarget(context, pair, { unchecked: true, range });
  return digestOfAll(pair.to, batches, async (batch) => {
    await count(batch.length);
    // Leaving such a document out spoils the digest, and the closer comparison then names it.
    return oldIds ? batch.filter((one) => oldIds.pathIn(pair, one) === undefined) : batch;
  });
}
