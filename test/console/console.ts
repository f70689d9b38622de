// The one tab and the one control plane that the console's tests share, and how they work the tab.
import { newDatabase } from '../engine/engine.js';
import { folderOf } from '../evolution/command.js';
import { KEY } from '../masking/people.js';
import { newKeyFile } from '../policy/policies.js';
import { ControlPlane } from '../support/control-plane.js';
import { waitUntil } from '../support/wait.js';
import { chromiumPath, expectToFit, openBrowser } from './browser.js';

export const HOSTILE = '<img src=x onerror=alert(1)>';
const MIGRATION = `
  import { defineBackgroundMigration, mongoField } from 'tenantflow/migrate';
  export default defineBackgroundMigration({
    id: 'double', team: 'orders', component: 'api', description: 'Doubles', introduced: '2.0',
    pace: { intervalMs: 0 },
    ...mongoField({ collection: 'order', from: 'n', to: 'twice', convert: (n) => n * 2 }),
  });`;
const CHANGE = `
  import { defineChange, mongoField } from 'tenantflow/migrate';
  export default defineChange({
    id: 'cost', team: 'orders', component: 'api', description: 'Renames', introduced: '2.0',
    pace: { intervalMs: 0 },
    ...mongoField({ collection: 'item', from: 'price', to: 'cost' }),
  });`;
const MISTYPED = `
  import { defineBackgroundMigration, mongoField } from 'tenantflow/migrate';
  export default defineBackgroundMigration({
    id: 'typo', team: 'orders', component: 'api', description: 'Is misspelt', introduced: '3.9',
    ...mongoField({ collection: 'ordre', from: 'a', to: 'b' }),
  });`;

export let plane, home, abroad, page, addresses, takeFaults;

export async function openConsole() {
  if (!chromiumPath) throw new Error('The console tests need Chromium on the PATH.');
  const folder = await folderOf({ 'double.ts': MIGRATION, 'cost.ts': CHANGE, 'typo.ts': MISTYPED });
  plane = await ControlPlane.start({
    env: {
      TENANTFLOW_MIGRATIONS_DIR: folder,
      TENANTFLOW_POLICY_KEY: await newKeyFile(),
      TENANTFLOW_MASKING_KEY: KEY.toString('base64'),
    },
  });
  const customer = [
    { code: 'ACM', name: 'Acme' },
    { code: 'GLB', name: 'Globex' },
    { code: 'XSS', name: HOSTILE },
  ];
  const order = customer.flatMap(({ code }) => [1, 2, 3].map((n) => ({ tenantId: code, n })));
  home = await plane.addInstance(await newDatabase({ customer, order }));
  const host = {
    customer: [{ code: 'HOST', name: 'Host' }],
    order: [{ tenantId: 'HOST', n: 9 }],
  };
  abroad = await plane.addInstance(await newDatabase(host, { server: 1 }));
  ({ page, addresses, takeFaults } = await openBrowser(plane.api.url));
}

export const button = (name, within = page) => within.getByRole('button', { name, exact: true });
export const card = (name) => page.getByRole('region', { name, exact: true });
export const link = (name) => page.getByRole('link', { name, exact: true });
export const dialog = () => page.getByRole('dialog');
export const shows = (text, within = page) => within.getByText(text).first().waitFor();
export const hasStatus = (status) =>
  page.locator('.page-header').getByText(status, { exact: true }).waitFor();
export const buttons = () => page.locator('main').getByRole('button').allInnerTexts();
export const shownJob = () => plane.get(new URL(page.url()).pathname);
export const pathOf = (code) => `/tenants/${home.tenants[code].id}`;
export const ordersOf = (tenantId, { db } = home) =>
  db
    .collection('order')
    .find({ tenantId })
    .sort({ n: 1 })
    .map(({ n }) => n)
    .toArray();

export async function signIn(token) {
  await page.getByLabel('API key or access token').fill(token);
  await button('Sign in').click();
}

/** Opens an address afresh, as from a link that someone has sent. */
export async function visit(path, role) {
  // A blank tab has no storage, and throws when asked for it.
  if (page.url() !== 'about:blank') await page.evaluate(() => sessionStorage.clear());
  await page.goto(path);
  await signIn(plane.tokens[role] ?? role);
  await page.locator('.page-header').waitFor();
}

export async function dryRun() {
  await button('Dry run', dialog()).click();
  await shows('The dry run passed');
}

export async function start(label, status = 'Succeeded') {
  await button(label, dialog()).click();
  await page.waitForURL('**/jobs/*');
  await hasStatus(status);
}

export const fitsEveryScreen = (name: string) => expectToFit(page, name);

/** Snake case, a request's field, a flag or a raw time. Codes and names here are none of these. */
export const API_WORDS =
  /\b(sign_off|catch_up|rebuild_indexes|safety_dump|awaiting_approval|tenant_[a-z]+)\b|\b[a-z]+[A-Z][a-z]+[A-Za-z]*\b|--[a-z]|\dT\d\d:/;

export async function expectAbove(upper, lower) {
  const [{ y, height }, below] = [await upper.boundingBox(), await lower.boundingBox()];
  expect(y + height).toBeLessThanOrEqual(below.y);
}

export function detailsInTemporal() {
  return waitUntil(async () => {
    const { id, status } = await shownJob();
    const handle = plane.temporal.workflow.getHandle(id);
    const { currentDetails } = await handle.query('__temporal_workflow_metadata');
    return currentDetails.startsWith(`**${status.replace('_', ' ')}**`) && currentDetails;
  });
}
