import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readFile, realpath } from 'node:fs/promises';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { z } from 'zod';
import { DirectoryStore } from '../archive/directory-store.js';
import { ROLES } from '../client/registry.js';
import { messageOf, Refusal } from '../runtime/errors.js';
import { tryLock } from './servers/lock.js';
import { STACK_FILE } from './stack-file.js';

const STATE_FILE = 'state.json';
const POLICY_KEY_FILE = 'policy-key.pem';

const state = z.looseObject({
  version: z.literal(1),
  secretKey: z.string(),
  ports: z.record(z.string(), z.number().int().min(0).max(65_535)).default({}),
  tokens: z.partialRecord(z.enum(ROLES), z.string()).default({}),
  /** The sample instances that are complete, by region, with the addresses last registered. */
  regions: z
    .record(z.string(), z.object({ id: z.string(), mongoUri: z.string(), apiUrl: z.string() }))
    .default({}),
});
export type State = z.infer<typeof state>;

/** The folder in which a local stack keeps everything. One stack has it at a time. */
export class DataDirectory {
  private constructor(
    readonly path: string,
    readonly state: State,
    private readonly unlock: () => void,
  ) {}

  static async open(given: string): Promise<DataDirectory> {
    const path = await mkdir(given, { recursive: true, mode: 0o700 }).then(
      () => realpath(given),
      (error: unknown) => {
        throw unusable(given, `cannot be made (${messageOf(error)})`);
      },
    );
    const unlock = await tryLock(`stack ${path}`);
    if (!unlock) {
      throw new Refusal(
        'stack_running',
        `A stack is already running in ${path}. Stop it, or give another --data-dir.`,
      );
    }
    try {
      const directory = new DataDirectory(path, await readState(path), unlock);
      await directory.withdraw();
      await directory.save();
      await directory.ensurePolicyKey();
      return directory;
    } catch (error) {
      unlock();
      throw error instanceof Refusal
        ? error
        : unusable(path, `cannot be used (${messageOf(error)})`);
    }
  }

  get stackFile(): string {
    return join(this.path, STACK_FILE);
  }

  get policyKeyFile(): string {
    return join(this.path, POLICY_KEY_FILE);
  }

  save(): Promise<void> {
    return this.writePrivately(STATE_FILE, this.state);
  }

  /** The stack file is there only while the stack is ready, so scripts can wait for it. */
  announce(description: object): Promise<void> {
    return this.writePrivately(STACK_FILE, description);
  }

  withdraw(): Promise<void> {
    return new DirectoryStore(this.path).remove(STACK_FILE);
  }

  close(): void {
    this.unlock();
  }

  private async ensurePolicyKey(): Promise<void> {
    if (existsSync(this.policyKeyFile)) return;
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const pem = Buffer.from(privateKey.export({ type: 'pkcs8', format: 'pem' }));
    await new DirectoryStore(this.path).write(POLICY_KEY_FILE, Readable.from([pem]));
  }

  private writePrivately(name: string, content: object): Promise<void> {
    const json = Buffer.from(`${JSON.stringify(content, null, 2)}\n`);
    return new DirectoryStore(this.path).write(name, Readable.from([json]));
  }
}

async function readState(path: string): Promise<State> {
  const file = join(path, STATE_FILE);
  if (!existsSync(file)) {
    // A fresh start would write samples over data whose key is lost, or that is not ours at all.
    const found = ['postgres', 'temporal', STACK_FILE].find((name) => existsSync(join(path, name)));
    if (found) throw unusable(path, `holds "${found}" but no ${STATE_FILE}`);
    return state.parse({ version: 1, secretKey: randomBytes(32).toString('base64') });
  }
  const text = await readFile(file, 'utf8');
  try {
    return state.parse(JSON.parse(text));
  } catch {
    throw unusable(path, `has a ${STATE_FILE} that this version of tenantflow did not write`);
  }
}

function unusable(path: string, why: string): Refusal {
  return new Refusal('bad_data_dir', `The folder ${path} ${why}. Give another --data-dir.`);
}
