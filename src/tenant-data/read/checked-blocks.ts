// A staged file is checked block by block, so that no damaged document is ever passed on. One that
// had lost its owner's field could be written to the target, and no undo would find it again.
import { crc32 } from 'node:zlib';

/** Part of the staged format. A block also bounds a batch of inserts. */
export const BLOCK_BYTES = 2 * 1024 * 1024;

export interface Checksums {
  crc32: number;
  /** The CRC up to the end of each full block. A file without these is checked only at its end. */
  blocks?: number[];
}

export class WrongChecksum extends Error {
  override name = 'WrongChecksum';
}

export class Checksummer {
  readonly checksums: Required<Checksums> = { crc32: 0, blocks: [] };
  private bytes = 0;

  add(chunk: Buffer): this {
    const { checksums } = this;
    for (let at = 0; at < chunk.length;) {
      const piece = chunk.subarray(at, at + BLOCK_BYTES - (this.bytes % BLOCK_BYTES));
      checksums.crc32 = crc32(piece, checksums.crc32);
      at += piece.length;
      this.bytes += piece.length;
      if (this.bytes % BLOCK_BYTES === 0) checksums.blocks.push(checksums.crc32);
    }
    return this;
  }
}

export async function* checkedBlocks(
  chunks: AsyncIterable<Buffer>,
  expected: Checksums,
): AsyncGenerator<Buffer> {
  let checksum = 0;
  let index = 0;
  for await (const block of inBlocks(chunks)) {
    checksum = crc32(block, checksum);
    if (block.length < BLOCK_BYTES) requireEqual(checksum, expected.crc32);
    else if (expected.blocks) requireEqual(checksum, expected.blocks[index++]);
    yield block;
  }
  requireEqual(checksum, expected.crc32);
}

function requireEqual(checksum: number, expected: number | undefined): void {
  if (checksum !== expected) throw new WrongChecksum();
}

/** All but the last are full. A chunk that is a block already is not copied. */
async function* inBlocks(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let pieces: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length;) {
      const piece = chunk.subarray(at, at + BLOCK_BYTES - bytes);
      pieces.push(piece);
      at += piece.length;
      bytes += piece.length;
      if (bytes < BLOCK_BYTES) continue;
      yield pieces.length === 1 ? piece : Buffer.concat(pieces);
      pieces = [];
      bytes = 0;
    }
  }
  if (bytes > 0) yield Buffer.concat(pieces);
}
