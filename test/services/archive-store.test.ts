import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdir } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { choosePort } from '../../src/dev/servers/ports.js';
import { openArchiveStore } from '../../src/services/archive-store.js';
import { Bucket } from '../../src/services/s3-bucket.js';
import { S3Store } from '../../src/services/s3-store.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { uniqueName } from '../support/databases.js';
import { describeWithS3, newS3StandIn, S3_START_TIMEOUT_MS } from '../support/s3.js';

const MIB = 1024 * 1024;
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const textOf = async (chunks) => (await buffer(chunks)).toString();

async function* content(...chunks) {
  for (const chunk of chunks) {
    if (chunk instanceof Error) throw chunk;
    yield Buffer.from(chunk);
  }
}

/** `open` gives an empty store, and a way to list all that is kept for it, finished or not. */
function behavesAsFileStore(open) {
  let store, leftovers;
  beforeEach(async () => ({ store, leftovers } = await open()));

  test('gives back what was written, whole and by range', async () => {
    await store.write('job/a b+%é', content('0123', '', '456789'));
    const read = (range?) => textOf(store.read('job/a b+%é', range));
    expect(await store.size('job/a b+%é')).toBe(10);
    expect(await read()).toBe('0123456789');
    expect(await read({ start: 0, end: 1 })).toBe('0');
    expect(await read({ start: 3 })).toBe('3456789');
    expect(await read({ start: 8, end: 99 })).toBe('89');
    expect(await read({ start: 4, end: 4 })).toBe('');
    expect(await read({ start: 10 })).toBe('');
  });

  test('tells an empty file from a missing one', async () => {
    await store.write('empty', content());
    expect(await store.size('empty')).toBe(0);
    expect(await textOf(store.read('empty', { start: 0 }))).toBe('');
    expect(await store.size('missing')).toBeUndefined();
    await expect(textOf(store.read('missing'))).rejects.toThrow();
  });

  test("lists a folder's own files", async () => {
    for (const name of ['job/a', 'job/b c', 'job/deeper/d', 'job2/e']) {
      await store.write(name, content('x'));
    }
    expect((await store.folder('job').list()).sort()).toEqual(['a', 'b c']);
    expect(await store.folder('missing').list()).toEqual([]);
  });

  test('carries a file of several parts', async () => {
    const bytes = randomBytes(17 * MIB);
    await store.write('big', content(bytes.subarray(0, 9 * MIB), bytes.subarray(9 * MIB)));
    expect(sha256(await buffer(store.read('big')))).toBe(sha256(bytes));
  });

  test.each([1, 33])('content that fails after %i MiB leaves the old file alone', async (size) => {
    const failure = new Error('the source broke');
    await store.write('file', content('old'));
    const chunks = Array(size).fill(Buffer.alloc(MIB));
    await expect(store.write('file', content(...chunks, failure))).rejects.toBe(failure);
    expect(await textOf(store.read('file'))).toBe('old');
    expect(await leftovers()).toEqual(['file']);
  });

  test('removes a file or a folder, but not its namesakes', async () => {
    for (const name of ['job1/a', 'job1/deep/b', 'job10/a', 'job1.zip', 'job1.zip2']) {
      await store.write(name, content(name));
    }
    await store.remove('job1');
    await store.remove('job1.zip');
    await store.remove('never-there');
    expect(await leftovers()).toEqual(['job1.zip2', 'job10/a']);
  });

  test('a folder is the same store, seen from inside', async () => {
    await store.folder('a').folder('b').write('c', content('inside'));
    await store.write('ab', content('outside'));
    expect(await textOf(store.read('a/b/c'))).toBe('inside');
    await store.folder('a').remove('');
    expect(await leftovers()).toEqual(['ab']);
  });
}

describe('a directory', () => {
  behavesAsFileStore(async () => {
    const root = await newDirectory();
    const leftovers = async () =>
      (await readdir(root, { recursive: true, withFileTypes: true }))
        .filter((entry) => entry.isFile())
        .map((entry) => `${entry.parentPath}/${entry.name}`.slice(root.length + 1))
        .sort();
    return { store: openArchiveStore(root), leftovers };
  });
});

