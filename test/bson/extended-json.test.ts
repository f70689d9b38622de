import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import { BSON } from 'mongodb';
import { fromExtendedJson, readExtendedJson } from '../../src/bson/extended-json/reader.js';
import { MalformedJson } from '../../src/bson/extended-json/scanner.js';
import { carriesExactly, toExtendedJson } from '../../src/bson/extended-json/writer.js';
import { validateDocument } from '../../src/bson/validate.js';
import {
  bsonDocuments,
  bsonString,
  cString,
  damages,
  documentOf,
  double,
  inChunks,
  int32,
  int64,
  nestedDocument,
  value,
} from '../support/bson-arbitraries.js';

const runs = { seed: 4, numRuns: 400 };
const field = (content) => documentOf([['a', content]]);
const hex = (text) => Buffer.from(text, 'hex');
const string = (text) => value(2, bsonString(text));
const object = (...elements) => value(3, documentOf(elements));
const binary = (subtype, data) => value(5, int32(data.length), Buffer.of(subtype), data);
const decimal = (text) => value(0x13, Buffer.from(BSON.Decimal128.fromString(text).bytes));
const parsed = (text, options?) => fromExtendedJson(text, options).toString('hex');

async function read(text, chunkBytes = 1 << 20) {
  const documents = [];
  for await (const batch of readExtendedJson(inChunks(Buffer.from(text), chunkBytes))) {
    documents.push(...batch);
  }
  return documents;
}

/** Puts white space around all punctuation, which also takes wrappers off the parser's fast path. */
const spread = (text) =>
  text.replace(/"(?:[^"\\]|\\.)*"|[{}[\],:]/gsu, (t) => (t.length > 1 ? t : `\r\n\t${t} `));

