import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import { readCodeList } from '../../src/files/code-list.js';
import { toUtf8Stream } from '../../src/files/encoding.js';
import { readJsonFile } from '../../src/files/json.js';
import { tokensOf } from '../../src/files/json-tokens.js';
import { readTextFile } from '../../src/files/text.js';
import { readUserMap } from '../../src/files/user-map.js';
import { inChunks } from '../support/bson-arbitraries.js';
import { newDirectory } from '../support/cleanup.js';

let folder;
beforeAll(async () => {
  folder = await newDirectory();
});

async function saved(content) {
  await writeFile(join(folder, 'file'), content);
  return join(folder, 'file');
}

const refusal = (code, naming) => ({
  name: 'Refusal',
  code,
  message: expect.stringContaining(naming),
});

const ENCODINGS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a mark': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16LE with a mark': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
  'UTF-16BE with a mark': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
};

describe.each(Object.entries(ENCODINGS))('saved as %s', (_, encode) => {
  test.each(['\n', '\r\n', '\r'])('with line ends %j, every reader gives the same', async (end) => {
    const file = (text) => saved(encode(text.replaceAll('\n', end)));
    expect(await readTextFile(await file('a\n\né😀\n'))).toBe('a\n\né😀\n');
    expect(await readJsonFile(await file('\n{\n"a": "é"\n}\n'))).toEqual({ a: 'é' });
    expect(await readCodeList(await file('code\nA1\n\nB2\n'))).toEqual(['A1', 'B2']);
    expect(await readUserMap(await file('from;to\né@x;b@y\n\n'))).toEqual({
      users: { 'é@x': 'b@y' },
    });
  });

  test('a stream decodes the same wherever its chunks end', async () => {
    await fc.assert(
      fc.asyncProperty(
        fc.string({ unit: 'grapheme' }),
        fc.integer({ min: 1, max: 9 }),
        async (rest, size) => {
          const parts = [];
          for await (const part of toUtf8Stream(inChunks(encode(`{${rest}`), size)))
            parts.push(part);
          expect(Buffer.concat(parts).toString()).toBe(`{${rest}`);
        },
      ),
      { seed: 4, numRuns: 50 },
    );
  });
});

test('files that cannot be read are refused by cause', async () => {
  await expect(readTextFile(join(folder, 'gone'))).rejects.toMatchObject(
    refusal('file_not_found', 'gone'),
  );
  await expect(readTextFile(folder)).rejects.toMatchObject(refusal('file_unreadable', 'folder'));
  await expect(readTextFile(await saved('12345'), { maxBytes: 4 })).rejects.toMatchObject(
    refusal('file_too_large', '4 bytes'),
  );
  await expect(
    readTextFile(await saved(Buffer.from('a\ncaf\xe9', 'latin1'))),
  ).rejects.toMatchObject(refusal('file_undecodable', 'line 2'));
  await expect(readTextFile(await saved('PK\x03\x04\0\0'))).rejects.toMatchObject(
    refusal('file_undecodable', 'not plain text'),
  );
  await expect(readJsonFile(await saved('{\n"a": 1,\n}'))).rejects.toMatchObject(
    refusal('file_invalid', 'line 3'),
  );
});

test('a text has a faulty token exactly when JSON.parse refuses it', () => {
  const damage = fc.constantFrom(...'{}[]:,"\\\n\t 0-.eEux\'', '');
  const isFaulty = (text) => [...tokensOf(text)].some(({ kind }) => kind === 'fault');
  fc.assert(
    fc.property(fc.json(), fc.nat(), fc.nat(2), damage, (json, place, cut, put) => {
      const at = place % json.length;
      const text = json.slice(0, at) + put + json.slice(at + cut);
      if (isFaulty(text)) expect(() => JSON.parse(text)).toThrow();
      else JSON.parse(text);
      expect(isFaulty(json)).toBe(false);
    }),
    { seed: 13, numRuns: 1000 },
  );
});

