import { createHash } from 'node:crypto';
import type { ArchiveReceipt } from '../report.js';
import type { FileStore } from './file-store.js';

/** An error of the zip's source is thrown as it is. One of the store's goes through `explain`. */
export async function storeZip(
  store: FileStore,
  name: string,
  zip: AsyncGenerator<Buffer>,
  explain = (error: unknown): unknown => error,
): Promise<ArchiveReceipt> {
  const hash = createHash('sha256');
  let bytes = 0;
  let sourceFailure: unknown;
  async function* measured(): AsyncGenerator<Buffer> {
    try {
      for await (const chunk of zip) {
        hash.update(chunk);
        bytes += chunk.length;
        yield chunk;
      }
    } catch (error) {
      sourceFailure = error;
      throw error;
    }
  }
  try {
    await store.write(name, measured());
  } catch (error) {
    // A store may wrap the source's error in one of its own, or give up without closing it.
    zip.return(undefined).catch(() => undefined);
    throw sourceFailure ?? explain(error);
  }
  return { name, bytes, checksum: hash.digest('hex') };
}
