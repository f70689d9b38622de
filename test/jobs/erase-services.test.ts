import { randomBytes } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import { choosePort } from '../../src/dev/servers/ports.js';
import { changeJob } from '../../src/store/jobs.js';
import { summaryOf } from '../../src/terminal/summary.js';
import { newDatabase, stateOf } from '../engine/engine.js';
import { addInstance } from '../moves/moves.js';
import { eraseAndRestoreHalting } from '../services/half-way.js';
import { newRowStore, startFileStores } from '../services/stores.js';
import { ControlPlane } from '../support/control-plane.js';
import { describeWithS3, S3_START_TIMEOUT_MS } from '../support/s3.js';
import { startInProcess } from '../support/terminal.js';
import { waitUntil } from '../support/wait.js';
import { injectedFailure } from './jobs.js';

const DELETE = '/migrations/tenant-delete';
const RESTORE = '/migrations/tenant-restore';

const BILLING = `
  CREATE TABLE account (id serial PRIMARY KEY, tenant_id text, name text UNIQUE, at timestamptz,
    raw bytea, parent int REFERENCES account, loud text GENERATED ALWAYS AS (upper(name)) STORED);
  CREATE TABLE line (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, tenant_id text,
    account int REFERENCES account ON DELETE CASCADE, ratio float8);
  CREATE TABLE visit (tenant_id text, page text) PARTITION BY LIST (page);
  CREATE TABLE visit_any PARTITION OF visit DEFAULT;
  INSERT INTO account (tenant_id, name, at, raw, parent) VALUES
    ('ACM', E'tab\\there\\n\\\\. é', now(), '\\x00ff', 2), ('ACM', NULL, NULL, '', NULL),
    ('ACM2', 'a neighbour', now(), '', NULL);
  INSERT INTO line (tenant_id, account, ratio) VALUES ('ACM', 1, 0.1::float8 + 0.2), ('ACM2', 3, 1);
  INSERT INTO visit VALUES ('ACM', '/'), ('ACM', '/'), ('ACM2', '/')`;
const [ROWS, OBJECTS] = [5, 4];

