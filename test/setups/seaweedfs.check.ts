import { DirectoryStore } from '../../src/archive/directory-store.js';
import { listObjects } from '../../src/drivers/s3-objects.js';
import { s3Prefix } from '../../src/evolution/index.js';
import { Bucket as ArchiveBucket } from '../../src/services/s3-bucket.js';
import { S3Store } from '../../src/services/s3-store.js';
import { drive } from '../evolution/stores.js';
import { codeOf, stepsOf } from '../services/kinds.js';
import { newDirectory } from '../support/cleanup.js';
import { uniqueName } from '../support/databases.js';
import { newS3StandIn } from '../support/s3.js';
import { newSeaweedFs } from './seaweedfs.js';

// SeaweedFS lists a/b before a-b/c and a.txt, where Amazon lists it after them.
const KEYS = [
  'a/b',
  'a-b/c',
  'a.txt',
  'a0',
  'c\x01d',
  'c\td',
  'c\rd',
  'd\x02/e\x1f',
  'p q+r%20',
  'r\ufffd',
  'é😀',
];

let weed, moto;
beforeAll(async () => {
  weed = await newSeaweedFs();
  const { client, env } = await newS3StandIn();
  Object.assign(process.env, env);
  moto = { client, access: { endpoint: env.AWS_ENDPOINT_URL } };
});

async function newBucket({ client, access }, keys, versioned = false) {
  const Bucket = uniqueName().replace('_', '-');
  await client.createBucket({ Bucket });
  if (versioned)
    await client.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });
  const put = (Key) =>
    client.putObject({ Bucket, Key, Body: Buffer.from(Key.endsWith('/') ? '' : Key) });
  for (const key of keys) await put(key);
  return {
    Bucket,
    put,
    settings: { kind: 's3', bucket: Bucket, prefix: 't/{code}/', ...access },
    read: async (Key) => (await client.getObject({ Bucket, Key })).Body.transformToString(),
    async keys() {
      const { Contents = [] } = await client.listObjectsV2({ Bucket, EncodingType: 'url' });
      return Contents.map(({ Key }) => decodeURIComponent(Key.replaceAll('+', ' '))).sort();
    },
    async versions() {
      const { Versions = [], DeleteMarkers = [] } = await client.listObjectVersions({ Bucket });
      return [...Versions, ...DeleteMarkers].map(({ Key }) => Key);
    },
  };
}

const under = (prefix, keys = KEYS) => keys.map((key) => prefix + key);
const moveOf = async (from, to) =>
  stepsOf(from.settings, to.settings, { notes: new DirectoryStore(await newDirectory()) });

test.each([
  ['SeaweedFS', 'SeaweedFS', false],
  ['SeaweedFS', 'SeaweedFS', true],
  ['moto', 'SeaweedFS', false],
  ['SeaweedFS', 'moto', false],
])(
  'objects move from %s to %s, and are erased (versioned: %s)',
  async (source, target, versioned) => {
    const servers = { SeaweedFS: weed, moto };
    // With versioning, SeaweedFS cannot remove the key of a folder.
    const ours = under('t/ACM/', versioned ? KEYS : [...KEYS, 'folder/']);
    const from = await newBucket(servers[source], [...ours, 't/ACM2/theirs'], versioned);
    const to = await newBucket(servers[target], ['t/HOST/theirs'], versioned);
    if (versioned) {
      for (const key of ['t/ACM/c\x01d', 't/ACM/gone\x03\x04']) await from.put(key);
      await weed.client.deleteObject({ Bucket: from.Bucket, Key: 't/ACM/gone\x03\x04' });
    }
    const steps = await moveOf(from, to);
    expect(await steps.dryRun()).toMatchObject({ items: ours.length, warnings: [] });
    await steps.move();
    expect(await to.keys()).toEqual([...ours, 't/HOST/theirs'].sort());
    for (const key of under('t/ACM/')) expect(await to.read(key)).toBe(key);

    expect(await steps.purge()).toEqual({ erased: ours.length, left: 0 });
    await steps.discard();
    expect([await from.keys(), await from.versions()]).toEqual(Array(2).fill(['t/ACM2/theirs']));
    expect([await to.keys(), await to.versions()]).toEqual(Array(2).fill(['t/HOST/theirs']));
  },
);

test.each([false, true])('a page may end on any key (versioned: %s)', async (versioned) => {
  const { Bucket } = await newBucket(weed, under('t/'), versioned);
  const listed = [];
  for await (const { Key } of listObjects(weed.client, { Bucket, Prefix: 't/', MaxKeys: 1 }))
    listed.push(Key);
  expect(listed.sort()).toEqual(under('t/').sort());
});

test.each(['../HOST/theirs', '..\\HOST\\theirs'])(
  "the key %s does not reach a neighbour's object",
  async (key) => {
    const to = await newBucket(weed, ['t/HOST/theirs']);
    const steps = await moveOf(await newBucket(moto, [`t/ACM/${key}`]), to);
    const codes = [await codeOf(steps.dryRun()), await codeOf(steps.move())];
    expect(await to.read('t/HOST/theirs')).toBe('t/HOST/theirs');
    expect(codes).toEqual(['service_key_unsafe', 'service_key_unsafe']);
  },
);

test.each([false, true])(
  's3Prefix counts, copies and contracts (versioned: %s)',
  async (versioned) => {
    const bucket = await newBucket(weed, [...under('old/ACME/'), 'old/ACME2/theirs'], versioned);
    const recipe = s3Prefix({ service: 'files', from: 'old/{code}/', to: 'new/{code}/' });
    const change = await drive(recipe, { settings: bucket.settings });
    await bucket.put('new/ACME/a.txt');
    expect(await change.remaining()).toBe(KEYS.length - 1);
    await change.up(3);
    await change.contract(3);
    expect(await bucket.keys()).toEqual([...under('new/ACME/'), 'old/ACME2/theirs'].sort());
  },
);

test('the archive store leaves no version of what it removes', async () => {
  const bucket = await newBucket(weed, ['a', 'a', 'a.zip', 'job/x', 'job/x', 'job2/x'], true);
  const archives = Object.assign(new ArchiveBucket(bucket.Bucket), {
    client: async () => weed.client,
  });
  const store = new S3Store(archives, '');
  await store.remove('a');
  await store.remove('job');
  expect(await store.warning()).toBeUndefined();
  expect(await bucket.versions()).toEqual(['a.zip', 'job2/x']);
});
