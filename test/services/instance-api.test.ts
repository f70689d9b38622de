// Against the stand-in: the instance's API belongs to the user's application.
import { InstanceApi } from '../../src/services/instance-api.js';
import { newInstanceApiStandIn } from '../support/stand-ins.js';

const change = { tenantCode: 'A', status: 'active', writeFrozen: true, region: 'eu', sequence: 2 };
const unavailable = { name: 'Unavailable', code: 'instance_api_unavailable' };

let standIn;
const client = (options = {}) =>
  new InstanceApi({ apiUrl: `${standIn.url}/`, apiToken: standIn.token, ...options });

beforeEach(async () => {
  standIn = await newInstanceApiStandIn();
});

test('sends both calls with the token and the idempotency key', async () => {
  await client().setTenantStatus(change, 'job:freeze');
  await client().deprovisionTenant('A', 'job:deprovision');
  expect(standIn.tenants.get('A')).toEqual(change);
  expect([...standIn.deprovisioned]).toEqual(['A']);
  const keys = standIn.calls.map(({ headers }) => headers['idempotency-key']);
  expect(keys).toEqual(['job:freeze', 'job:deprovision']);
});

test('keeps the path of the registered address', async () => {
  standIn.failNext(204);
  await client({ apiUrl: `${standIn.url}/app/` }).deprovisionTenant('A', 'key');
  expect(standIn.calls[0].path).toBe('/app/internal/tenant-deprovision');
});

test.each([
  [500, unavailable],
  [429, unavailable],
  [401, { name: 'Failure', code: 'instance_api_unauthorized' }],
  [422, { name: 'Failure', code: 'instance_api_refused' }],
])('status %i gives %j, without quoting the reply', async (status, expected) => {
  standIn.failNext({ status, body: 'private' });
  await expect(client().setTenantStatus(change, 'key')).rejects.toMatchObject({
    ...expected,
    message: expect.not.stringContaining('private'),
  });
});

test('does not follow a redirect', async () => {
  const elsewhere = await newInstanceApiStandIn();
  standIn.failNext({ status: 307, headers: { location: `${elsewhere.url}/` } });
  await expect(client().setTenantStatus(change, 'key')).rejects.toThrow('Redirects');
  expect(elsewhere.calls).toEqual([]);
});

test('an instance that is silent or down is unavailable', async () => {
  standIn.holdNext();
  const impatient = client({ timeoutMs: 50 });
  await expect(impatient.setTenantStatus(change, 'key')).rejects.toMatchObject(unavailable);
  await standIn.stop();
  await expect(client().setTenantStatus(change, 'key')).rejects.toMatchObject(unavailable);
});

test("a cancelled call ends with the signal's own reason", async () => {
  const hold = standIn.holdNext();
  const cancel = new AbortController();
  const reason = new Error('cancelled');
  const call = client().setTenantStatus(change, 'key', cancel.signal);
  await hold.reached;
  cancel.abort(reason);
  await expect(call).rejects.toBe(reason);
});
