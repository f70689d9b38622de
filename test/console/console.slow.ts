// The console in a real Chromium. The tests share one tab and one control plane, and run in order.
import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { createApiKey, revokeApiKey } from '../../src/store/api-keys.js';
import { newDatabase } from '../engine/engine.js';
import { backdateExpand, daysAgo } from '../evolution/expand-time.js';
import { injectedFailure } from '../jobs/jobs.js';
import { newNotesApp, PROFILE } from '../jobs/notes-app.js';
import { courses, guestsEdit, publish } from '../policy/policies.js';
import { waitUntil } from '../support/wait.js';
import { abandonTests } from './abandon.js';
import { approvalTests } from './approval.js';
import { chromiumPath } from './browser.js';
import { abroad, addresses, home, HOSTILE, openConsole, page, plane } from './console.js';
import { button, buttons, card, dialog, dryRun, link, signIn, start, visit } from './console.js';
import { API_WORDS, detailsInTemporal, expectAbove, fitsEveryScreen } from './console.js';
import { hasStatus, ordersOf, pathOf, shownJob, shows, takeFaults } from './console.js';
import { inspectionTests } from './inspection.js';
import { wordingTests } from './wording.js';

// Where CI is set, a missing browser fails the tests instead.
const skips = !chromiumPath && process.env.CI !== 'true';
if (skips) process.stderr.write('Skipped the console tests: there is no Chromium on the PATH.\n');

