// Reads what the new tenant holds into digests. Digests add up, so the target is cut into parts
// of its own, wherever its ids have landed.
import type { Journal } from '../mongo/journal.js';
import { withRetries } from '../mongo/retries.js';
import type { ReadOptions } from '../ownership/tenant-data.js';
import type { ImportContext, Route } from '../plan/context.js';
import { eachCollection } from '../work/each-collection.js';
import { Meter } from '../work/meter.js';
import * as parts from '../work/parts.js';
import type { Part, PartOf, Share } from '../work/parts.js';
import type { Work } from '../work/work.js';
import type { Checkpoint } from '../write/checkpoints.js';
import { addToDigest, emptyDigest, sumOfDigests, type Digest } from './digest.js';

/** These are in the journal only while the comparison is shared out. */
const READ_BACK = 'read-back';
const CUTS = `${READ_BACK}/cuts`;
const DIGESTS = `${READ_BACK}/digests`;

type Cuts = [name: string, parts: Part[]][];

export class ReadBack {
  private readonly pool: parts.PartPool;

  private constructor(
    private readonly context: ImportContext,
    private readonly cuts: Map<string, Part[]>,
    private readonly digests: Map<string, Digest>,
    private readonly meter: Meter,
  ) {
    this.pool = new parts.PartPool(context.work);
  }

  /** What shares have read counts once. An attempt after this one looks at the target anew. */
  static async open(
    context: ImportContext,
    journal: Journal,
    written: ReadonlyMap<string, Checkpoint>,
  ): Promise<ReadBack> {
    const { work } = context;
    const [stored, digests] = await withRetries(work, () =>
      Promise.all([journal.get<Cuts>(CUTS), journal.getAll<Digest>(DIGESTS)]),
    );
    const cuts = stored ?? (await cutTarget(context, written));
    const shares = await parts.sharesWorth(partsIn(context, cuts), 0, work);
    const ours = stored || shares > 0 ? cuts : forOneWorker(cuts, work);
    const meter = new Meter(work, 'compare', partsIn(context, ours));
    if (shares > 0) {
      await withRetries(work, () => journal.forgetFolder(DIGESTS));
      await withRetries(work, () => journal.set(CUTS, cuts));
      throw new parts.SharedOut(0, shares);
    }
    if (stored) await withRetries(work, () => journal.forgetFolder(READ_BACK));
    else digests.clear();
    return new ReadBack(context, new Map(ours), digests, meter);
  }

  static async runShare(
    context: ImportContext,
    journal: Journal,
    share: Share,
    guard: () => Promise<void>,
  ): Promise<void> {
    const { work } = context;
    const cuts = (await withRetries(work, () => journal.get<Cuts>(CUTS))) ?? [];
    const ours = parts.partsInShare(partsIn(context, cuts), share);
    const meter = new Meter(work, 'compare', ours);
    await parts.eachInShare(ours, work, async (part) => {
      const digest = await digestOf(context, part, meter);
      await guard();
      await journal.set(`${DIGESTS}/${keyOf(part)}`, digest);
    });
  }

  /** Nothing, where no digest can stand for the collection. */
  async digestOf(route: Route): Promise<Digest | undefined> {
    const cut = this.cuts.get(route.name);
    if (!cut) return undefined;
    const found: Digest[] = [];
    await this.pool.each(parts.partsOf(route, cut), async (part) => {
      const digest =
        this.digests.get(keyOf(part)) ?? (await digestOf(this.context, part, this.meter));
      this.meter.finished(part.name, digest.documents);
      found.push(digest);
    });
    return sumOfDigests(found);
  }
}

/** What the import wrote: not what was there before, nor the children of shared parents. */
export async function* readTarget(
  { holdings, request, existing }: ImportContext,
  { to }: Route,
  options: ReadOptions = { thorough: true },
): AsyncGenerator<Buffer[]> {
  const isRestore = request.mode === 'restore';
  if (!isRestore && to.claim.parents.length === 0) {
    yield* holdings.read(to, options);
    return;
  }
  const judging = { thorough: isRestore, keepsNobody: !isRestore, keeps: existing?.keeps };
  for await (const batch of holdings.readErasable(to, { ...judging, ...options })) {
    yield batch.map(({ document }) => document).filter((one) => !existing?.isLeftover(to, one));
  }
}

async function cutTarget(
  { routes, holdings, source, work }: ImportContext,
  written: ReadonlyMap<string, Checkpoint>,
): Promise<Cuts> {
  const cuts = new Map<string, Part[]>();
  await eachCollection(routes, work, async (route) => {
    const checkpoint = written.get(route.name);
    // Others may change a shared document at any time, so no digest can stand for it.
    if (!checkpoint || checkpoint.joined > 0 || !route.exists) return;
    if (source.isStaged && checkpoint.read !== route.documents) return;
    const whole = parts.wholeOf(checkpoint.inserted.documents, work);
    const cut = Math.round(whole.weight) > 1 ? await holdings.cut(route.to, work) : [];
    cuts.set(route.name, cut.length > 1 ? cut : [whole]);
  });
  return routes.flatMap(({ name }): Cuts => (cuts.has(name) ? [[name, cuts.get(name)!]] : []));
}

/** A range costs the server twice what a scan does. It pays only where scans would leave it idle. */
function forOneWorker(cuts: Cuts, work: Work): Cuts {
  const documentsIn = (cut: Part[]): number =>
    cut.reduce((sum, { documents }) => sum + documents, 0);
  const total = documentsIn(cuts.flatMap(([, cut]) => cut));
  return cuts.map(([name, cut]) => {
    const documents = documentsIn(cut);
    return [name, documents > total / 2 ? cut : [parts.wholeOf(documents, work)]];
  });
}

function partsIn({ routes }: ImportContext, cuts: Cuts): PartOf<Route>[] {
  const byName = new Map(routes.map((route) => [route.name, route]));
  return cuts.flatMap(([name, cut]) => parts.partsOf(byName.get(name)!, cut));
}

/** With its bounds, since a stale share may have followed other cuts. */
function keyOf({ name, range }: PartOf<Route>): string {
  return `${name}/${range?.from ?? ''}/${range?.to ?? ''}`;
}

async function digestOf(
  context: ImportContext,
  { collection: route, name, range }: PartOf<Route>,
  meter: Meter,
): Promise<Digest> {
  const { oldIds } = context;
  let digest = emptyDigest();
  for await (const batch of readTarget(context, route, { unchecked: true, range })) {
    // Leaving such a document out spoils the digest, and the closer comparison then names it.
    const clean = oldIds ? batch.filter((one) => oldIds.pathIn(route, one) === undefined) : batch;
    digest = addToDigest(digest, route.to, clean);
    await meter.reached(name, digest.documents);
  }
  return digest;
}
