// The one form that every dump passes through: files of raw BSON, and a manifest. It is internal
// and lives only as long as its job. Going through it means that a foreign file is parsed and
// checked once, before the first write, and that a broken cursor costs one part and not the whole.
import { hash } from 'node:crypto';
import type { CollectionType, DumpMetadata, SnapshotNote } from '../../archive/dump.js';
import type { FileStore } from '../../archive/file-store.js';
import type { Accounting, Skipped, Warning } from '../../report.js';
import { isCapped } from '../mongo/catalog.js';
import { Ownership } from '../ownership/ownership.js';
import { parseProfile } from '../profile/parse.js';
import type { Profile } from '../profile/profile.js';
import { PART_BYTES, partDocumentsOf, type Part } from '../work/parts.js';
import type { Work } from '../work/work.js';
import type { ReadHints, SourceCollection, TenantSource } from './source.js';
import { damaged, readFile, readJson, type StagedFile } from './staged-files.js';

export const MANIFEST = 'staged.json';

interface StagedEntry {
  name: string;
  type: CollectionType;
  options: string;
  indexes: string[];
  files: StagedFile[];
  left?: number;
}

export interface Manifest {
  version: 1;
  code: string;
  origin?: string;
  metadata: DumpMetadata;
  collections: StagedEntry[];
  skipped: Skipped[];
  warnings: Warning[];
  accounting?: Accounting;
  /** The profile that chose the documents, as it was written. */
  profile?: unknown;
}

export interface StagedSource extends TenantSource {
  collections: (SourceCollection & { bytes: number })[];
  /** Equal for two stagings of the same data. */
  fingerprint: string;
}

export async function isStaged(files: FileStore): Promise<boolean> {
  return (await files.size(MANIFEST)) !== undefined;
}

/** `profile` is for files that do not record their own. */
export async function openStaged(store: FileStore, profile: Profile): Promise<StagedSource> {
  const manifest = await readJson<Manifest>(store, MANIFEST);
  if (!manifest) throw damaged('is missing');
  const { code, collections, version, accounting, profile: stagedBy, ...rest } = manifest;
  if (version !== 1) throw damaged('was written by a newer tenantflow');
  const ownership = new Ownership(
    stagedBy === undefined ? profile : parseProfile(stagedBy),
    code,
    [],
    collections.map(({ name }) => name),
  );
  const contents = collections.map(({ name, files }) => [
    name,
    files.map(({ bytes, crc32 }) => [bytes, crc32]),
  ]);
  return {
    ...rest,
    code,
    ownership,
    isStaged: true,
    account: () => Promise.resolve(accounting),
    fingerprint: hash('sha256', JSON.stringify([code, contents])),
    collections: collections.map((entry) => {
      const { name, type, files, left } = entry;
      const listed = { name, type, options: Buffer.from(entry.options, 'base64') };
      // A capped collection's order is data, and a time series can only start again as a whole.
      const mayBeCut = type === 'collection' && !isCapped(listed) && files.length > 0;
      return {
        ...listed,
        documents: files.reduce((sum, { documents }) => sum + documents, 0),
        bytes: files.reduce((sum, { bytes }) => sum + bytes, 0),
        largest: files.reduce((most, { largest = 0 }) => Math.max(most, largest), 0),
        left,
        claim: ownership.claimOn(listed),
        indexes: entry.indexes.map((spec) => Buffer.from(spec, 'base64')),
        read: (hints) => readCollection(store, entry, hints),
        cut: (work) => Promise.resolve(mayBeCut ? partForEach(files, work) : undefined),
      };
    }),
  };
}

export function snapshotWarning(note: SnapshotNote | undefined): Warning[] {
  if (!note || note.consistent) return [];
  const message = `The collections were not all read at one moment: ${note.reason}.`;
  return [{ code: 'no_snapshot', message }];
}

function partForEach(files: readonly StagedFile[], work: Work): Part[] {
  return files.map(({ documents, bytes }, file) => ({
    documents,
    weight: Math.max(documents / partDocumentsOf(work), bytes / PART_BYTES),
    file,
  }));
}

async function* readCollection(
  store: FileStore,
  { name, files }: StagedEntry,
  { part, idsOnly, unusualIdsOnly }: ReadHints = {},
): AsyncGenerator<Buffer[]> {
  for (const file of part?.file === undefined ? files : [files[part.file]!]) {
    if (unusualIdsOnly && !file.hasUnusualIds) continue;
    yield* readFile(store, idsOnly && file.ids ? file.ids : file, name);
  }
}
