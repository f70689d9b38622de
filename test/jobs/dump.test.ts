import { createHash } from 'node:crypto';
import { Open } from 'unzipper';
import { countsOf, stateOf } from '../engine/engine.js';
import { ACM_COUNTS } from '../engine/shop.js';
import { ControlPlane } from '../support/control-plane.js';
import { waitUntil } from '../support/wait.js';
import { addLargeTenant, addNeighbourhood, addShop, importForm, worldOf } from './jobs.js';

const DUMP = '/migrations/tenant-dump';
const DAY_MS = 24 * 60 * 60 * 1000;

let plane;
let shop;
let acm;
let dump;

const tokenFor = async ({ id }) => (await plane.post(`/jobs/${id}/download-token`)).token;
const download = ({ id }, token, method = 'GET') =>
  plane.call(method, `/jobs/${id}/download?token=${token}`, undefined, { role: null });

beforeAll(async () => {
  plane = await ControlPlane.start();
  shop = await addShop(plane);
  acm = { tenantId: shop.tenants.ACM.id };
  dump = await plane.run(DUMP, acm);
});

test('the download is the archive of the report, and holds nothing of a neighbour', async () => {
  const { body, headers } = await download(dump, await tokenFor(dump));
  const report = await plane.reportOf(dump);
  expect(countsOf(report)).toEqual(ACM_COUNTS);
  expect(report.archive.checksum).toBe(createHash('sha256').update(body).digest('hex'));
  expect(headers.get('content-disposition')).toContain(report.archive.name);
  expect(await plane.storedFiles()).toEqual([expect.stringContaining(report.archive.name)]);

  const { files } = await Open.buffer(body);
  const text = (await Promise.all(files.map(async (f) => f.path + (await f.buffer())))).join();
  expect(text).toContain('bob@both.test');
  expect(text).toContain(acm.tenantId);
  expect(text).not.toMatch(/GLB|Globex|ACM2|gus@|loner|user-session\.jsonl/);
});

test('a dry run stores nothing, and predicts the counts', async () => {
  const before = await worldOf(plane, shop);
  const dry = await plane.run(DUMP, { ...acm, dryRun: true });
  expect(await worldOf(plane, shop)).toEqual(before);
  expect((await plane.reportOf(dry)).collections).toEqual((await plane.reportOf(dump)).collections);
  expect((await plane.call('POST', `/jobs/${dry.id}/download-token`)).body.code).toBe('no_archive');
});

test('a selection in BSON comes back by upload as a new tenant', async () => {
  const job = await plane.run(DUMP, { ...acm, format: 'bson', includeCollections: ['order'] });
  const { body } = await download(job, await tokenFor(job));
  expect((await Open.buffer(body)).files.map(({ path }) => path)).toContain(
    `${shop.name}/order.bson`,
  );

  const target = await addNeighbourhood(plane);
  const fields = {
    targetInstanceId: target.id,
    targetTenantCode: 'BACK',
    targetTenantName: 'Back',
  };
  await plane.run('/migrations/tenant-import', importForm(body, fields));
  expect(await target.all('order', { tenantId: 'BACK' })).toMatchObject([{ _id: shop.ids.order }]);
  expect(await stateOf(target.db)).not.toHaveProperty('invoice');
});

describe('a download token', () => {
  test('works once, and of several uses at once one wins', async () => {
    const token = await tokenFor(dump);
    expect((await download(dump, token, 'HEAD')).status).toBe(405);
    const uses = await Promise.all([1, 2, 3, 4].map(() => download(dump, token)));
    expect(uses.map(({ status }) => status).sort()).toEqual([200, 401, 401, 401]);
    expect((await download(dump, token)).body.code).toBe('download_token_invalid');
  });

  test('is for one job, and an API key is no token', async () => {
    const other = await plane.run(DUMP, { tenantId: shop.tenants.GLB.id });
    expect((await download(other, await tokenFor(dump))).status).toBe(401);
    expect((await download(dump, plane.tokens.admin)).status).toBe(401);
    expect((await plane.call('GET', `/jobs/${dump.id}/download`)).status).toBe(401);
  });

  test.each([
    [45, 200],
    [60, 401],
  ])('that is %i seconds old gets %i', async (seconds, status) => {
    const token = await tokenFor(dump);
    const age = `UPDATE download_tokens SET expires_at = expires_at - $1 * interval '1 second'`;
    await plane.pool.query(age, [seconds]);
    expect((await download(dump, token)).status).toBe(status);
  });
});

test('retention removes a dump after 7 days, and a safety dump after 90 unless it is in use', async () => {
  const small = { tenantId: (await addLargeTenant(plane, 3)).tenants.ACM.id };
  const deletion = await plane.run('/migrations/tenant-delete', small);
  const daysOf = (job) => (Date.parse(job.filesExpireAt) - Date.parse(job.finishedAt)) / DAY_MS;
  expect([dump, deletion].map(daysOf).map(Math.round)).toEqual([7, 90]);

  const filesAfter = async (days: number) => {
    await plane.pool.query(
      `UPDATE job_folders SET expires_at = expires_at - $1 * interval '1 day'`,
      [days],
    );
    const runs = async () => (await plane.schedule('retention').describe()).info.recentActions;
    const earlier = (await runs()).length;
    await plane.schedule('retention').trigger('ALLOW_ALL');
    const { action } = await waitUntil(async () => (await runs())[earlier]);
    const { workflowId, firstExecutionRunId } = action.workflow;
    await plane.temporal.workflow.getHandle(workflowId, firstExecutionRunId).result();
    return plane.storedFiles();
  };
  const safetyDump = expect.stringContaining(deletion.files[0].name);
  expect(await filesAfter(6)).toContainEqual(expect.stringContaining(dump.files[0].name));
  expect(await filesAfter(2)).toEqual([safetyDump]);
  expect((await plane.call('POST', `/jobs/${dump.id}/download-token`)).status).toBe(410);

  const held = plane.traps.holdBefore('stageSafetyDumps');
  const request = { ...small, fromJobId: deletion.id, dryRun: true };
  const restore = await plane.post('/migrations/tenant-restore', request);
  const release = await held;
  expect(await filesAfter(90)).toEqual([safetyDump]);
  release();
  await plane.waitFor(restore, 'succeeded');
  expect(await filesAfter(0)).toEqual([]);
  expect((await plane.call('POST', '/migrations/tenant-restore', request)).status).toBe(410);
});
