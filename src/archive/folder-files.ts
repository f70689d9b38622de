import { opendir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { unreadableFile } from '../files/text.js';
import { Failure } from '../runtime/errors.js';
import { DirectoryStore } from './directory-store.js';
import {
  isClutter,
  safePath,
  withoutDuplicates,
  type DumpFile,
  type Reading,
} from './dump-file.js';
import { unsafe } from './refusals.js';

/** Lists the files under a folder. Links are refused, since they could lead anywhere. */
export async function folderFiles(
  root: string,
  { allowance, signal }: Reading,
): Promise<DumpFile[]> {
  const files: DumpFile[] = [];
  const folders = [''];
  let entries = 0;
  for (const folder of folders) {
    signal?.throwIfAborted();
    try {
      for await (const entry of await opendir(join(root, folder))) {
        allowance.checkEntries(++entries);
        const name = join(folder, entry.name);
        const path = safePath(name);
        if (isClutter(path)) continue;
        if (entry.isDirectory()) {
          folders.push(name);
        } else if (entry.isFile()) {
          allowance.addStored((await stat(join(root, name))).size);
          files.push({ path, read: () => readLocal(root, name) });
        } else {
          throw unsafe(path, 'it is a link or a device, not a file');
        }
      }
    } catch (error) {
      throw error instanceof Failure ? error : unreadableFile(join(root, folder), error);
    }
  }
  return withoutDuplicates(files.sort((a, b) => (a.path < b.path ? -1 : 1)));
}

/** Reads a file that the user named, so that a failure to open it is a refusal. */
export async function* readLocal(
  folder: string,
  name: string,
  range?: { start: number; end?: number },
): AsyncGenerator<Buffer> {
  try {
    yield* new DirectoryStore(folder).read(name, range);
  } catch (error) {
    throw unreadableFile(join(folder, name), error);
  }
}
