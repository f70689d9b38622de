import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { createServer, request as forward } from 'node:http';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { newDatabase } from '../engine/engine.js';
import { injectedFailure } from '../jobs/jobs.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { newPostgresDatabase, uniqueName } from '../support/databases.js';
import { describeWithS3, newS3StandIn, S3_START_TIMEOUT_MS } from '../support/s3.js';
import { waitUntil } from '../support/wait.js';
import { addInstance, addRegions, copyBecomes, MOVE, REPLACE, runMove } from './moves.js';

let plane;
beforeAll(async () => {
  plane = await ControlPlane.start();
});

const withService = (source, target) =>
  addRegions(plane, {
    source: { services: { store: source } },
    target: { services: { store: target } },
  });

const refusalOf = async (request) =>
  (await plane.run(MOVE, { ...request, dryRun: true }, 'failed')).error.code;

async function purge(job) {
  await plane.post(`/retained-copies/${job.id}/purge`);
  await plane.waitFor({ id: (await copyBecomes(plane, job, 'purged')).purgeJobId }, 'succeeded');
}

async function expectVerified(job, kind: string, items: number) {
  const [, service] = (await plane.reportOf(job)).services;
  expect(service).toMatchObject({ name: 'store', kind, items });
  expect(service.checksums.source).toMatch(/^[0-9a-f]{64}$/);
  expect(service.checksums.target).toBe(service.checksums.source);
}

