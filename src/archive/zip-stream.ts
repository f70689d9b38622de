import { once } from 'node:events';
import { Readable } from 'node:stream';
import { DEFLATE_LEVEL } from './deflate.js';
import { ZLIB_CHUNK_BYTES } from './dump-file.js';
import { gathered } from './gather.js';
import { useFastCompressor } from './zip-compressor.js';

const BUFFERED_BYTES = 2 * ZLIB_CHUNK_BYTES;
/** archiver writes each field of a header by itself. */
const LEAST_WRITE_BYTES = 64 * 1024;

export interface ZipEntry {
  name: string;
  content: AsyncIterable<Buffer> | Iterable<Buffer>;
}

export interface ZipOptions {
  forceZip64: boolean;
  signal?: AbortSignal;
}

/**
 * The bytes of a zip. An entry is asked for only when the one before it has been read to its end.
 * archiver waits for ever on a source that fails, so every failure is routed to its output here.
 */
export async function* zipStream(
  entries: Iterable<ZipEntry>,
  { forceZip64, signal }: ZipOptions,
): AsyncGenerator<Buffer> {
  // Slow to load, and most commands write no zip.
  const { ZipArchive } = await import('archiver');
  signal?.throwIfAborted();
  const zlib = { level: DEFLATE_LEVEL };
  const archive = new ZipArchive({ zlib, forceZip64, highWaterMark: BUFFERED_BYTES });
  useFastCompressor(archive);
  const finished = new AbortController();
  let source: Readable | undefined;
  let failure: { reason: unknown } | undefined;

  const fail = (reason: unknown): void => {
    failure ??= { reason };
    archive.destroy();
  };
  const appendAll = async (): Promise<void> => {
    for (const { name, content } of entries) {
      source = Readable.from(content, { highWaterMark: 1 }).on('error', fail);
      archive.append(source, { name, mode: 0o600 });
      await once(archive, 'entry', { signal: finished.signal });
    }
    await archive.finalize();
  };

  signal?.addEventListener('abort', () => fail(signal.reason), { signal: finished.signal });
  archive.on('error', fail);
  appendAll().catch(fail);
  try {
    yield* gathered(archive, LEAST_WRITE_BYTES);
  } catch (error) {
    failure ??= { reason: error };
  } finally {
    finished.abort();
    source?.destroy();
  }
  if (failure && !archive.readableEnded) throw failure.reason;
}
