// Migrations and discovery at size, in the console, the terminal and the API. The tests run in order.
import { TenantflowClient } from '../../src/client/index.js';
import { newDatabase } from '../engine/engine.js';
import { folderOf } from '../evolution/command.js';
import { ControlPlane } from '../support/control-plane.js';
import { startInProcess } from '../support/terminal.js';
import { waitUntil } from '../support/wait.js';
import { chromiumPath, expectToFit, openBrowser } from './browser.js';

const TENANTS = 5000;
const LARGEST_REPLY_BYTES = 20_000;
const MOST_REQUESTS = 7;
const QUOTED = 'Cannot convert DE89370400440532013000';

const about = `team: 'orders', component: 'api', description: 'A test', introduced: '2.0',
  deprecated: '3.0', pace: { intervalMs: 0 }`;
const DEFINITIONS = {
  'double.ts': `
    import { defineBackgroundMigration, mongoField } from 'tenantflow/migrate';
    export default defineBackgroundMigration({
      id: 'double', ${about},
      ...mongoField({ collection: 'order', from: 'n', to: 'twice', convert(n) {
        if (n < 0) throw new Error('${QUOTED}');
        return n * 2;
      } }),
    });`,
  'shares.ts': `
    import { defineBackgroundMigration } from 'tenantflow/migrate';
    export default defineBackgroundMigration({
      id: 'shares', ${about}, nonDestructive: true,
      up() { throw new Error('No'); }, down() {},
      progress: async ({ tenant }) => Number(tenant?.code !== 'BIG'),
    });`,
  'later.ts': `
    import { defineBackgroundMigration, mongoField } from 'tenantflow/migrate';
    export default defineBackgroundMigration({
      id: 'later', ${about}, introduced: '2.5',
      ...mongoField({ collection: 'order', from: 'a', to: 'b' }),
    });`,
  'cost.ts': `
    import { defineChange, mongoField } from 'tenantflow/migrate';
    export default defineChange({
      id: 'cost', ${about}, ...mongoField({ collection: 'order', from: 'price', to: 'cost' }),
    });`,
};

const codeOf = (number) => `T${String(number).padStart(4, '0')}`;
const codes = Array.from({ length: TENANTS }, (_, index) => codeOf(index + 1));

// Where CI is set, a missing browser fails the tests instead.
const skips = !chromiumPath && process.env.CI !== 'true';

