import { execFileSync } from 'node:child_process';
import { readFile, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { newDirectory } from '../support/cleanup.js';
import { bson, EXPORTS, expectRefusal, fileOf, folderOf, readDump } from './dumps.js';

async function tarOf(folder, name, ...flags) {
  const path = join(await newDirectory(), 'backup');
  execFileSync('tar', [...flags, '-cf', path, '-C', folder, name]);
  return path;
}

describe('a tar', () => {
  test.each([[['-z']], [[]], [['-z', '--format=pax']], [['--format=ustar']]])(
    'made with %j reads like its folder',
    async (flags) => {
      const packed = await readDump(await tarOf(EXPORTS, './mongodump', ...flags));
      expect(packed).toEqual(await readDump(join(EXPORTS, 'mongodump')));
    },
  );

  test('that is cut anywhere before its end is damaged', async () => {
    const files = { 'shop/a.bson': bson({ _id: 1 }), 'shop/b.bson': bson({ _id: 2 }) };
    const tar = await readFile(await tarOf(await folderOf(files), 'shop'));
    const cuts = fc.sample(fc.integer({ min: 512, max: 3000 }), { seed: 3, numRuns: 15 });
    for (const length of [512, 1536, 2560, ...cuts]) {
      const cut = tar.subarray(0, length);
      for (const bytes of [cut, gzipSync(cut)])
        await expectRefusal(readDump(await fileOf('backup', bytes)), 'archive_damaged', 'backup');
    }
  });

  test('with a link, a name that leads out of it, or too much in it is refused', async () => {
    const folder = await folderOf({ 'shop/a.bson': bson({ _id: 1, text: 'x'.repeat(100_000) }) });
    const outside = await tarOf(folder, 'shop', '-P', '--transform=s,^,../,');
    await expectRefusal(readDump(outside), 'archive_unsafe', 'leads out');
    const limits = { maxRatio: 10, ratioGraceBytes: 0 };
    await expectRefusal(
      readDump(await tarOf(folder, 'shop', '-z'), { limits }),
      'archive_too_large',
      'times',
    );
    await symlink('a.bson', join(folder, 'shop/b.bson'));
    await expectRefusal(readDump(await tarOf(folder, 'shop')), 'archive_unsafe', 'link');
  });

  test('packed with xz is named', async () => {
    const xz = Buffer.from('fd377a585a000004', 'hex');
    await expectRefusal(readDump(await fileOf('dump.tar.xz', xz)), 'archive_unsupported', 'xz');
  });
});

describe('files that are named as Compass names them', () => {
  const [array, lines] = ['\ufeff[{\n  "_id": 1\n}]', '{"_id": 1}\n'];
  const read = async (names, content, options?) => {
    const folder = await folderOf(
      Object.fromEntries(names.map((name) => [`${name}.json`, content])),
    );
    const { content: found, warnings } = await readDump(folder, options);
    return [Object.keys(found), ...warnings.map(({ code }) => code)];
  };

  test.each([
    [
      ['shop.customer', 'shop.fs.files'],
      array,
      undefined,
      [['customer', 'fs.files'], 'database_in_file_name'],
    ],
    [
      ['shop.customer', 'shop.order'],
      lines,
      undefined,
      [['customer', 'order'], 'database_in_file_name'],
    ],
    [['shop.order'], array, undefined, [['order'], 'database_in_file_name']],
    [['shop.order'], lines, undefined, [['shop.order'], 'ambiguous_file_name']],
    [['shop.order'], lines, 'shop', [['order']]],
    [['shop.metadata', 'shop.order'], array, 'shop', [['metadata', 'order']]],
    [['app.a', 'app.b'], array, 'shop', [['app.a', 'app.b']]],
    [['customer', 'my.post'], array, undefined, [['customer', 'my.post'], 'ambiguous_file_name']],
    [['photos.chunks', 'photos.files'], array, undefined, [['photos.chunks', 'photos.files']]],
    [['blog.order', 'shop.order'], array, 'shop', [['order']]],
  ])('%j as %j, with --source-db %s', async (names, content, sourceDb, expected) => {
    expect(await read(names, content, { sourceDb })).toEqual(expected);
  });

  test('of several databases need --source-db', async () => {
    await expectRefusal(
      read(['blog.order', 'shop.order'], array),
      'source_db_required',
      '"blog", "shop"',
    );
  });
});
