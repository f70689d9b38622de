// Today's code starts on all that a release stored: Postgres, MongoDB and the archive store.
import { cp, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { BSON } from 'mongodb';
import pg from 'pg';
import { openDump } from '../../src/archive/open-dump.js';
import { holderOf } from '../../src/cli/standalone/import-holder.js';
import { PolicyConsumer } from '../../src/policy/index.js';
import { getInstanceWithSecrets } from '../../src/store/instances.js';
import { SecretBox } from '../../src/store/secrets.js';
import { parseProfile, stageDump } from '../../src/tenant-data/index.js';
import { newDatabase, newStore, newWork } from '../engine/engine.js';
import { folderOf, migrate } from '../evolution/command.js';
import { contentOf, partOf, shapeOf, stateOf, without } from '../faults/tenants.js';
import { importForm } from '../jobs/jobs.js';
import { AUTHOR, editing, GUEST } from '../policy/policies.js';
import { newRowStore } from '../services/stores.js';
import { newDirectory } from '../support/cleanup.js';
import { ControlPlane } from '../support/control-plane.js';
import { newMongoDatabase, newPostgresDatabase } from '../support/databases.js';
import { FIXTURES, loadDatabase, readJson, releases, saveDatabase } from './releases.js';

describe.each(releases())('what $version stored', ({ folder, version }) => {
  const facts = readJson(folder, 'facts.json.gz');
  const { secretKey, apiKey, archives, interrupted, policy, masked, erased } = facts;
  const databases = {};
  let plane;

  beforeAll(async () => {
    const env = {
      DATABASE_URL: await newPostgresDatabase(),
      TENANTFLOW_ARCHIVE_STORE: await newDirectory(),
      TENANTFLOW_SECRET_KEY: secretKey,
      TENANTFLOW_MASKING_KEY: facts.maskingKey ?? '',
    };
    const client = new pg.Client(env.DATABASE_URL);
    await client.connect();
    await client
      .query(await readFile(join(folder, 'postgres.sql'), 'utf8'))
      .finally(() => client.end());
    await cp(join(folder, 'archive-store'), env.TENANTFLOW_ARCHIVE_STORE, { recursive: true });
    for (const [name, saved] of Object.entries(readJson(folder, 'mongodb.json.gz'))) {
      databases[name] = await newMongoDatabase();
      await loadDatabase(databases[name].db, saved);
    }
    plane = await ControlPlane.start({ env, worker: false });
    plane.tokens.admin = apiKey;
    plane.zitadel.addIdentities(['ann@acme.test', 'bob@both.test']);
    await pointAtThisRun();
    // Until a test takes it up, each gets a workflow that nobody runs, or the sweep would undo it.
    for (const { id, type } of Object.values(interrupted)) {
      await plane.temporal.workflow.start(type, { workflowId: id, taskQueue: 'unserved' });
    }
    await plane.startWorker();
  });

  /** The recorded addresses are gone, so they are replaced before anything can call them. */
  async function pointAtThisRun() {
    const box = new SecretBox(secretKey);
    for (const { id } of (await plane.pool.query('SELECT id FROM instances')).rows) {
      const { name, mongoUri, apiToken, apiUrl } = await getInstanceWithSecrets(
        plane.pool,
        box,
        id,
      );
      expect(mongoUri).toContain(`/${name}?`);
      const secrets = JSON.stringify({ mongoUri: databases[name].uri, apiToken });
      await plane.pool.query('UPDATE instances SET secrets = $2, api_url = $3 WHERE id = $1', [
        id,
        box.seal(secrets, `instance ${id}`),
        apiUrl && plane.instanceApi.url,
      ]);
    }
  }

  async function download(id: string) {
    const { files } = await plane.get(`/jobs/${id}`);
    const one = async ({ name }) => {
      const { token } = await plane.post(`/jobs/${id}/download-token`, { name });
      return plane.get(`/jobs/${id}/download?token=${token}`);
    };
    return Promise.all(files.map(one));
  }

  /** Gives the job a workflow, which finds its place in the job's record. */
  async function takeUp({ id, type, databases: names }, status: string) {
    await plane.temporal.workflow.start(type, {
      workflowId: id,
      taskQueue: plane.env.TENANTFLOW_TASK_QUEUE,
      workflowIdConflictPolicy: 'TERMINATE_EXISTING',
    });
    await plane.waitFor({ id }, status);
    const now = {};
    for (const [end, name] of Object.entries(names)) {
      const { db } = databases[name];
      now[end] = await stateOf(db);
      expect(await db.collection('_tenantflow_journal').find().toArray()).toEqual([]);
      expect(await db.collection('_tenantflow_leases').findOne({ state: 'held' })).toBeNull();
    }
    return now;
  }

  test('every list answers to its API key, and every job with its log and report', async () => {
    const lists =
      'instances tenants jobs events retained-copies regions changes background-migrations';
    for (const list of lists.split(' ')) expect(await plane.get(`/${list}`)).not.toEqual([]);
    if (/^0\.1\.[01]$/.test(version)) {
      for (const { source } of await plane.get('/events')) expect(source).toBe('/tenantflow');
    }
    for (const job of await plane.get('/jobs?status=succeeded')) {
      expect(await plane.logOf(job)).toContain('The job ended as succeeded');
      expect(await plane.reportOf(job)).toMatchObject({ type: job.type });
    }
  });

  test.each(['jsonl', 'bson'])('its %s archive opens whole, and imports', async (format) => {
    const [zip] = await download(archives.jobs[format]);
    const path = join(await folderOf({ 'dump.zip': zip }), 'dump.zip');
    const dump = await openDump({ path }, { scratchDir: await newDirectory() });
    const read = {};
    for (const collection of dump.collections) {
      read[collection.name] = [];
      for await (const batch of collection.read()) {
        read[collection.name].push(...batch.map((bytes) => bytes.toString('base64')));
      }
    }
    await dump.close();
    const { collections } = await plane.reportOf({ id: archives.jobs[format] });
    const counts = collections.map(({ name, documents }) => [name, documents]);
    expect(
      Object.entries(read)
        .map(([name, { length }]) => [name, length])
        .sort(),
    ).toEqual(counts.sort());
    // A shared document is dumped without the neighbour's entries. All others keep their bytes.
    const isShared = (text) => BSON.deserialize(Buffer.from(text, 'base64')).byTenant !== undefined;
    for (const [name, documents] of Object.entries(read)) {
      const original = archives.original.find((collection) => collection.name === name);
      expect(original.documents).toEqual(
        expect.arrayContaining(documents.filter((one) => !isShared(one))),
      );
    }

    const target = await plane.addInstance(await newDatabase());
    const fields = {
      targetInstanceId: target.id,
      targetTenantCode: 'ACM',
      targetTenantName: 'Acme',
    };
    await plane.run('/migrations/tenant-import', importForm(zip, fields));
    const imported = await saveDatabase(target.db);
    for (const name of ['invoice', 'savedQuery', 'fs.chunks', 'custom_ACM_parts']) {
      expect(imported.find((one) => one.name === name).documents).toEqual(read[name].sort());
    }
  });

  test('its safety dump restores the deleted tenant and its members', async () => {
    const { tenantId, jobs, database, original } = archives;
    await plane.run('/migrations/tenant-restore', { tenantId, fromJobId: jobs.delete });
    // Sessions are never imported.
    const lasting = (saved) =>
      saved.filter(({ name }) => !/^(_tenantflow_|user-session)/.test(name));
    expect(lasting(await saveDatabase(databases[database].db))).toEqual(lasting(original));
    expect(await plane.get(`/tenants/${tenantId}/members`)).toContainEqual({
      email: 'ann@acme.test',
      role: 'owner',
    });
  });

  test('a clone that was interrupted in its import is finished', async () => {
    const { before, code, newCode } = interrupted.cloneToFinish;
    const { source } = await takeUp(interrupted.cloneToFinish, 'succeeded');
    expect(shapeOf(source, newCode)).toEqual(shapeOf(before.source, code));
    expect(without(source, newCode)).toEqual(before.source);
  });

  test('a delete that was interrupted in its erase is finished', async () => {
    const { id, before, code } = interrupted.deleteToFinish;
    const { source } = await takeUp(interrupted.deleteToFinish, 'succeeded');
    expect(source).toEqual(without(before.source, code));
    expect(partOf(await contentOf(await download(id)), code)).toEqual(partOf(before.source, code));
  });

  test.each(['cloneToUndo', 'moveToUndo'])('the interrupted %s is undone', async (name) => {
    const { id, before, databases: names } = interrupted[name];
    const { tenants, source, target } = before;
    const data = { source, target };
    expect(await stateOf(databases[names.target ?? names.source].db)).not.toEqual(
      data.target ?? data.source,
    );
    await plane.post(`/jobs/${id}/cancel`);
    expect(await takeUp(interrupted[name], 'cancelled')).toEqual(data);
    for (const { id, status, writeFrozen, instanceId } of tenants) {
      expect(await plane.get(`/tenants/${id}`)).toMatchObject({ status, writeFrozen, instanceId });
    }
  });

  if (!version.startsWith('0.1.')) {
    test('its policy bundle is served, and a consumer verifies it and decides by it', async () => {
      const consumer = new PolicyConsumer({
        url: plane.api.url,
        token: apiKey,
        name: 'courses',
        keys: policy.keys,
        stateDir: await newDirectory(),
      });
      await consumer.start();
      const decisions = [AUTHOR, GUEST].map((role) => consumer.decide(editing(role)));
      await consumer.stop();
      expect(decisions).toEqual([
        { allow: true, version: 1 },
        { allow: false, version: 1 },
      ]);
    });

    test('its profile and masking rules still give the same masked documents', async () => {
      const { tenantId, jobId } = masked;
      const again = await plane.run('/migrations/tenant-dump', { tenantId, mask: true });
      const recorded = await contentOf(await download(jobId));
      expect(JSON.stringify(recorded)).toContain('@masked.invalid');
      expect(await contentOf(await download(again.id))).toEqual(recorded);
    });

    test("its service's safety dump restores the tenant's rows", async () => {
      const { tenantId, jobId, schema, rows } = erased;
      const billing = await newRowStore(schema, ['invoice']);
      const { instanceId } = await plane.get(`/tenants/${tenantId}`);
      await plane.must('PATCH', `/instances/${instanceId}`, {
        services: { billing: billing.settings },
      });
      await plane.run('/migrations/tenant-restore', { tenantId, fromJobId: jobId });
      expect({ ACM: await billing.rowsOf('ACM'), GLB: await billing.rowsOf('GLB') }).toEqual(rows);
    });
  }

  test('a migrator that was killed is followed by one that goes on', async () => {
    const { files, database } = readJson(folder, 'migrator.json.gz');
    const { db, uri } = await newMongoDatabase();
    await loadDatabase(db, database);
    const run = await migrate([
      'up',
      '--mongo-uri',
      uri,
      '--dir',
      await folderOf(files),
      '--wait',
      '60',
    ]);
    expect(run).toMatchObject({ exit: 0 });
    expect(await db.collection('runs').find().toArray()).toMatchObject([
      { version: 1 },
      { version: 2 },
    ]);
  });
});

test('tenant-import names itself as release 0.1.1 did, and so goes on with a run that was killed', async () => {
  const path = join(FIXTURES, '../exports/plain.zip');
  const request = { mode: 'import', code: 'NEW', name: 'NEW', reuseExistingUsers: true } as const;
  const children = [{ parent: 'order', field: 'orderId', collection: 'line' }];
  for (const [written, recorded] of [
    [{}, '400a96f63dea'],
    [{ references: { order: ['a.b'] }, excluded: ['x'], children }, 'efb84c515a5c'],
  ]) {
    const profile = parseProfile(written);
    const dump = await openDump({ path }, { scratchDir: await newDirectory() });
    const source = await stageDump(dump, { profile }, await newStore(), newWork());
    expect(holderOf(source, request, profile)).toBe(`tenant-import ${recorded}`);
  }
});
