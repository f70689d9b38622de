// The zip that holds what one service had of a tenant. Its entries are the business of its kind.
import type { ArchiveReceipt } from '../report.js';
import { Failure, messageOf } from '../runtime/errors.js';
import { checkedFile } from './check-archive.js';
import { bytesOf, chunksOf } from './dump-file.js';
import type { FileStore } from './file-store.js';
import { startReading } from './open-dump.js';
import { damaged, unsupported } from './refusals.js';
import { storeZip } from './store-zip.js';
import { zipFiles } from './zip-files.js';
import { zipStream, type ZipEntry } from './zip-stream.js';

const MANIFEST = '_service.json';
const FORMAT_VERSION = 1;
/** The limits are for files that others made. This one is known by its checksum. */
const NO_LIMITS = { maxExpandedBytes: Infinity, maxRatio: Infinity };

export interface ServiceContent {
  manifest: object;
  entries: ZipEntry[];
}

export interface ServiceDump {
  name: string;
  manifest: unknown;
  read(entry: string): AsyncIterable<Buffer>;
}

/** An error in reading an entry is thrown as it is, since it is the service's and not the store's. */
export function writeServiceDump(
  store: FileStore,
  name: string,
  { manifest, entries }: ServiceContent,
  signal: AbortSignal,
): Promise<ArchiveReceipt> {
  const text = `${JSON.stringify({ formatVersion: FORMAT_VERSION, ...manifest }, null, 2)}\n`;
  const all = [{ name: MANIFEST, content: [Buffer.from(text)] }, ...entries];
  return storeZip(store, name, zipStream(all, { forceZip64: false, signal }), (cause) => {
    if (cause instanceof Failure) return cause;
    const message = `The safety dump could not be written: ${messageOf(cause)}. Check its folder or bucket.`;
    return new Failure('safety_dump_failed', message, { cause });
  });
}

/** Refuses a file that is not the one that was written. */
export async function openServiceDump(
  store: FileStore,
  receipt: ArchiveReceipt,
  signal: AbortSignal,
): Promise<ServiceDump> {
  const { name } = receipt;
  const reading = startReading(name, { signal, limits: NO_LIMITS });
  const zip = await checkedFile(store, receipt, reading);
  reading.allowance.addStored(zip.size);
  const files = await zipFiles(zip, reading);
  const read = (entry: string): AsyncIterable<Buffer> => {
    const file = files.find(({ path }) => path === entry);
    if (!file) throw damaged(name, `it has no entry ${entry}`);
    return chunksOf(file, reading);
  };
  const manifest = JSON.parse(String(await bytesOf(read(MANIFEST)))) as { formatVersion: number };
  if (manifest.formatVersion > FORMAT_VERSION) {
    throw unsupported(name, 'a later release wrote it', 'Upgrade every worker.');
  }
  return { name, manifest, read };
}
