// Says what each file of a dump without a manifest is for. A name is not enough: an export of a
// collection called `x.metadata` is named like the metadata of `x`, so the content decides.
import { posix } from 'node:path';
import { getField } from '../bson/edit.js';
import { documentsOf, gunzipped } from './dump-file.js';
import type { DocumentFormat, DumpFile, Reading } from './dump-file.js';
import { isIndexSpec } from './mongodump-metadata.js';

const DOCUMENT_FILE = /^(.+)\.(bson|json|jsonl|ndjson)(\.gz)?$/is;

/** A file of documents, decompressed. */
export interface DocumentFile extends DumpFile {
  /** Its name without folder and endings. */
  stem: string;
  format: DocumentFormat;
}

export interface FileRole {
  role: 'documents' | 'metadata' | 'indexes';
  /** The stem of the collection that the file belongs to. */
  stem: string;
}

export function asDocumentFile(file: DumpFile, reading: Reading): DocumentFile | undefined {
  const [, stem, ending, gz] = DOCUMENT_FILE.exec(posix.basename(file.path)) ?? [];
  if (stem === undefined) return undefined;
  const format = ending?.toLowerCase() === 'bson' ? 'bson' : 'jsonl';
  return { ...(gz ? gunzipped(file, reading) : file), stem, format };
}

export async function roleOf(file: DocumentFile, reading: Reading): Promise<FileRole> {
  const [, stem = '', suffix] = /^(.+)\.(metadata|indexes)$/s.exec(file.stem) ?? [];
  if (suffix === 'indexes' && file.format === 'jsonl') {
    const first = await firstDocument(file, reading);
    if (!first || isIndexSpec(first)) return { role: 'indexes', stem };
  }
  if (suffix === 'metadata' && file.format === 'jsonl') {
    const first = await firstDocument(file, reading);
    if (!first || !getField(first, '_id')) return { role: 'metadata', stem };
  }
  return { role: 'documents', stem: file.stem };
}

/** mongodump's note of the server's version. */
export async function isPrelude(file: DocumentFile, reading: Reading): Promise<boolean> {
  if (file.stem !== 'prelude' || file.format !== 'jsonl') return false;
  const first = await firstDocument(file, reading);
  return first !== undefined && !getField(first, '_id');
}

async function firstDocument(file: DocumentFile, reading: Reading): Promise<Buffer | undefined> {
  for await (const [first] of documentsOf(file, file.format, reading)) return first;
  return undefined;
}
