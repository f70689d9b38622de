import { createHash, randomBytes } from 'node:crypto';
import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { BSON } from 'mongodb';
import unzipper from 'unzipper';
import { checkArchive } from '../../src/archive/check-archive.js';
import { DirectoryStore } from '../../src/archive/directory-store.js';
import { writeTenantArchive } from '../../src/archive/write-archive.js';
import { Unavailable } from '../../src/runtime/errors.js';
import { bsonDocuments, damages } from '../support/bson-arbitraries.js';
import { newDirectory } from '../support/cleanup.js';
import {
  bson,
  collection,
  contentOf,
  dumpOf,
  expectRefusal,
  fileOf,
  folderOf,
  readDump,
  zipOf,
} from './dumps.js';

const name = 'dump.zip';
const orders = collection('order', [bson({ _id: 1, note: 'one' }), bson({ _id: 2, note: 'two' })], {
  indexes: [bson({ key: { note: 1 }, name: 'note_1' })],
});
let store;
let path;

beforeEach(async () => {
  store = new DirectoryStore(await newDirectory());
  path = join(store.root, name);
});

const write = (dump, options = {}) =>
  writeTenantArchive(dump, store, name, { format: 'jsonl', ...options });

async function entries() {
  const { files } = await unzipper.Open.buffer(await readFile(path));
  return Object.fromEntries(
    await Promise.all(files.map(async (file) => [file.path, `${await file.buffer()}`])),
  );
}

