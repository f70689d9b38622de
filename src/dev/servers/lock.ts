import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { rm } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/**
 * Takes a lock among this machine's processes, and gives the way to release it, or `undefined`
 * if it is taken. The lock is a listening socket, so it ends with its holder, however that dies.
 */
export async function tryLock(name: string): Promise<(() => void) | undefined> {
  const id = `tenantflow-${createHash('sha256').update(name).digest('hex').slice(0, 20)}`;
  if (process.platform === 'linux') return tryListening(`\0${id}`);
  if (process.platform === 'win32') return tryListening(`\\\\.\\pipe\\${id}`);
  // Elsewhere the socket is a file, which a killed holder leaves behind.
  const path = join(tmpdir(), id);
  if (await answers(path)) return undefined;
  await rm(path, { force: true });
  return tryListening(path);
}

async function tryListening(address: string): Promise<(() => void) | undefined> {
  const server = createServer((socket) => socket.destroy()).unref();
  try {
    await once(server.listen(address), 'listening');
    return () => void server.close();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') return undefined;
    throw error;
  }
}

function answers(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(path, () => {
      socket.destroy();
      resolve(true);
    }).on('error', () => resolve(false));
  });
}
