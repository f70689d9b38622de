// Writes a tenant archive. Nearly every collection fits Extended JSON, and an entry cannot be
// taken back once it is in the stream. So text is tried first, and at the first document that it
// cannot carry, the other collections are checked and the archive is started again.
import { carriesExactly, ExtendedJsonWriter } from '../bson/extended-json/writer.js';
import type { ArchiveReceipt, Warning } from '../report.js';
import { ZLIB_CHUNK_BYTES, type DocumentFormat } from './dump-file.js';
import type { Dump, DumpCollection } from './dump.js';
import { encodeName, EntryStems } from './entry-names.js';
import type { FileStore } from './file-store.js';
import { encodeOptions, FORMAT_VERSION, MANIFEST_NAME, Tally } from './manifest.js';
import type { ManifestCollection } from './manifest.js';
import { quoted } from './refusals.js';
import { storeZip } from './store-zip.js';
import { zipStream, type ZipEntry } from './zip-stream.js';

/** A plain zip counts entries in 16 bits, and readers take the highest count to mean zip64. */
const ZIP64_ENTRIES = 0xffff;

export interface WriteArchiveOptions {
  format: DocumentFormat;
  signal?: AbortSignal;
  /** Called with the number of documents written since the last call. None is counted twice. */
  onProgress?: (documents: number) => void;
}

export interface WrittenArchive {
  receipt: ArchiveReceipt;
  /** What arose in writing. The dump's own warnings are not repeated. */
  warnings: Warning[];
}

class NeedsBson extends Error {
  constructor(readonly collection: DumpCollection) {
    super(`${collection.name} cannot be written as text`);
  }
}

/** The file appears in the store only when it is complete. */
export async function writeTenantArchive(
  dump: Dump,
  store: FileStore,
  name: string,
  options: WriteArchiveOptions,
): Promise<WrittenArchive> {
  const writer = new ArchiveWriter(dump, options);
  for (;;) {
    try {
      return { receipt: await writer.write(store, name), warnings: writer.warnings() };
    } catch (error) {
      if (!(error instanceof NeedsBson)) throw error;
      await writer.fallBackFrom(error.collection);
    }
  }
}

class ArchiveWriter {
  private readonly needBson = new Set<DumpCollection>();
  private readonly reported = new Map<DumpCollection, number>();

  constructor(
    private readonly dump: Dump,
    private readonly options: WriteArchiveOptions,
  ) {}

  write(store: FileStore, name: string): Promise<ArchiveReceipt> {
    const forceZip64 = this.dump.collections.length * 2 + 1 >= ZIP64_ENTRIES;
    const zip = zipStream(this.entries(), { forceZip64, signal: this.options.signal });
    return storeZip(store, name, zip);
  }

  async fallBackFrom(failed: DumpCollection): Promise<void> {
    const { collections } = this.dump;
    this.needBson.add(failed);
    for (const collection of collections.slice(collections.indexOf(failed) + 1)) {
      if (collection.type === 'view' || this.needBson.has(collection)) continue;
      if (!(await this.fitsText(collection))) this.needBson.add(collection);
    }
  }

  warnings(): Warning[] {
    return [...this.needBson].map(({ name }) => ({
      code: 'written_as_bson',
      message: `${quoted(name)} holds values that Extended JSON cannot carry exactly, so it was written as .bson.`,
    }));
  }

  private async fitsText(collection: DumpCollection): Promise<boolean> {
    for await (const batch of collection.read()) {
      this.options.signal?.throwIfAborted();
      // A long check must not look like a stalled job.
      this.options.onProgress?.(0);
      if (!batch.every(carriesExactly)) return false;
    }
    return true;
  }

  /** The manifest comes last, since it holds the checksums of the rest. */
  private *entries(): Generator<ZipEntry> {
    const folder = encodeName(this.dump.metadata.dbName || 'db');
    const stems = new EntryStems();
    const listed: ManifestCollection[] = [];
    for (const collection of this.dump.collections) {
      listed.push(yield* this.entriesOf(collection, `${folder}/${stems.for(collection.name)}`));
    }
    const { metadata } = this.dump;
    const manifest = {
      tenantId: metadata.tenantId ?? null,
      tenantCode: metadata.tenantCode ?? null,
      tenantName: metadata.tenantName ?? null,
      dbName: metadata.dbName ?? null,
      format: this.options.format,
      exportedAt: metadata.exportedAt ?? new Date().toISOString(),
      formatVersion: FORMAT_VERSION,
      purpose: metadata.purpose ?? 'export',
      part: metadata.part,
      schemaVersion: metadata.schemaVersion,
      shape: metadata.shape,
      snapshot: metadata.snapshot,
      profile: metadata.profile,
      masking: metadata.masking,
      collections: listed,
    };
    yield { name: MANIFEST_NAME, content: [Buffer.from(`${JSON.stringify(manifest, null, 2)}\n`)] };
  }

  private *entriesOf(
    collection: DumpCollection,
    stem: string,
  ): Generator<ZipEntry, ManifestCollection> {
    const { name, type, options, indexes } = collection;
    const format = this.needBson.has(collection) ? 'bson' : this.options.format;
    const entry = type === 'view' ? null : `${stem}.${format}`;
    const tally = new Tally();
    if (entry) yield { name: entry, content: this.encode(collection, format, tally) };
    const listed = { name, entry, type, options: encodeOptions(options), ...tally.result() };
    if (indexes.length === 0) return listed;

    const writer = new ExtendedJsonWriter();
    const asText = indexes.every((index) => writer.writeLine(index));
    const indexEntry = `${stem}.indexes.${asText ? 'jsonl' : 'bson'}`;
    yield { name: indexEntry, content: [asText ? writer.take() : Buffer.concat(indexes)] };
    return { ...listed, indexes: { entry: indexEntry, ...new Tally().add(indexes).result() } };
  }

  private async *encode(
    collection: DumpCollection,
    format: DocumentFormat,
    tally: Tally,
  ): AsyncGenerator<Buffer> {
    const writer = new ExtendedJsonWriter();
    let documents = 0;
    for await (const batch of collection.read()) {
      tally.add(batch);
      if (format === 'bson') {
        yield Buffer.concat(batch);
      } else {
        for (const document of batch) {
          if (!writer.writeLine(document)) throw new NeedsBson(collection);
          if (writer.length >= ZLIB_CHUNK_BYTES) yield writer.take();
        }
      }
      documents += batch.length;
      this.report(collection, documents);
    }
    if (writer.length > 0) yield writer.take();
  }

  private report(collection: DumpCollection, documents: number): void {
    const fresh = Math.max(0, documents - (this.reported.get(collection) ?? 0));
    if (fresh > 0) this.reported.set(collection, documents);
    this.options.onProgress?.(fresh);
  }
}
