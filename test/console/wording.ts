import { newDatabase } from '../engine/engine.js';
import { addInstance } from '../moves/moves.js';
import { newRowStore } from '../services/stores.js';
import { API_WORDS, button, card, dialog, dryRun, fitsEveryScreen, link } from './console.js';
import { ordersOf, page, plane, shows, start, takeFaults, visit } from './console.js';

const LONG = 'Donaudampfschifffahrtsgesellschaft'.repeat(5);
const LONG_CODE = 'L'.repeat(60);

export function wordingTests() {
  let older, newer, billing;
  const more = () => dialog().getByText('More options').click();

  beforeAll(async () => {
    const at = (version, customer, server) => {
      const order = customer.map(({ code }) => ({ tenantId: code, n: 1 }));
      return newDatabase({ customer, order, migrationVersion: [{ version }] }, { server });
    };
    billing = await newRowStore(
      `CREATE TABLE invoice (id serial PRIMARY KEY, tenant_id text);
       INSERT INTO invoice (tenant_id) VALUES ('SHORT'), ('${LONG_CODE}')`,
      ['invoice'],
    );
    const customer = [
      { code: 'SHORT', name: 'Short' },
      { code: LONG_CODE, name: LONG },
    ];
    const services = { billing: billing.settings };
    older = await addInstance(plane, await at(3, customer, 0), { name: 'x'.repeat(90), services });
    newer = await addInstance(plane, await at(4, [{ code: 'NEXT', name: 'Next' }], 1));
  });

  test('a refusal names a field by its label, and that field settles it', async () => {
    await visit(`/tenants/${older.tenants.SHORT.id}`, 'operator');
    await button('Copy').click();
    await dialog().getByLabel('Target instance').selectOption(newer.id);
    await more();
    await dialog().getByLabel('Documents a second').fill('1');
    await button('Dry run').click();
    await shows(/^“Documents a second, at most”: Too small/, dialog());
    expect(takeFaults()).toEqual([expect.stringContaining('400')]);

    await dialog().getByLabel('Documents a second').fill('');
    await button('Dry run').click();
    await shows('or use “Allow schema versions to differ”.', dialog());
    await button('Back').click();
    await dialog().getByLabel('Allow schema versions to differ').check();
    await dryRun();
    await fitsEveryScreen('dry-run');
    await start('Start copy');
    expect([await ordersOf('SHORT', newer), await ordersOf('NEXT', newer)]).toEqual([[1], [1]]);
  });

  test('a delete names the tick that erases services, and erases them with it', async () => {
    const label = "Also erase its data in the instance's services";
    await visit(`/tenants/${older.tenants[LONG_CODE].id}`, 'admin');
    await button('Delete').click();
    await dryRun();
    await shows(`only “${label}” erases`, dialog());
    await button('Back').click();
    await dialog().getByLabel(label).check();
    await dryRun();
    await dialog().getByLabel('to confirm').fill(LONG_CODE);
    await start('Delete tenant');
    expect(await billing.rowsOf(LONG_CODE)).toEqual({});
    expect((await billing.rowsOf('SHORT')).invoice).toHaveLength(1);
    await card('Report').waitFor();
    expect(await page.getByRole('log').innerText()).not.toMatch(API_WORDS);
    await fitsEveryScreen('deleted');
  });

  test('a long name pushes nothing out of sight', async () => {
    const pages = {
      tenants: ['/tenants', LONG],
      tenant: [`/tenants/${older.tenants[LONG_CODE].id}`, `Delete ${LONG_CODE}`],
      jobs: ['/jobs', `Delete ${LONG_CODE}`],
      instances: ['/instances', 'x'.repeat(90)],
      'instance-new': [`/instances/${older.id}`, LONG],
      migrations: ['/migrations', 'double'],
      policies: ['/policies', 'courses'],
    };
    for (const [name, [path, text]] of Object.entries(pages)) {
      await page.goto(path);
      await link(text).first().waitFor();
      await fitsEveryScreen(name);
    }
  });

  test('the gate warns of a collection that no instance has', async () => {
    await visit('/migrations', 'viewer');
    await button('Check a version').click();
    await dialog().getByLabel('Version', { exact: true }).fill('3.9');
    await button('Check', dialog()).click();
    await shows(/"ordre", which exists in no instance.*nearest name is "order"/, dialog());
    await fitsEveryScreen('gate');
  });
}
