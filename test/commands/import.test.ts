import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { countsOf, dumpTenant, newDatabase, stateOf } from '../engine/engine.js';
import { newDirectory } from '../support/cleanup.js';
import { newRelay } from '../support/relay.js';
import { waitUntil } from '../support/wait.js';
import { EXPORTS, run, start } from './run.js';

const COUNTS = { customer: 1, user: 4, order: 12, invoice: 4, template: 2, custom_NEW_parts: 2 };
const AS_NEW = ['--tenant-code', 'NEW', '--tenant-name', 'New Ltd'];
const PLAIN = join(EXPORTS, 'plain.zip');

test.each([
  ...['mongodump', 'mongodump-gzip', 'shop.archive', 'shop.archive.gz'].map((name) => [name, true]),
  ...['canonical', 'relaxed', 'array', 'pretty'].map((form) => [`mongoexport-${form}`, false]),
  ...['plain', 'plain-rezipped-on-mac', 'plain-rezipped-on-windows'].map((name) => [
    `${name}.zip`,
    false,
  ]),
])('%s gives the tenant, and nothing else', async (name, hasGridFs) => {
  const target = await newDatabase();
  const choice = name.startsWith('plain') ? [] : ['--source-tenant-code', 'ACM1001'];
  const { exit, stdout, stderr, folder } = await run(
    'tenant-import',
    target,
    '-z',
    join(EXPORTS, name),
    ...choice,
    ...AS_NEW,
  );
  expect({ exit, stderr }).toMatchObject({
    exit: 0,
    stderr: expect.stringMatching(/^\[\d\d:\d\d:\d\d\] /),
  });
  expect(stdout).toContain('Verification passed');
  expect(await readdir(folder)).toEqual(['report.json']);

  const state = await stateOf(target.db);
  const stored = Object.entries(state).flatMap(([key, { documents }]) =>
    documents ? [[key, documents.length]] : [],
  );
  expect(Object.fromEntries(stored)).toEqual(
    hasGridFs ? { ...COUNTS, 'fs.files': 1, 'fs.chunks': 2 } : COUNTS,
  );
  expect(JSON.stringify(state)).not.toContain('GLB2002');
  const exact = {
    tenantId: 'NEW',
    ledger: { $type: 'long', $eq: 9007199254740993n },
    weight: { $type: 'double' },
  };
  expect(await target.all('order', exact)).toHaveLength(12);
  expect(await target.all('order', { note: /ACM1001/ })).not.toEqual([]);
});

test('bad input is refused with exit 2, by name, and nothing is written', async () => {
  const target = await newDatabase({ order: [{ tenantId: 'ZED' }] });
  const cut = join(await newDirectory(), 'cut.zip');
  await writeFile(cut, (await readFile(PLAIN)).subarray(0, 2000));
  const cases = [
    [['-z', cut, ...AS_NEW], /archive_damaged.*cut\.zip/],
    [['-z', 'absent.zip', ...AS_NEW], /absent\.zip/],
    [['-z', join(EXPORTS, 'mongodump'), ...AS_NEW], /ACM1001, GLB2002.*--source-tenant-code/],
    [
      ['-z', join(EXPORTS, 'mongodump'), '--source-tenant-code', 'TYPO', ...AS_NEW],
      /nothing of tenant TYPO/,
    ],
    [['-z', PLAIN, '--tenant-code', 'ZED'], /tenant_code_in_use/],
    [['-z', PLAIN, '--tenant-code', '$ne'], /invalid_tenant_code/],
    [['-z', PLAIN, '--restore'], /not_a_safety_dump/],
    [['-z', PLAIN, '--batch-size', '0', ...AS_NEW], /whole number/],
    [['-z', PLAIN], /--tenant-code/],
  ];
  for (const [args, message] of cases) {
    expect(await run('tenant-import', target, ...args)).toMatchObject({
      exit: 2,
      stderr: expect.stringMatching(message),
    });
  }
  expect(await target.db.listCollections().toArray()).toMatchObject([{ name: 'order' }]);
  expect(await target.all('order')).toHaveLength(1);
});

test('a dry run predicts the import, a user map applies, and a second import is refused', async () => {
  const target = await newDatabase({ order: [{ tenantId: 'ZED' }] });
  const dry = await run('tenant-import', target, '-z', PLAIN, ...AS_NEW, '--dry-run');
  expect(await target.db.listCollections().toArray()).toHaveLength(1);

  const map = join(await newDirectory(), 'users.csv');
  await writeFile(
    map,
    `\ufefffrom;to\r\n\r\n${dry.report.users[0].email};qa@example.test\r\n`,
    'utf16le',
  );
  const real = await run('tenant-import', target, '-z', PLAIN, ...AS_NEW, '-m', map);
  expect(countsOf(real.report)).toEqual(countsOf(dry.report));
  expect(await target.all('user', { email: 'qa@example.test' })).toHaveLength(1);

  const before = await stateOf(target.db);
  expect((await run('tenant-import', target, '-z', PLAIN, ...AS_NEW, '-m', map)).exit).toBe(2);
  expect(await stateOf(target.db)).toEqual(before);
});

describe('an import that is stopped part-way', () => {
  const ORDERS = 300;
  let args;
  beforeAll(async () => {
    const source = await newDatabase({
      order: Array.from({ length: ORDERS }, (_, n) => ({ tenantId: 'ACM', n })),
    });
    args = ['-z', (await dumpTenant(source)).path, ...AS_NEW];
  });

  async function stopped(target, signal) {
    const relay = await newRelay(target);
    const held = relay.hold('insert', 'order', 20);
    const { child, ended } = await start('tenant-import', relay, [...args, '--batch-size', '1']);
    const release = await held;
    await waitUntil(() =>
      target.db.collection('_tenantflow_journal').findOne({ _id: /checkpoints/ }),
    );
    child.kill(signal);
    release();
    return ended;
  }

  test('by Ctrl-C is undone', async () => {
    const target = await newDatabase({ order: [{ tenantId: 'ZED' }] });
    const before = await stateOf(target.db);
    const { exit, report, folder } = await stopped(target, 'SIGINT');
    expect([exit, report.error.code]).toEqual([1, 'interrupted']);
    expect(await stateOf(target.db)).toEqual(before);
    expect(await readdir(folder)).toEqual(['report.json']);
  });

  test('by SIGKILL is not undone by a rerun once the tenant has been used', async () => {
    const target = await newDatabase({ order: [{ tenantId: 'ZED' }] });
    await stopped(target, 'SIGKILL');
    await target.db.collection('order').insertOne({ _id: 'by the application', tenantId: 'NEW' });
    expect(await run('tenant-import', target, ...args)).toMatchObject({
      exit: 1,
      stderr: expect.stringContaining('was not undone'),
    });
    expect(await target.all('order')).toHaveLength(ORDERS + 2);
  });

  test('by SIGKILL is finished by running it again, with no duplicates', async () => {
    const target = await newDatabase({ order: [{ tenantId: 'ZED' }] });
    await stopped(target, 'SIGKILL');
    expect((await target.all('order')).length).toBeLessThan(ORDERS);
    expect(await run('tenant-import', target, ...args)).toMatchObject({
      exit: 0,
      stderr: expect.stringContaining('from a checkpoint'),
    });
    expect(await target.db.collection('order').distinct('n', { tenantId: 'NEW' })).toHaveLength(
      ORDERS,
    );
    expect(await target.all('order')).toHaveLength(ORDERS + 1);
  });
});