describe('canonical text', () => {
  const UUID = hex('00112233445566778899aabbccddeeff');
  test.each([
    ['{"$numberLong":"9007199254740993"}', value(0x12, int64(9007199254740993n))],
    ['{"$numberLong":"5"}', value(0x12, int64(5n))],
    ['{"$numberInt":"-2147483648"}', value(0x10, int32(-(2 ** 31)))],
    ['{"$numberDouble":"1.0"}', value(1, double(1))],
    ['{"$numberDouble":"-0.0"}', value(1, double(-0))],
    ['{"$numberDouble":"0.0625"}', value(1, double(0.0625))],
    ['{"$numberDouble":"1e+21"}', value(1, double(1e21))],
    ['{"$numberDouble":"-Infinity"}', value(1, double(-Infinity))],
    ['{"$numberDouble":"NaN"}', value(1, hex('000000000000f87f'))],
    ['{"$numberDecimal":"-0.050"}', decimal('-0.050')],
    ['{"$numberDecimal":"1.5E+300"}', decimal('1.5E+300')],
    ['{"$date":{"$numberLong":"9223372036854775807"}}', value(9, int64(2n ** 63n - 1n))],
    ['{"$date":{"$numberLong":"-1"}}', value(9, int64(-1n))],
    [
      '{"$regularExpression":{"pattern":"(?i)a++","options":"sx"}}',
      value(0x0b, cString('(?i)a++'), cString('sx')),
    ],
    ['{"$binary":{"base64":"ABEiM0RVZneImaq7zN3u/w==","subType":"03"}}', binary(3, UUID)],
    ['{"$binary":{"base64":"ABEiM0RVZneImaq7zN3u/w==","subType":"04"}}', binary(4, UUID)],
    ['{"$binary":{"base64":"AQI=","subType":"04"}}', binary(4, hex('0102'))],
    ['{"$binary":{"base64":"AQI=","subType":"02"}}', binary(2, hex('020000000102'))],
    ['{"$timestamp":{"t":4294967295,"i":1}}', value(0x11, hex('01000000ffffffff'))],
    ['{"$undefined":true}', value(6)],
    ['{"$minKey":1}', value(0xff)],
    ['{"$maxKey":1}', value(0x7f)],
    ['{"$symbol":"s"}', value(0x0e, bsonString('s'))],
    ['{"$code":"f()"}', value(0x0d, bsonString('f()'))],
    ['{"$code":"f","$scope":{}}', value(0x0f, int32(15), bsonString('f'), documentOf([]))],
    [
      `{"$dbPointer":{"$ref":"c","$id":{"$oid":"${'ab'.repeat(12)}"}}}`,
      value(0x0c, bsonString('c'), hex('ab'.repeat(12))),
    ],
    ['"é\\"\\\\\\n\\u0000😀"', string('é"\\\n\0😀')],
    ['{"b":null,"2":null,"1":null}', object(['b', value(10)], ['2', value(10)], ['1', value(10)])],
    ['{"k":"1","k":"2"}', object(['k', string('1')], ['k', string('2')])],
    [
      '{"__proto__":"p","_bsontype":"x"}',
      object(['__proto__', string('p')], ['_bsontype', string('x')]),
    ],
    [
      '{"$id":"x","$schema":"y","a.b":"z"}',
      object(['$id', string('x')], ['$schema', string('y')], ['a.b', string('z')]),
    ],
    ['{"$type":"string"}', object(['$type', string('string')])],
  ])('%s is written and read exactly', (text, content) => {
    expect(toExtendedJson(field(content))).toBe(`{"a":${text}}`);
    expect(parsed(`{"a":${text}}`)).toBe(field(content).toString('hex'));
  });

  test.each([
    ['data like a legacy regex', object(['$regex', string('^a')], ['$options', string('i')])],
    ['data like a date', object(['$date', string('garbage')], ['k', string('v')])],
    ['invalid UTF-8', string(hex('f09f90'))],
    ['invalid UTF-8 in a key', object([hex('c3'), value(10)])],
    ['a NaN with a payload', value(1, hex('010000000000f87f'))],
    ['a decimal with too many digits', value(0x13, hex('ffffffffffffffffffffffffffff4130'))],
    ['an array with odd keys', value(4, documentOf([['1', value(10)]]))],
    ['unsorted regex options', value(0x0b, cString('a'), cString('xi'))],
    ['an old binary with a wrong inner length', binary(2, hex('0900000001'))],
  ])('%s is not put into text', (_, content) => {
    expect(carriesExactly(field(content))).toBe(false);
    expect(toExtendedJson(field(content))).toBeUndefined();
  });

  test('any document is either declined, or comes back the same from valid JSON', () => {
    let declined = 0;
    fc.assert(
      fc.property(bsonDocuments(), (document) => {
        const text = toExtendedJson(document);
        if (text === undefined) return void declined++;
        expect(typeof JSON.parse(text)).toBe('object');
        expect(parsed(text)).toBe(document.toString('hex'));
      }),
      runs,
    );
    expect(declined).toBeGreaterThan(0);
    expect(declined).toBeLessThan(runs.numRuns);
  });

  test('ordinary documents come back in every framing, wherever the chunks end', async () => {
    const framings = fc.constantFrom(
      (lines) => lines.join('\n'),
      (lines) => `\r\n${lines.join('\r\n\r\n')}\r\n`,
      (lines) => `[${lines.join(',')}]`,
      (lines) => spread(lines.join('')),
      (lines) => spread(`[${lines.join(',')}]`),
      (lines) => lines.map((line) => `\ufeff[${line}]\n`).join(''),
    );
    const batches = fc.array(bsonDocuments({ textSafe: true }), { maxLength: 3 });
    await fc.assert(
      fc.asyncProperty(
        batches,
        framings,
        fc.integer({ min: 1, max: 200 }),
        async (documents, frame, size) => {
          const back = await read(frame(documents.map(toExtendedJson)), size);
          expect(Buffer.concat(back).equals(Buffer.concat(documents))).toBe(true);
        },
      ),
      runs,
    );
  });

  test('a string is escaped as JSON escapes it, and its UTF-8 is checked to the last byte', () => {
    const edges = [0, 0x1f, 0x20, 0x21, 0x22, 0x23, 0x5c, 0x5d, 0x7f, 0x80, 0xa2, 0xc3, 0xdc];
    const byte = fc.oneof(fc.constant(0x61), fc.constantFrom(...edges));
    fc.assert(
      fc.property(fc.array(byte, { maxLength: 11 }), (bytes) => {
        const content = Buffer.from(bytes);
        // The byte after the string is not ASCII, and is no part of it.
        const document = documentOf([
          ['a', string(content)],
          ['z', value(0xff)],
        ]);
        const escaped = JSON.stringify(content.toString('latin1'));
        const text = Buffer.from(`{"a":${escaped},"z":{"$minKey":1}}`, 'latin1');
        if (isUtf8(content)) {
          expect(toExtendedJson(document)).toBe(text.toString());
          expect(parsed(text)).toBe(document.toString('hex'));
        } else {
          expect(toExtendedJson(document)).toBeUndefined();
          expect(() => parsed(text)).toThrow('not UTF-8');
        }
      }),
      { ...runs, numRuns: 2000 },
    );
  });

  test('a binary on the fast path is read, or refused, just as on the general one', () => {
    const outcome = (text) => {
      try {
        return parsed(text);
      } catch (error) {
        return error.message.replace(/^line \d+/, '');
      }
    };
    const base64 = fc.oneof(
      fc.uint8Array().map((data) => Buffer.from(data).toString('base64')),
      fc.integer({ min: 3068, max: 3076 }).map((size) => Buffer.alloc(size, 7).toString('base64')),
      fc.string({ unit: fc.constantFrom(...'AAQgz9+/==-é'), maxLength: 8 }),
    );
    const subtype = fc.constantFrom('00', '04', '02', 'Ff', '4', '0g', '004');
    fc.assert(
      fc.property(base64, subtype, (data, type) => {
        const text = `{"a":{"$binary":{"base64":"${data}","subType":"${type}"}}}`;
        expect(outcome(text)).toBe(outcome(spread(text)));
      }),
      { ...runs, numRuns: 2000 },
    );
  });

  test('the driver and the codec read each other', () => {
    const plain = fc.dictionary(
      fc.stringMatching(/^[a-z]{1,5}$/),
      fc.oneof(
        fc.string({ unit: 'binary' }),
        fc.integer().map((number) => new BSON.Int32(number)),
        fc.double({ noNaN: true }).map((number) => new BSON.Double(number)),
        fc.integer().map((number) => new BSON.Double(number / 1000)),
        fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map((long) => BSON.Long.fromBigInt(long)),
        fc.tuple(fc.integer(), fc.nat(9)).map(([n, e]) => BSON.Decimal128.fromString(`${n}E-${e}`)),
        fc.date({ noInvalidDate: true }),
      ),
    );
    fc.assert(
      fc.property(plain, (fields) => {
        const bytes = Buffer.from(BSON.serialize(fields));
        expect(parsed(BSON.EJSON.stringify(fields, { relaxed: false }))).toBe(
          bytes.toString('hex'),
        );
        const theirs = BSON.EJSON.parse(toExtendedJson(bytes), { relaxed: false });
        expect(bytes.equals(BSON.serialize(theirs))).toBe(true);
      }),
      runs,
    );
  });
});

