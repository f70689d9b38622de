// Plain JavaScript on top of the build: this runs outside Jest's module loader.
import { mkdtemp, rm, statfs, writeFile } from 'node:fs/promises';
import { freemem, tmpdir } from 'node:os';
import { join } from 'node:path';

const MEMORY_DISK = '/dev/shm';
const ROOM_BYTES = 6 * 1024 ** 3;

/** Starts the servers that the tests need, and writes their addresses to `file`. */
export async function startTestServers(file) {
  const { startServerSet } = await import('../../dist/dev/servers/server-set.js');
  const directory = await mkdtemp(join(await placeForData(), 'tenantflow-test-'));
  file ??= join(directory, 'servers.json');
  let set;
  const stop = async () => {
    await set?.stop();
    await rm(file, { force: true });
    await rm(directory, { recursive: true, force: true });
  };
  try {
    set = await startServerSet({
      directory,
      replicaSets: ['a', 'b'],
      throwaway: true,
      forTests: true,
      log: console.error,
    });
    const addresses = {
      temporalAddress: set.temporal.address,
      temporalUiUrl: set.temporal.uiUrl,
      postgresUrl: set.postgres.url,
      mongoUris: set.mongos.map((mongo) => mongo.uri),
    };
    await writeFile(file, JSON.stringify(addresses, null, 2), { mode: 0o600 });
    return { file, stop, crashed: set.crashed };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** MongoDB waits for the disk at each new collection and index, so memory is used if there is room. */
async function placeForData() {
  const disk = await statfs(MEMORY_DISK).catch(() => undefined);
  const room = Math.min(disk ? disk.bavail * disk.bsize : 0, freemem() / 2);
  return room >= ROOM_BYTES ? MEMORY_DISK : tmpdir();
}
