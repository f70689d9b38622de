// Dumps with no list of contents: what mongodump and mongoexport write, and tenant archives from
// other tools. A folder is a database, and the files that share a stem are a collection.
import { posix } from 'node:path';
import { documentValue, EMPTY_DOCUMENT } from '../bson/edit.js';
import type { Warning } from '../report.js';
import { chooseDatabase } from './choose-database.js';
import { withoutDatabaseInNames } from './compass-names.js';
import { definitionsIn, documentsOf, noDocuments } from './dump-file.js';
import type { DumpFile, Reading } from './dump-file.js';
import type { CollectionDefinition, Dump, DumpCollection, DumpMetadata } from './dump.js';
import { asDocumentFile, isPrelude, roleOf } from './file-roles.js';
import type { DocumentFile, FileRole } from './file-roles.js';
import {
  BUCKETS_PREFIX,
  definitionOf,
  dumpedIndexes,
  refuseBuckets,
  unescapeName,
} from './mongodump-metadata.js';
import { damaged, quoted, unrecognised, unsafe } from './refusals.js';

const NOTE = /(\.(txt|md|log|sha256|md5)|(^|\/)(README|SHA256SUMS))$/i;

export const OPLOG_IGNORED: Warning = {
  code: 'oplog_ignored',
  message: "The dump's oplog is not replayed, so writes made while mongodump ran may be missing.",
};

type CollectionFiles = Partial<Record<FileRole['role'], DocumentFile>>;

export interface LooseLayout {
  files: DumpFile[];
  /** From `_metadata.json`, if there is one. */
  metadata?: DumpMetadata;
  /** The database of files that are in no folder, where that is known. */
  rootName?: string;
}

export async function looseDump(layout: LooseLayout, reading: Reading): Promise<Dump> {
  const warnings: Warning[] = [];
  const folders = await filesByFolder(layout.files, reading, warnings);
  const rootName = layout.metadata?.dbName ?? reading.sourceDb ?? layout.rootName ?? '.';
  const databaseOf = (folder: string): string => {
    if (folder !== '.') return posix.basename(folder);
    return folders.size === 1 ? rootName : '.';
  };
  const [[only, itsFiles] = []] = folders.size === 1 && !layout.metadata ? folders : [];
  const placeName = only === '.' ? layout.rootName : only && posix.basename(only);
  const compass = itsFiles && (await withoutDatabaseInNames(itsFiles, placeName, reading));
  if (compass) folders.set(only!, compass.files);
  warnings.push(...(compass?.warnings ?? []));

  const dbName = compass?.dbName ?? chooseDatabase([...folders.keys()].map(databaseOf), reading);
  const [folder, other] = [...folders.keys()].filter(
    (path) => compass?.dbName || databaseOf(path) === dbName,
  );
  if (other !== undefined) {
    const problem = `holds two dumps, ${quoted(folder!)} and ${quoted(other)}`;
    throw unrecognised(reading.name, problem, 'Import one of them.');
  }

  const collections = new Map<string, DumpCollection>();
  for (const [stem, files] of await filesByCollection(folders.get(folder!)!, reading)) {
    const isMongodump = files.metadata !== undefined || files.documents?.format === 'bson';
    const name = isMongodump && !layout.metadata ? unescapeName(stem) : stem;
    const collection = await collectionOf(name, files, reading);
    if (collections.has(collection.name)) {
      throw unsafe(collection.name, 'two files hold this collection');
    }
    collections.set(collection.name, collection);
    if (isMongodump && !files.metadata && !layout.metadata) warnings.push(noMetadata(name));
  }
  const metadata = { ...(dbName === '.' ? {} : { dbName }), ...layout.metadata };
  return { metadata, collections: [...collections.values()], warnings };
}

async function filesByFolder(
  files: DumpFile[],
  reading: Reading,
  warnings: Warning[],
): Promise<Map<string, DocumentFile[]>> {
  const paths = files.map(({ path }) => path);
  const folders = new Map<string, DocumentFile[]>();
  for (const found of files) {
    const file = asDocumentFile(found, reading);
    if (!file && NOTE.test(found.path)) {
      warnings.push({ code: 'file_ignored', message: `${quoted(found.path)} is not data.` });
    } else if (!file) {
      const remedy = 'Remove it, or if it is the dump, give it on its own.';
      throw unrecognised(found.path, 'is not a .bson, .json or .jsonl file', remedy);
    } else if (isOplog(file, paths)) {
      warnings.push(OPLOG_IGNORED);
    } else if (!(await isPrelude(file, reading))) {
      const folder = posix.dirname(file.path);
      if (!folders.has(folder)) folders.set(folder, []);
      folders.get(folder)!.push(file);
    }
  }
  return folders;
}

/** A collection of that name would have its metadata beside it. */
function isOplog({ stem, format, path }: DocumentFile, paths: string[]): boolean {
  if (stem !== 'oplog' || format !== 'bson') return false;
  const metadata = posix.join(posix.dirname(path), 'oplog.metadata.json');
  return !paths.includes(metadata) && !paths.includes(`${metadata}.gz`);
}

async function filesByCollection(
  files: DocumentFile[],
  reading: Reading,
): Promise<Map<string, CollectionFiles>> {
  const collections = new Map<string, CollectionFiles>();
  for (const file of files) {
    const { role, stem: fileStem } = await roleOf(file, reading);
    const stem = isBuckets(file) ? fileStem.slice(BUCKETS_PREFIX.length) : fileStem;
    const known = collections.get(stem) ?? {};
    if (known[role]) throw unsafe(file.path, `${quoted(known[role].path)} is the same collection`);
    collections.set(stem, { ...known, [role]: file });
  }
  return collections;
}

async function collectionOf(
  name: string,
  files: CollectionFiles,
  reading: Reading,
): Promise<DumpCollection> {
  const { documents, metadata, indexes } = files;
  const definition = await readDefinition(name, metadata, reading);
  if (indexes) {
    const specs = await definitionsIn(indexes, indexes.format, reading);
    definition.indexes = dumpedIndexes(specs.map(documentValue), indexes.path);
  }
  if (definition.type === 'view') return { ...definition, read: noDocuments };
  if (!documents) {
    if (metadata) throw damaged(metadata.path, 'the file with its documents is missing');
    return { ...definition, read: noDocuments };
  }
  if (isBuckets(documents) || (definition.type === 'timeseries' && documents.format === 'bson')) {
    return { ...definition, read: () => refuseBuckets(definition.name, documents, reading) };
  }
  return { ...definition, read: () => documentsOf(documents, documents.format, reading) };
}

async function readDefinition(
  name: string,
  file: DocumentFile | undefined,
  reading: Reading,
): Promise<CollectionDefinition> {
  if (!file) return { name, type: 'collection', options: EMPTY_DOCUMENT, indexes: [] };
  const [metadata, extra] = await definitionsIn(file, file.format, reading);
  if (!metadata || extra) throw damaged(file.path, 'it is not one JSON document');
  return definitionOf(metadata, name, file.path);
}

function isBuckets({ stem }: DocumentFile): boolean {
  return stem.startsWith(BUCKETS_PREFIX);
}

function noMetadata(name: string): Warning {
  return {
    code: 'metadata_missing',
    message: `${quoted(name)} has no .metadata.json file, so its indexes and options are unknown.`,
  };
}