describeWithS3("a tenant's services", () => {
  let plane, newFileStore, billing, files, instance, acm, erase, neighbour;

  const dataOf = async (code) => ({
    rows: await billing.rowsOf(code),
    objects: await files.objectsOf(code),
    orders: await instance.all('order', { tenantId: code }),
  });
  const setServices = (more = {}) =>
    plane.must('PATCH', `/instances/${instance.id}`, {
      services: { billing: billing.settings, files: files.settings, ...more },
    });
  const restore = (deletion, more = {}, status = undefined) =>
    plane.run(RESTORE, { ...acm, fromJobId: deletion.id, ...more }, status);

  async function expectErased() {
    expect(await dataOf('ACM')).toEqual({ rows: {}, objects: {}, orders: [] });
    expect(await files.versionsOf('ACM')).toEqual([]);
  }

  /** The dry run and the real one must agree. */
  async function refusalOf(path, request) {
    const dry = await plane.run(path, { ...request, dryRun: true }, 'failed');
    const real = await plane.run(path, request, 'failed');
    expect([real.error, real.rollback]).toEqual([dry.error, 'none']);
    return real.error;
  }

  beforeAll(async () => {
    [plane, newFileStore] = await Promise.all([ControlPlane.start(), startFileStores()]);
    billing = await newRowStore(BILLING, ['line', 'account', 'visit']);
    files = await newFileStore({
      'ACM/large': randomBytes(1024 * 1024 + 1),
      'ACM/a b+c%20/é😀': 'odd',
      'ACM/empty': Buffer.alloc(0),
      'ACM/labelled': 'an old version',
      'ACM2/theirs': 'a neighbour',
    });
    const labels = { ContentType: 'text/csv', Metadata: { by: 'ann' }, Tagging: 'kind=report' };
    await files.put('ACM/labelled', 'a,b', labels);
    const database = await newDatabase({
      customer: ['ACM', 'ACM2'].map((code) => ({ code, name: code })),
      order: [{ tenantId: 'ACM' }, { tenantId: 'ACM2' }],
    });
    instance = await addInstance(plane, database);
    acm = { tenantId: instance.tenants.ACM.id };
    erase = { ...acm, eraseServices: true };
    neighbour = await dataOf('ACM2');
  }, S3_START_TIMEOUT_MS);

  beforeEach(() => setServices());

  afterEach(async () => {
    plane.traps.clear();
    expect(await dataOf('ACM2')).toEqual(neighbour);
  });

  test('stay after a plain delete, which counts each one or says that it could not', async () => {
    const before = await dataOf('ACM');
    const away = {
      ...billing.settings,
      url: `postgres://nobody@127.0.0.1:${await choosePort()}/x`,
    };
    await setServices({ away, graph: { kind: 'custom' } });
    await billing.run(`CREATE TABLE audit AS SELECT 'ACM' AS tenant_id`);
    const forecast = await plane.reportOf(await plane.run(DELETE, { ...acm, dryRun: true }));
    const deletion = await plane.run(DELETE, acm);
    const verified = await plane.reportOf(await plane.run('/migrations/tenant-verify', acm));
    await billing.run('DROP TABLE audit');

    const receipt = await plane.reportOf(deletion);
    expect(receipt.retained).toMatchObject([
      { collection: 'billing', kind: 'postgres', reason: 'service', count: ROWS },
      { service: 'billing', table: 'audit', count: 1 },
      { collection: 'files', kind: 's3', reason: 'service', count: OBJECTS },
      { service: 'away', reason: 'service_uncounted' },
      { service: 'graph', reason: 'service_uncounted' },
    ]);
    expect(forecast.retained).toEqual(receipt.retained);
    expect(verified.verification.retained).toEqual(receipt.retained);
    expect(summaryOf(receipt).split('\n').at(-1)).toBe(
      'Verification passed, but with 6 rows retained in service billing, 4 objects retained in ' +
        'service files, service away not counted, service graph not counted',
    );
    expect(await dataOf('ACM')).toEqual({ ...before, orders: [] });
    await restore(deletion);
    expect(await dataOf('ACM')).toEqual(before);
  });

  test('are refused by name where they cannot be dumped, or are not the tenant’s alone', async () => {
    const before = await dataOf('ACM');
    await setServices({ search: { kind: 'external', taskQueue: 'q' }, graph: { kind: 'custom' } });
    expect(await refusalOf(DELETE, erase)).toEqual({
      code: 'service_not_erasable',
      message: expect.stringContaining('search (external), graph (custom)'),
    });
    await setServices();

    await billing.run('UPDATE line SET account = 1 WHERE id = 2');
    const { code } = await refusalOf(DELETE, erase);
    await billing.run('UPDATE line SET account = 3 WHERE id = 2');
    expect(code).toBe('service_rows_referenced');

    const twin = await newDatabase({ customer: [{ code: 'ACM', name: 'A copy' }] });
    const other = await addInstance(plane, twin, { services: { same: files.settings } });
    const shared = await refusalOf(DELETE, erase);
    await plane.must('PATCH', `/instances/${other.id}`, { services: {} });
    expect(shared.code).toBe('same_service');
    expect(await dataOf('ACM')).toEqual(before);
  });

  test('are untouched, and their dumps removed, if the delete is undone', async () => {
    const before = [await dataOf('ACM'), await plane.storedFiles()];
    const held = plane.traps.holdBefore('deprovisionTenant');
    const job = await plane.post(DELETE, erase);
    const release = await held;
    expect((await plane.get(`/jobs/${job.id}`)).files).toHaveLength(3);
    await plane.post(`/jobs/${job.id}/cancel`);
    release();
    await plane.waitFor(job, 'cancelled');
    expect([await dataOf('ACM'), await plane.storedFiles()]).toEqual(before);
  });

  test('stay, and are listed, if an earlier release opened the job without their steps', async () => {
    plane.traps.before('preflightDelete', async () => {
      const [{ id }] = await plane.get('/jobs?limit=1');
      await changeJob(plane.pool, id, (job) => {
        job.steps = job.steps.filter(({ name }) => !name.endsWith('_services'));
      });
    });
    const deletion = await plane.run(DELETE, erase);
    expect((await plane.reportOf(deletion)).retained.map(({ count }) => count)).toEqual([
      ROWS,
      OBJECTS,
    ]);
    await restore(deletion);
  });

  describe('erased from the terminal', () => {
    let before, deletion, output;
    beforeAll(async () => {
      await setServices();
      before = await dataOf('ACM');
      const env = { TENANTFLOW_URL: plane.api.url, TENANTFLOW_TOKEN: plane.tokens.admin };
      const line = `delete ACM --instance ${instance.name} --erase-services --yes`;
      output = await startInProcess(line.split(' '), { env }).ended;
      [deletion] = await plane.get('/jobs?limit=1');
    });

    test('are gone with their versions, and stand in the receipt and the safety dump', async () => {
      await expectErased();
      expect(output.exit).toBe(0);
      expect(output.stdout).toContain(`Service billing (postgres): ${ROWS} items`);
      expect(output.stdout).toContain(`Service files (s3): ${OBJECTS} items`);
      const { retained, safetyDump, warnings } = await plane.reportOf(deletion);
      expect(retained).toEqual([]);
      expect(warnings.map(({ code }) => code)).toContain('service_versions_not_dumped');
      const names = [safetyDump, ...safetyDump.services].map(({ name }) => name);
      expect(deletion.files.map(({ name }) => name)).toEqual(names);
      const stored = (await plane.storedFiles()).join();
      for (const name of names) expect(stored).toContain(name);
    });

    test.each([
      [
        'service_key_taken',
        `INSERT INTO account (id, tenant_id) VALUES (1, 'NEW')`,
        'DELETE FROM account WHERE id = 1',
      ],
      [
        'service_not_empty',
        `INSERT INTO visit VALUES ('ACM', 'late')`,
        `DELETE FROM visit WHERE page = 'late'`,
      ],
      [
        'service_schema_mismatch',
        'ALTER TABLE line RENAME ratio TO share',
        'ALTER TABLE line RENAME share TO ratio',
      ],
    ])('are not restored, with %s', async (code, change, revert) => {
      await billing.run(change);
      const refusal = await refusalOf(RESTORE, { ...acm, fromJobId: deletion.id });
      await billing.run(revert);
      expect(refusal.code).toBe(code);
      await expectErased();
    });

    test('are not restored from a damaged dump', async () => {
      const path = (await plane.storedFiles()).find((one) => one.endsWith(deletion.files[1].name));
      const whole = await readFile(path);
      await writeFile(path, Buffer.from(whole).fill(0, 60, 70));
      const { error } = await restore(deletion, {}, 'failed');
      await writeFile(path, whole);
      expect(error.message).toContain('SHA-256');
    });

    test('are erased again if their restore is undone', async () => {
      const documents = await stateOf(instance.db);
      let restored;
      plane.traps.before('reactivateTenant', async () => {
        restored = await dataOf('ACM');
        return injectedFailure();
      });
      expect((await restore(deletion, {}, 'failed')).rollback).toBe('completed');
      expect(restored).toEqual(before);
      await expectErased();
      expect(await stateOf(instance.db)).toEqual(documents);
    });

    test('come back as foreseen, into a table that has gained a column and lost one', async () => {
      await billing.run(
        'ALTER TABLE line RENAME ratio TO share; ALTER TABLE line ADD n int NOT NULL DEFAULT 7',
      );
      const options = { allowSchemaMismatch: true };
      const forecast = await plane.reportOf(await restore(deletion, { ...options, dryRun: true }));
      await expectErased();
      const report = await plane.reportOf(await restore(deletion, options));
      const { line } = await billing.rowsOf('ACM');
      await billing.run(`ALTER TABLE line RENAME share TO ratio; ALTER TABLE line DROP n;
        UPDATE line SET ratio = ${before.rows.line[0].ratio} WHERE id = 1`);

      expect(line).toEqual([{ id: 1, tenant_id: 'ACM', account: 1, share: null, n: 7 }]);
      expect(await dataOf('ACM')).toEqual(before);
      expect(report.services.slice(1)).toMatchObject([{ items: ROWS }, { items: OBJECTS }]);
      expect(forecast.services.slice(1)).toEqual(report.services.slice(1));
      expect(report.warnings.map(({ code }) => code)).toContain('service_schema_mismatch');
    });
  });

  test('lose no write that ignores the freeze, before the erase or after it', async () => {
    let wanted;
    plane.traps.before('eraseServices', async () => {
      await billing.run(`UPDATE account SET name = 'changed' WHERE id = 1`);
      await files.put('ACM/labelled', 'changed');
      await files.put('ACM/new', 'new');
      wanted = { rows: await billing.rowsOf('ACM'), objects: await files.objectsOf('ACM') };
    });
    plane.traps.before('verifyErased', async () => {
      await billing.run(`INSERT INTO visit VALUES ('ACM', '/late')`);
      await files.put('ACM/new', 'newer');
      wanted.rows.visit.push(...(await billing.rowsOf('ACM')).visit);
      Object.assign(wanted.objects, await files.objectsOf('ACM'));
    });
    const deletion = await plane.run(DELETE, erase);
    await expectErased();
    const { services } = await plane.reportOf(deletion);
    const counts = Object.fromEntries(services.map(({ name, items }) => [name, items]));
    expect(counts).toMatchObject({ billing: ROWS + 1, files: OBJECTS + 1 });
    await restore(deletion);
    const { rows, objects } = await dataOf('ACM');
    expect({ rows, objects }).toEqual(wanted);
  });

  test('are erased, and restored, although each step is cut off half way and runs again', async () => {
    const before = await dataOf('ACM');
    const cutOff = () =>
      waitUntil(async () => {
        const text = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
          WHERE datname = current_database() AND wait_event_type = 'Lock'`;
        return (await billing.run(text)).length > 0;
      });
    const deletion = await eraseAndRestoreHalting(
      { plane, billing, files, ...acm },
      { halt: cutOff },
    );
    expect(await dataOf('ACM')).toEqual(before);
    const { services } = await plane.reportOf(deletion);
    expect(services.find(({ name }) => name === 'files').items).toBe(
      Object.keys(before.objects).length,
    );
  });
});
