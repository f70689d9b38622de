import { once } from 'node:events';
import { Connections } from '../../src/activities/context/connections.js';
import { parseProfile } from '../../src/tenant-data/index.js';
import { newDatabase } from '../engine/engine.js';
import { afterTestFile } from '../support/cleanup.js';

const customer = [{ code: 'ACM' }, { code: 'GLB' }];
const closing = (database) => once(database.db.client, 'topologyClosed');

test('a connection is shared, stays open while it is lent, and is closed once it is idle', async () => {
  const connections = new Connections(parseProfile({}), 1);
  afterTestFile(() => connections.close());
  const [busy, other] = [await newDatabase({ customer }), await newDatabase({ customer })];

  const first = await connections.lend(async (connect) => {
    const database = await connect(busy.uri);
    // Another activity uses both, and ends. Its own connection closes, which shows that time is up.
    const [shared, own] = await connections.lend((too) =>
      Promise.all([too(busy.uri), too(other.uri)]),
    );
    expect(shared).toBe(database);
    await closing(own);
    expect(await database.tenantRecords()).toHaveLength(2);
    return database;
  });
  await closing(first);

  const records = connections.lend(async (connect) => (await connect(busy.uri)).tenantRecords());
  expect(await records).toHaveLength(2);
});

test('a connection that is asked for after its activity has ended is closed too', async () => {
  const connections = new Connections(parseProfile({}), 1);
  const connect = await connections.lend(async (connect) => connect);
  const database = await connect((await newDatabase({ customer })).uri);
  await closing(database);
  await expect(database.tenantRecords()).rejects.toThrow(/closed|connected/i);
});