describe('relaxed and legacy text', () => {
  const noon = value(9, int64(1700049600000n));
  test.each([
    ['1', value(0x10, int32(1))],
    ['1.0', value(1, double(1))],
    ['1e2', value(1, double(100))],
    ['-0', value(1, double(-0))],
    ['0.1234567890123456789', value(1, double(0.12345678901234568))],
    ['2147483648', value(0x12, int64(2147483648n))],
    ['9007199254740993', value(0x12, int64(9007199254740993n))],
    ['9223372036854775808', value(1, double(2 ** 63))],
    ['+Infinity', value(1, double(Infinity))],
    ['"\\ud83d\\ude00\\u00e9\\/"', string('😀é/')],
    ['{"$date":"2023-11-15T12:00:00Z"}', noon],
    ['{"$date":"2023-11-15T13:00:00.000+0100"}', noon],
    ['{"$date":"2023-11-15T06:30:00-05:30"}', noon],
    ['{"$date":1700049600000}', noon],
    ['{"$date":"2023-11-15 12:00:00Z"}', noon],
    ['{"$binary":"AQI=","$type":"03"}', binary(3, hex('0102'))],
    ['{"$type":"0","$binary":"AQI="}', binary(0, hex('0102'))],
    ['{"$uuid":"00000000-0000-0000-0000-000000000000"}', binary(4, Buffer.alloc(16))],
    ['{"$regex":"^a","$options":"i"}', value(0x0b, cString('^a'), cString('i'))],
    ['{"$regex":"^a"}', object(['$regex', string('^a')])],
    ['{"$date":"garbage","k":"v"}', object(['$date', string('garbage')], ['k', string('v')])],
  ])('%s', (text, content) => {
    expect(parsed(`{"a":${text}}`)).toBe(field(content).toString('hex'));
  });

  test('in a definition, $regex stays an operator', () => {
    const operator = object(['$regex', string('^a')], ['$options', string('i')]);
    expect(parsed('{"a":{"$regex":"^a","$options":"i"}}', { holdsQueries: true })).toBe(
      field(operator).toString('hex'),
    );
  });
});

