import { bytesOf } from './dump-file.js';

/** A file that can be read in parts. */
export interface RangedFile {
  size: number;
  read(range?: { start: number; end?: number }): AsyncIterable<Buffer>;
}

const WINDOW_BYTES = 256 * 1024;
const SMALL_READ_BYTES = 64 * 1024;

/**
 * The same file, with small reads served from the last window that was fetched. A zip of many
 * small entries would otherwise cost two requests to its store for each.
 */
export function withReadAhead(file: RangedFile): RangedFile {
  let last: { start: number; bytes: Buffer } | undefined;
  return {
    size: file.size,
    async *read({ start, end = file.size } = { start: 0 }) {
      if (end - start > SMALL_READ_BYTES) {
        yield* file.read({ start, end });
        return;
      }
      let window = last;
      if (!window || start < window.start || end > window.start + window.bytes.length) {
        const range = { start, end: Math.min(start + WINDOW_BYTES, file.size) };
        window = last = { start, bytes: await bytesOf(file.read(range)) };
      }
      // A copy, since the caller may overwrite it.
      yield Buffer.from(window.bytes.subarray(start - window.start, end - window.start));
    },
  };
}