describe('writing and reading back', () => {
  test.each(['jsonl', 'bson'])(
    'any documents, options and indexes keep their bytes in %s',
    async (format) => {
      const documents = fc.oneof(bsonDocuments(), bsonDocuments({ textSafe: true }));
      const collections = fc.uniqueArray(
        fc.tuple(
          fc.string({ unit: 'binary', minLength: 1 }),
          fc.array(documents, { maxLength: 4 }),
          documents,
          fc.array(documents, { maxLength: 2 }),
        ),
        { selector: ([first]) => first, minLength: 1, maxLength: 3 },
      );
      await fc.assert(
        fc.asyncProperty(collections, async (all) => {
          const dump = dumpOf(
            all.map(([title, rows, options, indexes]) =>
              collection(title, rows, { options, indexes }),
            ),
          );
          await write(dump, { format });
          expect(JSON.stringify((await readDump({ store, name })).content)).toBe(
            JSON.stringify(await contentOf(dump)),
          );
        }),
        { seed: 4, numRuns: 30 },
      );
    },
  );

  test('the layout, the manifest and the receipt', async () => {
    const metadata = {
      tenantId: 't1',
      tenantCode: 'ACM1001',
      tenantName: 'Acme',
      dbName: 'shop',
      exportedAt: '2026-01-15T09:30:00.000Z',
      schemaVersion: 3,
      snapshot: { consistent: true, clusterTime: '1:2' },
      purpose: 'safety',
    };
    const view = collection('open', [], {
      type: 'view',
      options: bson({ viewOn: 'order', pipeline: [] }),
    });
    const { receipt, warnings } = await write(dumpOf([orders, view], metadata));

    const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
    const file = await readFile(path);
    expect(receipt).toEqual({ name, bytes: file.length, checksum: sha256(file) });
    expect(warnings).toEqual([]);
    const { '_metadata.json': manifest, ...rest } = await entries();
    expect(rest).toEqual({
      'shop/order.jsonl':
        '{"_id":{"$numberInt":"1"},"note":"one"}\n{"_id":{"$numberInt":"2"},"note":"two"}\n',
      'shop/order.indexes.jsonl': '{"key":{"note":{"$numberInt":"1"}},"name":"note_1"}\n',
    });
    const { order } = await contentOf(dumpOf([orders]));
    expect(JSON.parse(manifest)).toEqual({
      ...metadata,
      format: 'jsonl',
      formatVersion: 1,
      collections: [
        {
          name: 'order',
          entry: 'shop/order.jsonl',
          type: 'collection',
          options: {},
          count: 2,
          checksum: sha256(Buffer.concat(order.documents)),
          indexes: {
            entry: 'shop/order.indexes.jsonl',
            count: 1,
            checksum: sha256(order.indexes[0]),
          },
        },
        {
          name: 'open',
          entry: null,
          type: 'view',
          options: { viewOn: 'order', pipeline: [] },
          count: 0,
          checksum: sha256(''),
        },
      ],
    });
    expect((await readDump(path)).metadata).toEqual(metadata);
    expect([...(await checkArchive(store, name, receipt))]).toEqual([
      ['order', 2],
      ['open', 0],
    ]);
  });

  test('batches of any size are deflated in blocks that join into one ordinary stream', async () => {
    const sizes = [10, 5e6, 10, 10, 6e5, 3e5, 3e5, 2e6, 1e5];
    const documents = sizes.map((size) => bson({ text: randomBytes(size / 2).toString('hex') }));
    async function* read() {
      for (const document of documents) yield [document];
    }
    await write(dumpOf([collection('big', [], { read })]), { format: 'bson' });

    const zip = await readFile(path);
    const [entry] = (await unzipper.Open.buffer(zip)).files;
    const content = Buffer.concat(documents);
    expect((await entry.buffer()).equals(content)).toBe(true);
    expect([entry.uncompressedSize, entry.crc32]).toEqual([content.length, crc32(content)]);
    // A flush and an empty last block: archiver has not fallen back on its own slower stream.
    const end = 30 + entry.path.length + entry.compressedSize;
    expect(zip.toString('hex', end - 6, end)).toBe('0000ffff0300');
  });

  test('many small entries are read back with few requests to the store', async () => {
    const rows = () => [bson({ text: randomBytes(6000).toString('hex') })];
    const dump = dumpOf(Array.from({ length: 100 }, (_, at) => collection(`c${at}`, rows())));
    const { receipt } = await write(dump);
    let requests = 0;
    const counting = {
      size: (file) => store.size(file),
      read: (file, range) => (requests++, store.read(file, range)),
    };
    expect([...(await checkArchive(counting, name, receipt)).values()]).toEqual(Array(100).fill(1));
    expect(requests).toBeLessThan(15);
  });

  test('odd collection names get distinct, portable entries', async () => {
    const long = 'é'.repeat(110);
    const names = [
      'a/b',
      'a\\b',
      'a b',
      'a+b',
      '50%',
      'x',
      'x.indexes',
      'X',
      '..',
      '._x',
      'nul',
      'end.',
      '__proto__',
      `${long}1`,
      `${long}2`,
    ];
    const dump = dumpOf(
      names.map((odd) => collection(odd, [bson({ _id: odd })], { indexes: orders.indexes })),
    );
    await write(dump);

    const written = await entries();
    expect(new Set(Object.keys(written).map((entry) => entry.toLowerCase())).size).toBe(
      names.length * 2 + 1,
    );
    for (const entry of Object.keys(written))
      expect(entry).toMatch(/^(shop\/)?(?!nul\.)[\w%][\w%.~-]{0,254}$/);
    expect((await readDump(path)).content).toEqual(await contentOf(dump));
    expect((await readDump(await folderOf(written))).content).toEqual(await contentOf(dump));
  });

  test('only the collections that text cannot carry become .bson, and progress counts once', async () => {
    const lookalike = [bson({ _id: 1 }), bson({ _id: 2, q: { $regex: '^a', $options: 'i' } })];
    let reads = 0;
    const counted = { ...orders, read: () => (reads++, orders.read()) };
    const dump = dumpOf([
      counted,
      collection('a', lookalike),
      collection('b', lookalike),
      collection('c'),
    ]);
    let progress = 0;
    const { warnings } = await write(dump, { onProgress: (count) => (progress += count) });

    expect([progress, reads]).toEqual([6, 2]);
    expect(warnings.map(({ code, message }) => `${code} ${message.slice(0, 3)}`)).toEqual([
      'written_as_bson "a"',
      'written_as_bson "b"',
    ]);
    expect(Object.keys(await entries())).toEqual(
      expect.arrayContaining(['shop/order.jsonl', 'shop/a.bson', 'shop/b.bson', 'shop/c.jsonl']),
    );
    expect((await readDump(path)).content).toEqual(await contentOf(dump));
    expect(await readdir(store.root)).toEqual([name]);
  });

  test.each(['jsonl', 'bson'])(
    'nothing but zeros still opens under the default limits, in %s',
    async (format) => {
      const zeros = bson({ data: new BSON.Binary(Buffer.alloc(16 * 1024 * 1024 - 100)) });
      const { receipt } = await write(dumpOf([collection('blank', Array(5).fill(zeros))]), {
        format,
      });
      expect((await checkArchive(store, name, receipt)).get('blank')).toBe(5);
    },
  );
});

