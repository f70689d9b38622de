import { connect, createServer, type AddressInfo } from 'node:net';
import { tryLock } from './lock.js';

export const LOOPBACK = '127.0.0.1';
const RESERVED_MS = 120_000;
const reservations = new Map<number, () => void>();

/** The preferred port if it is free, else any free one. */
export async function choosePort(preferred = 0): Promise<number> {
  for (let wanted = preferred; ; wanted = 0) {
    const port = await tryListening(wanted);
    // A server takes seconds to listen. Until then, no other stack may be given its port.
    const unlock = port && (await tryLock(`port ${port}`));
    if (!unlock) continue;
    reservations.set(port, unlock);
    setTimeout(unlock, RESERVED_MS).unref();
    return port;
  }
}

/** Lets a server that is started again at once have its old port. */
export function releasePort(port: number): void {
  reservations.get(port)?.();
}

export async function isFree(port: number): Promise<boolean> {
  return (await tryListening(port)) !== undefined;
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
