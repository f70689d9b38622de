import fc from 'fast-check';
import {
  arrayValue,
  buildDocument,
  editContainer,
  editDocument,
  fieldsOf,
  getField,
  getPath,
  setField,
  setPath,
  withIdFirst,
} from '../../src/bson/edit.js';
import { adjoiningRuns, splitDocuments } from '../../src/bson/split.js';
import { validateDocument } from '../../src/bson/validate.js';
import { MalformedBson, Walker } from '../../src/bson/walker.js';
import {
  bsonDocuments,
  bsonString,
  bsonValues,
  damages,
  documentOf,
  inChunks,
  int32,
  nestedDocument,
  value,
} from '../support/bson-arbitraries.js';

const runs = { seed: 4, numRuns: 200 };
const keys = fc.constantFrom('_id', 'a', 'b', '1', '', '__proto__', 'é');
const elementLists = fc.array(fc.tuple(keys, bsonValues()), { maxLength: 6 });
const expectBytes = (actual, expected) =>
  expect(actual.toString('hex')).toBe(expected.toString('hex'));

async function split(bytes, size) {
  const documents = [];
  for await (const batch of splitDocuments(inChunks(bytes, size))) documents.push(...batch);
  return documents;
}

describe('walking', () => {
  test('finds each element with its key, type and bytes', () => {
    fc.assert(
      fc.property(elementLists, (elements) => {
        const document = documentOf(elements);
        expect(fieldsOf(document)).toEqual(elements);
        expect(getField(document, 'a')).toEqual(elements.find(([key]) => key === 'a')?.[1]);
        expectBytes(buildDocument(elements), document);
      }),
      runs,
    );
  });

  test('damaged bytes end in MalformedBson or stay inside the document', () => {
    const walk = (walker, end) => {
      while (walker.next()) {
        expect(walker.end).toBeLessThan(end);
        if (walker.type === 3 || walker.type === 4) walk(walker.enter(), walker.end);
      }
    };
    fc.assert(
      fc.property(bsonDocuments(), damages, (document, damage) => {
        const bytes = damage(document);
        const problems = [
          () => validateDocument(bytes),
          () => walk(new Walker(bytes), bytes.length),
        ].map((read) => {
          try {
            return read();
          } catch (error) {
            expect(error).toBeInstanceOf(MalformedBson);
            return error;
          }
        });
        if (problems[1]) expect(problems[0]).toBeDefined();
      }),
      { ...runs, numRuns: 1000 },
    );
  });
});

describe('validation', () => {
  test('passes every well-formed document, and none with a byte more or less', () => {
    fc.assert(
      fc.property(bsonDocuments(), (document) => {
        validateDocument(document);
        expect(() => validateDocument(document.subarray(0, -1))).toThrow(MalformedBson);
        expect(() => validateDocument(Buffer.concat([document, Buffer.of(0)]))).toThrow(
          MalformedBson,
        );
      }),
      runs,
    );
  });

  test.each([
    ['a string with no terminator', value(2, int32(2), Buffer.from('ab'))],
    ['a boolean of 2', value(8, Buffer.of(2))],
    ['an unknown type', value(0x14)],
    [
      'code whose scope does not fit',
      value(0x0f, int32(16), bsonString('f'), documentOf([]), Buffer.of(0)),
    ],
  ])('refuses %s at depth', (_, content) => {
    expect(() => validateDocument(nestedDocument(3, [['x', content]]))).toThrow(MalformedBson);
  });

  test('allows 200 levels and no more', () => {
    validateDocument(nestedDocument(200));
    expect(() => validateDocument(nestedDocument(201))).toThrow('nested more than 200');
  });
});

describe('editing', () => {
  test('setField changes that field and no other byte', () => {
    fc.assert(
      fc.property(elementLists, keys, fc.option(bsonValues()), (elements, key, content) => {
        const expected = elements
          .map(([name, old]) => [name, name === key ? content : old])
          .concat(elements.some(([name]) => name === key) ? [] : [[key, content]])
          .filter(([, kept]) => kept !== null);
        expectBytes(setField(documentOf(elements), key, content), documentOf(expected));
      }),
      runs,
    );
  });

  test('replacing each value with itself changes nothing, and no edit returns the same buffer', () => {
    fc.assert(
      fc.property(bsonDocuments(), (document) => {
        expectBytes(
          editDocument(document, (element) => element.value()),
          document,
        );
        expect(editDocument(document, () => undefined)).toBe(document);
      }),
      runs,
    );
  });

  test('what setPath sets, getPath finds, in a well-formed document', () => {
    fc.assert(
      fc.property(
        elementLists,
        fc.array(keys, { minLength: 1, maxLength: 3 }),
        bsonValues(),
        (elements, parts, content) => {
          const edited = setPath(documentOf(elements), parts.join('.'), content);
          validateDocument(edited);
          expect(getPath(edited, parts.join('.'))).toEqual(content);
          const others = (all) => all.filter(([key]) => key !== parts[0]);
          expect(others(fieldsOf(edited))).toEqual(others(elements));
        },
      ),
      runs,
    );
  });

  test('an array closes up after a removal', () => {
    fc.assert(
      fc.property(
        fc.array(bsonValues(), { minLength: 1, maxLength: 12 }),
        fc.nat(),
        (items, pick) => {
          const gone = pick % items.length;
          const walker = new Walker(buildDocument([['list', arrayValue(items)]]));
          walker.next();
          const edited = editContainer(walker, (item) =>
            item.key() === `${gone}` ? null : undefined,
          );
          expectBytes(
            edited.bytes,
            documentOf(items.toSpliced(gone, 1).map((item, i) => [`${i}`, item])),
          );
        },
      ),
      runs,
    );
  });

  test('withIdFirst keeps the order of the rest', () => {
    fc.assert(
      fc.property(elementLists, bsonValues(), (elements, id) => {
        const rest = elements.filter(([key]) => key !== '_id');
        expectBytes(withIdFirst(documentOf(elements), id), documentOf([['_id', id], ...rest]));
      }),
      runs,
    );
  });
});

describe('splitting', () => {
  const streams = fc.array(bsonDocuments(), { minLength: 1, maxLength: 4 });

  test('gives the documents back wherever the chunks end, and refuses a cut one', async () => {
    await fc.assert(
      fc.asyncProperty(streams, fc.integer({ min: 1, max: 300 }), async (documents, size) => {
        const bytes = Buffer.concat(documents);
        expect(await split(bytes, size)).toEqual(documents);
        await expect(split(bytes.subarray(0, -1), size)).rejects.toThrow('cut short');
      }),
      runs,
    );
  });
});

test('runs hold the same bytes, and join only what adjoins in the same memory', () => {
  const memories = [Buffer.alloc(8, 'abcdefgh'), Buffer.alloc(8, 'ABCDEFGH')];
  const piece = fc
    .tuple(fc.constantFrom(...memories), fc.nat(3))
    .map(([memory, at]) => memory.subarray(at * 2, at * 2 + 2));
  fc.assert(
    fc.property(fc.array(piece), (pieces) => {
      expect(adjoiningRuns(pieces).join('')).toBe(pieces.join(''));
    }),
    { seed: 4, numRuns: 200 },
  );
  expect(adjoiningRuns([memories[0].subarray(0, 3), memories[0].subarray(3)])).toHaveLength(1);
});
