// Writes a staged dump. Each part leaves a receipt, and the manifest comes last.
import { hash } from 'node:crypto';
import type { SnapshotNote } from '../../archive/dump.js';
import type { FileStore } from '../../archive/file-store.js';
import { whyNoChangeStream } from '../follow/change-stream.js';
import { bringToOneMoment } from '../follow/one-moment.js';
import { withRetries } from '../mongo/retries.js';
import { hasExpired } from '../mongo/snapshot.js';
import { withTallies, type MaskingTally } from '../transform/mask/tally.js';
import { eachCollection } from '../work/each-collection.js';
import type { Meter } from '../work/meter.js';
import { offerSlices, PartPool, partsInSlice, partsOf, wholeOf } from '../work/parts.js';
import type { Offer, Part, PartOf, Slice } from '../work/parts.js';
import type { Work } from '../work/work.js';
import { isLive, storedIn, withoutEmpty } from './source.js';
import type { SourceCollection, TenantSource } from './source.js';
import { isStaged, MANIFEST, openStaged, snapshotWarning } from './staged.js';
import type { Manifest, StagedSource } from './staged.js';
import { readJson, writeFiles, writeJson, type StagedFile } from './staged-files.js';

const STARTED = 'started.json';

/** What the first attempt decided. */
interface Started {
  snapshot?: SnapshotNote;
  collections: { name: string; parts: Part[] }[];
}

interface Receipt {
  files: StagedFile[];
  left?: number;
  snapshot?: SnapshotNote;
  masked?: MaskingTally;
}

interface Read {
  source: TenantSource;
  files: Map<string, StagedFile[]>;
  /** By collection, in the order of its parts. */
  receipts?: Map<string, Receipt[]>;
}

interface Staging<Split> {
  offer?: Offer<Split>;
  beforeSealing?: () => Promise<Pick<Manifest, 'accounting' | 'warnings'>>;
}

/** Writes the source into `files`. Another attempt goes on with the parts that are left. */
export async function stageTenant<Split = never>(
  source: TenantSource,
  files: FileStore,
  work: Work,
  { offer, beforeSealing }: Staging<Split> = {},
): Promise<StagedSource | Split> {
  const { profile } = source.ownership;
  if (await isStaged(files)) return openStaged(files, profile);

  const earlier = await readJson<Started>(files, STARTED);
  const started = earlier ?? (await start(source, files, work));
  const stager = new Stager(source, files, work, started, earlier !== undefined);
  const split = await offerSlices(stager.planned, 0, offer);
  if (split) return split;
  const read = readOf(source, started, await stager.writeAll());
  const manifest = await manifestOf(await atOneMoment(read, started, files, work));
  const { accounting, warnings = [] } = (await beforeSealing?.()) ?? {};
  const tallies = [...(read.receipts?.values() ?? [])].flat().map(({ masked }) => masked);
  const { metadata, warnings: ofMasking } = withTallies(manifest.metadata, tallies);
  manifest.warnings.push(...warnings, ...ofMasking);
  Object.assign(manifest, { accounting, metadata });
  // A stale attempt must not swap the files that an import is already counting its way through.
  if (!(await isStaged(files))) await writeJson(files, MANIFEST, manifest);
  return openStaged(files, profile);
}

export async function stageSlice(
  source: TenantSource,
  files: FileStore,
  slice: Slice,
  work: Work,
): Promise<void> {
  const started = await readJson<Started>(files, STARTED);
  if (started) await new Stager(source, files, work, started, true).writeSlice(slice);
}

async function start(source: TenantSource, files: FileStore, work: Work): Promise<Started> {
  const collections = await eachCollection(storedIn(source), work, async (collection) => ({
    name: collection.name,
    parts: (await collection.cut?.(work)) ?? [wholeOf(collection.documents, work)],
  }));
  const started = { snapshot: source.snapshot?.note, collections };
  await writeJson(files, STARTED, started);
  return started;
}

class Stager {
  /** In the order in which they are dealt. A collection may have been dropped since. */
  readonly planned: PartOf<{ name: string }>[];
  /** Those of today's collections. One that is newer than the plan is one part. */
  private readonly parts: PartOf<SourceCollection>[];
  private readonly phase: string;