(skips ? describe.skip : describe)('a large registry', () => {
  let plane, small, large, page, takeFaults;
  const replies = [];

  beforeAll(async () => {
    if (!chromiumPath) throw new Error('The console tests need Chromium on the PATH.');
    const env = { TENANTFLOW_MIGRATIONS_DIR: await folderOf(DEFINITIONS) };
    plane = await ControlPlane.start({ env });
    const tiny = Array.from({ length: 9 }, (_, index) => `S${index}`);
    const database = await newDatabase({
      customer: ['BIG', ...tiny].map((code) => ({ code, name: code })),
      order: [
        ...tiny.map((tenantId) => ({ tenantId, n: 1 })),
        ...Array.from({ length: 5001 }, () => ({ tenantId: 'BIG', n: -1 })),
      ],
    });
    small = await plane.addInstance(database);
    await plane.must('PATCH', `/instances/${small.id}`, { appVersion: '2.0' });

    ({ page, takeFaults } = await openBrowser(plane.api.url));
    page.on('response', (reply) => reply.url().includes('/api/') && replies.push(reply));
    await page.goto('/');
    await page.getByLabel('API key or access token').fill(plane.tokens.admin);
    await button('Sign in').click();
    await shows('No jobs yet');
  }, 300_000);

  afterEach(() => expect(takeFaults()).toEqual([]));

  const button = (name, within = page) => within.getByRole('button', { name, exact: true });
  const shows = (text) => page.getByText(text).first().waitFor();
  const row = (name) => page.getByRole('row', { name }).first().waitFor();
  const rowsOf = (name) => page.getByRole('table', { name }).locator('tbody tr');
  const figure = (name) => page.locator(`dt:text-is("${name}") + dd`).innerText();
  const clientOf = (role) =>
    new TenantflowClient({ url: plane.api.url, token: plane.tokens[role] });

  async function terminal(line) {
    const env = { TENANTFLOW_URL: plane.api.url, TENANTFLOW_TOKEN: plane.tokens.admin };
    const result = await startInProcess(line.split(' '), { env }).ended;
    expect(result).toMatchObject({ exit: 0 });
    return result;
  }

  async function addLarge(name, customer) {
    const { uri: mongoUri } = await newDatabase({ customer });
    return plane.post('/instances', { name, region: 'eu', mongoUri, appVersion: '2.0' });
  }

  /** Of the replies since the last call. Polling repeats an address, so each counts once. */
  async function expectFewSmallReplies() {
    const seen = replies.splice(0);
    expect(new Set(seen.map((reply) => reply.url())).size).toBeLessThanOrEqual(MOST_REQUESTS);
    for (const reply of seen) {
      const headers = reply.headers();
      expect(headers).not.toHaveProperty('tenantflow-ignored-parameters');
      expect(Number(headers['content-length'])).toBeLessThan(LARGEST_REPLY_BYTES);
    }
  }

  test('nine small tenants that are done do not hide the large one that has failed', async () => {
    const settled = (id) =>
      waitUntil(async () => {
        const migration = await plane.get(`/background-migrations/${id}`);
        return migration.tenantCounts.done === 9 && migration.tenantCounts.failed && migration;
      });
    const [double, shares] = [await settled('double'), await settled('shares')];
    await plane.stopWorkers();
    const orders = small.db.collection('order');
    const migrated = await orders.countDocuments({ twice: { $exists: true } });
    expect([migrated, await orders.countDocuments()]).toEqual([9, 5010]);
    expect(double).toMatchObject({
      progress: 0.9,
      tenantCounts: { total: 10, done: 9, failed: 1, pending: 0 },
      records: { migrated: 9, remaining: 5001, uncountedTenants: 0 },
    });
    expect(shares).toMatchObject({ progress: 0.9, records: null });

    await page.goto('/migrations');
    await row(/double.*9 of 10 tenants done, 1 failed Data left: 5,001 of 5,010 records/);
    await row(/shares.*9 of 10 tenants done, 1 failed Data left: Not known/);
    await row(/cost.*0 of 10 tenants done, 10 waiting/);
    await expectToFit(page, 'migrations-list');
    for (const [id, headline, left] of [
      ['double', /Data in the new shape\s+0%/, '5,001 of 5,010 records'],
      ['shares', /Tenants done\s+9 of 10/, 'Not known'],
    ]) {
      await page.goto(`/migrations/${id}`);
      await row(/BIG.*Failed.*0%/);
      expect(await page.locator('.headline').innerText()).toMatch(headline);
      expect([await figure('Failed'), await figure('Waiting')]).toEqual(['1', '0']);
      expect(await figure('Data left')).toBe(left);
      expect(await page.locator('main').innerText()).not.toContain('90%');
      await expectToFit(page, `migration-${id}`);
    }

    expect((await terminal('migrate list')).stdout).toMatch(
      /double.*9 of 10 tenants.*1 failed.*5,001 of 5,010 records/,
    );
    const { stdout, stderr } = await terminal('migrate show double --limit 1');
    expect(stdout).toMatch(/9 of 10 tenants done, 1 failed[^]*BIG.*failed.*5,001.*Cannot convert/);
    expect(stderr).toContain('There are more tenants');
  });

  test('discovery shows how far it has come, and names what it skips', async () => {
    large = await addLarge(
      'large',
      codes.map((code) => ({ code, name: `Tenant ${code}` })),
    );
    // A rival's open transaction holds discovery up in its third thousand.
    const rival = await plane.pool.connect();
    try {
      await rival.query('BEGIN');
      await rival.query(
        `INSERT INTO tenants (instance_id, code, name, status) VALUES ($1, 'T2500', 'First', 'active')`,
        [large.id],
      );
      await page.goto(`/instances/${large.id}`);
      await button('Discover tenants').click();
      await shows('Checked 2,000 of 5,000 tenant records');
      await expectToFit(page, 'discovery');
      await rival.query('COMMIT');
    } finally {
      rival.release(true);
    }
    await shows('New tenants registered: 4,999');
    await row(/T2500.*already has a tenant with the code/);
    await expectToFit(page, 'discovered');
    await button('Close').click();
    await row(/T5000/);

    // Rows that one transaction wrote have one `xmin`.
    const { rows } = await plane.pool.query(
      `SELECT array_agg(code ORDER BY position) AS codes, count(DISTINCT xmin::text)::int AS writes
       FROM tenants WHERE instance_id = $1 AND name <> 'First'`,
      [large.id],
    );
    expect(rows).toEqual([{ codes: codes.filter((code) => code !== 'T2500'), writes: 5 }]);
  });

  test('every page asks for little, and draws a page of rows', async () => {
    // By their numbers: 1 to 1,000 have failed, up to 4,000 are done, and the rest wait.
    await plane.pool.query(
      `INSERT INTO background_targets
         (migration_id, instance_id, tenant_id, goal, reached, failures, due_at, state)
       SELECT 'double', instance_id, id, 'up', done, 3 * (NOT done)::int, now(), json_build_object(
         'progress', done::int, 'batches', 1, 'idlePasses', 0, 'doneAt', CASE WHEN done THEN 1 END,
         'census', json_build_object('migrated', 2 * done::int, 'remaining', 2 * (NOT done)::int),
         'error', CASE WHEN NOT done THEN json_build_object('message', $2::text, 'count', 3,
           'stack', repeat('at convert ', 60), 'at', '2020-01-01T00:00:00Z', 'resolved', false) END)
       FROM (SELECT *, code > 'T1000' AS done FROM tenants) t
       WHERE instance_id = $1 AND code <= 'T4000'`,
      [large.id, QUOTED],
    );
    const [tenant] = await plane.get('/tenants?code=T2000');
    for (const [path, text, rows] of [
      ['/tenants', 'T5000', 25],
      [`/tenants/${tenant.id}`, 'Tenant T2000', 0],
      ['/instances', 'large', 2],
      ['/migrations', '3,009 of 5,010 tenants done', 4],
      ['/migrations/cost', 'T5000', 25],
      ['/migrations/double', 'T0976', 25 + 10],
    ]) {
      await page.goto('about:blank');
      replies.length = 0;
      await page.goto(path);
      await shows(text);
      await waitUntil(async () => (await page.locator('tbody tr').count()) === rows);
      await expectFewSmallReplies();
    }
    expect([await figure('Failed'), await figure('Waiting')]).toEqual(['1,001', '1,000']);
    expect(await figure('Data left')).toBe('At least 7,001 records');
    await expectToFit(page, 'migration-large');
  });

  test("a migration's tenants are paged and filtered by the API, and it is steered", async () => {
    const card = page.getByRole('region', { name: 'Progress by tenant' });
    await button('Next', card).click();
    await row(/T0975.*Failed/);
    await card.getByLabel('Status').selectOption('Pending');
    await row(/T5000.*Pending/);
    await card.getByLabel('Search by code').fill('t412');
    await row(/T4120.*Pending/);
    expect(await rowsOf('Progress by tenant').count()).toBe(10);

    await expectFewSmallReplies();
    await button('Pause').click();
    await button('Resume').waitFor();
    await expectFewSmallReplies();
  });

  test('the list of migrations shows its first rows before the rest have come', async () => {
    let release;
    const held = new Promise((resolve) => (release = resolve));
    await page.route(/background-migrations\?.*after=/, (route) =>
      held.then(() => route.continue()),
    );
    await page.goto('/migrations');
    await shows('Loading the other migrations');
    expect(await rowsOf('Background migrations').count()).toBe(2);
    release();
    await page.getByText('Loading the other migrations').waitFor({ state: 'detached' });
    expect(await rowsOf('Background migrations').count()).toBe(3);
    await page.unrouteAll();
  });

  test('a script in a browser can read which filter was ignored', async () => {
    const ask = (query) =>
      page.evaluate(
        async ([query, token]) => {
          const headers = { authorization: `Bearer ${token}` };
          const reply = await fetch(`/api/v1/tenants?limit=1&${query}`, { headers });
          const ignored = reply.headers.get('tenantflow-ignored-parameters');
          return [reply.status, (await reply.json()).length, ignored];
        },
        [query, plane.tokens.viewer],
      );
    expect(await ask('status=archived')).toEqual([200, 0, null]);
    expect(await ask('stauts=archived')).toEqual([200, 1, '"stauts";nearest="status"']);
  });

  test('the pages of the API add up to the whole reply, and keep errors from a viewer', async () => {
    const { backgroundMigrations: admin } = clientOf('admin');
    const whole = await admin.get('double');
    expect([whole.tenants.length, whole.errors.length]).toEqual([5010, 1001]);
    const { tenants, errors, ...rest } = whole;
    const summary = await admin.get('double', { view: 'summary' });
    expect(summary).toEqual({ ...rest, errors: errors.slice(0, 3) });

    const all = async (list, filter) =>
      (await admin[list]('double', { limit: 1000, ...filter })).all();
    expect(await all('tenants', {})).toEqual(tenants.toReversed());
    expect(await all('errors', { resolved: 'false' })).toEqual(errors.toReversed());
    expect(await all('errors', { resolved: 'true' })).toEqual([]);
    expect(await all('tenants', { instanceId: small.id })).toHaveLength(10);
    expect(await all('tenants', { order: 'attention' })).toEqual(
      ['failed', 'pending', 'done'].flatMap((wanted) =>
        tenants.filter(({ status }) => status === wanted).reverse(),
      ),
    );

    for (const path of ['/tenants?status=failed', '/errors', '?view=summary']) {
      const textFor = async (role) =>
        JSON.stringify(
          await plane.must('GET', `/background-migrations/double${path}`, undefined, { role }),
        );
      expect(await textFor('operator')).toContain(QUOTED);
      expect(await textFor('viewer')).not.toMatch(/DE89|at convert/);
    }
  });

  test('the terminal shows discovery briefly, and lists every tenant', async () => {
    const customer = [
      ...codes.map((code) => ({ code })),
      { code: 'T0001', name: 'A second record' },
      { code: 'TWIN', name: 'T0002' },
      { code: 'no good' },
    ];
    await addLarge('other', customer);
    const { stdout, stderr } = await terminal('instances discover other');
    expect(stderr).toContain('100% checked 5,003 of 5,003 tenant records');
    expect(stdout).toMatch(
      /And 4,950 more[^]*Skipped TWIN: .*name "T0002".*\nSkipped no good: .*\nNew tenants: 5,000/,
    );
    expect(stdout.split('\n').length).toBeLessThan(60);
    const listed = (await terminal('tenants list --instance other')).stdout;
    expect(listed.match(/^│ T\d+/gm)).toHaveLength(TENANTS);
    expect((await terminal('tenants list --search t4999 --json')).json).toHaveLength(2);
  });
});
