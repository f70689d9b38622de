// Writes a staged dump. Each part leaves a receipt, and the manifest comes last.
import { hash } from 'node:crypto';
import type { SnapshotNote } from '../../archive/dump.js';
import type { FileStore } from '../../archive/file-store.js';
import { whyNoChangeStream } from '../follow/change-stream.js';
import { bringToOneMoment } from '../follow/one-moment.js';
import { withRetries } from '../mongo/retries.js';
import { hasExpired } from '../mongo/snapshot.js';
import { eachCollection } from '../work/each-collection.js';
import { Meter } from '../work/meter.js';
import * as parts from '../work/parts.js';
import type { Part, PartOf, Slice } from '../work/parts.js';
import type { Work } from '../work/work.js';
import { isLive, withoutEmpty, type SourceCollection, type TenantSource } from './source.js';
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
}

interface Read {
  source: TenantSource;
  files: Map<string, StagedFile[]>;
  receipts?: Map<string, Receipt[]>;
}

interface Staging<Split> {
  offer?: parts.Offer<Split>;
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
  const split = await parts.offerSlices(stager.planned, 0, offer);
  if (split) return split;
  const receipts = await stager.writeAll();
  const read = readOf(source, started, receipts);
  const manifest = await manifestOf(await atOneMoment(read, started, files, work));
  const { accounting, warnings = [] } = (await beforeSealing?.()) ?? {};
  Object.assign(manifest, { accounting, warnings: [...manifest.warnings, ...warnings] });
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
  const stored = storedIn(source);
  const cuts = new Map<string, Part[]>();
  await eachCollection(stored, work, async (collection) => {
    const cut = await collection.cut?.(work);
    cuts.set(collection.name, cut ?? [parts.wholeOf(collection.documents, work)]);
  });
  const collections = stored.map(({ name }) => ({ name, parts: cuts.get(name)! }));
  const started = { snapshot: source.snapshot?.note, collections };
  await writeJson(files, STARTED, started);
  return started;
}

class Stager {
  /** In the order in which they are dealt. A collection may have been dropped since. */
  readonly planned: PartOf<{ name: string }>[];
  private readonly cuts: Map<string, Part[]>;
  private readonly receipts = new Map<string, Receipt>();

  constructor(
    private readonly source: TenantSource,
    private readonly files: FileStore,
    private readonly work: Work,
    private readonly started: Started,
    private readonly mayHaveReceipts: boolean,
  ) {
    if (source.snapshot && started.snapshot) source.snapshot.note = started.snapshot;
    this.cuts = new Map(started.collections.map(({ name, parts }) => [name, parts]));
    this.planned = started.collections.flatMap((one) => parts.partsOf(one, one.parts));
  }

  /** Returns each collection's receipts, in the order of its parts. */
  async writeAll(): Promise<Map<string, Receipt[]>> {
    const stored = storedIn(this.source);
    const meter = this.meterFor(stored.flatMap((collection) => this.partsOf(collection)));
    const pool = new parts.PartPool(this.work);
    await eachCollection(stored, this.work, (collection) =>
      pool.each(this.partsOf(collection), (part) => this.write(part, meter)),
    );
    const receiptsOf = (collection: SourceCollection): Receipt[] =>
      this.partsOf(collection).map(({ name }) => this.receipts.get(name)!);
    return new Map(stored.map((collection) => [collection.name, receiptsOf(collection)]));
  }

  async writeSlice(slice: Slice): Promise<void> {
    const names = new Set(parts.partsInSlice(this.planned, slice).map(({ name }) => name));
    const ours = storedIn(this.source)
      .flatMap((collection) => this.partsOf(collection))
      .filter(({ name }) => names.has(name));
    const meter = this.meterFor(ours);
    await parts.eachInSlice(ours, this.work, (part) => this.write(part, meter));
  }

  private partsOf(collection: SourceCollection): PartOf<SourceCollection>[] {
    const whole = [parts.wholeOf(collection.documents, this.work)];
    return parts.partsOf(collection, this.cuts.get(collection.name) ?? whole);
  }

  private meterFor(all: PartOf<SourceCollection>[]): Meter {
    return new Meter(this.work, this.source.snapshot ? 'dump' : 'read', all);
  }

  private async write(part: PartOf<SourceCollection>, meter: Meter): Promise<void> {
    const { files, work } = this;
    const { collection } = part;
    // Two first attempts may have raced, and one's receipts say nothing of the other's parts.
    const identity = [collection.name, part.range, this.started.snapshot?.clusterTime];
    const name = `${hash('sha256', JSON.stringify(identity)).slice(0, 32)}.json`;
    let receipt = this.mayHaveReceipts ? await readJson<Receipt>(files, name) : undefined;
    if (!receipt) {
      const written = await writeFiles(
        files,
        collection.read({ part }),
        parts.partDocumentsOf(work),
        meter.counter(part.name),
      );
      receipt = { files: written, left: collection.left, snapshot: this.source.snapshot?.note };
      await writeJson(files, name, receipt);
    }
    this.receipts.set(part.name, receipt);
    meter.finished(
      part.name,
      receipt.files.reduce((sum, { documents }) => sum + documents, 0),
    );
  }
}

function storedIn(source: TenantSource): SourceCollection[] {
  return source.collections.filter(({ type }) => type !== 'view');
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
  if (!hasExpired(source.snapshot.note)) return read;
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
