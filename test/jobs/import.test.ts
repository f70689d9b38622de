import { readFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { ZipArchive } from 'archiver';
import { Double, Long } from 'mongodb';
import { countsOf, newDatabase } from '../engine/engine.js';
import { ControlPlane } from '../support/control-plane.js';
import { waitUntil } from '../support/wait.js';
import { addNeighbourhood, importForm, worldOf } from './jobs.js';

const IMPORT = '/migrations/tenant-import';
const MAX_UPLOAD_BYTES = 1_000_000;
const COUNTS = { customer: 1, user: 4, order: 12, invoice: 4, template: 2, custom_NEW_parts: 2 };

const fixture = (name) => readFileSync(new URL(`../fixtures/exports/${name}`, import.meta.url));
const PLAIN = fixture('plain.zip');

let plane;
let target;

const fieldsFor = ({ id }, more = {}) => ({
  targetInstanceId: id,
  targetTenantCode: 'NEW',
  targetTenantName: 'New Ltd',
  ...more,
});

function zipOf(name: string, content: Buffer) {
  const zip = new ZipArchive({ zlib: { level: 9 } });
  void zip.append(content, { name }).finalize();
  return buffer(zip);
}

beforeAll(async () => {
  const env = {
    ZITADEL_URL: '',
    ZITADEL_TOKEN: '',
    TENANTFLOW_MAX_UPLOAD_BYTES: `${MAX_UPLOAD_BYTES}`,
  };
  plane = await ControlPlane.start({ env });
  target = await addNeighbourhood(plane);
});

test.each([
  'plain.zip',
  'plain-rezipped-on-mac.zip',
  'plain-rezipped-on-windows.zip',
  'shop.archive',
  'shop.archive.gz',
])('%s is imported by upload', async (name) => {
  const empty = await plane.addInstance(await newDatabase());
  const isWholeDatabase = name.includes('.archive');
  const fields = fieldsFor(empty, isWholeDatabase ? { sourceTenantCode: 'ACM1001' } : {});
  const job = await plane.run(IMPORT, importForm(fixture(name), fields, name));

  const expected = { ...COUNTS, ...(isWholeDatabase && { 'fs.files': 1, 'fs.chunks': 2 }) };
  const found = {};
  for (const { name } of await empty.db.listCollections({ type: 'collection' }).toArray()) {
    if (!/^(_tenantflow_|system\.)/.test(name)) found[name] = (await empty.all(name)).length;
  }
  expect(found).toEqual(expected);
  for (const order of await empty.db
    .collection('order')
    .find({}, { promoteValues: false })
    .toArray()) {
    expect(order.ledger).toEqual(Long.fromString('9007199254740993'));
    expect(order.weight).toBeInstanceOf(Double);
  }
  expect(await plane.get(`/tenants/${job.createdTenantId}`)).toMatchObject({ status: 'active' });
  expect(await plane.storedFiles()).toEqual([]);
});

test('a dry run predicts the import, and a repeated upload is the same job', async () => {
  const own = await addNeighbourhood(plane);
  const fields = fieldsFor(own, {
    targetTenantName: '2024',
    userRemap: { default: 'all@new.test' },
    excludeCollections: ['invoice'],
  });
  const before = await worldOf(plane, own);
  const dry = await plane.run(IMPORT, importForm(PLAIN, { ...fields, dryRun: true }));
  expect(await worldOf(plane, own)).toEqual(before);

  const send = (file) =>
    plane.call('POST', IMPORT, importForm(file, fields), { headers: { 'idempotency-key': 'k' } });
  const job = await plane.waitFor((await send(PLAIN)).body, 'succeeded');
  const counts = countsOf(await plane.reportOf(job));
  expect(counts).toEqual(countsOf(await plane.reportOf(dry)));
  expect(counts).not.toHaveProperty('invoice');
  expect(await own.all('user')).toMatchObject([{ email: 'all@new.test' }]);
  expect((await send(PLAIN)).body.id).toBe(job.id);
  expect((await send(fixture('shop.archive'))).status).toBe(422);
  expect(await plane.storedFiles()).toEqual([]);
});

describe('nothing is written or kept after', () => {
  let before;

  beforeEach(async () => {
    before = await worldOf(plane, target);
  });

  afterEach(async () => expect(await worldOf(plane, target)).toEqual(before));

  test.each([
    ['a cut zip', () => PLAIN.subarray(0, PLAIN.length / 2), /mine\.zip/],
    ['an altered zip', () => Buffer.from(PLAIN).fill(7, 900, 1200), /damaged/],
    ['a foreign file', () => Buffer.from('%PDF-1.7 and so on'), /mine\.zip/],
    ['an empty file', () => Buffer.alloc(0), /mine\.zip/],
    ['a zip that expands too far', () => zipOf('db/a.jsonl', Buffer.alloc(8e7, ' ')), /expands/],
    [
      'an entry named ../x',
      async () => {
        const zip = await zipOf('zz/x.jsonl', Buffer.from('{}'));
        return Buffer.from(zip.toString('latin1').replaceAll('zz/x', '../x'), 'latin1');
      },
      /\.\.\/x/,
    ],
    ['a dump of several tenants', () => fixture('shop.archive'), /sourceTenantCode/],
  ])('%s', async (_, file, message) => {
    const form = importForm(await file(), fieldsFor(target), 'mine.zip');
    const job = await plane.run(IMPORT, form, 'failed');
    expect(job).toMatchObject({ step: 'read_archive', rollback: 'none' });
    expect(job.error.message).toMatch(message);
    expect(job.steps[0].attempts).toBe(1);
  });

  test.each([
    ['no file', () => importForm(undefined, fieldsFor(target)), 400, 'file_required'],
    ['JSON', () => fieldsFor(target), 415, 'multipart_required'],
    ['no target', () => importForm(PLAIN, { targetTenantName: 'x' }), 400, 'invalid_request'],
    [
      'an odd field',
      () => importForm(PLAIN, fieldsFor(target, { constructor: 'x' })),
      400,
      'invalid_request',
    ],
    [
      'a bad flag',
      () => importForm(PLAIN, fieldsFor(target, { dryRun: 'yes' })),
      400,
      'invalid_request',
    ],
    [
      'an empty dryRun',
      () => importForm(PLAIN, fieldsFor(target, { dryRun: '' })),
      400,
      'invalid_form',
    ],
    [
      'an unknown instance',
      () => importForm(PLAIN, fieldsFor({ id: 'x' })),
      404,
      'instance_not_found',
    ],
    [
      'a file past the limit',
      () => importForm(Buffer.alloc(MAX_UPLOAD_BYTES + 1), fieldsFor(target)),
      413,
      'upload_too_large',
    ],
  ])('a request with %s', async (_, body, status, code) => {
    expect(await plane.call('POST', IMPORT, body())).toMatchObject({ status, body: { code } });
  });

  describe('a form that', () => {
    const headers = { 'content-type': 'multipart/form-data; boundary=edge' };
    const start =
      '--edge\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\nPK and more';

    test('ends in the middle of its file', async () => {
      expect((await plane.call('POST', IMPORT, start, { headers })).body.code).toBe('invalid_form');
    });

    test('is streamed to the store, and then broken off', async () => {
      const upload = httpRequest(`${plane.api.url}/api/v1${IMPORT}`, {
        method: 'POST',
        headers: { ...headers, authorization: `Bearer ${plane.tokens.operator}` },
      });
      upload.on('error', () => {}).write(start);
      await waitUntil(async () => (await plane.storedFiles()).length === 1);
      upload.destroy();
      await waitUntil(async () => (await plane.storedFiles()).length === 0);
    });
  });
});
