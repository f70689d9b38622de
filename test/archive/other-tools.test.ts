import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { BSON } from 'mongodb';
import { Crc64 } from '../../src/archive/crc64.js';
import { DirectoryStore } from '../../src/archive/directory-store.js';
import { openDump } from '../../src/archive/open-dump.js';
import { newDirectory } from '../support/cleanup.js';
import { bson, EXPORTS, expectRefusal, fileOf, folderOf, readDump, zipOf } from './dumps.js';

const row = bson({ _id: 1 });
const metadataOf = (fields = {}) => JSON.stringify({ indexes: [], ...fields });
const counts = (content) =>
  Object.fromEntries(
    Object.entries(content).map(([name, { documents }]) => [name, documents.length]),
  );
const countsIn = async (files, options?) =>
  counts((await readDump(await folderOf(files), options)).content);

async function zipOfFolder(folder, prefix, options?) {
  const names = await readdir(join(EXPORTS, folder));
  const entries = names.map(async (name) => [
    prefix + name,
    await readFile(join(EXPORTS, folder, name)),
  ]);
  return fileOf('upload', zipOf(await Promise.all(entries), options));
}

let shop;
beforeAll(async () => {
  shop = (await readDump(join(EXPORTS, 'mongodump'))).content;
});

describe('mongodump', () => {
  test('a folder gives its documents, indexes and views', async () => {
    expect(counts(shop)).toEqual({
      appAudit: 2,
      country: 2,
      custom_ACM1001_parts: 2,
      customer: 2,
      'fs.chunks': 4,
      'fs.files': 2,
      invoice: 6,
      'open-orders': 0,
      order: 17,
      template: 3,
      user: 6,
      'user-session': 2,
      x_mt_GLB2002_rates: 1,
    });
    expect(Buffer.concat(shop.order.documents)).toEqual(
      await readFile(join(EXPORTS, 'mongodump/shop/order.bson')),
    );
    expect(shop.user.indexes).toEqual([bson({ key: { email: 1 }, name: 'email_1', unique: true })]);
    expect(shop['open-orders']).toMatchObject({
      type: 'view',
      options: bson({ viewOn: 'order', pipeline: [{ $match: { weight: { $gt: 3 } } }] }),
    });
  });

  test.each([
    ['the database folder', () => join(EXPORTS, 'mongodump/shop')],
    ['--gzip', () => join(EXPORTS, 'mongodump-gzip')],
    ['--archive', () => join(EXPORTS, 'shop.archive')],
    ['--archive --gzip', () => join(EXPORTS, 'shop.archive.gz')],
    [
      'an archive in a store',
      () => ({ store: new DirectoryStore(EXPORTS), name: 'shop.archive.gz' }),
    ],
    [
      'a zip with a comment',
      () => zipOfFolder('mongodump/shop', 'dump/shop/', { comment: 'x'.repeat(300) }),
    ],
    ['a zip of --gzip', () => zipOfFolder('mongodump-gzip/shop', 'shop/')],
    [
      'a zip64 whose wide fields hold only offsets',
      () => zipOfFolder('mongodump/shop', 'shop/', { zip64: true }),
    ],
  ])('%s gives the same', async (_, source) => {
    expect(await readDump(await source())).toEqual({
      metadata: { dbName: 'shop' },
      warnings: [],
      content: shop,
    });
  });

  test("the prelude, the oplog and the server's databases are not data", async () => {
    const { content, warnings } = await readDump(
      await folderOf({
        'prelude.json': '{"ServerVersion":"6.0.5"}',
        'oplog.bson': row,
        'admin/system.version.bson': row,
        'config/settings.bson': row,
        'shop/oplog.bson': row,
        'shop/oplog.metadata.json': metadataOf(),
      }),
    );
    expect(counts(content)).toEqual({ oplog: 1 });
    expect(warnings.map(({ code }) => code)).toEqual(['oplog_ignored']);
  });

  test('names come from the metadata, or else from unescaping', async () => {
    const files = {
      'db/a%2Fb.bson': row,
      'db/a%5Cb.bson': row,
      'db/a+b.bson': row,
      'db/50%25.bson': row,
      'db/cut%24hash.bson': row,
      'db/cut%24hash.metadata.json': metadataOf({ collectionName: 'long'.repeat(60) }),
    };
    expect(await countsIn(files)).toEqual({
      'a/b': 1,
      'a\\b': 1,
      'a b': 1,
      '50%': 1,
      ['long'.repeat(60)]: 1,
    });
  });

  test('options and indexes keep their key order and their query operators', async () => {
    const { content } = await readDump(
      await folderOf({
        'c.bson': '',
        'c.metadata.json':
          '{"options":{"validator":{"a":{"$regex":"^a","$options":"i"}}},' +
          '"indexes":[{"v":1,"key":{"b":1,"2":-1},"name":"n","ns":"db.c"}]}',
      }),
    );
    expect(content.c.options).toEqual(bson({ validator: { a: { $regex: '^a', $options: 'i' } } }));
    expect(content.c.indexes).toEqual([
      bson({
        key: new Map([
          ['b', 1],
          ['2', -1],
        ]),
        name: 'n',
      }),
    ]);
  });

  test('several databases need a choice', async () => {
    const files = { 'one/a.bson': row, 'two/b.bson': row };
    await expectRefusal(countsIn(files), 'source_db_required', '"one", "two"');
    await expectRefusal(
      countsIn(files, { sourceDb: 'three' }),
      'source_db_not_found',
      '"one", "two"',
    );
    expect(await countsIn(files, { sourceDb: 'two' })).toEqual({ b: 1 });
  });

  const series = metadataOf({ options: { timeseries: { timeField: 'at' } } });
  test.each([
    ['buckets alone', { 'db/system.buckets.x.bson': row }],
    ['buckets and metadata', { 'db/system.buckets.x.bson': row, 'db/x.metadata.json': series }],
    ['buckets under the plain name', { 'db/x.bson': row, 'db/x.metadata.json': series }],
  ])('a time series as %s is refused by name', async (_, files) => {
    await expectRefusal(
      countsIn(files),
      'archive_unsupported',
      '"x" cannot be read: it is a time series',
    );
  });

  test('a time series is read from an export put in place of its buckets', async () => {
    const { content } = await readDump(
      await folderOf({ 'x.json': '{"_id":1}', 'x.metadata.json': series }),
    );
    expect(content.x).toMatchObject({ type: 'timeseries', documents: [row] });
  });

  test('an archive is unpacked into scratch files, which close removes', async () => {
    const scratchDir = await newDirectory();
    const dump = await openDump({ path: join(EXPORTS, 'shop.archive') }, { scratchDir });
    expect(await readdir(scratchDir)).toHaveLength(1);
    await dump.close();
    const cut = await fileOf(
      'cut',
      (await readFile(join(EXPORTS, 'shop.archive'))).subarray(0, -1),
    );
    await expectRefusal(openDump({ path: cut }, { scratchDir }), 'archive_damaged', 'cut short');
    expect(await readdir(scratchDir)).toEqual([]);
  });

  test('CRC-64 has its published check value', () => {
    expect(new Crc64().update(Buffer.from('123456789')).digest().readBigUInt64LE()).toBe(
      0x995dc9bbdf1939fan,
    );
  });
});