describe('a postgres service', () => {
  const SCHEMA = `
    CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
    CREATE TABLE account (id serial PRIMARY KEY, tenant_id text COLLATE caseless, name text,
      parent int REFERENCES account, at timestamptz, ratio float8, raw bytea,
      loud text GENERATED ALWAYS AS (upper(name)) STORED);
    CREATE TABLE "Line item" (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, "Owner" text,
      account int REFERENCES account ON DELETE CASCADE, tags jsonb);
    ALTER TABLE account ADD latest bigint REFERENCES "Line item" DEFERRABLE`;
  // The child comes first, and the keys form a circle, so the order has to be found.
  const tables = [{ name: '"Line item"', tenantColumn: 'Owner' }, 'account'];

  async function newStore(rows = '') {
    const url = await newPostgresDatabase();
    const client = new pg.Client(url);
    await client.connect();
    afterTestFile(() => client.end());
    await client.query(`${SCHEMA}; ${rows}`);
    const run = async (text) => (await client.query(text)).rows;
    const rowsOf = async (...codes) => {
      const among = `COLLATE "C" IN ('${codes.join("','")}') ORDER BY id`;
      return [
        ...(await run(`SELECT * FROM account WHERE tenant_id ${among}`)),
        ...(await run(`SELECT * FROM "Line item" WHERE "Owner" ${among}`)),
      ];
    };
    return { settings: { kind: 'postgres', url, tables }, run, rowsOf };
  }

  let from, to, regions;
  beforeAll(async () => {
    from = await newStore(`
      INSERT INTO account (id, tenant_id, name, parent, at, ratio, raw) VALUES
        (12, 'ACM', E'tab\\there\\n\\\\. é', 11, now(), 0.1::float8 + 0.2, '\\x00ff'), (11, 'ACM', NULL, NULL, NULL, 'NaN', ''),
        (13, 'ACM2', 'longer', NULL, NULL, 0, ''), (14, 'acm', 'lower', NULL, NULL, 0, '');
      INSERT INTO "Line item" ("Owner", account, tags) VALUES ('ACM', 12, '{"a": [1]}'), ('ACM2', 13, '1');
      UPDATE account SET latest = 1 WHERE id = 12`);
    to = await newStore(`INSERT INTO account (tenant_id) VALUES ('HOST')`);
    await to.run(
      `ALTER DATABASE ${new URL(to.settings.url).pathname.slice(1)} SET TimeZone = 'Asia/Tokyo'`,
    );
    regions = await withService(from.settings, to.settings);
  });

  test('has its settings checked, stored encrypted, and never returned', async () => {
    const { password } = new URL(from.settings.url);
    const shown = await plane.get(`/instances/${regions.eu.id}`);
    expect(shown.serviceNames).toEqual(['store']);
    expect(JSON.stringify([shown, (await plane.pool.query('TABLE instances')).rows])).not.toContain(
      password,
    );
    const services = { store: { ...from.settings, tables: [] } };
    const refused = await plane.call('PATCH', `/instances/${regions.eu.id}`, { services });
    expect(refused.status).toBe(400);
    expect(JSON.stringify(refused.body)).not.toContain(password);
  });

  test.each([
    [
      'service_key_taken',
      'to',
      `INSERT INTO account (id, tenant_id) VALUES (11, 'HOST')`,
      'DELETE FROM account WHERE id = 11',
    ],
    [
      'service_not_empty',
      'to',
      `INSERT INTO account (id, tenant_id) VALUES (99, 'ACM')`,
      'DELETE FROM account WHERE id = 99',
    ],
    [
      'service_schema_mismatch',
      'to',
      'ALTER TABLE account ADD extra int',
      'ALTER TABLE account DROP extra',
    ],
    [
      'service_rows_referenced',
      'from',
      `UPDATE "Line item" SET account = 11 WHERE id = 2`,
      'UPDATE "Line item" SET account = 13 WHERE id = 2',
    ],
  ])('is refused with %s, in a dry run and in a real one', async (code, side, change, revert) => {
    const store = { from, to }[side];
    await store.run(change);
    const refusal = await refusalOf(regions.request);
    const real = await plane.run(MOVE, regions.request, 'failed');
    await store.run(revert);
    expect([refusal, real.error.code]).toEqual([code, code]);
  });

  test('must be in the target too, and not be the same store under another address', async () => {
    const { us, request } = await withService(from.settings, {
      ...from.settings,
      url: `${from.settings.url}?sslmode=disable`,
    });
    expect(await refusalOf(request)).toBe('same_service');
    await plane.must('PATCH', `/instances/${us.id}`, { services: {} });
    expect(await refusalOf(request)).toBe('service_missing');
  });

  test('cannot leave a store behind that only migrations know, unless it is told to', async () => {
    const { eu, request } = await withService(from.settings, to.settings);
    const add = (more) =>
      plane.must('PATCH', `/instances/${eu.id}`, {
        services: { graph: { kind: 'custom', ...more } },
      });
    await add({});
    expect(await refusalOf(request)).toBe('service_unmovable');
    await add({ staysOnMove: true });
    await plane.run('/migrations/tenant-residency', { ...request, dryRun: true });
  });

  test('is discarded by an undo', async () => {
    let copied;
    plane.traps.before(
      'switchOver',
      async () => ((copied = await to.rowsOf('ACM')), injectedFailure()),
    );
    await runMove(plane, regions.request, 'failed');
    expect(copied).toHaveLength(3);
    expect(await to.run('SELECT tenant_id FROM account')).toEqual([{ tenant_id: 'HOST' }]);
  });

  test('fails the move if its rows do not read back the same', async () => {
    await to.run(`
      CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.ratio = 1; RETURN NEW; END';
      CREATE TRIGGER stamp BEFORE INSERT ON account FOR EACH ROW EXECUTE FUNCTION stamp()`);
    const job = await runMove(plane, regions.request, 'failed');
    await to.run('DROP TRIGGER stamp ON account');
    expect(job.error.code).toBe('service_copy_differs');
    expect(await to.rowsOf('ACM')).toEqual([]);
  });

  test('moves, moves back over its stale copy, and is purged, without its neighbours', async () => {
    const neighbours = await from.rowsOf('ACM2', 'acm');
    await from.run(`CREATE TABLE audit AS SELECT 'ACM' AS tenant_id`);
    const dryRun = await plane.run(MOVE, { ...regions.request, dryRun: true });
    const job = await runMove(plane, regions.request);
    await expectVerified(job, 'postgres', 3);
    for (const run of [dryRun, job]) {
      const { warnings } = await plane.reportOf(run);
      expect(warnings.filter(({ code }) => code === 'service_table_unlisted')).toHaveLength(1);
    }
    expect(await to.rowsOf('ACM', 'ACM2', 'acm')).toEqual(await from.rowsOf('ACM'));
    expect(await to.run(`INSERT INTO account (tenant_id) VALUES ('HOST') RETURNING id`)).toEqual([
      { id: 13 },
    ]);
    expect(await to.run(`INSERT INTO "Line item" ("Owner") VALUES ('HOST') RETURNING id`)).toEqual([
      { id: '2' },
    ]);

    await to.run(`UPDATE account SET latest = NULL; DELETE FROM "Line item" WHERE "Owner" = 'ACM'`);
    const wanted = await to.rowsOf('ACM');
    const retained = await from.rowsOf('ACM');
    let overwritten;
    plane.traps.before(
      'switchOver',
      async () => ((overwritten = await from.rowsOf('ACM')), injectedFailure()),
    );
    await runMove(plane, {}, 'failed', `/jobs/${job.id}/move-back`);
    expect([overwritten, await from.rowsOf('ACM')]).toEqual([wanted, retained]);

    await purge(await runMove(plane, { ...regions.request, targetInstanceId: regions.eu.id }));
    expect(await from.rowsOf('ACM')).toEqual(wanted);
    expect(await from.rowsOf('ACM2', 'acm')).toEqual(neighbours);
    expect(await to.rowsOf('ACM')).toEqual([]);
    expect(await to.rowsOf('HOST')).toHaveLength(3);
  });

  test('goes whole when its instance is replaced', async () => {
    const empty = await newStore();
    const fresh = await addInstance(plane, await newDatabase({}, { server: 1 }), {
      services: { store: empty.settings },
    });
    await runMove(
      plane,
      { sourceInstanceId: regions.eu.id, targetInstanceId: fresh.id },
      'succeeded',
      REPLACE,
    );
    expect(await empty.rowsOf('ACM', 'ACM2', 'acm')).toEqual(
      await from.rowsOf('ACM', 'ACM2', 'acm'),
    );
  });
});

