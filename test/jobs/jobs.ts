// What the tests of jobs share.
import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { ApplicationFailure } from '@temporalio/common';
import { newDatabase, stateOf } from '../engine/engine.js';
import { newShop } from '../engine/shop.js';
import { afterTestFile } from '../support/cleanup.js';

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

/**
 * Puts a relay of our own between the worker and an instance's MongoDB. It can hold back a write,
 * or go away. Unlike a fail point, it cannot disturb the other tests on that server.
 */
export async function relayTo(plane, instance) {
  const server = new URL(instance.uri);
  const sockets = new Set<ReturnType<typeof connect>>();
  let bytesSent = 0;
  let trap: { skip: number; pattern: Buffer; reached(release: () => void): void } | undefined;

  const relay = createServer((client) => {
    const upstream = connect(Number(server.port), server.hostname);
    for (const socket of [client, upstream]) {
      sockets.add(socket.setNoDelay());
      socket.on('error', () => {});
      socket.on('close', () => (sockets.delete(socket), client.destroy(), upstream.destroy()));
    }
    upstream.pipe(client);
    client.on('data', (chunk: Buffer) => {
      bytesSent += chunk.length;
      if (!trap || !chunk.includes(trap.pattern) || trap.skip-- > 0) return upstream.write(chunk);
      client.pause();
      trap.reached(() => (upstream.write(chunk), client.resume()));
      trap = undefined;
    });
  });
  const listen = (port) => once(relay.listen(port, '127.0.0.1'), 'listening');
  const goAway = async () => {
    const closed = new Promise((resolve) => relay.close(resolve));
    for (const socket of sockets) socket.destroy();
    await closed;
  };
  await listen(0);
  afterTestFile(goAway);
  const { port } = relay.address() as AddressInfo;
  const options = 'directConnection=true&serverSelectionTimeoutMS=1000';
  const mongoUri = `mongodb://127.0.0.1:${port}/${instance.name}?${options}`;
  await plane.must('PATCH', `/instances/${instance.id}`, { mongoUri });

  return {
    goAway,
    bytesSent: () => bytesSent,
    resetCount: () => (bytesSent = 0),
    comeBack: () => listen(port),
    /** Resolves, with the function that lets it through, when that command is on its way. */
    hold(command: string, collection: string, skip = 0): Promise<() => void> {
      const length = Buffer.alloc(4);
      length.writeInt32LE(collection.length + 1);
      const parts = [`\x02${command}\0`, length, `${collection}\0`];
      const pattern = Buffer.concat(parts.map((part) => Buffer.from(part)));
      return new Promise((reached) => (trap = { skip, pattern, reached }));
    },
  };
}

export function importForm(file: Buffer | undefined, fields: object, fileName = 'dump.zip') {
  const form = new FormData();
  if (file) form.append('file', new Blob([file]), fileName);
  for (const [name, value] of Object.entries(fields)) {
    form.append(name, typeof value === 'string' ? value : JSON.stringify(value));
  }
  return form;
}