describeWithS3('S3 (moto, a stand-in)', () => {
  let s3;
  beforeAll(async () => (s3 = await newS3StandIn()), S3_START_TIMEOUT_MS);
  beforeEach(() => void Object.assign(process.env, s3.env));

  behavesAsFileStore(() => {
    const where = { Bucket: s3.bucket, Prefix: `${uniqueName()}/` };
    const leftovers = async () => {
      const { Contents = [] } = await s3.client.listObjectsV2(where);
      const { Uploads = [] } = await s3.client.listMultipartUploads(where);
      return [...Contents, ...Uploads].map(({ Key }) => Key.slice(where.Prefix.length));
    };
    return { store: openArchiveStore(`s3://${s3.bucket}/${where.Prefix}`), leftovers };
  });

  test('a read goes on where its connection was cut', async () => {
    const bytes = randomBytes(3 * MIB);
    await openArchiveStore(`s3://${s3.bucket}`).write('cut', content(bytes));
    let cuts = 0;
    const proxy = createServer((near) => {
      const far = connect(s3.port, '127.0.0.1');
      near.on('error', () => far.destroy()).pipe(far);
      far.on('data', (chunk) => {
        near.write(chunk);
        if (far.bytesRead < 2 * MIB) return;
        cuts += 1;
        far.destroy();
      });
      far.on('close', () => near.end());
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    afterTestFile(() => proxy.close());
    process.env.AWS_ENDPOINT_URL_S3 = `http://127.0.0.1:${proxy.address().port}`;

    const read = await buffer(openArchiveStore(`s3://${s3.bucket}`).read('cut'));
    expect(sha256(read)).toBe(sha256(bytes));
    expect(cuts).toBe(1);
  });

  test('in a versioned bucket, a removal leaves no version, and spares longer names', async () => {
    const Bucket = 'versioned';
    await s3.client.createBucket({ Bucket });
    await s3.client.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });
    const store = openArchiveStore(`s3://${Bucket}/p`);
    for (const name of ['a', 'a', 'a.zip', 'job/x', 'job/x', 'job/y/z', 'job2/x']) {
      await store.write(name, content(name));
    }
    await s3.client.deleteObject({ Bucket, Key: 'p/job/y/z' });
    await store.remove('a');
    await store.remove('job');
    expect(await store.warning()).toBeUndefined();
    const { Versions, DeleteMarkers = [] } = await s3.client.listObjectVersions({ Bucket });
    expect([...Versions, ...DeleteMarkers].map(({ Key }) => Key)).toEqual(['p/a.zip', 'p/job2/x']);
  });

  test('without the right to versions, it warns, and still removes', async () => {
    const bucket = new Bucket('no-versions');
    await s3.client.createBucket({ Bucket: bucket.name });
    await s3.client.putBucketVersioning({
      Bucket: bucket.name,
      VersioningConfiguration: { Status: 'Enabled' },
    });
    const denied = Object.assign(new Error('AccessDenied'), { $metadata: { httpStatusCode: 403 } });
    (await bucket.client()).listObjectVersions = () => Promise.reject(denied);
    const store = new S3Store(bucket, '');
    await store.write('job/x', content('x'));
    await store.remove('job');
    expect(await store.size('job/x')).toBeUndefined();
    expect(await store.warning()).toContain('s3:ListBucketVersions');
  });

  test('a missing bucket is final, and a server that is down is not', async () => {
    const write = () => openArchiveStore('s3://no-such-bucket').write('a', content('a'));
    await expect(write()).rejects.toMatchObject({ name: 'Failure', code: 'archive_store_failed' });
    process.env.AWS_ENDPOINT_URL_S3 = `http://127.0.0.1:${await choosePort()}`;
    await expect(write()).rejects.toMatchObject({ name: 'Unavailable' });
  });
});

// The stand-in has no quota, so these are the errors as the SDK gives them for MinIO and Ceph.
test.each([
  ['XMinioStorageFull', 507],
  ['XMinioAdminBucketQuotaExceeded', 400],
  ['QuotaExceeded', 403],
])('a bucket that answers %s is reported as full', (name, httpStatusCode) => {
  const error = Object.assign(new Error('No room.'), { name, $metadata: { httpStatusCode } });
  expect(new Bucket('archives').failureOf(error)).toMatchObject({
    name: 'Unavailable',
    code: 'archive_store_full',
  });
});

test.each(['', 's3://', 'gs://bucket'])('refuses the setting %j', (setting) => {
  expect(() => openArchiveStore(setting)).toThrow('TENANTFLOW_ARCHIVE_STORE');
});