(skips ? describe.skip : describe)('the console', () => {
  let archive, dumpPath;

  beforeAll(openConsole, 300_000);
  afterEach(() => expect(takeFaults()).toEqual([]));

  test('it is served beside the API, under a strict policy', async () => {
    const get = (path, accept = 'text/html') =>
      fetch(plane.api.url + path, { headers: { accept } });
    const deep = await get('/jobs/some-id');
    expect(deep.headers.get('cache-control')).toBe('no-cache');
    expect(deep.headers.get('content-security-policy')).toMatch(/^default-src 'none'(?!.*unsafe)/);
    const script = await get(/src="(.+?\.js)"/.exec(await deep.text())[1]);
    expect(script.headers.get('cache-control')).toContain('immutable');

    expect(await (await get('/healthz')).json()).toEqual({ status: 'ok' });
    for (const reply of [get('/api/v1/nope'), get('/assets/nope.js'), get('/jobs', '*/*')]) {
      expect(await (await reply).json()).toMatchObject({ code: 'route_not_found' });
    }
  });

  test('a wrong key is refused, and a right one lasts through a reload', async () => {
    await page.goto('/');
    await signIn('tf_wrong');
    await page.getByRole('alert').waitFor();
    expect(takeFaults()).toEqual([expect.stringContaining('401')]);

    await signIn(` ${plane.tokens.operator} `);
    await shows('No jobs yet');
    await page.reload();
    await shows('No jobs yet');
    expect(await page.evaluate(() => localStorage.length + document.cookie.length)).toBe(0);
  });

  test('a clone shows its dry run, then is followed, paced and paused to its end', async () => {
    await link('Tenants').click();
    await link('Acme').click();
    await button('Clone').click();
    await dialog().getByLabel('Name of the new tenant').fill('Acme staging');
    await dryRun();
    await dialog()
      .getByRole('row', { name: /^order 3/ })
      .waitFor();
    const [, code] = /will be (\w+)/.exec(await dialog().innerText());
    expect(await ordersOf(code)).toEqual([]);

    const held = plane.traps.holdBefore('importTenant');
    await start('Start clone', 'Running');
    const release = await held;
    await button('Limit speed').click();
    await dialog().getByLabel('Documents a second').fill('5000');
    await button('Save').click();
    await shows('5,000/s');
    await fitsEveryScreen('clone');
    await button('Pause').click();
    await hasStatus('Paused');
    await button('Resume').click();
    await hasStatus('Running');
    release();

    await hasStatus('Succeeded');
    await page
      .getByRole('region', { name: 'Report' })
      .getByRole('row', { name: /^order 3/ })
      .waitFor();
    await shows('Paused by the operator', page.getByRole('log'));
    const job = await shownJob();
    expect(job).toMatchObject({ createdTenantCode: code, maxDocumentsPerSecond: 5000 });
    expect(await link('Open in Temporal').getAttribute('href')).toBe(job.temporalUrl);
    for (const owner of [code, 'ACM', 'GLB']) expect(await ordersOf(owner)).toEqual([1, 2, 3]);
  });

  test('a hostile name is found, shown and dumped as text, by keyboard alone', async () => {
    const tabTo = async (target) => {
      await target.waitFor();
      await waitUntil(async () => {
        await page.keyboard.press('Tab');
        return target.evaluate((element) => element === document.activeElement);
      });
    };
    const activate = async (target) => (await tabTo(target), page.keyboard.press('Enter'));

    await page.goto('/tenants');
    await link('Acme').waitFor();
    await tabTo(page.getByRole('searchbox'));
    await page.keyboard.type('<IMG');
    await link('Acme').waitFor({ state: 'detached' });
    await activate(link(HOSTILE));
    await page.getByRole('heading', { name: HOSTILE }).waitFor();
    expect(await page.locator('main img').count()).toBe(0);

    await activate(button('Dump'));
    await dialog().waitFor();
    await page.keyboard.press('Escape');
    await page.locator('dialog').waitFor({ state: 'detached' });
    expect(await page.evaluate(() => document.activeElement.textContent)).toBe('Dump');
    await page.keyboard.press('Enter');
    await activate(button('Dry run'));
    await shows('The dry run passed');
    await activate(button('Start dump'));
    await hasStatus('Succeeded');

    const downloaded = page.waitForEvent('download');
    await activate(button('Download'));
    const download = await downloaded;
    archive = { name: download.suggestedFilename(), buffer: await readFile(await download.path()) };
    const checksum = createHash('sha256').update(archive.buffer).digest('hex');
    expect((await shownJob()).files).toMatchObject([{ name: archive.name, checksum }]);
    dumpPath = new URL(page.url()).pathname;
  });

  test('an import of that dump blocks, says what to do, and is retried', async () => {
    await link('Tenants').click();
    await button('Import').click();
    await dialog()
      .getByLabel('Archive')
      .setInputFiles({ ...archive, mimeType: 'application/zip' });
    await dialog().getByLabel('Name of the new tenant').fill('Globex');
    await dialog().getByLabel('Code of the new tenant').fill('AGAIN');
    await dialog().getByLabel('Target instance').selectOption(home.id);
    await dialog().getByText('More options').click();
    await dialog().getByLabel('If a step fails').selectOption('hold');
    await button('Dry run').click();
    await shows('already has a tenant with the name', dialog());
    expect(takeFaults()).toEqual([expect.stringContaining('409')]);

    await dialog().getByLabel('Name of the new tenant').fill('Again');
    await dryRun();
    plane.traps.before('importTenant', injectedFailure);
    await start('Start import', 'Blocked');
    await shows(/Broken by the test[^]*retry the step/, page.getByRole('alert'));
    expect(await detailsInTemporal()).toMatch(/send the signal `retry`.*request its cancellation/);
    await button('Retry').click();
    await hasStatus('Succeeded');
    expect(await ordersOf('AGAIN')).toEqual([1, 2, 3]);
  });

  test('a delete needs the code to be typed, and is undone by a restore', async () => {
    await page.goto(pathOf('ACM'));
    await button('Delete').click();
    await dryRun();
    await dialog().getByLabel('Type ACM to confirm').fill('GLB');
    await page.keyboard.press('Enter');
    expect(await button('Delete tenant').isDisabled()).toBe(true);
    expect(await plane.get('/jobs?type=tenant_delete&dryRun=false')).toEqual([]);

    await dialog().getByLabel('Type ACM to confirm').fill('ACM');
    await start('Delete tenant');
    expect([await ordersOf('ACM'), await ordersOf('GLB')]).toEqual([[], [1, 2, 3]]);
    // The safety dump is for admins.
    expect(await buttons()).toEqual([]);

    await link('ACM').click();
    await button('Restore').click();
    await dryRun();
    await start('Start restore');
    expect(await ordersOf('ACM')).toEqual([1, 2, 3]);
  });

  test('a move waits for an approver, and shows a viewer nothing to press', async () => {
    await page.goto(pathOf('GLB'));
    await button('Move').click();
    await dryRun();
    await start('Request move', 'Awaiting approval');
    expect(await buttons()).toEqual(['Cancel job']);
    const move = page.url();

    await visit(move, 'viewer');
    for (const path of [
      move,
      dumpPath,
      pathOf('ACM'),
      `/instances/${home.id}`,
      '/tenants',
      '/migrations/double',
    ]) {
      // Most buttons wait for the list of instances, which also gives this link its name.
      await page.goto(path);
      await link(home.name).first().waitFor();
      expect([path, await buttons()]).toEqual([path, []]);
    }

    await visit(move, 'approver');
    expect(await buttons()).toEqual(['Reject', 'Approve']);
    await button('Approve').click();
    await dialog().getByLabel('Reason').fill('Ticket 4711');
    await button('Approve', dialog()).click();
    await hasStatus('Succeeded');
    await shows('the approver: Ticket 4711');
    expect([await ordersOf('GLB', abroad), await ordersOf('HOST', abroad)]).toEqual([
      [1, 2, 3],
      [9],
    ]);
    expect(await plane.get(pathOf('GLB'))).toMatchObject({ instanceId: abroad.id });
  });

  test('a migration starts with a new version, and is reversed', async () => {
    const migrated = () =>
      abroad.db.collection('order').countDocuments({ twice: { $exists: true } });
    await visit(`/instances/${abroad.id}`, 'admin');
    await button('Edit').click();
    await dialog().getByLabel('Version of the application').fill('2.0');
    await button('Save').click();
    await link('Migrations').click();
    await link('double').click();
    await hasStatus('Finished');
    await page.getByRole('row', { name: /HOST.*Done.*100%/ }).waitFor();
    expect(await migrated()).toBe(4);
    await fitsEveryScreen('migration');

    await button('Reverse').click();
    await button('Reverse', dialog()).click();
    await hasStatus('Reversed');
    expect([await migrated(), await ordersOf('HOST', abroad)]).toEqual([0, [9]]);
  });

  test("an instance's profile is edited, and a delete says what it was told to leave", async () => {
    const app = await plane.addInstance(
      await newNotesApp(['org_k3Jd9sLq2xWz', 'org_p8Tn4vBc7yRe']),
    );
    await visit(`/instances/${app.id}`, 'admin');
    await button('Edit').click();
    await dialog().getByText('More options').click();
    await dialog().getByLabel('Tenancy profile').fill(JSON.stringify(PROFILE));
    await button('Save').click();
    await shows('Its own');

    const { registered } = await plane.post(`/instances/${app.id}/discover`);
    await page.goto(`/tenants/${registered[0].id}`);
    await button('Delete').click();
    await dialog().getByText('More options').click();
    await dialog().getByLabel('Accept unaccounted documents').check();
    await dryRun();
    await shows('1 document unaccounted for', dialog());
    await dialog().getByLabel('to confirm').fill('org_k3Jd9sLq2xWz');
    await start('Delete tenant');
    await shows('Passed, with exceptions');
    expect(await app.all('note')).toMatchObject([{ orgId: 'org_p8Tn4vBc7yRe' }]);
  });

  test('a change names the records whose shapes differ, and contracts once that is accepted', async () => {
    const items = abroad.db.collection('item');
    await items.insertOne({ _id: 'lamp', tenantId: 'HOST', price: 1, cost: 2 });
    await plane.post('/changes', { id: 'cost' });
    await waitUntil(async () => (await plane.get('/changes/cost')).expandedAt);
    await backdateExpand(plane.pool, 'cost', 200);
    await plane.post('/changes/cost/rollout', { at: daysAgo(199) });
    await plane.post('/changes/cost/confirmation');
    await plane.post('/changes/cost/rehearsal', { peakMs: 1 });
    expect(await plane.call('POST', '/changes/cost/contract')).toMatchObject({ status: 409 });

    await visit('/migrations/cost', 'operator');
    await page.getByRole('row', { name: /lamp/ }).waitFor();
    expect(await page.locator('main').innerText()).not.toMatch(API_WORDS);
    await fitsEveryScreen('change');
    await button('Contract').click();
    await dialog().getByLabel('Keep the new value').check();
    await dialog().getByLabel('to confirm').fill('cost');
    await button('Contract', dialog()).click();
    await waitUntil(async () => (await plane.get('/changes/cost')).phase === 'contracted');
    expect(await items.findOne()).toEqual({ _id: 'lamp', tenantId: 'HOST', cost: 2 });
  });

  test('an instance is marked as closing, and removed', async () => {
    const { id, name } = await plane.addInstance(await newDatabase());
    await visit(`/instances/${id}`, 'admin');
    await button('Mark as closing').click();
    await dialog().getByLabel('Date of closing').fill('2999-06-30');
    await button('Mark as closing', dialog()).click();
    await hasStatus('Closing');
    expect((await plane.get(`/instances/${id}`)).closingAt).toBe('2999-06-30T00:00:00.000Z');

    await button('Remove').click();
    await dialog().getByLabel('to confirm').fill(name);
    await button('Remove', dialog()).click();
    await page.waitForURL('**/instances');
    expect(await plane.call('GET', `/instances/${id}`)).toMatchObject({ status: 404 });
  });

  test('a release is approved by its changes, and then listed with its consumers', async () => {
    const request = { follows: 0, policy: courses() };
    const { id } = await plane.run(
      '/policy-bundles/courses/releases',
      request,
      'awaiting_approval',
    );
    await visit(`/jobs/${id}`, 'approver');
    const change = page.getByText('Grants "course.edit" to system role "author"');
    await expectAbove(change, button('Approve'));
    await fitsEveryScreen('release');
    await button('Approve').click();
    await button('Approve', dialog()).click();
    await hasStatus('Succeeded');
    await publish(plane, 'courses', courses(guestsEdit));
    const bundles = { courses: { active_revision: '1' } };
    await plane.post('/policy-status', { labels: { id: HOSTILE }, bundles });

    await link('Policies').click();
    await shows('0 of 1');
    await link('courses').click();
    await shows('Grants "course.edit" to role "guest"', card('Version 2'));
    await shows('approved by the approver', card('Version 1'));
    await shows('Version 1', card('Consumers').getByRole('row').filter({ hasText: HOSTILE }));
    await fitsEveryScreen('policy');
  });

  test('the list keeps its filters in the address, and outlasts an outage but not its key', async () => {
    const { token } = await createApiKey(plane.pool, { name: 'leaver', role: 'viewer' });
    const rows = (count) =>
      waitUntil(async () => (await page.locator('tbody tr').count()) === count);
    await visit('/jobs', token);
    await page.getByLabel('Type').selectOption('Dump');
    await page.waitForURL('**/jobs?type=tenant_dump');
    await page.reload();
    await rows(1);
    await page.getByLabel('Show dry runs').check();
    await rows(2);

    await page.context().setOffline(true);
    await shows('The API does not answer');
    await plane.post('/migrations/tenant-dump', { tenantId: home.tenants.ACM.id, dryRun: true });
    await page.context().setOffline(false);
    await rows(3);

    await revokeApiKey(plane.pool, 'leaver');
    await shows('You have been signed out');
    expect(await page.evaluate(() => sessionStorage.length)).toBe(0);
    await page.goto('about:blank');
    expect(takeFaults().filter((fault) => !/401|net::ERR_/.test(fault))).toEqual([]);
    const tokens = [token, ...Object.values(plane.tokens)];
    expect(addresses.filter((address) => tokens.some((one) => address.includes(one)))).toEqual([]);
  });

  test('the clone form masks, and the report says so', async () => {
    const data = {
      customer: [{ code: 'DOC', name: 'Doc' }],
      order: [{ tenantId: 'DOC', n: 1234 }],
    };
    const { id, tenants, db } = await plane.addInstance(await newDatabase(data));
    const masking = { customer: { name: 'name' }, order: { n: 'blank' } };
    await plane.must('PATCH', `/instances/${id}`, { masking });
    await visit(`/tenants/${tenants.DOC.id}`, 'operator');
    await button('Clone').click();
    await dialog().getByLabel('Name of the new tenant').fill('Masked');
    await dialog().getByLabel('Mask personal data').check();
    await dryRun();
    await start('Start clone');
    await shows(/Masked under the key .* 1 blank, 1 name/);
    expect(await ordersOf((await shownJob()).createdTenantCode, { db })).toEqual([0]);
  });

  describe('approving', approvalTests);
  describe('a job that is blocked for good', abandonTests);
  describe('wording and width', wordingTests);
  describe("an instance's inspection", inspectionTests);
});