describeWithS3('an s3 service, on moto', () => {
  let s3, settingsOf;
  beforeAll(async () => {
    const { client, env } = await newS3StandIn();
    Object.assign(process.env, env);
    s3 = client;
    const { AWS_ENDPOINT_URL: endpoint, AWS_REGION: region } = env;
    const keys = { accessKeyId: env.AWS_ACCESS_KEY_ID, secretAccessKey: env.AWS_SECRET_ACCESS_KEY };
    settingsOf = (bucket, more = {}) => ({
      kind: 's3',
      bucket,
      prefix: 't/{code}/',
      endpoint,
      region,
      ...keys,
      ...more,
    });
  }, S3_START_TIMEOUT_MS);

  async function newBucket(objects) {
    const Bucket = uniqueName().replace('_', '-');
    await s3.createBucket({ Bucket });
    await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });
    for (const [Key, Body] of Object.entries(objects)) await s3.putObject({ Bucket, Key, Body });
    return Bucket;
  }

  async function contentsOf(Bucket, Prefix = '') {
    const contents = {};
    for (const { Key } of (await s3.listObjectsV2({ Bucket, Prefix })).Contents ?? []) {
      const { Body, ContentType, Metadata } = await s3.getObject({ Bucket, Key });
      contents[Key] = { body: await Body.transformToString('base64'), ContentType, Metadata };
    }
    return contents;
  }

  test('needs a prefix that cannot cover a longer code', async () => {
    const services = { store: settingsOf('files', { prefix: 't/{code}' }) };
    const { uri: mongoUri } = await newDatabase();
    const { body } = await plane.call('POST', '/instances', {
      name: 'a',
      region: 'eu',
      mongoUri,
      services,
    });
    expect(body.detail).toContain('longer codes');
  });

  test('is discarded, moved with what changed before the freeze, and purged with its versions', async () => {
    const from = await newBucket({
      't/ACM/large': randomBytes(9 * 1024 * 1024),
      't/ACM/a b+c%20/é😀': 'odd',
      't/ACM/empty': Buffer.alloc(0),
      't/ACM/changes': 'old',
      't/ACM/goes': 'soon',
      't/ACM2/longer': 'a neighbour',
    });
    const labelled = {
      ContentType: 'text/csv',
      Metadata: { owner: 'ann' },
      Tagging: 'kind=report',
    };
    await s3.putObject({ Bucket: from, Key: 't/ACM/labelled', Body: 'a,b', ...labelled });
    const to = await newBucket({ 't/ACM-2/other': 'a neighbour' });
    const [neighbour, host] = [await contentsOf(from, 't/ACM2/'), await contentsOf(to)];
    const { request } = await withService(settingsOf(from), settingsOf(to));

    let copied;
    plane.traps.before(
      'freezeSource',
      async () => ((copied = await contentsOf(to, 't/ACM/')), injectedFailure()),
    );
    await runMove(plane, request, 'failed');
    expect(Object.keys(copied)).toHaveLength(6);
    expect(await contentsOf(to)).toEqual(host);

    plane.traps.before('freezeSource', async () => {
      await s3.putObject({ Bucket: from, Key: 't/ACM/changes', Body: 'new' });
      await s3.putObject({ Bucket: from, Key: 't/ACM/comes', Body: 'late' });
      await s3.deleteObject({ Bucket: from, Key: 't/ACM/goes' });
    });
    const job = await runMove(plane, request);
    await expectVerified(job, 's3', 6);
    expect(await contentsOf(to)).toEqual({ ...host, ...(await contentsOf(from, 't/ACM/')) });
    expect((await s3.getObjectTagging({ Bucket: to, Key: 't/ACM/labelled' })).TagSet).toEqual([
      { Key: 'kind', Value: 'report' },
    ]);
    // What had not changed was not copied again under the freeze.
    expect(
      (await s3.listObjectVersions({ Bucket: to, Prefix: 't/ACM/large' })).Versions,
    ).toHaveLength(1);

    await purge(job);
    expect(await contentsOf(from)).toEqual(neighbour);
    expect((await s3.listObjectVersions({ Bucket: from })).Versions).toHaveLength(1);
  });

  test('moves back only what differs, is put back by an undo, and keeps the rest until its date', async () => {
    const objects = { same: 's', changes: 'old', goes: 'g', tagged: 't' };
    const from = await newBucket({
      ...Object.fromEntries(Object.entries(objects).map(([key, body]) => [`t/ACM/${key}`, body])),
      't/ACM2/longer': 'a neighbour',
    });
    const to = await newBucket({});
    const job = await runMove(plane, (await withService(settingsOf(from), settingsOf(to))).request);
    await s3.putObject({ Bucket: to, Key: 't/ACM/changes', Body: 'new' });
    await s3.putObject({ Bucket: to, Key: 't/ACM/comes', Body: 'c' });
    await s3.putObject({ Bucket: to, Key: 't/ACM/tagged', Body: 't', Tagging: 'kind=report' });
    await s3.deleteObject({ Bucket: to, Key: 't/ACM/goes' });
    const versionsOf = async (Prefix) =>
      (await s3.listObjectVersions({ Bucket: from, Prefix })).Versions.map((one) => one.VersionId);
    const [retained, same] = [await contentsOf(from), await versionsOf('t/ACM/same')];
    const wanted = { ...(await contentsOf(to)), ...(await contentsOf(from, 't/ACM2/')) };

    const back = `/jobs/${job.id}/move-back`;
    plane.traps.before('switchOver', injectedFailure);
    await runMove(plane, {}, 'failed', back);
    expect(await contentsOf(from)).toEqual(retained);
    expect(await versionsOf('')).toHaveLength(5);

    await expectVerified(await runMove(plane, {}, 'succeeded', back), 's3', 4);
    expect(await versionsOf('t/ACM/same')).toEqual(same);
    expect((await s3.getObjectTagging({ Bucket: from, Key: 't/ACM/tagged' })).TagSet).toHaveLength(
      1,
    );
    expect(Object.values(await contentsOf(from))).toContainEqual(retained['t/ACM/goes']);
    await plane.post(`/retained-copies/${job.id}/purge`);
    await waitUntil(
      async () => (await plane.get(`/retained-copies/${job.id}`)).overwritten === 'purged',
    );
    expect(await contentsOf(from)).toEqual(wanted);
    expect(await versionsOf('')).toHaveLength(5);
  });

  test("moves back over an erased copy where the rights cover only the tenants' folders", async () => {
    const from = await newBucket({ 't/ACM/goes': 'g', 't/ACM2/longer': 'a neighbour' });
    const to = await newBucket({});
    // moto has no rights of its own. As a usual policy does, this lets the whole bucket be listed.
    const { hostname, port } = new URL(settingsOf(from).endpoint);
    const policy = createServer((request, response) => {
      const { method, url: path, headers } = request;
      if (/^[^?]*\.tenantflow-overwritten/.test(path))
        return response.writeHead(403).end('<Error><Code>AccessDenied</Code></Error>');
      const onward = forward({ hostname, port, method, path, headers }, (reply) =>
        reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
      );
      request.pipe(onward.on('error', () => response.destroy()));
    });
    await once(policy.listen(0, hostname), 'listening');
    afterTestFile(() => void policy.close().closeAllConnections());
    const endpoint = `http://${hostname}:${policy.address().port}`;
    const { request } = await withService(settingsOf(from, { endpoint }), settingsOf(to));
    const job = await runMove(plane, request);
    await s3.putObject({ Bucket: to, Key: 't/ACM/comes', Body: 'c' });
    await s3.deleteObject({ Bucket: to, Key: 't/ACM/goes' });
    const wanted = { ...(await contentsOf(to)), ...(await contentsOf(from, 't/ACM2/')) };

    const back = await runMove(plane, {}, 'succeeded', `/jobs/${job.id}/move-back`);
    expect((await plane.reportOf(back)).warnings).toContainEqual({
      code: 'retained_copy_erased',
      message: expect.stringContaining('t/.tenantflow-overwritten/'),
    });
    await plane.post(`/retained-copies/${job.id}/purge`);
    await waitUntil(
      async () => (await plane.get(`/retained-copies/${job.id}`)).overwritten === 'purged',
    );
    expect(await contentsOf(from)).toEqual(wanted);
  });

  test('is recognised as one bucket under two addresses, and is not discarded', async () => {
    const bucket = await newBucket({});
    const settings = settingsOf(bucket);
    const { request } = await withService(settings, {
      ...settings,
      endpoint: `${settings.endpoint}/`,
    });
    plane.traps.before('prepareTarget', () =>
      s3.putObject({ Bucket: bucket, Key: 't/ACM/live', Body: 'x' }),
    );
    expect((await runMove(plane, request, 'failed')).error.code).toBe('same_service');
    expect(Object.keys(await contentsOf(bucket))).toEqual(['t/ACM/live']);
  });
});

