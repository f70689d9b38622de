// What the tests of jobs share.
import { ApplicationFailure } from '@temporalio/common';
import { newDatabase, stateOf } from '../engine/engine.js';
import { newShop } from '../engine/shop.js';
import { newRelay } from '../support/relay.js';
import { waitUntil } from '../support/wait.js';

export const CLONE = '/migrations/tenant-clone';
export const SHOP_ADDRESSES = ['ann@acme.test', 'bob@both.test', 'gus@globex.test'];

let clones = 0;

export function cloneRequest(from, overrides = {}) {
  const code = `NEW${++clones}`;
  return {
    tenantId: from.tenants.ACM.id,
    targetTenantCode: code,
    targetTenantName: `Tenant ${code}`,
    ...overrides,
  };
}

/** An instance with the tenants ACM and GLB, whose users can sign in. */
export async function addShop(plane, { server = 0, withApi = true } = {}) {
  plane.zitadel.addIdentities(SHOP_ADDRESSES);
  return plane.addInstance(await newShop({ server }), { withApi });
}

/** An instance with one tenant, HOST, which has an order. */
export async function addNeighbourhood(plane, server = 1) {
  const data = { customer: [{ code: 'HOST', name: 'Host' }], order: [{ tenantId: 'HOST' }] };
  return plane.addInstance(await newDatabase(data, { server }));
}

/** An instance whose tenant ACM has enough rows for a step to take many batches. */
export async function addLargeTenant(plane, rows: number) {
  const row = (tenantId) => (_, n) => ({ tenantId, n, text: 'x'.repeat(100) });
  const database = await newDatabase({
    customer: [
      { code: 'ACM', name: 'Acme' },
      { code: 'GLB', name: 'Globex' },
    ],
    row: [...Array.from({ length: rows }, row('ACM')), ...Array.from({ length: 9 }, row('GLB'))],
  });
  return plane.addInstance(database);
}

/** All that a job which is undone must leave as it was. */
export async function worldOf(plane, ...instances) {
  return {
    registry: await plane.registry(),
    files: await plane.storedFiles(),
    databases: await Promise.all(instances.map(({ db }) => stateOf(db))),
  };
}

export function injectedFailure() {
  return Promise.reject(ApplicationFailure.nonRetryable('Broken by the test.', 'injected'));
}

/** Puts a relay between the worker and an instance's MongoDB. */
export async function relayTo(plane, instance, options = {}) {
  const relay = await newRelay(instance, options);
  // With little patience, a busy machine may need several tries.
  await waitUntil(async () => {
    const reply = await plane.call('PATCH', `/instances/${instance.id}`, { mongoUri: relay.uri });
    if (reply.status === 200 || reply.body.code === 'database_unreachable')
      return reply.status === 200;
    throw new Error(`The relay was refused: ${JSON.stringify(reply.body)}`);
  });
  return relay;
}

export function importForm(file: Buffer | undefined, fields: object, fileName = 'dump.zip') {
  const form = new FormData();
  if (file) form.append('file', new Blob([file]), fileName);
  for (const [name, value] of Object.entries(fields)) {
    form.append(name, typeof value === 'string' ? value : JSON.stringify(value));
  }
  return form;
}