describe('mongoexport', () => {
  test.each(['canonical', 'relaxed', 'array', 'pretty'])(
    '%s gives the bytes that mongodump does',
    async (form) => {
      const folder = `mongoexport-${form}`;
      for (const source of [join(EXPORTS, folder), await zipOfFolder(`${folder}/shop`, '')]) {
        const { content } = await readDump(source);
        expect(Object.keys(content)).toHaveLength(6);
        for (const name in content) expect(content[name].documents).toEqual(shop[name].documents);
      }
    },
  );

  const text = '{"_id":1}\n{"_id":"é"}\n';
  const utf16 = (content) => Buffer.from(content, 'utf16le');
  test.each([
    ['a b+c.json', `\ufeff${text.replaceAll('\n', '\r\n\r\n')}`],
    ['a b+c.jsonl', utf16(`\ufeff${text}`)],
    ['a b+c.ndjson', utf16(text).swap16()],
    ['a b+c.json.gz', gzipSync(text)],
  ])('the single file %s is one collection', async (name, saved) => {
    const { content } = await readDump(await fileOf(name, saved));
    expect(content['a b+c'].documents).toEqual([row, bson({ _id: 'é' })]);
  });

  test('an upload is named for the file that the user sent', async () => {
    const store = new DirectoryStore(await folderOf({ upload: text }));
    expect(
      counts((await readDump({ store, name: 'upload', fileName: 'user.json' })).content),
    ).toEqual({ user: 2 });
  });

  test('collections named like a dump’s own files are still collections', async () => {
    const files = {
      'x.json': text,
      'x.indexes.json': text,
      'x.metadata.json': text,
      'prelude.json': text,
    };
    expect(await countsIn(files)).toEqual({ x: 2, 'x.indexes': 2, 'x.metadata': 2, prelude: 2 });
  });

  test('the legacy binary form is read', async () => {
    const { content } = await readDump(
      await fileOf('c.json', '{ "b" : { "$binary" : "AQI=", "$type" : "03" } }'),
    );
    expect(content.c.documents).toEqual([bson({ b: new BSON.Binary(Buffer.of(1, 2), 3) })]);
  });
});

describe('the tenant layout with no manifest', () => {
  test('gives its six fields, documents and indexes', async () => {
    const { metadata, content } = await readDump(join(EXPORTS, 'plain.zip'));
    expect(metadata).toMatchObject({
      tenantCode: 'ACM1001',
      tenantName: 'Acme Tools',
      dbName: 'shop',
    });
    expect(counts(content)).toEqual({
      customer: 1,
      user: 4,
      'user-session': 1,
      order: 12,
      invoice: 4,
      template: 2,
      custom_ACM1001_parts: 2,
    });
    expect(content.order.indexes).toEqual(shop.order.indexes);
  });

  test.each(['mac', 'windows'])('zipped again on %s, it is the same', async (system) => {
    expect(await readDump(join(EXPORTS, `plain-rezipped-on-${system}.zip`))).toEqual(
      await readDump(join(EXPORTS, 'plain.zip')),
    );
  });
});
