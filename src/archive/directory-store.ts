import { randomUUID } from 'node:crypto';
import { mkdir, open, readdir, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { Unavailable } from '../runtime/errors.js';
import type { FileStore, WriteOptions } from './file-store.js';

const READ_CHUNK_BYTES = 2 * 1024 * 1024;

/** Files under a directory, readable by their owner alone: they hold tenants' data. */
export class DirectoryStore implements FileStore {
  constructor(readonly root: string) {}

  async write(
    name: string,
    content: AsyncIterable<Buffer>,
    { scratch = false }: WriteOptions = {},
  ): Promise<void> {
    const path = join(this.root, name);
    const partial = `${path}.${randomUUID()}.partial`;
    await mkdir(dirname(path), { recursive: true, mode: 0o700 }).catch(rethrowExplained);
    try {
      const file = await open(partial, 'wx', 0o600);
      try {
        for await (const chunk of content) await writeFile(file, chunk);
        if (!scratch) await file.sync();
      } finally {
        await file.close();
      }
      await rename(partial, path);
    } catch (error) {
      await rm(partial, { force: true });
      rethrowExplained(error);
    }
    if (!scratch) await syncDirectory(dirname(path));
  }

  async *read(name: string, range?: { start: number; end?: number }): AsyncGenerator<Buffer> {
    // A stream would read ahead, and so keep every chunk in memory for twice as long.
    const file = await open(join(this.root, name));
    try {
      const end = Math.min(range?.end ?? Infinity, (await file.stat()).size);
      for (let at = range?.start ?? 0; at < end;) {
        const chunk = Buffer.allocUnsafeSlow(Math.min(end - at, READ_CHUNK_BYTES));
        const { bytesRead } = await file.read(chunk, 0, chunk.length, at);
        if (bytesRead === 0) return;
        at += bytesRead;
        yield chunk.subarray(0, bytesRead);
      }
    } finally {
      await file.close();
    }
  }

  async size(name: string): Promise<number | undefined> {
    try {
      return (await stat(join(this.root, name))).size;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      throw error;
    }
  }

  async list(): Promise<string[]> {
    try {
      const entries = await readdir(this.root, { withFileTypes: true });
      return entries.filter((entry) => entry.isFile()).map(({ name }) => name);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return [];
      throw error;
    }
  }

  async remove(name: string): Promise<void> {
    await rm(join(this.root, name), { recursive: true, force: true, maxRetries: 3 });
  }

  folder(name: string): DirectoryStore {
    return new DirectoryStore(join(this.root, name));
  }
}

function rethrowExplained(error: unknown): never {
  const { code } = Object(error) as NodeJS.ErrnoException;
  if (code !== 'ENOSPC' && code !== 'EDQUOT') throw error;
  const message = `The disk that archives are written to is full (${code}). Free some space on it.`;
  throw new Unavailable('archive_store_full', message, { cause: error });
}

/** A rename is durable only once its directory is. Windows cannot open a directory. */
async function syncDirectory(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const directory = await open(path, 'r');
  try {
    await directory.sync();
  } finally {
    await directory.close();
  }
}
