import { Readable } from 'node:stream';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import {
  BLOCK_BYTES,
  checkedBlocks,
  Checksummer,
  WrongChecksum,
} from '../../src/tenant-data/read/checked-blocks.js';

const RUNS = { seed: 7, numRuns: 40 };
const CONTENT = Buffer.alloc(3 * BLOCK_BYTES + 1, 'bytes of a length that is prime');

const nearBorder = fc
  .tuple(fc.integer({ min: 1, max: 3 }), fc.integer({ min: -1, max: 1 }))
  .map(([blocks, more]) => blocks * BLOCK_BYTES + more);
const length = fc.oneof(nearBorder, fc.noBias(fc.integer({ min: 1, max: CONTENT.length })));
const cuts = fc.array(length, { maxLength: 5 });

function inChunks(bytes, at) {
  const borders = [0, ...at.toSorted((a, b) => a - b)];
  return borders.map((start, index) => bytes.subarray(start, borders[index + 1]));
}

function checksumsOf(chunks) {
  return chunks.reduce((checksummer, chunk) => checksummer.add(chunk), new Checksummer()).checksums;
}

async function read(chunks, checksums) {
  const blocks = [];
  try {
    for await (const block of checkedBlocks(Readable.from(chunks), checksums)) blocks.push(block);
    return { bytes: Buffer.concat(blocks) };
  } catch (error) {
    return { bytes: Buffer.concat(blocks), error };
  }
}

test('a file comes back whole, however it is cut in writing and in reading', () =>
  fc.assert(
    fc.asyncProperty(length, cuts, cuts, async (size, inWriting, inReading) => {
      const file = CONTENT.subarray(0, size);
      const checksums = checksumsOf(inChunks(file, inWriting));
      expect(checksums.crc32).toBe(crc32(file));
      const { bytes, error } = await read(inChunks(file, inReading), checksums);
      expect([error, bytes.equals(file)]).toEqual([undefined, true]);
    }),
    RUNS,
  ));

const DAMAGES = {
  altered: (file, at) => Buffer.from(file).fill(0, at, at + 1),
  'cut short': (file, at) => file.subarray(0, at),
  lengthened: (file, at) => Buffer.concat([file, Buffer.alloc(at + 1)]),
};

test.each(Object.keys(DAMAGES))('a file that is %s fails, and gives no wrong byte', (damage) =>
  fc.assert(
    fc.asyncProperty(length, length, cuts, async (size, place, inReading) => {
      const file = CONTENT.subarray(0, size);
      const damaged = DAMAGES[damage](file, place % size);
      const { bytes, error } = await read(inChunks(damaged, inReading), checksumsOf([file]));
      expect(error).toBeInstanceOf(WrongChecksum);
      expect(bytes.equals(file.subarray(0, bytes.length))).toBe(true);
    }),
    RUNS,
  ),
);

test('a file that has only its last checksum is read, and checked by that', async () => {
  const checksums = { crc32: crc32(CONTENT) };
  const whole = await read([CONTENT], checksums);
  expect([whole.error, whole.bytes.equals(CONTENT)]).toEqual([undefined, true]);
  expect((await read([DAMAGES.altered(CONTENT, 5)], checksums)).error).toBeInstanceOf(
    WrongChecksum,
  );
});