test('an external service is moved, discarded and purged by the example worker', async () => {
  const root = await newDirectory();
  const settings = {
    kind: 'external',
    taskQueue: uniqueName('documents'),
    reusesRetainedCopy: true,
  };
  const { eu, us, request } = await withService(settings, settings);
  const pathOf = ({ id }, ...parts) => join(root, id, 'documents', ...parts);
  const put = async (path) => (
    await mkdir(dirname(path), { recursive: true }),
    writeFile(path, path)
  );
  await put(pathOf(eu, 'ACM', 'contract'));
  await put(pathOf(eu, 'ACM2', 'theirs'));
  expect(await refusalOf(request)).toBe('service_has_no_worker');

  const example = fileURLToPath(
    new URL('../../examples/external-service/worker.js', import.meta.url),
  );
  const env = { TEMPORAL_ADDRESS: plane.env.TEMPORAL_ADDRESS };
  const worker = spawn(process.execPath, [example, root, settings.taskQueue], {
    env,
    stdio: 'ignore',
  });
  const exited = once(worker, 'exit');
  afterTestFile(() => (worker.kill('SIGKILL'), exited));
  const queue = { namespace: 'default', taskQueue: { name: settings.taskQueue }, taskQueueType: 2 };
  await waitUntil(
    async () => (await plane.temporal.workflowService.describeTaskQueue(queue)).pollers.length,
  );

  let wasCopied;
  plane.traps.before(
    'freezeSource',
    () => ((wasCopied = existsSync(pathOf(us, 'ACM', 'contract'))), injectedFailure()),
  );
  await runMove(plane, request, 'failed');
  expect([wasCopied, await readdir(pathOf(us))]).toEqual([true, []]);

  plane.traps.before('freezeSource', () => put(pathOf(eu, 'ACM', 'late')));
  const job = await runMove(plane, request);
  await expectVerified(job, 'external', 2);
  expect(await readFile(pathOf(us, 'ACM', 'late'), 'utf8')).toBe(pathOf(eu, 'ACM', 'late'));

  const back = `/jobs/${job.id}/move-back`;
  await rm(pathOf(us, 'ACM', 'late'));
  plane.traps.before(
    'switchOver',
    () => ((wasCopied = !existsSync(pathOf(eu, 'ACM', 'late'))), injectedFailure()),
  );
  await runMove(plane, {}, 'failed', back);
  expect([wasCopied, await readdir(pathOf(eu, 'ACM'))]).toEqual([true, ['contract', 'late']]);
  await purge(job);
  expect(await readdir(pathOf(eu))).toEqual(['ACM2']);
  expect(await readdir(join(root, eu.id, 'overwritten'))).toEqual([]);
});