describe('bad text', () => {
  test.each([
    ['{"a":1', 'ends too early'],
    ['[{"a":1}', 'ends too early'],
    ['[{"a":1},]', 'expected a document'],
    ['{"a":1,}', 'field name'],
    ['{"a":01}', 'expected a value'],
    ['{"a":1.}', 'expected a value'],
    ['{"a":1e999}', 'too large'],
    ['{"a":ObjectId("1")}', 'shell syntax'],
    ['{"a":"\\ud800"}', 'surrogate'],
    ['{"a":"\\x"}', 'escape'],
    ['{"a\\u0000":1}', 'zero byte'],
    ['{"a":{"$oid":"xyz"}}', '$oid'],
    ['{"a":{"$numberInt":"2147483648"}}', '$numberInt'],
    ['{"a":{"$numberLong":"1.5"}}', '$numberLong'],
    ['{"a":{"$numberDecimal":"1.2.3"}}', '$numberDecimal'],
    ['{"a":{"$date":"2023-02-30T00:00:00Z"}}', '$date'],
    ['{"a":{"$date":"2023-02-01T00:00:00"}}', '$date'],
    ['{"a":{"$binary":{"base64":"A*QI","subType":"00"}}}', '$binary'],
    [Buffer.from('{"a":"caf\xe9"}', 'latin1'), 'UTF-8'],
  ])('%s is refused with its line', async (text, problem) => {
    const error = await read(Buffer.concat([Buffer.from('{}\n\n'), Buffer.from(text)]), 5).catch(
      (e) => e,
    );
    expect(error).toBeInstanceOf(MalformedJson);
    expect(error.line).toBe(3);
    expect(error.message).toContain(problem);
  });

  test('damaged text gives well-formed documents or MalformedJson, however it is chunked', async () => {
    const outcome = (text, size) =>
      read(text, size).then(
        (documents) => (
          documents.forEach(validateDocument),
          Buffer.concat(documents).toString('hex')
        ),
        (error) => (expect(error).toBeInstanceOf(MalformedJson), error.message),
      );
    await fc.assert(
      fc.asyncProperty(bsonDocuments({ textSafe: true }), damages, async (document, damage) => {
        const text = damage(Buffer.from(toExtendedJson(document)));
        expect(await outcome(text, 7)).toBe(await outcome(text, text.length + 1));
      }),
      runs,
    );
  });
});

describe('limits', () => {
  test('the deepest document passes, and deeper text is refused without overflowing the stack', async () => {
    const deepest = nestedDocument(200, [['d', value(0x0c, bsonString('c'), Buffer.alloc(12))]]);
    expect(parsed(toExtendedJson(deepest))).toBe(deepest.toString('hex'));
    for (const levels of [201, 202, 203, 204]) {
      const text = `${'{"a":'.repeat(levels)}1${'}'.repeat(levels)}`;
      await expect(read(text)).rejects.toThrow('nested more than 200');
    }
    await expect(read(`{"a":${'['.repeat(1e6)}`)).rejects.toThrow('nested more than 200');
  });

  test('a line may be far longer than its document', async () => {
    const document = field(string(Buffer.alloc(4 * 1024 * 1024, 1)));
    const text = toExtendedJson(document);
    expect(text.length).toBeGreaterThan(24e6);
    expect((await read(text))[0].equals(document)).toBe(true);
  });

  test('a document past 16 MiB is refused', async () => {
    await expect(read(`{"a":"${'x'.repeat(17e6)}"}`)).rejects.toThrow('larger than 16 MiB');
  });
});
