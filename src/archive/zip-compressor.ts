// archiver deflates an entry on one core and works out its CRC in JavaScript, and has no option
// for either. This is the one file that reaches into it, to replace the stream that does both.
// A version that is built differently keeps its own stream, which is slower and as correct.
import { Duplex } from 'node:stream';
import { crc32 } from 'node:zlib';
import type { ZipArchive } from 'archiver';
import { deflated } from './deflate.js';

interface Entry {
  setCrc(crc: number): void;
  setSize(bytes: number): void;
  setCompressedSize(bytes: number): void;
}

interface Engine extends Duplex {
  /** Gives the stream into which an entry's content is piped. */
  _smartStream?: (entry: Entry, done: (error: Error | null, entry?: Entry) => void) => Duplex;
  /** Writes the entry's CRC and sizes after its content. */
  _afterAppend?: (entry: Entry) => void;
}

/** All entries of the archive must be appended as streams, to be deflated. */
export function useFastCompressor(archive: ZipArchive): void {
  const engine = (archive as { _module?: { engine?: Engine } })._module?.engine;
  if (!engine?._smartStream || !engine._afterAppend) return;
  engine._smartStream = (entry, done) => {
    const compressor = Duplex.from((content: AsyncIterable<Buffer>) => compress(content, entry));
    compressor.on('error', done).on('end', () => {
      engine._afterAppend!(entry);
      done(null, entry);
    });
    compressor.pipe(engine, { end: false });
    return compressor;
  };
}

async function* compress(content: AsyncIterable<Buffer>, entry: Entry): AsyncGenerator<Buffer> {
  let crc = 0;
  let size = 0;
  let compressedSize = 0;
  async function* measured(): AsyncGenerator<Buffer> {
    for await (const chunk of content) {
      crc = crc32(chunk, crc);
      size += chunk.length;
      yield chunk;
    }
  }
  for await (const block of deflated(measured())) {
    compressedSize += block.length;
    yield block;
  }
  entry.setCrc(crc);
  entry.setSize(size);
  entry.setCompressedSize(compressedSize);
}
