import { Connection } from '@temporalio/client';
import pg from 'pg';
import { newMongoDatabase, newPostgresDatabase } from '../support/databases.js';
import { servers } from '../support/servers.js';

test('the two MongoDB servers are separate replica sets that allow fail points', async () => {
  const names = [];
  for (const server of [0, 1]) {
    const { db } = await newMongoDatabase(server);
    names.push((await db.command({ hello: 1 })).setName);
    const parameters = await db.admin().command({ getParameter: 1, enableTestCommands: 1 });
    expect(parameters.enableTestCommands).toBe(true);
  }
  expect(names).toEqual(['a', 'b']);
});

test('a new Postgres database is empty', async () => {
  const client = new pg.Client(await newPostgresDatabase());
  await client.connect();
  const { rows } = await client.query(`SELECT * FROM pg_tables WHERE schemaname = 'public'`);
  await client.end();
  expect(rows).toEqual([]);
});

test('Temporal and its Web UI answer', async () => {
  const connection = await Connection.connect({ address: servers().temporalAddress });
  const reply = await connection.workflowService.describeNamespace({ namespace: 'default' });
  await connection.close();
  expect(reply.namespaceInfo.name).toBe('default');
  expect(await (await fetch(servers().temporalUiUrl)).text()).toContain('<html');
});
