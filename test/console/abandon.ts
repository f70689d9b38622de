import { newDatabase } from '../engine/engine.js';
import { addInstance } from '../moves/moves.js';
import { button, buttons, detailsInTemporal, dialog, fitsEveryScreen } from './console.js';
import { hasStatus, ordersOf, page, plane, shownJob, shows, visit } from './console.js';

export function abandonTests() {
  test('is abandoned by an admin, and then lists what it has left', async () => {
    const codes = ['OLD', 'STAYS'];
    const customer = codes.map((code) => ({ code, name: code }));
    const order = codes.map((tenantId) => ({ tenantId, n: 1 }));
    const instance = await addInstance(plane, await newDatabase({ customer, order }));
    instance.api.failNext(422, { when: ({ path }) => path.endsWith('deprovision') });
    const request = { tenantId: instance.tenants.OLD.id };
    const { id } = await plane.run('/migrations/tenant-delete', request, 'blocked');

    await visit(`/jobs/${id}`, 'operator');
    await shows('an admin can abandon the job');
    expect(await buttons()).toEqual(['Limit speed', 'Retry']);
    expect(await detailsInTemporal()).toMatch(/send the signal `retry`.*can abandon/);

    await visit(`/jobs/${id}`, 'admin');
    await fitsEveryScreen('blocked');
    await button('Abandon').click();
    await dialog().getByLabel('Reason').fill('The application is gone');
    expect(await button('Abandon job').isDisabled()).toBe(true);
    await dialog().getByLabel('Type OLD to confirm').fill('OLD');
    await fitsEveryScreen('abandon');
    await button('Abandon job').click();
    await hasStatus('Failed');
    await shows('may not have been erased', page.getByRole('alert'));
    await fitsEveryScreen('abandoned');
    const { abandoned } = await shownJob();
    expect(abandoned).toMatchObject({ by: 'the admin', reason: 'The application is gone' });
    for (const code of codes) expect(await ordersOf(code, instance)).toEqual([1]);
  });
}
