// A tar has no list of its entries, so it is unpacked to scratch space, under names of our own.
import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { extract, type Header } from 'tar-stream';
import { Failure, messageOf } from '../runtime/errors.js';
import { chunksOf, isClutter, safePath, withoutDuplicates } from './dump-file.js';
import type { DumpFile, Reading } from './dump-file.js';
import { readLocal } from './folder-files.js';
import { damaged, unsafe } from './refusals.js';

export const TAR_BLOCK_BYTES = 512;
const MAGIC = { at: 257, text: 'ustar' };
const END_BYTES = 2 * TAR_BLOCK_BYTES;

export function isTar(head: Buffer): boolean {
  return (
    head.toString('latin1', MAGIC.at, MAGIC.at + MAGIC.text.length) === MAGIC.text &&
    head[MAGIC.at - 1] === 0
  );
}

export async function tarFiles(
  tar: DumpFile,
  scratch: string,
  reading: Reading,
): Promise<DumpFile[]> {
  const entries = extract();
  const end = new EndWatcher();
  let ofSource: unknown;
  const chunks = async function* (): AsyncGenerator<Buffer> {
    try {
      for await (const chunk of chunksOf(tar, reading)) yield end.seeing(chunk);
    } catch (error) {
      throw (ofSource = error);
    }
  };
  const feeding = pipeline(chunks, entries as unknown as NodeJS.WritableStream);
  feeding.catch(() => undefined);

  const files: DumpFile[] = [];
  let count = 0;
  try {
    for await (const entry of entries) {
      reading.allowance.checkEntries(++count);
      const path = safePath(entry.header.name);
      if (!holdsData(entry.header) || isClutter(path)) {
        entry.resume();
        continue;
      }
      const name = String(count);
      await pipeline(
        entry as AsyncIterable<Buffer>,
        createWriteStream(join(scratch, name), { mode: 0o600 }),
      );
      files.push({ path, read: () => readLocal(scratch, name) });
    }
    await feeding;
  } catch (error) {
    const isOurs = error instanceof Failure || !!(error as NodeJS.ErrnoException).syscall;
    throw (
      ofSource ??
      (isOurs ? error : damaged(reading.name, messageOf(error).replace(/\.$/, ''), error))
    );
  }
  // Cut between two entries, a tar would otherwise pass for a dump with fewer collections.
  if (!end.isReached) throw damaged(reading.name, 'the tar is cut short');
  return withoutDuplicates(files.sort((a, b) => (a.path < b.path ? -1 : 1)));
}

function holdsData({ name, type }: Header): boolean {
  if (type === 'file' || type === 'contiguous-file') return true;
  if (type === 'directory') return false;
  throw unsafe(name, 'it is a link or a device, not a file');
}

/** A whole tar ends in two blocks of zeros. */
class EndWatcher {
  private zeros = 0;

  get isReached(): boolean {
    return this.zeros >= END_BYTES;
  }

  seeing(chunk: Buffer): Buffer {
    const last = chunk.findLastIndex((byte) => byte !== 0);
    this.zeros = last < 0 ? this.zeros + chunk.length : chunk.length - 1 - last;
    return chunk;
  }
}
