// The files of a dump, whether they lie in a folder or a zip, and the ways to decode one.
import { pipeline, Readable, type Transform } from 'node:stream';
import { createGunzip } from 'node:zlib';
import type { ParseOptions } from '../bson/extended-json/parser.js';
import { readExtendedJson } from '../bson/extended-json/reader.js';
import { splitDocuments } from '../bson/split.js';
import { validateDocument } from '../bson/validate.js';
import { toUtf8Stream } from '../files/encoding.js';
import type { Allowance } from './limits.js';
import { blame, unsafe } from './refusals.js';

export const ZLIB_CHUNK_BYTES = 1024 * 1024;

export type DocumentFormat = 'jsonl' | 'bson';

export interface DumpFile {
  /** Relative to the dump, with `/` between folders. */
  path: string;
  read(): AsyncIterable<Buffer>;
}

/** What every reader of one dump shares. */
export interface Reading {
  /** What to call the dump in messages. */
  name: string;
  allowance: Allowance;
  sourceDb?: string;
  signal?: AbortSignal;
}

const CLUTTER = /(^|\/)(__MACOSX(\/|$)|(\._[^/]*|\.DS_Store|Thumbs\.db|desktop\.ini)$)/;

/** What Finder and Explorer leave behind. */
export function isClutter(path: string): boolean {
  return CLUTTER.test(path);
}

/** We never extract an entry, but the next tool to handle the archive may. */
export function safePath(entryName: string): string {
  const parts = entryName.split(/[/\\]/);
  if (/^([/\\]|[a-z]:[/\\])/i.test(entryName) || parts.includes('..')) {
    throw unsafe(entryName, 'its name leads out of the dump');
  }
  if (/\p{Cc}/u.test(entryName)) throw unsafe(entryName, 'its name holds a control character');
  return parts.filter((part) => part !== '' && part !== '.').join('/');
}

export function withoutDuplicates(files: DumpFile[]): DumpFile[] {
  const seen = new Set<string>();
  for (const { path } of files) {
    if (seen.has(path)) throw unsafe(path, 'two entries have this name');
    seen.add(path);
  }
  return files;
}

/** Runs chunks through zlib, which works on another thread while the caller decodes. */
export function through(chunks: AsyncIterable<Buffer>, zlib: Transform): AsyncIterable<Buffer> {
  // A failure at either end destroys `zlib`, and so reaches whoever reads it.
  return pipeline(Readable.from(chunks, { highWaterMark: 1 }), zlib, () => undefined);
}

export function gunzipped(file: DumpFile, { allowance }: Reading): DumpFile {
  return {
    path: file.path,
    async *read() {
      let size = 0;
      try {
        const gunzip = createGunzip({ chunkSize: ZLIB_CHUNK_BYTES });
        for await (const chunk of through(file.read(), gunzip)) {
          size += chunk.length;
          allowance.expand(file.path, size);
          yield chunk;
        }
      } catch (error) {
        throw blame(file.path, error);
      }
    },
  };
}

/** The same file, counted against the limit on what is held in memory. */
export function asMetadata(file: DumpFile, { allowance }: Reading): DumpFile {
  return {
    path: file.path,
    async *read() {
      for await (const chunk of file.read()) {
        allowance.addMetadata(file.path, chunk.length);
        yield chunk;
      }
    },
  };
}

/** A file's documents in batches, each of them well-formed. The parser makes no others. */
export async function* documentsOf(
  file: DumpFile,
  format: DocumentFormat,
  reading: Reading,
  options?: ParseOptions,
): AsyncGenerator<Buffer[]> {
  const chunks = chunksOf(file, reading);
  const batches =
    format === 'bson' ? splitDocuments(chunks) : readExtendedJson(toUtf8Stream(chunks), options);
  try {
    for await (const batch of batches) {
      if (format === 'bson') batch.forEach(validateDocument);
      yield batch;
    }
  } catch (error) {
    throw blame(file.path, error);
  }
}

/** The file's bytes, until the reading is cancelled. */
export async function* chunksOf(file: DumpFile, { signal }: Reading): AsyncGenerator<Buffer> {
  signal?.throwIfAborted();
  for await (const chunk of file.read()) {
    signal?.throwIfAborted();
    yield chunk;
  }
}

/** All documents of a file of options or index specs. */
export async function definitionsIn(
  file: DumpFile,
  format: DocumentFormat,
  reading: Reading,
): Promise<Buffer[]> {
  const batches: Buffer[][] = [];
  const options = { holdsQueries: true };
  for await (const batch of documentsOf(asMetadata(file, reading), format, reading, options)) {
    batches.push(batch);
  }
  return batches.flat();
}

/** The bytes of a stream, or its first `limit` bytes. */
export async function bytesOf(chunks: AsyncIterable<Buffer>, limit = Infinity): Promise<Buffer> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    parts.push(chunk);
    size += chunk.length;
    if (size >= limit) break;
  }
  return Buffer.concat(parts, Math.min(size, limit));
}

/** The `read` of a collection with no rows of its own. */
export function noDocuments(): AsyncIterable<Buffer[]> {
  return Readable.from([]);
}
