import { existsSync } from 'node:fs';
import { access, constants, mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';

/** The user's cache, or a folder under the current one for a user who has no home to write in. */
async function cacheDirectory(): Promise<string> {
  const { TENANTFLOW_CACHE_DIR, XDG_CACHE_HOME } = process.env;
  if (TENANTFLOW_CACHE_DIR) return makeWritable(resolve(TENANTFLOW_CACHE_DIR));
  try {
    return await makeWritable(join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'tenantflow'));
  } catch {
    return makeWritable(resolve('.tenantflow', 'cache'));
  }
}

/**
 * The path of a cache entry, which `fill` makes if it is missing. An entry appears by one rename,
 * so it is whole or absent however many processes fetch it at once.
 */
export async function cached(
  name: string,
  fill: (directory: string) => Promise<void>,
): Promise<string> {
  const entry = join(await cacheDirectory(), name);
  if (existsSync(entry)) return entry;
  const partial = await mkdtemp(`${entry}.partial-`);
  try {
    await fill(partial);
    await rename(partial, entry);
  } catch (error) {
    if (!existsSync(entry)) throw error;
  } finally {
    await rm(partial, { recursive: true, force: true });
  }
  return entry;
}

async function makeWritable(directory: string): Promise<string> {
  await mkdir(directory, { recursive: true, mode: 0o700 });
  await access(directory, constants.W_OK);
  return directory;
}
