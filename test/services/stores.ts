// A tenant's other stores, read by the test's own means.
import pg from 'pg';
import { afterTestFile } from '../support/cleanup.js';
import { newPostgresDatabase, uniqueName } from '../support/databases.js';
import { newS3StandIn } from '../support/s3.js';

/** Every table has the column `tenant_id`. */
export async function newRowStore(sql: string, tables: string[]) {
  const url = await newPostgresDatabase();
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  afterTestFile(() => client.end());
  const run = async (text, values = undefined) =>
    [await client.query(text, values)].flat().at(-1).rows;
  await run(sql);
  const rowsOf = async (code: string) => {
    const rows = {};
    for (const table of tables) {
      const text = `SELECT to_jsonb(t) AS row FROM ${table} t WHERE tenant_id = $1 ORDER BY t::text`;
      const found = await run(text, [code]);
      if (found.length > 0) rows[table] = found.map(({ row }) => row);
    }
    return rows;
  };
  return { settings: { kind: 'postgres', url, tables }, run, rowsOf };
}

/** Starts moto, and gives the function that makes a bucket with versioning in it. */
export async function startFileStores() {
  const { client: s3, env } = await newS3StandIn();
  Object.assign(process.env, env);
  return async function newFileStore(objects = {}) {
    const Bucket = uniqueName().replace('_', '-');
    await s3.createBucket({ Bucket });
    await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });
    const put = (key, Body, more = {}) => s3.putObject({ Bucket, Key: `t/${key}`, Body, ...more });
    for (const [key, body] of Object.entries(objects)) await put(key, body);
    const objectsOf = async (code: string) => {
      const Prefix = `t/${code}/`;
      const found = {};
      for (const { Key } of (await s3.listObjectsV2({ Bucket, Prefix })).Contents ?? []) {
        const { Body, ContentType, Metadata, TagCount } = await s3.getObject({ Bucket, Key });
        const body = await Body.transformToString('latin1');
        const tags = TagCount && (await s3.getObjectTagging({ Bucket, Key })).TagSet;
        found[Key.slice(Prefix.length)] = { body, ContentType, Metadata, tags };
      }
      return found;
    };
    const versionsOf = async (code: string) => {
      const page = await s3.listObjectVersions({ Bucket, Prefix: `t/${code}/` });
      return [...(page.Versions ?? []), ...(page.DeleteMarkers ?? [])];
    };
    const settings = {
      kind: 's3',
      bucket: Bucket,
      prefix: 't/{code}/',
      endpoint: env.AWS_ENDPOINT_URL,
      region: env.AWS_REGION,
      accessKeyId: env.AWS_ACCESS_KEY_ID,
      secretAccessKey: env.AWS_SECRET_ACCESS_KEY,
    };
    const everyKey = async () =>
      ((await s3.listObjectVersions({ Bucket })).Versions ?? []).map(({ Key }) => Key);
    const remove = (key) => s3.deleteObject({ Bucket, Key: `t/${key}` });
    return { settings, put, remove, objectsOf, versionsOf, everyKey };
  };
}
