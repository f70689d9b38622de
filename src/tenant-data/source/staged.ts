// The one form that every dump passes through: a file of raw BSON for each collection, and a
// manifest written last. It is internal and lives only as long as its job. Going through it means
// that a foreign file is parsed and checked once, before the first write, and that a broken
// cursor costs one collection and not the whole archive.
import { hash, randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { crc32 } from 'node:zlib';
import type { CollectionType, DumpMetadata, SnapshotNote } from '../../archive/dump.js';
import type { FileStore } from '../../archive/file-store.js';
import { splitDocuments } from '../../bson/split.js';
import { BsonType, MalformedBson } from '../../bson/walker.js';
import { Failure } from '../../errors.js';
import type { Skipped, Warning } from '../../report.js';
import { eachCollection } from '../each-collection.js';
import { Meter } from '../meter.js';
import { Ownership } from '../ownership/ownership.js';
import type { Profile } from '../ownership/profile.js';
import type { Work } from '../work.js';
import {
  withoutEmpty,
  type ReadHints,
  type SourceCollection,
  type TenantSource,
} from './source.js';

const MANIFEST = 'staged.json';
const STARTED = 'started.json';

interface StagedFile {
  file: string;
  documents: number;
  bytes: number;
  crc32: number;
  /** Whether any `_id` is not an ObjectId. */
  hasUnusualIds?: boolean;
  left?: number;
  snapshot?: SnapshotNote;
}

interface StagedEntry extends StagedFile {
  name: string;
  type: CollectionType;
  options: string;
  indexes: string[];
}

interface Manifest {
  version: 1;
  code: string;
  origin?: string;
  metadata: DumpMetadata;
  collections: StagedEntry[];
  skipped: Skipped[];
  warnings: Warning[];
}

export interface StagedSource extends TenantSource {
  collections: (SourceCollection & { bytes: number })[];
  /** Equal for two stagings of the same data. */
  fingerprint: string;
}

export async function isStaged(files: FileStore): Promise<boolean> {
  return (await files.size(MANIFEST)) !== undefined;
}

/** Writes the source into `files`. Another attempt goes on with the collections that are left. */
export async function stageTenant(
  source: TenantSource,
  files: FileStore,
  work: Work,
): Promise<StagedSource> {
  const { profile } = source.ownership;
  if (await isStaged(files)) return openStaged(files, profile);

  const started = await readJson<{ snapshot?: SnapshotNote }>(files, STARTED);
  if (!started) await writeJson(files, STARTED, { snapshot: source.snapshot?.note });
  else if (source.snapshot && started.snapshot) source.snapshot.note = started.snapshot;

  const stored = source.collections.filter(({ type }) => type !== 'view');
  const meter = new Meter(work, source.snapshot ? 'dump' : 'read', stored);
  const written = new Map<string, StagedFile>();
  await eachCollection(stored, work, async (collection) => {
    const receipt = `${hash('sha256', collection.name).slice(0, 32)}.json`;
    let file = started && (await readJson<StagedFile>(files, receipt));
    if (!file) {
      file = {
        ...(await writeCollection(collection, files, meter)),
        snapshot: source.snapshot?.note,
      };
      await writeJson(files, receipt, file);
    }
    written.set(collection.name, file);
    meter.finished(collection.name, file.documents);
  });

  const kept = await withoutEmpty(source, ({ name }) => written.get(name)!.documents === 0);
  const notes = [source.snapshot?.note, ...[...written.values()].map((file) => file.snapshot)];
  const snapshot =
    notes.find((note) => note?.consistent === false) ?? notes[0] ?? source.metadata.snapshot;
  const manifest: Manifest = {
    version: 1,
    code: source.code,
    origin: source.origin,
    metadata: { ...source.metadata, snapshot },
    collections: kept.collections.map(({ name, type, options, indexes }) => ({
      ...(written.get(name) ?? { file: '', documents: 0, bytes: 0, crc32: 0 }),
      name,
      type,
      options: options.toString('base64'),
      indexes: indexes.map((spec) => spec.toString('base64')),
    })),
    skipped: kept.skipped,
    warnings: [...kept.warnings, ...snapshotWarning(snapshot)],
  };
  // A stale attempt must not swap the files that an import is already counting its way through.
  if (!(await isStaged(files))) await writeJson(files, MANIFEST, manifest);
  return openStaged(files, profile);
}

export async function openStaged(files: FileStore, profile: Profile): Promise<StagedSource> {
  const manifest = await readJson<Manifest>(files, MANIFEST);
  if (!manifest) throw damaged('is missing');
  const { code, collections, version, ...rest } = manifest;
  if (version !== 1) throw damaged('was written by a newer tenantflow');
  const ownership = new Ownership(
    profile,
    code,
    [],
    collections.map(({ name }) => name),
  );
  const contents = collections.map(({ name, bytes, crc32 }) => [name, bytes, crc32]);
  return {
    ...rest,
    code,
    ownership,
    isStaged: true,
    fingerprint: hash('sha256', JSON.stringify([code, contents])),
    collections: collections.map((entry) => {
      const { name, type, documents, bytes, left } = entry;
      const listed = { name, type, options: Buffer.from(entry.options, 'base64') };
      return {
        ...listed,
        documents,
        bytes,
        left,
        claim: ownership.claimOn(listed),
        indexes: entry.indexes.map((spec) => Buffer.from(spec, 'base64')),
        read: (hints) => readCollection(files, entry, hints),
      };
    }),
  };
}

export function snapshotWarning(note: SnapshotNote | undefined): Warning[] {
  if (!note || note.consistent) return [];
  const message = `The collections were not all read at one moment: ${note.reason}.`;
  return [{ code: 'no_snapshot', message }];
}

async function writeCollection(
  collection: SourceCollection,
  files: FileStore,
  meter: Meter,
): Promise<StagedFile> {
  const staged: StagedFile = { file: `${randomUUID()}.bson`, documents: 0, bytes: 0, crc32: 0 };
  async function* chunks(): AsyncGenerator<Buffer> {
    for await (const batch of collection.read()) {
      const chunk = Buffer.concat(batch);
      staged.documents += batch.length;
      staged.bytes += chunk.length;
      staged.crc32 = crc32(chunk, staged.crc32);
      staged.hasUnusualIds ||= batch.some((document) => document[4] !== BsonType.objectId);
      yield chunk;
      await meter.reached(collection.name, staged.documents);
    }
  }
  await files.write(staged.file, chunks(), { scratch: true });
  return { ...staged, left: collection.left };
}

async function* readCollection(
  files: FileStore,
  entry: StagedEntry,
  hints: ReadHints = {},
): AsyncGenerator<Buffer[]> {
  if (entry.documents === 0 || (hints.unusualIdsOnly && !entry.hasUnusualIds)) return;
  async function* checkedChunks(): AsyncGenerator<Buffer> {
    let checksum = 0;
    for await (const chunk of files.read(entry.file)) {
      checksum = crc32(chunk, checksum);
      yield chunk;
    }
    if (checksum !== entry.crc32) throw damaged(`of "${entry.name}" fails its checksum`);
  }
  try {
    yield* splitDocuments(checkedChunks());
  } catch (error) {
    throw error instanceof MalformedBson ? damaged(`of "${entry.name}" is damaged`) : error;
  }
}

async function readJson<T>(files: FileStore, name: string): Promise<T | undefined> {
  // A file that a power cut has left empty counts as not written.
  if (!(await files.size(name))) return undefined;
  return JSON.parse((await buffer(files.read(name))).toString()) as T;
}

function writeJson(files: FileStore, name: string, value: unknown): Promise<void> {
  return files.write(name, Readable.from([Buffer.from(JSON.stringify(value))]), { scratch: true });
}

function damaged(problem: string): Failure {
  return new Failure(
    'staged_dump_damaged',
    `The staged dump ${problem}. Check that all workers share one archive store, and start the job again.`,
  );
}
