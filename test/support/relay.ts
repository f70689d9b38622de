import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { afterTestFile } from './cleanup.js';

/**
 * Another way to a MongoDB database, which can hold back a write, or go away. Unlike a fail point,
 * it cannot disturb the other tests on that server. Its clients wait `patienceMs` for a connection.
 */
export async function newRelay(database, { patienceMs = 15_000 } = {}) {
  const server = new URL(database.uri);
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
  const options = `directConnection=true&serverSelectionTimeoutMS=${patienceMs}`;

  return {
    uri: `mongodb://127.0.0.1:${port}/${database.name}?${options}`,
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
