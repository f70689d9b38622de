import { createHash } from 'node:crypto';
import type { ArchiveReceipt } from '../report.js';
import { chunksOf, type Reading } from './dump-file.js';
import type { FileStore } from './file-store.js';
import { dumpOfZip, inStore, startReading } from './open-dump.js';
import type { RangedFile } from './ranged-file.js';
import { damaged } from './refusals.js';

export interface CheckArchiveOptions {
  signal?: AbortSignal;
  /** Called with the number of documents read since the last call, which may be none. */
  onProgress?: (documents: number) => void;
}

/**
 * Proves that an archive is the one that was written, and that a restore could read all of it
 * under the default limits. Gives each collection's number of documents, 0 for a view.
 */
export async function checkArchive(
  store: FileStore,
  name: string,
  receipt: Pick<ArchiveReceipt, 'bytes' | 'checksum'>,
  { signal, onProgress }: CheckArchiveOptions = {},
): Promise<Map<string, number>> {
  const reading = startReading(name, { signal });
  const zip = await checkedFile(store, { ...receipt, name }, reading, onProgress);
  const counts = new Map<string, number>();
  for (const collection of (await dumpOfZip(zip, reading)).collections) {
    let count = 0;
    for await (const batch of collection.read()) {
      count += batch.length;
      onProgress?.(batch.length);
    }
    counts.set(collection.name, count);
  }
  return counts;
}

/** The file, once its size and SHA-256 have been found to be the receipt's. */
export async function checkedFile(
  store: FileStore,
  { name, bytes, checksum }: ArchiveReceipt,
  reading: Reading,
  onProgress?: CheckArchiveOptions['onProgress'],
): Promise<RangedFile> {
  const zip = await inStore(store, name);
  if (zip.size !== bytes)
    throw damaged(name, `it has ${zip.size} bytes, and ${bytes} were written`);
  const hash = createHash('sha256');
  for await (const chunk of chunksOf({ path: name, read: () => zip.read() }, reading)) {
    hash.update(chunk);
    onProgress?.(0);
  }
  if (hash.digest('hex') === checksum) return zip;
  throw damaged(name, 'its SHA-256 is not that of the file that was written');
}
