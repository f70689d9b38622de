import { connect, createServer, type AddressInfo } from 'node:net';

export const LOOPBACK = '127.0.0.1';

/** Ports promised to servers that may not be listening yet. */
const promised = new Set<number>();

/** The preferred port if it is free, else any free one. */
export async function choosePort(preferred = 0): Promise<number> {
  for (let wanted = preferred; ; wanted = 0) {
    const port = await tryListening(wanted);
    if (port !== undefined && !promised.has(port)) {
      promised.add(port);
      // Long enough for the server to take it, after which the system knows that it is busy.
      setTimeout(() => promised.delete(port), 1000).unref();
      return port;
    }
  }
}

/** Resolves once something accepts a connection on the port, and rejects if nothing does. */
export function knock(port: number): Promise<void> {
  return new Promise((resolve, reject) => {
    const socket = connect(port, LOOPBACK, () => {
      socket.destroy();
      resolve();
    }).on('error', reject);
  });
}

function tryListening(port: number): Promise<number | undefined> {
  return new Promise((resolve, reject) => {
    const server = createServer();
    server.on('error', (error) => (port === 0 ? reject(error) : resolve(undefined)));
    server.listen(port, LOOPBACK, () => {
      const address = server.address() as AddressInfo;
      server.close(() => resolve(address.port));
    });
  });
}
