// Payload on one database, behind the write freeze. Its configuration and data are the tests'.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import express from 'express';
import { TenantFrozen, writeFreeze } from '../../dist/middleware/index.js';
import { actions, open } from '../../test/apps/drivers/payload/index.js';
import { TESTER } from '../../test/apps/drivers/cast.js';

export const APP_TOKEN = randomUUID();

const SEEDS = {
  eu: actions.seed,
  staging: (payload) => payload.create({ collection: 'users', data: TESTER }),
};

export async function startPayload(name, mongoUri) {
  const payload = await open(mongoUri);
  await SEEDS[name]?.(payload);
  // A real application needs a `store` too. This one never restarts with its data.
  const freeze = writeFreeze({ token: APP_TOKEN, tenantOf: () => undefined, onDeprovision() {} });
  const server = express()
    .use(freeze)
    .post('/sign-in', express.json(), async (request, response) => {
      try {
        response.json(await signIn(payload, freeze, request.body));
      } catch (error) {
        const isFrozen = error instanceof TenantFrozen;
        const region = isFrozen ? ` Its region is ${error.tenant.region}.` : '';
        response.status(isFrozen ? 503 : (error.status ?? 500)).send(error.message + region);
      }
    })
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    stop: () => server.close().closeAllConnections(),
  };
}

/** Signing in writes a session into the user's document, which each of the user's tenants owns. */
async function signIn(payload, freeze, person) {
  const where = { email: { equals: person.email } };
  const { docs } = await payload.find({ collection: 'users', where, depth: 0 });
  const guarded = ([row, ...more]) =>
    row ? freeze.guard(row.tenant, () => guarded(more)) : actions.signIn(payload, person);
  return guarded(docs[0]?.tenants ?? []);
}