describe('when writing goes wrong', () => {
  const noise = bson({ data: new BSON.Binary(randomBytes(1 << 20)) });

  function endless() {
    const state = { batches: 0, closed: false };
    async function* read() {
      try {
        for (;;) yield (state.batches++, [noise]);
      } finally {
        state.closed = true;
      }
    }
    return { state, dump: dumpOf([collection('big', [], { read })]) };
  }

  test('a failing source fails the write with its own error, and leaves no file', async () => {
    const failure = new Error('cursor killed');
    async function* read() {
      yield [noise];
      throw failure;
    }
    await expect(write(dumpOf([orders, collection('bad', [], { read })]))).rejects.toBe(failure);
    expect(await readdir(store.root)).toEqual([]);
  });

  test('a slow sink holds the source back, and its failure closes the source', async () => {
    const { state, dump } = endless();
    const failure = new Error('disk full');
    let aheadBy = 0;
    store.write = async (_, content) => {
      let taken = 0;
      for await (const chunk of content) {
        taken += chunk.length / noise.length;
        await new Promise((resolve) => setTimeout(resolve, 100));
        aheadBy = Math.max(aheadBy, state.batches - taken);
        if (taken > 40) throw failure;
      }
    };
    await expect(write(dump, { format: 'bson' })).rejects.toBe(failure);
    while (!state.closed) await nextTurn();
    expect(aheadBy).toBeLessThan(32);
  });

  test('cancelling stops a write whose source never answers', async () => {
    const stop = new AbortController();
    const reason = new Error('cancelled');
    async function* read() {
      stop.abort(reason);
      yield await new Promise(() => {});
    }
    await expect(
      write(dumpOf([collection('stuck', [], { read })]), { signal: stop.signal }),
    ).rejects.toBe(reason);
    expect(await readdir(store.root)).toEqual([]);
  });
});

describe('an altered archive', () => {
  const editManifest = (edit) => (all) => {
    const manifest = JSON.parse(all['_metadata.json']);
    edit(manifest);
    all['_metadata.json'] = JSON.stringify(manifest);
  };
  const replaceIn = (entry, from, to) => (all) => (all[entry] = all[entry].replace(from, to));

  test.each([
    [
      'a changed value',
      replaceIn('shop/order.jsonl', 'two', 'too'),
      'archive_damaged',
      'order.jsonl" is damaged: its checksum',
    ],
    [
      'a lost line',
      replaceIn('shop/order.jsonl', /.*\n/, ''),
      'archive_damaged',
      'holds 1 documents',
    ],
    [
      'a changed index',
      replaceIn('shop/order.indexes.jsonl', 'note_1', 'x'),
      'archive_damaged',
      'order.indexes.jsonl',
    ],
    [
      'a missing entry',
      (all) => delete all['shop/order.jsonl'],
      'archive_damaged',
      '"shop/order.jsonl", which is missing',
    ],
    [
      'an added entry',
      (all) => (all['shop/user.jsonl'] = '{}'),
      'archive_damaged',
      'shop/user.jsonl',
    ],
    [
      'a cut manifest',
      replaceIn('_metadata.json', /}\n$/, ''),
      'archive_damaged',
      '_metadata.json',
    ],
    [
      'a manifest with no version',
      editManifest((m) => delete m.formatVersion),
      'archive_damaged',
      'formatVersion',
    ],
    [
      'a newer format',
      editManifest((m) => (m.formatVersion = 2)),
      'archive_unsupported',
      'Upgrade tenantflow',
    ],
  ])('%s is refused', async (_, alter, code, naming) => {
    await write(dumpOf([orders]));
    const all = await entries();
    alter(all);
    await expectRefusal(readDump(await fileOf(name, zipOf(Object.entries(all)))), code, naming);
  });

  test('zipped again in a folder, with marks and CRLF, it is still the same', async () => {
    await write(dumpOf([orders]));
    const resaved = Object.entries(await entries()).map(([entry, text]) => [
      `dump/${entry}`.replaceAll('/', '\\'),
      `\ufeff${text.replaceAll('\n', '\r\n')}`,
    ]);
    expect(await readDump(await fileOf(name, zipOf(resaved)))).toEqual(await readDump(path));
  });

  test('checkArchive refuses any change to the file, and its absence', async () => {
    const { receipt } = await write(dumpOf([orders]));
    const bytes = await readFile(path);
    bytes[10] ^= 1;
    await writeFile(path, bytes);
    await expectRefusal(checkArchive(store, name, receipt), 'archive_damaged', 'SHA-256');
    await store.remove(name);
    await expectRefusal(checkArchive(store, name, receipt), 'file_not_found', name);
  });

  test('random damage is refused, or changes nothing that is read', async () => {
    await write(dumpOf([orders]));
    const [original, expected] = [await readFile(path), await readDump(path)];
    await fc.assert(
      fc.asyncProperty(damages, async (damage) => {
        await writeFile(path, damage(original));
        await readDump(path).then(
          (read) => expect(read).toEqual(expected),
          (error) => expect(error.name).toBe('Refusal'),
        );
      }),
      { seed: 4, numRuns: 200 },
    );
  });

  test('a store that fails is not mistaken for damage, whichever read it is', async () => {
    await write(dumpOf([orders]));
    const outage = new Unavailable('store_unavailable', 'The store is away.');
    for (let failing = 0; ; failing++) {
      let reads = 0;
      const flaky = {
        size: (file) => store.size(file),
        async *read(file, range) {
          if (reads++ === failing) throw outage;
          yield* store.read(file, range);
        },
      };
      const outcome = await readDump({ store: flaky, name }).catch((error) => error);
      if (reads <= failing) break;
      expect(outcome).toBe(outage);
    }
  });
});
