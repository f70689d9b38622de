// What a consumer keeps through a restart. The highest version has a file of its own, so that a
// damaged bundle can be fetched again without opening the door to an older one.
import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdir, open, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { BundleProblem, MAX_BUNDLE_BYTES } from './bundle.js';

export interface Highest {
  version: number;
  digest: string;
}

export class StateFolder {
  private readonly bundleFile: string;
  private readonly highestFile: string;

  constructor(
    private readonly path: string,
    name: string,
  ) {
    this.bundleFile = join(path, `${name}.tar.gz`);
    this.highestFile = join(path, `${name}.json`);
  }

  /** It throws if the file is there but cannot be believed. */
  async readHighest(): Promise<Highest | undefined> {
    try {
      const bytes = await readIfThere(this.highestFile);
      if (!bytes) return undefined;
      const { version, digest } = JSON.parse(bytes.toString()) as Highest;
      if (Number.isSafeInteger(version) && version > 0 && /^[0-9a-f]{64}$/.test(digest)) {
        return { version, digest };
      }
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code) throw this.beyondRepair(`${this.highestFile} cannot be read (${code}).`);
    }
    throw this.beyondRepair(`${this.highestFile} does not hold a version.`);
  }

  readBundle(): Promise<Buffer | undefined> {
    return readIfThere(this.bundleFile);
  }

  /** The bundle goes first: after a crash between the two, it is the higher, and proves itself. */
  async write(bundle: Buffer, { version, digest }: Highest): Promise<void> {
    await mkdir(this.path, { recursive: true, mode: 0o700 });
    await this.replace(this.bundleFile, bundle);
    await this.replace(this.highestFile, JSON.stringify({ version, digest }));
  }

  damagedBundle(why: string, { version }: Highest): BundleProblem {
    const remedy = `All is denied until version ${version} or a later one has been fetched.`;
    return new BundleProblem('state_damaged', `${this.bundleFile} is of no use. ${why} ${remedy}`);
  }

  beyondRepair(why: string): BundleProblem {
    const remedy = `No version can be told from an older one, so all is denied. Empty ${this.path} to start anew.`;
    return new BundleProblem('state_damaged', `The state folder is damaged. ${why} ${remedy}`);
  }

  private async replace(file: string, content: Buffer | string): Promise<void> {
    const partial = `${file}.${randomUUID()}.partial`;
    try {
      const handle = await open(partial, 'wx', 0o600);
      try {
        await handle.writeFile(content);
        await handle.sync();
      } finally {
        await handle.close();
      }
      await rename(partial, file);
    } finally {
      await rm(partial, { force: true });
    }
    // A rename is durable only once its folder is. Windows cannot open a folder.
    if (process.platform === 'win32') return;
    const folder = await open(this.path);
    await folder.sync().finally(() => folder.close());
  }
}

async function readIfThere(file: string): Promise<Buffer | undefined> {
  try {
    return await buffer(createReadStream(file, { end: MAX_BUNDLE_BYTES }));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}
