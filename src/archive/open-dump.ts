import { mkdir, mkdtemp, rm, stat } from 'node:fs/promises';
import { basename, dirname, join, posix, resolve } from 'node:path';
import { unreadableFile } from '../files/text.js';
import { Refusal } from '../runtime/errors.js';
import { chooseDatabase } from './choose-database.js';
import type { Dump } from './dump.js';
import { bytesOf, gunzipped, type DumpFile, type Reading } from './dump-file.js';
import { asDocumentFile } from './file-roles.js';
import type { FileStore } from './file-store.js';
import { folderFiles, readLocal } from './folder-files.js';
import { Allowance, DEFAULT_LIMITS, type DumpLimits } from './limits.js';
import { listedCollections } from './listed-layout.js';
import { looseDump } from './loose-layout.js';
import { MANIFEST_NAME, readManifest } from './manifest.js';
import { isMongodumpArchive, mongodumpArchive } from './mongodump-archive.js';
import type { RangedFile } from './ranged-file.js';
import { damaged, quoted, unrecognised, unsupported } from './refusals.js';
import { isTar, TAR_BLOCK_BYTES, tarFiles } from './tar-files.js';
import { isZip, zipFiles } from './zip-files.js';

const GZIP_MAGIC = Buffer.of(0x1f, 0x8b, 0x08);
/** What people also pack dumps with, by the first bytes. */
const OTHER_PACKERS = {
  '425a68': 'bzip2',
  fd377a58: 'xz',
  '28b52ffd': 'zstd',
  '377abcaf': '7-Zip',
  '52617221': 'RAR',
};

export type DumpSource =
  | { path: string }
  | {
      store: FileStore;
      name: string;
      /** What the user called an upload. A single exported file is named for its collection. */
      fileName?: string;
    };

export interface OpenDumpOptions {
  /** Where a tar or a `mongodump --archive` file is unpacked. No other form uses it. */
  scratchDir: string;
  /** Needed when the dump holds several databases. */
  sourceDb?: string;
  limits?: Partial<DumpLimits>;
  /** Stops the opening, and every later read. */
  signal?: AbortSignal;
}

export interface OpenDump extends Dump {
  /** Removes the scratch files. */
  close(): Promise<void>;
}

/** Opens a tenant archive, or what mongodump or mongoexport wrote. Bad input is a `Refusal`. */
export async function openDump(source: DumpSource, options: OpenDumpOptions): Promise<OpenDump> {
  const name = 'path' in source ? basename(resolve(source.path)) : (source.fileName ?? source.name);
  const reading = startReading(name, options);
  let scratch: string | undefined;
  const makeScratch = async (): Promise<string> => {
    await mkdir(options.scratchDir, { recursive: true, mode: 0o700 });
    return (scratch = await mkdtemp(join(options.scratchDir, 'dump-')));
  };
  const close = async (): Promise<void> => {
    if (scratch) await rm(scratch, { recursive: true, force: true });
  };
  try {
    const found =
      'path' in source ? await atPath(source.path) : await inStore(source.store, source.name);
    const dump =
      typeof found === 'string'
        ? await dumpOfFiles(await folderFiles(found, reading), reading, name)
        : await dumpOfFile(found, reading, makeScratch);
    return { ...dump, close };
  } catch (error) {
    await close();
    throw error;
  }
}

export function startReading(
  name: string,
  { limits, sourceDb, signal }: Omit<OpenDumpOptions, 'scratchDir'>,
): Reading {
  signal?.throwIfAborted();
  const allowance = new Allowance(name, { ...DEFAULT_LIMITS, ...limits });
  return { name, allowance, sourceDb, signal };
}

export async function inStore(store: FileStore, name: string): Promise<RangedFile> {
  const size = await store.size(name);
  if (size === undefined) {
    const message = `${quoted(name)} is not in the archive store. It may be past its retention.`;
    throw new Refusal('file_not_found', message);
  }
  return { size, read: (range) => store.read(name, range) };
}

export async function dumpOfZip(zip: RangedFile, reading: Reading): Promise<Dump> {
  reading.allowance.addStored(zip.size);
  return dumpOfFiles(await zipFiles(zip, reading), reading);
}

/** A file, or the path of a folder. */
async function atPath(path: string): Promise<RangedFile | string> {
  const stats = await stat(path).catch((error: unknown) => {
    throw unreadableFile(path, error);
  });
  if (stats.isDirectory()) return path;
  if (!stats.isFile())
    throw unrecognised(path, 'is a pipe or a device', 'Save it to a file first.');
  return { size: stats.size, read: (range) => readLocal(dirname(path), basename(path), range) };
}

async function dumpOfFile(
  stored: RangedFile,
  reading: Reading,
  makeScratch: () => Promise<string>,
): Promise<Dump> {
  const { name } = reading;
  if (stored.size === 0) throw damaged(name, 'it is empty');
  const head = await bytesOf(stored.read({ start: 0, end: TAR_BLOCK_BYTES }));
  if (isZip(head)) return dumpOfZip(stored, reading);

  reading.allowance.addStored(stored.size);
  const plain = { path: posix.basename(name.replaceAll('\\', '/')), read: () => stored.read() };
  const isGzip = head.subarray(0, GZIP_MAGIC.length).equals(GZIP_MAGIC);
  const file = isGzip ? gunzipped(plain, reading) : plain;
  const start = isGzip ? await bytesOf(file.read(), TAR_BLOCK_BYTES) : head;
  if (isMongodumpArchive(start)) return mongodumpArchive(file, await makeScratch(), reading);
  if (isTar(start)) return dumpOfFiles(await tarFiles(file, await makeScratch(), reading), reading);

  const collection = { ...file, path: file.path.replace(/\.gz$/i, '') };
  if (!asDocumentFile(collection, reading) || collection.path === MANIFEST_NAME) {
    const packer = Object.entries(OTHER_PACKERS).find(([magic]) =>
      head.toString('hex').startsWith(magic),
    );
    if (packer)
      throw unsupported(name, `it is packed with ${packer[1]}`, 'Unpack it and import the result.');
    throw unrecognised(
      name,
      'is not a zip, a tar, a mongodump archive, or a collection as .json or .bson',
    );
  }
  return looseDump({ files: [collection] }, reading);
}

async function dumpOfFiles(all: DumpFile[], reading: Reading, rootName?: string): Promise<Dump> {
  const [manifest, second] = all.filter(({ path }) => posix.basename(path) === MANIFEST_NAME);
  if (!manifest) return looseDump({ files: all, rootName }, reading);
  if (second) throw unrecognised(reading.name, 'holds several archives', 'Import one of them.');

  const files = all.filter((file) => file !== manifest);
  const { metadata, collections: listed } = await readManifest(manifest, reading);
  if (!listed) return looseDump({ files, metadata, rootName }, reading);

  if (metadata.dbName) chooseDatabase([metadata.dbName], reading);
  const root = manifest.path.slice(0, -MANIFEST_NAME.length);
  const collections = await listedCollections(listed, files, root, reading);
  return { metadata, collections, warnings: [] };
}
