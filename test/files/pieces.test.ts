import { Readable } from 'node:stream';
import fc from 'fast-check';
import { bytesOf } from '../../src/archive/dump-file.js';
import { Pieces } from '../../src/files/pieces.js';

test('pieces come back whole, wherever the chunks end', async () => {
  const buffers = fc.array(fc.uint8Array({ maxLength: 20 }).map((bytes) => Buffer.from(bytes)));
  const property = fc.asyncProperty(buffers, fc.array(fc.nat(30)), async (written, lengths) => {
    let rest = Buffer.concat(written);
    const chunks = lengths.map((length) => {
      const chunk = rest.subarray(0, length);
      rest = rest.subarray(length);
      return chunk;
    });
    const pieces = new Pieces(Readable.from([...chunks, rest]));
    for (const piece of written) expect(await bytesOf(pieces.take(piece.length))).toEqual(piece);
    expect(await bytesOf(pieces.take(1))).toHaveLength(0);
  });
  await fc.assert(property, { seed: 15 });
});
