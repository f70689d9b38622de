import { Readable } from 'node:stream';
import fc from 'fast-check';
import { sortedByKey } from '../../src/files/sorted.js';

test('keys come in the order of their bytes, once each, however many runs are on disk', async () => {
  const key = fc.string({ unit: fc.constantFrom(...'a/-\n\u0001\u2028\ue000😀'), maxLength: 3 });
  const property = fc.asyncProperty(
    fc.array(key, { size: 'medium' }),
    fc.integer({ min: 3, max: 30 }),
    async (keys, runLength) => {
      const items = Readable.from(keys.map((key) => ({ key })));
      const sorted = await Readable.from(sortedByKey(items, runLength)).toArray();
      const hex = (text) => Buffer.from(text).toString('hex');
      expect(sorted.map(({ key }) => hex(key))).toEqual([...new Set(keys)].map(hex).sort());
    },
  );
  await fc.assert(property, { seed: 13, numRuns: 30 });
});
