import { readFile, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { openDump } from '../../src/archive/open-dump.js';
import { damages, nestedDocument } from '../support/bson-arbitraries.js';
import { newDirectory } from '../support/cleanup.js';
import { bson, EXPORTS, expectRefusal, fileOf, folderOf, readDump, zipOf } from './dumps.js';

const row = bson({ _id: 1, note: 'hello' });
const good = ['db/good.bson', row];
const spaces = Buffer.alloc(70 * 1024 * 1024, ' ');
const fixture = (name) => readFile(join(EXPORTS, name));
const undercounted = (zip) => zip.fill(1, zip.length - 12, zip.length - 11);
const open = async (path, limits?) =>
  openDump({ path }, { scratchDir: await newDirectory(), limits });

describe('refused on opening', () => {
  test.each([
    ['a name that climbs', ['../x', ''], 'archive_unsafe', '../x'],
    ['a name that climbs by backslash', ['db\\..\\..\\x.bson', ''], 'archive_unsafe', 'x.bson'],
    ['clutter that climbs', ['__MACOSX/../../x', ''], 'archive_unsafe', '../x'],
    ['an absolute name', ['/x.bson', ''], 'archive_unsafe', '/x.bson'],
    ['a drive letter', ['C:\\x.bson', ''], 'archive_unsafe', 'x.bson'],
    ['a control character', ['db/\x1b[2J.bson', ''], 'archive_unsafe', '\ufffd[2J'],
    ['a link', ['db/x.bson', 'good.bson', { mode: 0o120777 }], 'archive_unsafe', 'db/x.bson'],
    ['a repeated name', ['db\\good.bson', row], 'archive_unsafe', 'db/good.bson'],
    ['a collection twice', ['db/good.json', '{}'], 'archive_unsafe', 'db/good.json'],
    ['a foreign file', ['db/order.csv', 'a,b'], 'archive_unrecognised', 'db/order.csv'],
    ['encryption', ['db/x.bson', row, { flags: 1 }], 'archive_unsupported', 'encrypted'],
    ['another compression', ['db/x.bson', row, { method: 12 }], 'archive_unsupported', 'method 12'],
    [
      'metadata with no documents',
      ['db/x.metadata.json', '{"indexes":[]}'],
      'archive_damaged',
      'db/x.metadata.json',
    ],
    [
      'a bomb',
      ['db/x.json', spaces],
      'archive_too_large',
      '"db/x.json" is past a limit: the dump expands to more than 400 times',
    ],
  ])('a zip with %s', async (_, entry, code, naming) => {
    await expectRefusal(open(await fileOf('x.zip', zipOf([good, entry]))), code, naming);
  });

  test.each([
    ['empty.zip', () => '', 'archive_damaged'],
    ['cut.zip', async () => (await fixture('plain.zip')).subarray(0, -30), 'archive_damaged'],
    [
      'cut.archive.gz',
      async () => (await fixture('shop.archive.gz')).subarray(0, -4),
      'archive_damaged',
    ],
    ['miscounted.zip', () => undercounted(zipOf([good, ['db/last.bson', row]])), 'archive_damaged'],
    ['nothing.zip', () => zipOf([]), 'archive_unrecognised'],
    ['report.zip', () => '%PDF-1.7', 'archive_unrecognised'],
    ['dump.tar.gz', () => gzipSync('dump/'), 'archive_unrecognised'],
  ])('the file %s', async (name, content, code) => {
    await expectRefusal(open(await fileOf(name, await content())), code, name);
  });

  test('a missing path, an empty folder, and a link in a folder', async () => {
    const folder = await newDirectory();
    await expectRefusal(open(join(folder, 'gone.zip')), 'file_not_found', 'gone.zip');
    await expectRefusal(open(folder), 'archive_unrecognised', 'holds no collections');
    await symlink(await fileOf('x.bson', row), join(folder, 'link.bson'));
    await expectRefusal(open(folder), 'archive_unsafe', 'link.bson');
  });

  describe.each(['plain.zip', 'shop.archive.gz', 'mongodump-gzip'])('%s', (name) => {
    test.each([
      [{ maxEntries: 5 }, 'more than 5 entries'],
      [{ maxExpandedBytes: 1000 }, 'more than 1000 bytes'],
      [{ maxMetadataBytes: 500 }, ''],
      [{ maxRatio: 0.01, ratioGraceBytes: 0 }, '0.01 times'],
    ])('past %j', async (limits, naming) => {
      await expectRefusal(open(join(EXPORTS, name), limits), 'archive_too_large', naming);
    });
  });

  test('an archive with a changed byte, or cut between two blocks', async () => {
    const archive = await fixture('shop.archive');
    const changed = Buffer.from(archive);
    changed[changed.indexOf('Acme Tools')] ^= 1;
    await expectRefusal(open(await fileOf('a', changed)), 'archive_damaged', 'CRC of "customer"');
    const lastBlock = archive.lastIndexOf(Buffer.alloc(4, 0xff), -5) + 4;
    await expectRefusal(
      open(await fileOf('a', archive.subarray(0, lastBlock))),
      'archive_damaged',
      'cut short before the end',
    );
  });
});

describe('refused on reading', () => {
  test.each([
    ['cut.bson', Buffer.concat([row, row.subarray(0, -1)]), 'archive_damaged', 'cut short'],
    ['cut.bson.gz', gzipSync(row).subarray(0, -1), 'archive_damaged', 'does not decompress'],
    ['type.bson', Buffer.from(row).fill(0x42, 4, 5), 'archive_damaged', 'unknown type'],
    ['deep.bson', nestedDocument(201), 'archive_too_large', 'nested'],
    ['deep.json', '{"a":'.repeat(1e5), 'archive_too_large', 'nested'],
    ['line.json', '{"a":1}\n{"a":oops}\n', 'archive_damaged', 'line 2'],
    [
      'utf16.json',
      Buffer.from('\ufeff{"a":1}', 'utf16le').subarray(0, -1),
      'archive_damaged',
      'UTF-16',
    ],
    ['bomb.json.gz', gzipSync(spaces), 'archive_too_large', '400 times'],
  ])('%s', async (name, content, code, naming) => {
    const reading = readDump(await folderOf({ [`db/${name}`]: content }));
    await expectRefusal(reading, code, `db/${name}`);
    await expectRefusal(reading, code, naming);
  });

  test('a changed byte in a stored entry', async () => {
    const zip = zipOf([['db/c.bson', row, { method: 0 }]]);
    zip[zip.indexOf('hello')] ^= 1;
    await expectRefusal(
      readDump(await fileOf('x.zip', zip)),
      'archive_damaged',
      '"db/c.bson" is damaged: its CRC',
    );
  });

  test.each([
    [100, 'larger'],
    [2e6, 'smaller'],
  ])('an entry that claims %d bytes', async (size, naming) => {
    const zip = zipOf([['db/c.json', spaces.subarray(0, 1e6), { size }]]);
    await expectRefusal(readDump(await fileOf('x.zip', zip)), 'archive_damaged', naming);
  });

  test('reading again does not count against the limits, and stops when cancelled', async () => {
    const stop = new AbortController();
    const dump = await openDump(
      { path: await folderOf({ 'c.bson.gz': gzipSync(row) }) },
      {
        scratchDir: await newDirectory(),
        limits: { maxExpandedBytes: row.length },
        signal: stop.signal,
      },
    );
    const first = () => dump.collections[0].read()[Symbol.asyncIterator]().next();
    expect([(await first()).value, (await first()).value]).toEqual([[row], [row]]);
    stop.abort(new Error('cancelled'));
    await expect(first()).rejects.toThrow('cancelled');
  });
});

test.each(['plain.zip', 'shop.archive', 'shop.archive.gz'])(
  'random damage to %s never crashes or changes a document',
  async (name) => {
    const original = await fixture(name);
    const path = await fileOf(name, original);
    const documents = ({ content }) =>
      Object.values(content).flatMap((one) => one.documents.map((d) => d.toString('hex')));
    const expected = documents(await readDump(path));
    await fc.assert(
      fc.asyncProperty(damages, async (damage) => {
        await writeFile(path, damage(original));
        await readDump(path).then(
          (read) => expect(documents(read)).toEqual(expected),
          (error) => expect(error.name).toBe('Refusal'),
        );
      }),
      { seed: 4, numRuns: 60 },
    );
  },
);
