// A single server that asks for passwords: it has no snapshots and no change streams either.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { MongoClient } from 'mongodb';
import { locateMongo } from '../../src/dev/servers/mongodb.js';
import { choosePort } from '../../src/dev/servers/ports.js';
import * as engine from '../../src/tenant-data/index.js';
import { afterTestFile, newDirectory } from '../support/cleanup.js';
import {
  clone,
  countsOf,
  deleteTenant,
  dumpTenant,
  failureOf,
  newDatabase,
  newWork,
  warningCodes,
} from './engine.js';
import { beginMove } from './move.js';

let port;
let root;

async function connectAs(user, name, password = 'secret') {
  const uri = `mongodb://${user}:${password}@127.0.0.1:${port}/${name}`;
  const database = await engine.TenantDatabase.connect(uri, { profile: engine.parseProfile({}) });
  afterTestFile(() => database.close());
  return { database };
}

async function newShop(name) {
  const db = root.db(name);
  for (const role of ['read', 'readWrite'])
    await db.command({ createUser: role, pwd: 'secret', roles: [role] });
  await db.createCollection('doc', { validator: { slug: { $type: 'string' } } });
  await db.collection('doc').insertMany([
    { tenantIDs: ['ACM', 'GLB'], slug: 'a' },
    { tenantId: 'GLB', slug: 'b' },
  ]);
  return db;
}

beforeAll(async () => {
  port = await choosePort();
  const flags = ['--dbpath', await newDirectory(), '--bind_ip', '127.0.0.1', '--port', `${port}`];
  const server = spawn(
    await locateMongo({}),
    [...flags, '--auth', '--nounixsocket', '--wiredTigerCacheSizeGB', '0.25'],
    { stdio: 'ignore' },
  );
  afterTestFile(() => server.kill('SIGKILL') && once(server, 'exit'));
  const first = await MongoClient.connect(`mongodb://127.0.0.1:${port}`);
  await first.db('admin').command({ createUser: 'root', pwd: 'secret', roles: ['root'] });
  await first.close();
  root = await MongoClient.connect(`mongodb://root:secret@127.0.0.1:${port}`);
  afterTestFile(() => root.close());
});

test('dump and verify need only the read role, and a wrong password is named', async () => {
  await newShop('reading');
  const reader = await connectAs('read', 'reading');
  const { report } = await dumpTenant(reader);
  expect(countsOf(report)).toEqual({ doc: 1 });
  expect(warningCodes(report)).toContain('no_snapshot');
  expect(
    (await engine.verifyTenant(reader.database, 'GONE', {}, newWork())).verification.passed,
  ).toBe(true);
  for (const refused of [
    () => engine.predictDelete(reader.database, 'ACM', {}, newWork()),
    () => clone(reader, reader),
    async () => beginMove(await newDatabase({ doc: [{ tenantId: 'ZED' }] }), reader),
  ])
    expect(await failureOf(refused())).toMatchObject({
      name: 'Refusal',
      code: 'database_unauthorized',
    });
  expect((await failureOf(connectAs('read', 'reading', 'wrong'))).code).toBe(
    'database_unauthorized',
  );
});

test('a user of another database is told of authSource, and signs in with it', async () => {
  await newShop('sourced');
  expect(await failureOf(connectAs('root', 'sourced'))).toMatchObject({
    code: 'database_unauthorized',
    message: expect.stringContaining('authSource=admin'),
  });
  expect((await connectAs('root', 'sourced?authSource=admin')).database.name).toBe('sourced');
});

test('readWrite is enough beside a validator, until a document fails it', async () => {
  const db = await newShop('writing');
  const writer = await connectAs('readWrite', 'writing');
  await clone(writer, writer);
  await deleteTenant(writer);
  expect(await db.collection('doc').distinct('tenantIDs')).toEqual(['GLB', 'NEW']);

  await db.collection('doc').insertOne({ tenantId: 'OLD' }, { bypassDocumentValidation: true });
  expect(
    (await failureOf(clone(writer, writer, { sourceCode: 'OLD', code: 'TWO' }))).message,
  ).toContain('dbAdmin');
});

test('without a change stream a live move is refused, and a frozen one works', async () => {
  await newShop('moving');
  const source = await connectAs('readWrite', 'moving');
  const target = await newDatabase({ doc: [{ tenantId: 'ZED' }] });
  expect((await failureOf(beginMove(source, target))).code).toBe('no_change_stream');
  const moving = await beginMove(source, target, { strategy: 'frozen' });
  await moving.step('markFrozen');
  await moving.untilFreeze();
  await moving.finish();
  expect(await target.all('doc')).toMatchObject([
    { tenantId: 'ZED' },
    { tenantIDs: ['ACM'], slug: 'a' },
  ]);
});