describe('code lists', () => {
  test.each([
    'A1\nb2',
    ' A1 \n\n\tb2\t\nA1\n',
    'A1,b2',
    'A1; b2;',
    'A1\tb2',
    'A1,\nb2,\n',
    '"A1"\n\'b2\'',
    '["A1", "b2"]',
    '# leaving in May\nA1\nb2',
    'Tenant\nA1\nb2',
    'tenant_code\nA1,b2',
    'name,code\nC3,A1\n"D4, Inc",b2\n,\n',
    'Name;Tenant Code;Plan\nC3, Inc;A1;x\nD4;b2;',
    'sep=;\nname;code\nC3;A1\nD4;b2',
    'Tenants to delete\n\ncode,name\nA1,C3\nb2,D4',
  ])('%j', async (text) => {
    expect(await readCodeList(await saved(text))).toEqual(['A1', 'b2']);
  });

  test.each([
    ['', 'no tenant codes'],
    ['code\n', 'no tenant codes'],
    ['A1,Acme\nB2,Globex', 'several columns'],
    ['tenant,name\nA1,Acme', 'Head exactly one column'],
    ['name\nAcme', 'Head exactly one column'],
    ['code,tenant code\nA1,B2', 'Head exactly one column'],
    ['name,code\nAcme,Inc,A1', 'more columns'],
    ['name,code,note\nAcme,Inc,A1\nGlobex,B2', 'columns'],
    ['name,code\nAcme,', 'no tenant code'],
    ['A1\nB2 C3', 'Line 2'],
    ['"A1\nB2', 'quote'],
  ])('%j could be misread, and is refused', async (text, naming) => {
    await expect(readCodeList(await saved(text))).rejects.toMatchObject(
      refusal('file_invalid', naming),
    );
  });
});

describe('user maps', () => {
  test.each([
    '{"users": {"a@x": "b@y"}, "default": "d@y"}',
    'a@x,b@y\n*,d@y',
    'Old email\tNew email\n"a@x"\t"b@y"\ndefault\td@y',
    'to,from\nb@y,a@x\nd@y,*',
    'name,new,old\nAnn,b@y,a@x\n,d@y,*',
  ])('%j', async (text) => {
    expect(await readUserMap(await saved(text))).toEqual({
      users: { 'a@x': 'b@y' },
      default: 'd@y',
    });
  });

  test.each([
    ['{"a@x": "b@y"}', 'not a user map'],
    ['{"users": {"a@x": "b@y", "A@x": "c@y"}}', 'two others'],
    ['{"users": {\n"a@x": "b@y",\n"a@x": "c@y"}}', 'two others, at line 3'],
    ['{\n"users": {\n"a@x": b@y\n}}', 'not valid JSON at line 3'],
    ['{\n"users": {\n"a@x": \'b@y\'\n}}', 'not valid JSON at line 3'],
    ['{\n"users": {\n"a@x": "b@y"\n}\n\n', 'not valid JSON at line 4'],
    ['{\n"users": {\n"a@x": "b@y\n}}', 'not valid JSON at line 3'],
    ['{\n"users": {\n"a@x": "b@y",\n"c@x": null}}', 'not a user map at line 4'],
    ['{\n"users": [],\n"default": "b@y"}', 'not a user map at line 2'],
    ['{"users": {},\n"default": {"a@x": "b@y"}}', 'not a user map at line 2'],
    ['from,to', 'no addresses'],
    ['a@x,b@y\nc@x', 'Line 2'],
    ['a@x,b@y,c@z', 'Line 1'],
    ['a@x,b@y\nA@X,c@y', 'Line 2'],
  ])('%j is refused, with no address in the message', async (text, naming) => {
    const error = await readUserMap(await saved(text)).catch((thrown) => thrown);
    expect(error).toMatchObject(refusal('file_invalid', naming));
    expect(error.message).not.toMatch(/\b[abc]@/i);
  });
});