  constructor(
    private readonly source: TenantSource,
    private readonly files: FileStore,
    private readonly work: Work,
    private readonly started: Started,
    private readonly mayHaveReceipts: boolean,
  ) {
    if (source.snapshot && started.snapshot) source.snapshot.note = started.snapshot;
    this.phase = source.snapshot ? 'dump' : 'read';
    this.planned = started.collections.flatMap((one) => partsOf(one, one.parts));
    const cuts = new Map(started.collections.map(({ name, parts }) => [name, parts]));
    this.parts = storedIn(source).flatMap((one) =>
      partsOf(one, cuts.get(one.name) ?? [wholeOf(one.documents, work)]),
    );
  }

  async writeAll(): Promise<Map<string, Receipt[]>> {
    const pool = new PartPool(this.work, this.phase, this.parts);
    const receipts = await eachCollection(storedIn(this.source), this.work, async (one) => {
      const parts = this.parts.filter(({ collection }) => collection === one);
      return [one.name, await pool.each(parts, (part, meter) => this.write(part, meter))] as const;
    });
    return new Map(receipts);
  }

  async writeSlice(slice: Slice): Promise<void> {
    const names = new Set(partsInSlice(this.planned, slice).map(({ name }) => name));
    const ours = this.parts.filter(({ name }) => names.has(name));
    const pool = new PartPool(this.work, this.phase, ours, slice);
    await pool.each(ours, (part, meter) => this.write(part, meter));
  }

  private async write(part: PartOf<SourceCollection>, meter: Meter): Promise<Receipt> {
    const { files, work } = this;
    const { collection } = part;
    // Two first attempts may have raced, and one's receipts say nothing of the other's parts.
    const identity = [collection.name, part.range, this.started.snapshot?.clusterTime];
    const name = `${hash('sha256', JSON.stringify(identity)).slice(0, 32)}.json`;
    let receipt = this.mayHaveReceipts ? await readJson<Receipt>(files, name) : undefined;
    if (!receipt) {
      let masked: MaskingTally | undefined;
      const batches = collection.read({ part, onMasked: (tally) => (masked = tally) });
      const written = await writeFiles(files, batches, work, meter.counter(part.name));
      receipt = {
        files: written,
        left: collection.left,
        snapshot: this.source.snapshot?.note,
        masked,
      };
      await writeJson(files, name, receipt);
    }
    const documents = receipt.files.reduce((sum, file) => sum + file.documents, 0);
    meter.finished(part.name, documents);
    return receipt;
  }
}

/** What the parts add up to. The source's snapshot becomes the worst that any of them had. */
function readOf(source: TenantSource, started: Started, receipts: Map<string, Receipt[]>): Read {
  const { snapshot } = source;
  if (snapshot) {
    const notes = [snapshot.note, ...[...receipts.values()].flat().map((one) => one.snapshot)];
    const gone = started.collections.find(({ name }) => !receipts.has(name));
    if (gone)
      notes.push({ consistent: false, reason: `"${gone.name}" was dropped or renamed meanwhile` });
    snapshot.note =
      notes.find(hasExpired) ?? notes.find((note) => note?.consistent === false) ?? snapshot.note;
  }
  const files = [...receipts].map(
    ([name, all]) => [name, all.flatMap((one) => one.files)] as const,
  );
  return { source, files: new Map(files), receipts };
}

/** A safety dump need not be of one moment: the erase saves whatever has changed since. */
async function atOneMoment(
  read: Read,
  started: Started,
  store: FileStore,
  work: Work,
): Promise<Read> {
  const { source, files } = read;
  const since = started.snapshot?.clusterTime;
  if (!since || !isLive(source) || source.metadata.purpose === 'safety') return read;
  if (!hasExpired(source.snapshot.note) || source.changesIds) return read;
  if (await withRetries(work, () => whyNoChangeStream(source.tenantData.db))) return read;
  return bringToOneMoment({ source, files }, since, store, work);
}

async function manifestOf({ source, files, receipts }: Read): Promise<Manifest> {
  const filesOf = (name: string): StagedFile[] => files.get(name) ?? [];
  const kept = await withoutEmpty(source, ({ name }) => filesOf(name).length === 0);
  const snapshot = source.snapshot?.note ?? source.metadata.snapshot;
  return {
    version: 1,
    code: source.code,
    origin: source.origin,
    profile: source.ownership.profile.written,
    metadata: { ...source.metadata, snapshot },
    collections: kept.collections.map(({ name, type, options, indexes }) => ({
      name,
      type,
      options: options.toString('base64'),
      indexes: indexes.map((spec) => spec.toString('base64')),
      files: filesOf(name),
      left: receipts?.get(name)?.[0]?.left,
    })),
    skipped: kept.skipped,
    warnings: [...kept.warnings, ...snapshotWarning(snapshot)],
  };
}
