// Deflating is the dearest part of a dump, and one zlib stream uses one core. Blocks that are
// deflated apart and each flushed to a byte boundary join into one ordinary deflate stream.
import { promisify } from 'node:util';
import { constants, deflateRaw, deflateRawSync } from 'node:zlib';
import { gathered } from './gather.js';

/** Level 1 is the fastest, and keeps our archives under the readers' limit on ratio. */
export const DEFLATE_LEVEL = 1;

const OPTIONS = {
  level: DEFLATE_LEVEL,
  // Half the usual window is a tenth faster, and a few per cent larger.
  windowBits: 14,
  flush: constants.Z_SYNC_FLUSH,
  finishFlush: constants.Z_SYNC_FLUSH,
};
/** A block cannot refer to the one before it, so short ones compress badly. */
const BLOCK_BYTES = { least: 512 * 1024, most: 2 * 1024 * 1024 };
/** Below this, the trip to another thread costs more than the work. */
const SMALL_BLOCK_BYTES = 16 * 1024;
/** As many as Node has threads for. */
const BLOCKS_AT_ONCE = 4;
const EMPTY_LAST_BLOCK = Buffer.of(3, 0);

const deflateOnThread = promisify(deflateRaw);

/** The chunks as one raw deflate stream. */
export async function* deflated(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const running: Promise<Buffer>[] = [];
  for await (const chunk of gathered(chunks, BLOCK_BYTES.least)) {
    for (let at = 0; at < chunk.length; at += BLOCK_BYTES.most) {
      const block = deflateBlock(chunk.subarray(at, at + BLOCK_BYTES.most));
      // A failure is thrown when its turn comes.
      block.catch(() => undefined);
      if (running.push(block) === BLOCKS_AT_ONCE) yield await running.shift()!;
    }
  }
  for (const block of running) yield await block;
  yield EMPTY_LAST_BLOCK;
}

async function deflateBlock(block: Buffer): Promise<Buffer> {
  const chunkSize = Math.max(block.length >> 1, constants.Z_MIN_CHUNK);
  if (block.length < SMALL_BLOCK_BYTES) return deflateRawSync(block, { ...OPTIONS, chunkSize });
  return deflateOnThread(block, { ...OPTIONS, chunkSize, memLevel: constants.Z_MAX_MEMLEVEL });
}
