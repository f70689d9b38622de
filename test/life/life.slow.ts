// One tenant's life. Each test is a step of it, and goes on from where the one before has left it.
import { rawDocuments, stateOf } from '../engine/engine.js';
import { CLONE, injectedFailure } from '../jobs/jobs.js';
import { approve, copyBecomes, FREEZE_BUDGET_SECONDS, REPLACE, runMove } from '../moves/moves.js';
import { startFileStores } from '../services/stores.js';
import { ControlPlane } from '../support/control-plane.js';
import { describeWithS3, S3_START_TIMEOUT_MS } from '../support/s3.js';
import { waitUntil } from '../support/wait.js';
import { Application, newMigrationsFolder } from './application.js';

const CODE = 'LIFE';
const ANN = 'ann@acme.test';

describeWithS3("a tenant's life", () => {
  let plane, app, eu, us, home, tenantId, orderIds, retained, move, moveBack, deletion;
  /** Each neighbour's instance, and all of its data as it was after that instance's last upgrade. */
  const neighbours = {};
  let password = 'first';
  let hasFailed = false;

  const step = (title, body) =>
    test(title, async () => {
      if (hasFailed) throw new Error('An earlier step has failed.');
      hasFailed = true;
      await body();
      await expectNeighboursUnchanged();
      hasFailed = false;
    });

  const idsAt = async (site) =>
    (await site.all('order', { tenantId: CODE })).map(({ _id }) => `${_id}`).sort();
  const mayRun = async (to, { id }) =>
    (await plane.get(`/background-migrations/check?to=${to}&instanceId=${id}`)).allowed;

  async function everythingOf(site, code) {
    const { order, parcel, customer } = await stateOf(site.db);
    const isTheirs = (document) => document.includes(`"${code}"`);
    return {
      documents: [order, parcel, customer].flatMap(({ documents }) => documents).filter(isTheirs),
      users: (await site.all('user', { tenantIDs: code })).map(({ _id, email }) => [_id, email]),
      rows: await site.billing.rowsOf(code),
      objects: await site.files.objectsOf(code),
    };
  }

  async function noteNeighbour(code, site) {
    neighbours[code] = { site, data: await everythingOf(site, code) };
    expect(neighbours[code].data.documents.length).toBeGreaterThan(1);
  }

  async function expectNeighboursUnchanged() {
    for (const [code, { site, data }] of Object.entries(neighbours)) {
      expect(await app.found(site, code)).toEqual(app.wanted(code, site.version));
      expect(await everythingOf(site, code)).toEqual(data);
    }
  }

  async function expectLivesAt(site) {
    expect(await app.found(site, CODE)).toEqual(app.wanted(CODE, site.version));
    expect(await idsAt(site)).toEqual(orderIds);
    expect(await site.all('user', { tenantIDs: CODE })).toMatchObject([{ email: ANN, password }]);
    expect(await site.all('customer', { code: CODE })).toHaveLength(1);
    const standing = { status: 'active', writeFrozen: false };
    expect(await plane.get(`/tenants/${tenantId}`)).toMatchObject({
      instanceId: site.id,
      ...standing,
    });
    expect(site.api.tenants.get(CODE)).toMatchObject(standing);
  }

  /** The data must be right before the application may use it, and not only some time later. */
  async function arriving(site, lastActivity, job) {
    let found;
    plane.traps.before(lastActivity, async () => (found = await app.found(site, CODE)));
    const ended = await job();
    expect(found).toEqual(app.wanted(CODE, site.version));
    await expectLivesAt((home = site));
    return ended;
  }

  async function trade() {
    await app.sell(home, CODE);
    await app.sell(home, CODE);
    await app.refund(home, CODE);
    orderIds = await idsAt(home);
  }

  /** As an operator would: ask the gate, deploy, and wait for the version's migrations. */
  async function upgrade(site, version, ...migrations) {
    expect(await mayRun(version, site)).toBe(true);
    await app.deploy(site, version);
    const holdsUp = async () => {
      const { blockers } = await plane.get(
        `/background-migrations/check?to=5.0&instanceId=${site.id}`,
      );
      return blockers.some(({ id }) => migrations.includes(id));
    };
    await waitUntil(async () => !(await holdsUp()), { intervalMs: 200 });
    if (migrations.length > 0) for (const code of ['ACM', 'GLB']) await noteNeighbour(code, site);
  }

  async function runMoveBack(status) {
    const body = { freezeBudgetSeconds: FREEZE_BUDGET_SECONDS };
    const job = await plane.must('POST', `/jobs/${move.id}/move-back`, body, { role: 'operator' });
    await approve(plane, await plane.waitFor(job, 'awaiting_approval'));
    return plane.waitFor(job, status);
  }

  /** In any collection, our own bookkeeping included, and in any version of an object. */
  async function tracesAt({ db, billing, files }) {
    const traces = [];
    for (const { name } of await db.listCollections().toArray()) {
      const bytes = Buffer.concat([Buffer.from(name), ...(await rawDocuments(db, name))]);
      const marks = [CODE, ...orderIds.map((id) => Buffer.from(id, 'hex'))];
      if (marks.some((mark) => bytes.includes(mark))) traces.push(name);
    }
    const tables = await billing.run(
      `SELECT format('%I.%I', schemaname, relname) AS name FROM pg_stat_user_tables`,
    );
    for (const { name } of tables) {
      const rows = await billing.run(`SELECT FROM ${name} t WHERE t::text LIKE '%${CODE}%'`);
      if (rows.length > 0) traces.push(name);
    }
    const isNeighbours = (key) => key.split('/')[1] in neighbours;
    return [...traces, ...(await files.everyKey()).filter((key) => !isNeighbours(key))];
  }

  beforeAll(async () => {
    const [folder, newFileStore] = await Promise.all([newMigrationsFolder(), startFileStores()]);
    plane = await ControlPlane.start({ env: { TENANTFLOW_MIGRATIONS_DIR: folder } });
    plane.zitadel.addIdentities([ANN]);
    app = new Application(plane, newFileStore);
    const recordsOf = (...codes) => codes.map((code) => ({ code, name: code }));
    const user = [{ email: ANN, status: 1, password, tenantIDs: ['ACM'] }];
    [eu, us] = await Promise.all([
      app.addInstance(
        { customer: recordsOf('ACM', 'GLB'), user },
        { region: 'eu', server: 0, version: '3.8' },
      ),
      app.addInstance({ customer: recordsOf('HOST') }, { region: 'us', server: 1, version: '3.8' }),
    ]);
    for (const [code, site] of Object.entries({ ACM: eu, GLB: eu, HOST: us })) {
      await app.sell(site, code);
      await app.sell(site, code);
      await noteNeighbour(code, site);
    }
  }, S3_START_TIMEOUT_MS);

  step('it is cloned, and shares a user with its source', async () => {
    const clone = await plane.run(CLONE, {
      tenantId: eu.tenants.ACM.id,
      targetTenantCode: CODE,
      targetTenantName: 'A life',
      reuseExistingUsers: true,
    });
    tenantId = clone.createdTenantId;
    app.noteClone('ACM', CODE);
    orderIds = await idsAt(eu);
    await expectLivesAt((home = eu));
    await trade();
    await trade();
  });

  step('it is migrated with its instance', async () => {
    await upgrade(eu, '3.9', 'order-cents', 'invoice-cents');
    await expectLivesAt(eu);
    expect(await mayRun('3.8', eu)).toBe(false);
  });

  step('it is moved, with its rows and files, to an instance of an older version', async () => {
    const request = { tenantId, targetInstanceId: us.id };
    move = await arriving(us, 'switchOver', () => runMove(plane, request));
    expect((await plane.reportOf(move)).verification.passed).toBe(true);
    expect(await app.found(eu, CODE)).toEqual(app.wanted(CODE, '3.9'));
    expect(await us.all('user')).toMatchObject([{ tenantIDs: [CODE] }]);
    expect([await mayRun('3.8', us), await mayRun('4.0', us)]).toEqual([true, false]);
  });

  step('the instance that it left is upgraded, and its retained copy stays as it was', async () => {
    retained = await everythingOf(eu, CODE);
    expect(await mayRun('4.0', eu)).toBe(false);
    await upgrade(eu, '3.10', 'parcel-mm');
    await upgrade(eu, '4.0');
    expect(await everythingOf(eu, CODE)).toEqual(retained);
  });

  step('a move back that fails after its migrations puts the retained copy back', async () => {
    await trade();
    password = 'second';
    await us.db.collection('user').updateOne({ email: ANN }, { $set: { password } });
    let found;
    plane.traps.before('switchOver', async () => {
      found = await app.found(eu, CODE);
      return injectedFailure();
    });
    expect((await runMoveBack('failed')).error.code).toBe('injected');
    expect(found).toEqual(app.wanted(CODE, '4.0'));
    expect(await everythingOf(eu, CODE)).toEqual(retained);
    await expectLivesAt(us);
  });

  step('it is moved back, with what it has written and deleted since', async () => {
    await trade();
    moveBack = await arriving(eu, 'switchOver', () => runMoveBack('succeeded'));
    expect((await plane.reportOf(moveBack)).verification.passed).toBe(true);
    expect([await mayRun('3.9', eu), await mayRun('4.0', eu)]).toEqual([false, true]);
  });

  step('its instance is replaced, and keeps its version', async () => {
    await trade();
    const fresh = await app.addInstance({}, { region: 'eu', server: 1 });
    fresh.version = eu.version;
    const request = { sourceInstanceId: eu.id, targetInstanceId: fresh.id };
    await arriving(fresh, 'switchOver', () => runMove(plane, request, 'succeeded', REPLACE));
    for (const code of ['ACM', 'GLB']) neighbours[code].site = fresh;
    expect((await plane.get(`/instances/${fresh.id}`)).appVersion).toBe('4.0');
    for (const site of [eu, fresh]) {
      expect([await mayRun('3.8', site), await mayRun('4.0', site)]).toEqual([false, true]);
    }
  });

  step('it is erased everywhere but on the retired instance, which the receipt names', async () => {
    await trade();
    for (const site of [home, us]) expect(await tracesAt(site)).toContain('public.invoice');
    deletion = await plane.run('/migrations/tenant-delete', { tenantId, eraseServices: true });
    await copyBecomes(plane, moveBack, 'purged');
    await waitUntil(async () => {
      const copies = await plane.get(`/retained-copies?tenantId=${tenantId}`);
      const jobs = await plane.get(`/jobs?tenantId=${tenantId}`);
      return (
        !copies.some(({ overwritten }) => overwritten === 'retained') &&
        jobs.every(({ finishedAt }) => finishedAt)
      );
    });
    expect([await tracesAt(home), await tracesAt(us)]).toEqual([[], []]);

    const receipt = await plane.reportOf(deletion);
    expect([receipt.retained, receipt.verification.passed]).toEqual([[], true]);
    expect(await tracesAt(eu)).toContain('order');
    expect(receipt.warnings).toContainEqual({
      code: 'retired_instance_not_erased',
      message: expect.stringContaining(eu.name),
    });
  });

  step('the application is upgraded twice without it', async () => {
    await upgrade(home, '4.1', 'order-grams', 'invoice-days');
    await upgrade(home, '4.2');
    expect(await tracesAt(home)).toEqual([]);
  });

  step("it is restored, in the shape of today's version", async () => {
    const request = { tenantId, fromJobId: deletion.id };
    await arriving(home, 'reactivateTenant', () =>
      plane.run('/migrations/tenant-restore', request),
    );
    expect([await mayRun('4.0', home), await mayRun('4.2', home)]).toEqual([false, true]);
    expect(await tracesAt(us)).toEqual([]);
  });
});
